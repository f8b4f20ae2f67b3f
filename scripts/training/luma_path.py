"""Random luma paths of tape decks, with the parts that are not linear, for the network that reads a deck.

A recorder raises the high frequencies, faint ones most, and clips the peaks that this makes. The tape passes a narrow
band. The player lowers the high frequencies again, cancels noise by taking off faint detail, and sharpens, often only
above a threshold. Any of these may be missing, mismatched, or repeated by a second generation.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

LENGTH = 512
"""The samples in a row, which is taken to be periodic."""
CYCLES = np.fft.rfftfreq(LENGTH)
_DELAY_PHASE = -2j * np.pi * CYCLES


def play_through_deck(rng: Generator, rows: np.ndarray) -> np.ndarray:
    """Return rows of `LENGTH` levels as a random deck plays them. Faint, broad shapes stay where they were."""
    cut = _draw_log_uniform(rng, 0.15, 0.28) if rng.random() < 0.55 else _draw_log_uniform(rng, 0.075, 0.36)
    scale = float(np.clip(0.2 / cut, 0.8, 2.4) ** rng.uniform(0.3, 1))  # a narrower deck sharpens more broadly
    linear, delay = rng.random() < 0.45, 0.0
    if not linear and rng.random() < 0.2:
        rows = _clip_emphasised(rng, rows)
    narrow = _draw_channel(rng, cut)
    rows, delay = filter_rows(rows, narrow), _measure_delay(narrow)
    for generation in range(1 + (rng.random() < 0.15)):
        high_pass, amount = _draw_sharpener(rng, scale)
        detail, amount = filter_rows(rows, high_pass), amount * 0.6**generation
        faint_amount = amount if linear else _draw_faint_amount(rng, amount)
        amount *= 1 if linear else rng.uniform(1, 1.5)
        rows = rows + amount * detail
        if not linear:
            rows += (faint_amount - amount) * _limit_detail(rng, detail, _draw_log_uniform(rng, 2.5, 18))
        delay += faint_amount * _measure_delay(1 + high_pass)
    if not linear and rng.random() < 0.3:  # a noise canceller with a filter of its own
        high_pass, share = _draw_sharpener(rng, scale)[0], rng.uniform(0.15, 0.6)
        rows -= share * _limit_detail(rng, filter_rows(rows, high_pass), _draw_log_uniform(rng, 1.5, 7))
        delay -= share * _measure_delay(1 + high_pass)
    return filter_rows(rows, np.exp(-_DELAY_PHASE * delay))


def filter_rows(rows: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return periodic rows under a response over `CYCLES`."""
    return fft.irfft(fft.rfft(rows.astype(np.float32)) * response.astype(np.complex64))


def _draw_log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _measure_delay(response: np.ndarray) -> float:
    """Return the pixels by which the lowest frequencies come late."""
    return float(-np.angle(response[1]) / (2 * np.pi * CYCLES[1]))


def _make_one_pole_response(pixels: float) -> np.ndarray:
    """Return the response of a one-pole low-pass with this time constant."""
    return 1 / (1 - _DELAY_PHASE * pixels)


def _draw_channel(rng: Generator, cut: float) -> np.ndarray:
    """Return a low-pass whose power is about a half at `cut` cycles a pixel."""
    ratio, draw = CYCLES / cut, rng.random()
    sampled = 0.5 ** ((CYCLES / 0.42) ** 8)
    if draw < 0.45:
        return 0.5 ** (0.5 * ratio ** rng.choice([2, rng.uniform(2, 6), rng.uniform(3, 5)])) + 0j
    if draw < 0.65:  # Butterworth's, with its phase equalised fully, in part or not at all
        order = int(rng.integers(2, 7))
        poles = np.exp(1j * np.pi * (0.5 + (np.arange(order) + 0.5) / order))
        analogue = np.prod(-poles / (1j * ratio[:, None] - poles), axis=1)
        phase = np.unwrap(np.angle(analogue)) * rng.choice([0, 1, rng.random()])
        return abs(analogue) * np.exp(1j * phase) * sampled
    if draw < 0.87:  # a chain of single poles, and the trap that keeps the colour out
        order = int(rng.integers(2, 7))
        chain = _make_one_pole_response((2 ** (1 / order) - 1) ** 0.5 / (2 * np.pi * cut)) ** order
        return chain * 0.5 ** ((CYCLES / rng.uniform(0.17, 0.42)) ** rng.uniform(2, 6))
    ratio = ratio * 1.3  # a resonance
    return 0.5 ** (0.5 * (ratio / 1.5) ** 4) / (1 - ratio**2 + 1j * ratio / rng.uniform(0.6, 1.6))


def _draw_sharpener(rng: Generator, scale: float) -> tuple[np.ndarray, float]:
    """Return a high-pass, and how much of its output a sharpener adds."""
    amount, draw = rng.choice([0, rng.uniform(0, 0.5), rng.uniform(0.2, 1.3)], p=[0.1, 0.15, 0.75]), rng.random()
    if draw < 0.48:  # the picture less a soft and late copy of it
        soft = np.exp(
            0.5 * (_DELAY_PHASE * scale * rng.uniform(1, 2.8)) ** 2 + _DELAY_PHASE * scale * rng.uniform(-0.5, 1.6)
        )
    elif draw < 0.63:  # a delay line on each side
        late, delay, amount = rng.uniform(0.35, 0.9), scale * rng.uniform(2, 4.5), amount / 2
        soft = late * np.exp(_DELAY_PHASE * delay) + (1 - late) * np.exp(-_DELAY_PHASE * delay)
    elif draw < 0.92:  # emphasis that playback did not take off in full
        order = int(rng.integers(1, 4))
        soft, amount = (
            _make_one_pole_response(scale * rng.uniform(0.8, 3.5) / order**0.7) ** order,
            amount * rng.uniform(0.7, 1.7),
        )
    else:  # an undershoot on one side
        soft = np.exp(
            0.5 * (_DELAY_PHASE * rng.uniform(0.7, 1.8)) ** 2
            + _DELAY_PHASE * rng.uniform(2.5, 5.5) * rng.choice([1, 1, -1])
        )
        amount /= 4
    return 1 - soft, float(amount)


def _draw_faint_amount(rng: Generator, amount: float) -> float:
    """Return the sharpener's amount for faint detail: cancelled, cored, lessened, or raised by a detail enhancer."""
    choices = [-rng.uniform(0.05, 0.55), 0, amount * rng.uniform(0, 0.7), amount + rng.uniform(0.1, 0.6)]
    return float(rng.choice(choices, p=[0.5, 0.22, 0.18, 0.1]))


def _limit_detail(rng: Generator, detail: np.ndarray, level: float) -> np.ndarray:
    """Return detail through a limiter, with a hard knee or the softer ones of diodes."""
    draw = rng.random()
    if draw < 0.3:
        return detail.clip(-level, level)
    return level * np.tanh(detail / level) if draw < 0.65 else detail / np.sqrt(1 + (detail / level) ** 2)


def _clip_emphasised(rng: Generator, rows: np.ndarray) -> np.ndarray:
    """Return rows whose emphasised peaks were clipped before recording, which slows the strongest edges."""
    emphasis = 1 + rng.uniform(1.5, 4) * (1 - _make_one_pole_response(rng.uniform(2, 6)))
    return filter_rows(filter_rows(rows, emphasis).clip(rng.uniform(-160, -60), rng.uniform(330, 480)), 1 / emphasis)
