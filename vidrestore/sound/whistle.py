"""Finds the whistle of a television's line frequency, and notches it out as widely as it wanders."""

from dataclasses import dataclass

import numpy as np

from vidrestore.sound.spectra import (
    SILENT_POWER,
    Samples,
    choose_frame_size,
    filter_spectra,
    measure_power,
    take_spectra,
)

_LINE_HERTZ = (15625, 15734)
_MAX_DETUNING = 0.006
_SURROUNDINGS_HERTZ = 400
_FRAME_SECONDS = 0.085
_POOLED_FRAMES = 4
_MIN_POOLS = 2
_MIN_PROMINENCE = 6.0  # of its power over its surroundings, in half of the pools
_MIN_POWER = 1e-9  # -90 dB
_SKIRT_BINS = 3


@dataclass(frozen=True)
class Whistle:
    """A whistle's usual frequency, the `lowest` and `highest` to which it wanders, and its mean square."""

    hertz: float
    lowest: float
    highest: float
    power: float


def find_whistle(samples: Samples, rate: int) -> Whistle | None:
    """Return the line whistle of one channel, if it has one for most of the time."""
    size = choose_frame_size(_FRAME_SECONDS, rate)
    low, high = _LINE_HERTZ[0] * (1 - _MAX_DETUNING), _LINE_HERTZ[1] * (1 + _MAX_DETUNING)
    pools = len(samples) // size // _POOLED_FRAMES
    if rate / 2 <= high or pools < _MIN_POOLS:
        return None
    hertz = np.fft.rfftfreq(size, 1 / rate)
    shown = (hertz > low - _SURROUNDINGS_HERTZ) & (hertz < high + _SURROUNDINGS_HERTZ)
    power = measure_power(take_spectra(samples, size, size)[: pools * _POOLED_FRAMES, shown])
    power, hertz = power.reshape(pools, _POOLED_FRAMES, -1).mean(axis=1), hertz[shown]
    peaks = np.where((hertz > low) & (hertz < high), power, 0).argmax(axis=1)
    heights = power[np.arange(pools), peaks]
    prominent = heights > _MIN_PROMINENCE * (np.median(power, axis=1) + SILENT_POWER)
    if prominent.mean() <= 0.5:
        return None
    lowest, usual, highest = np.quantile(hertz[peaks[prominent]], [0.02, 0.5, 0.98]).tolist()
    total = float(np.median(heights[prominent])) * 1.5 / (size / 2)  # Hann's bandwidth is 1.5 bins
    return Whistle(usual, lowest, highest, total) if total > _MIN_POWER else None


def remove_whistle(samples: Samples, rate: int, whistle: Whistle) -> Samples:
    """Return one channel without the narrow band that the whistle wanders in."""
    size = choose_frame_size(_FRAME_SECONDS, rate)
    hertz, skirt = np.fft.rfftfreq(size, 1 / rate), _SKIRT_BINS * rate / size
    gains = ((hertz < whistle.lowest - skirt) | (hertz > whistle.highest + skirt)).astype(np.float32)
    return filter_spectra(samples, size, lambda _: gains)
