"""Measures loudness as ITU-R BS.1770 defines it, in parts that can be joined, and chooses the gain for sharing."""

import numpy as np

from vidrestore.sound.spectra import Samples, Series, measure_power

TARGET_LUFS = -18.0
STEPS_PER_SECOND = 10

_MAX_GAIN = 20.0  # dB
_MIN_GAIN = 0.5  # a smaller change is not heard
_MIN_RAISED_LUFS = -60.0
_GATE_STEPS = 4
_ABSOLUTE_GATE_LUFS = -70.0
_RELATIVE_GATE = 0.1
_OFFSET = -0.691
# The K-weighting's shelf and high-pass, each as its numerator and denominator at the rate below.
_WEIGHTING = (
    ((1.53512486, -2.69169619, 1.19839281), (1.0, -1.69065929, 0.73248077)),
    ((1.0, -2.0, 1.0), (1.0, -1.99004745, 0.99007225)),
)
_WEIGHTING_RATE = 48000


def measure_weighted_powers(samples: Samples, rate: int) -> Series:
    """Return the K-weighted mean square of each whole tenth of a second of one channel."""
    from scipy import fft

    size = rate // STEPS_PER_SECOND
    turns = np.exp(2j * np.pi * np.minimum(np.fft.rfftfreq(size, 1 / rate) / _WEIGHTING_RATE, 0.5))
    response = np.prod([np.polyval(above, turns) / np.polyval(below, turns) for above, below in _WEIGHTING], axis=0)
    steps = samples[: len(samples) // size * size].reshape(-1, size)
    return np.asarray(2 * measure_power(fft.rfft(steps, norm="forward")) @ measure_power(response))


def measure_loudness(powers: Series) -> float | None:
    """Return the gated loudness in LUFS from the channels' summed powers, or None for silence or a mere moment."""
    if len(powers) < _GATE_STEPS:
        return None
    blocks = np.convolve(powers, np.full(_GATE_STEPS, 1 / _GATE_STEPS), "valid")
    blocks = blocks[blocks > 10 ** ((_ABSOLUTE_GATE_LUFS - _OFFSET) / 10)]
    if not len(blocks):
        return None
    return _OFFSET + 10 * float(np.log10(blocks[blocks > _RELATIVE_GATE * blocks.mean()].mean()))


def choose_gain(loudness: float | None, is_bare: bool) -> float:
    """Return the gain in dB towards the target. Sound that `is_bare`, with nothing on its hiss, is never turned up."""
    if loudness is None:
        return 0.0
    gain = min(TARGET_LUFS - loudness, 0.0 if is_bare or loudness < _MIN_RAISED_LUFS else _MAX_GAIN)
    return gain if abs(gain) >= _MIN_GAIN else 0.0
