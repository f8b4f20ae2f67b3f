"""Measures hiss, and turns it down with a Wiener filter.

Hiss is the floor on which the quiet moments of the treble pile up, as steady as Gaussian noise is. Applause, cymbals
and the dying of a chord have no such floor. Lower down, where the programme may never pause, the floor is held to what
the treble's implies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from vidrestore.sound.spectra import (
    SILENT_POWER,
    Samples,
    Series,
    blur,
    choose_frame_size,
    filter_spectra,
    measure_power,
    take_spectra,
)

_BAND_EDGES = np.concatenate([[30, 200, 400, 650], 1000 * 2 ** np.arange(0, 7.1, 1 / 3)])  # Hz
_MEASURING_SECONDS = 0.085
_MIN_FRAMES = 16
_MUTED_POWER = 1e-11  # under the rounding of 16 bits
_QUIET_SHARE = 0.1
_TREBLE_HERTZ = (3000, 8000)
_RESTING_SHARES = ((0.03, 0.12), (0.1, 0.3))  # of the frames, from the quietest: the second allows for a fade
_MAX_RESTING_RANGE = 0.2  # of the natural logarithm of the treble's power, among those frames
_MAX_RISE = 1.0  # of the floor towards the bass, as an exponent of the frequency
_MAX_PEAKINESS = 0.15
_MAX_BLOCK_RATIO = 2.0  # of a block's floor to the recording's

_MIN_POWER = 10 ** (-75 / 10)
_MIN_SHARE_OF_PROGRAMME = 10 ** (-45 / 10)
_MAX_BARE_POWER = 10 ** (-36 / 10)  # a louder floor with nothing on it is the programme: rain, surf or a crowd
_MIN_PROGRAMME_RATIO = 3.0

_FILTER_SECONDS = (0.02, 0.085)
_PARTIAL_SIGMAS = (2.5, 0.6)  # in frames and in bins
_CONSONANT_SIGMAS = (1.5, 6.0)
_FINAL_SIGMAS = (0.7, 0.4)
_PARTIAL_THRESHOLD = 2.1  # of power over the hiss's
_CONSONANT_THRESHOLD = 1.2
_MAX_CONSONANT_RATIO = 6.0  # so that a partial does not count as one
_MIN_GAIN = 0.18  # some even hiss is left, which hides what would warble


@dataclass(frozen=True)
class Floor:
    """The power in each band of a block's quiet moments, whether the treble rests on it, and the block's mean square.

    A band's power is the variance of white noise that is as strong there.
    """

    bands: Series
    is_steady: bool
    programme: float


def measure_floor(samples: Samples, rate: int) -> Floor | None:
    """Return the floor of one channel, or None if too little of it has any sound."""
    size = choose_frame_size(_MEASURING_SECONDS, rate)
    if len(samples) < size:
        return None
    power = measure_power(take_spectra(samples, size, size // 2))
    power = power[power.mean(axis=1) > _MUTED_POWER]
    if len(power) < _MIN_FRAMES:
        return None
    edges = np.rint(_list_band_edges(rate) * size / rate).astype(int)
    widths = np.diff(edges)
    # The mean logarithm looks between a note's partials. For Gaussian noise it lies Euler's constant too low.
    logs = np.add.reduceat(np.log(power[:, : edges[-1]] + SILENT_POWER), edges[:-1], axis=1) / widths + np.euler_gamma
    spreads = np.sqrt(2.2 / widths)  # of that mean, with a Hann window
    levels = np.quantile(logs, _QUIET_SHARE, axis=0) + spreads
    for _ in range(3):  # climbs to the nearest mode
        near = np.exp(-0.5 * ((logs - levels) / spreads) ** 2) + SILENT_POWER
        levels = (near * logs).sum(axis=0) / near.sum(axis=0)

    centres = _list_band_centres(rate)
    treble = (centres > min(_TREBLE_HERTZ[0], rate / 5)) & (centres < _TREBLE_HERTZ[1])
    loudness = logs[:, treble] @ widths[treble] / widths[treble].sum()
    is_steady = any(np.ptp(np.quantile(loudness, shares)) < _MAX_RESTING_RANGE for shares in _RESTING_SHARES)
    # In noise the plain mean agrees with that of the logarithms. Where it is greater, notes lie on the floor.
    means = np.log(np.add.reduceat(power[:, : edges[-1]], edges[:-1], axis=1) / widths + SILENT_POWER)
    is_noise = (near * (means - logs)).sum(axis=0) / near.sum(axis=0) < _MAX_PEAKINESS
    bands = np.exp(levels)
    for band in range(np.flatnonzero(treble)[0] - 1, -1, -1):
        rise = _MAX_RISE if is_noise[band] else 0
        bands[band] = min(bands[band], bands[band + 1] * (centres[band + 1] / centres[band]) ** rise)
    return Floor(bands, bool(is_steady), float(power.mean()))


def find_hiss(floors: Sequence[Floor], rate: int) -> Series | None:
    """Return the bands of a recording's hiss from the floors of its blocks, or None if it has none to speak of."""
    if not floors:
        return None
    totals = np.array([sum_bands(floor.bands, rate) for floor in floors])
    limit = _MAX_BLOCK_RATIO * np.quantile(totals, 0.25, method="lower")
    steady = [floor.bands for floor, total in zip(floors, totals, strict=True) if floor.is_steady and total <= limit]
    if not steady:
        return None
    bands = np.asarray(np.median(steady, axis=0))
    power, programme = sum_bands(bands, rate), np.mean([floor.programme for floor in floors])
    is_faint = power < max(_MIN_POWER, _MIN_SHARE_OF_PROGRAMME * programme)
    is_programme = power > _MAX_BARE_POWER and is_bare(floors, rate)
    return None if is_faint or is_programme else bands


def is_bare(floors: Sequence[Floor], rate: int) -> bool:
    """Whether these blocks hold next to nothing but their floors."""
    power = sum(sum_bands(floor.bands, rate) for floor in floors)
    return sum(floor.programme for floor in floors) <= _MIN_PROGRAMME_RATIO * power


def fit_hiss_to_block(hiss: Series, floor: Floor) -> Series:
    """Return the bands of hiss in one block: it may swell with a camera's gain, but not over the floor."""
    return np.minimum(floor.bands, hiss * (_MAX_BLOCK_RATIO if floor.is_steady else 1))


def sum_bands(bands: Series, rate: int) -> float:
    """Return the mean square of noise that has these bands."""
    return float(bands @ np.diff(_list_band_edges(rate))) / (rate / 2)


def reduce_hiss(samples: Samples, rate: int, bands: Series) -> Samples:
    """Return one channel with hiss of these bands turned down.

    It is the mean of two filters: short frames keep consonants and attacks, and long ones part a note's partials.
    """
    results = []
    for seconds in _FILTER_SECONDS:
        size = choose_frame_size(seconds, rate)
        logs = np.interp(np.fft.rfftfreq(size, 1 / rate), _list_band_centres(rate), np.log(bands))
        results.append(filter_spectra(samples, size, partial(_find_gains, np.exp(logs).astype(np.float32))))
    return np.asarray((results[0] + results[1]) / 2)


def _find_gains(noise: Series, power: Series) -> Series:
    """Return Wiener gains. A bin counts as programme only if its neighbours do, so chance peaks do not twitter.

    A partial lasts through several frames, and a consonant spreads over many bins.
    """
    ratio = power / noise
    in_partials = blur(ratio, *_PARTIAL_SIGMAS) - _PARTIAL_THRESHOLD
    in_consonants = blur(np.minimum(ratio, _MAX_CONSONANT_RATIO), *_CONSONANT_SIGMAS) - _CONSONANT_THRESHOLD
    rough = np.maximum(np.maximum(in_partials, in_consonants), 0)
    programme = np.maximum(blur(ratio * np.square(rough / (rough + 1)), *_FINAL_SIGMAS), in_consonants)
    return np.asarray(np.maximum(programme / (programme + 1), _MIN_GAIN))


def _list_band_edges(rate: int) -> Series:
    return np.append(_BAND_EDGES[0.45 * rate > _BAND_EDGES], rate / 2)


def _list_band_centres(rate: int) -> Series:
    edges = _list_band_edges(rate)
    return (edges[:-1] + edges[1:]) / 2
