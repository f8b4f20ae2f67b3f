"""Random linear models of what a tape deck does to luma: a narrow channel, and a sharpener that leaves halos."""

import numpy as np
from numpy.random import Generator

from vidrestore.damage.blur.blind.blur_network import GRID

CYCLES = np.fft.rfftfreq(GRID)
DELAY_PHASE = -2j * np.pi * CYCLES


def convert_to_kernel(response: np.ndarray) -> np.ndarray:
    """Return the centred row of taps that has a response over `CYCLES`."""
    return np.fft.fftshift(np.fft.irfft(response))[None, 1:]


def draw_deck_response(rng: Generator) -> np.ndarray:
    """Return the response, over `CYCLES`, of a narrow channel and a sharpener, with no delay at low frequencies."""
    response = _draw_low_pass(rng) * _draw_sharpener(rng)
    if rng.random() < 0.15:  # a second generation
        response *= _draw_sharpener(rng) ** 0.6
    taps = np.fft.irfft(response)
    return response * np.exp(-DELAY_PHASE * (taps @ np.fft.fftfreq(GRID, 1 / GRID)))


def _draw_low_pass(rng: Generator) -> np.ndarray:
    """Return a channel's response, mostly from VHS's 2.2 MHz to U-matic's 3.6 when sampled at 13.5 MHz."""
    cut = rng.uniform(0.16, 0.27) if rng.random() < 0.7 else rng.uniform(0.11, 0.3)
    ratio, draw = CYCLES / cut, rng.random()
    if draw < 0.6:
        return 0.5 ** (0.5 * ratio ** rng.choice([2, rng.uniform(2, 6), rng.uniform(3, 5)])) + 0j
    if draw < 0.85:  # Butterworth's, with its phase equalised fully, in part or not at all
        order = int(rng.integers(2, 7))
        poles = np.exp(1j * np.pi * (0.5 + (np.arange(order) + 0.5) / order))
        analogue = np.prod(-poles / (1j * ratio[:, None] - poles), axis=1)
        phase = np.unwrap(np.angle(analogue)) * rng.choice([0, 1, rng.random()])
        return abs(analogue) * np.exp(1j * phase) * 0.5 ** ((CYCLES / 0.42) ** 8)
    ratio = ratio * 1.3  # a resonance
    return 0.5 ** (0.5 * (ratio / 1.5) ** 4) / (1 - ratio**2 + 1j * ratio / rng.uniform(0.6, 1.6))


def _draw_sharpener(rng: Generator) -> np.ndarray:
    amount, draw = rng.choice([0, rng.uniform(0, 0.5), rng.uniform(0.2, 1.2)], p=[0.12, 0.2, 0.68]), rng.random()
    if draw < 0.55:  # the picture less a soft and late copy of it
        soft = np.exp(0.5 * (DELAY_PHASE * rng.uniform(1, 2.8)) ** 2 + DELAY_PHASE * rng.uniform(-0.6, 1.8))
    elif draw < 0.75:  # a delay line on each side
        late, delay, amount = rng.uniform(0.35, 0.9), rng.uniform(2, 4.5), amount / 2
        soft = late * np.exp(DELAY_PHASE * delay) + (1 - late) * np.exp(-DELAY_PHASE * delay)
    elif draw < 0.87:  # pre-emphasis that playback did not take off in full
        soft, amount = 1 / (1 - DELAY_PHASE * rng.uniform(1, 3.5)), 0.7 * amount
    else:  # an undershoot on one side
        soft = np.exp(
            0.5 * (DELAY_PHASE * rng.uniform(0.7, 1.8)) ** 2
            + DELAY_PHASE * rng.uniform(2.5, 5.5) * rng.choice([1, 1, -1])
        )
        amount /= 4
    return 1 + amount * (1 - soft)
