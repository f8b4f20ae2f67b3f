"""Looks for a comb of lasting spectral lines on a fundamental near 50 or 60 Hz, and follows its frequency roughly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidrestore.sound.paths import find_best_path
from vidrestore.sound.spectra import SILENT_POWER, Samples, Series, blur, measure_power, take_spectra

_MAINS_HERTZ = (50, 60)
_MAX_DETUNING = 0.01  # the nearest notes of the scale are 2% and 3% away
_MAX_MEDIAN_DETUNING = 0.0085  # a path at the edge of the search follows something beyond it
_USUAL_DETUNING = 0.005
_CANDIDATES = 101
_HARMONICS = 24
_BAND_HERTZ = 2048  # the sound is first narrowed to this
_BURST_SECONDS = 0.02
_HOPS_PER_SECOND = 4  # of frames that last a second, so that a bin is 1 Hz wide
_BINS_PER_HERTZ = 2
_FLOOR_HERTZ = 32  # the width over which the median is a line's surroundings
_MIN_SECONDS = 1.9  # in less, a drum's boom looks as steady
_MAX_COUNTED_PROMINENCE = 30.0  # so that one loud note cannot outvote a comb
_STEP_COST = 0.3
_MAX_STEP = 6
_MIN_PROMINENCE = 5.0  # of a line's power over its surroundings, in half of the frames
_FEW_FRAMES = 8.0  # with no more than these, a line must be twice as prominent
_MIN_LONE_PROMINENCE = 12.0
_MAX_LOWEST_HARMONIC = 6
_MIN_HIGH_LINES = 6  # where the programme hides the lowest
_MIN_POWER = 1e-9  # of all the lines together: -90 dB


@dataclass(frozen=True)
class Comb:
    """Lines at the `harmonics` of a fundamental that has these `hertz` at these `seconds`, and their mean square."""

    seconds: Series
    hertz: Series
    harmonics: tuple[int, ...]
    power: float


def find_combs(samples: Samples, rate: int) -> list[Comb]:
    """Return the combs that may be hum or buzz in one channel, that of the most lines first."""
    if len(samples) < _MIN_SECONDS * rate:
        return []
    size = 2 * _BAND_HERTZ
    spectra = take_spectra(
        _turn_down_bursts(_narrow_band(samples, rate)), size, size // _HOPS_PER_SECOND, size * _BINS_PER_HERTZ
    )
    power = measure_power(spectra[:, :-1])
    cells = power.reshape(len(power), -1, _FLOOR_HERTZ * _BINS_PER_HERTZ)
    floors = np.sort(cells, axis=2)[..., cells.shape[2] // 2, None]
    prominence = (cells / (floors + SILENT_POWER)).reshape(power.shape)
    combs = (_follow_comb(mains, power, prominence) for mains in _MAINS_HERTZ)
    return sorted(filter(None, combs), key=lambda comb: -len(comb.harmonics))


def is_comb(harmonics: NDArray[np.integer]) -> bool:
    """Whether these harmonics, in order, are those of the mains or of a rectifier, rather than of a higher note."""
    if not len(harmonics) or np.gcd.reduce(harmonics) > 2:
        return False
    return bool(harmonics[0] <= _MAX_LOWEST_HARMONIC or len(harmonics) >= _MIN_HIGH_LINES)


def _narrow_band(samples: Samples, rate: int) -> Samples:
    """Return the sound resampled to twice `_BAND_HERTZ`."""
    from scipy import fft

    seconds = fft.next_fast_len(len(samples) // rate + 1, real=True)
    spectrum = fft.rfft(samples, seconds * rate, norm="forward")
    narrowed = fft.irfft(spectrum, seconds * 2 * _BAND_HERTZ, norm="forward")
    return np.asarray(narrowed[: len(samples) * 2 * _BAND_HERTZ // rate])


def _turn_down_bursts(narrowed: Samples) -> Samples:
    """Return the sound with its loud moments turned down, so that the pauses between words or beats show the lines."""
    envelope = blur(np.square(narrowed)[None], 0, _BURST_SECONDS * 2 * _BAND_HERTZ)[0] + SILENT_POWER
    return np.asarray(narrowed * np.sqrt(np.minimum(2 * np.quantile(envelope, 0.3) / envelope, 1)), np.float32)


def _follow_comb(mains: int, power: Series, prominence: Series) -> Comb | None:
    """Return the best comb near one mains frequency, unless its lines are too few or those of a higher note."""
    candidates = mains * (1 + np.linspace(-_MAX_DETUNING, _MAX_DETUNING, _CANDIDATES))
    numbers = np.arange(1, _HARMONICS + 1)
    places = candidates[:, None] * numbers * _BINS_PER_HERTZ
    bins = np.rint(places).astype(int)
    off = (places - bins).astype(np.float32)
    logs = np.log(power + SILENT_POWER)
    below, at, above = (logs[:, bins + side] for side in (-1, 0, 1))
    between_bins = np.clip(off * (above - below) / 2 + off**2 * ((above + below) / 2 - at), -3, 3)  # on a parabola
    heights = prominence[:, bins] * np.exp(between_bins)
    scores = (np.log1p(heights) - 0.8 * np.log1p(heights / _MAX_COUNTED_PROMINENCE)).sum(axis=2)
    scores -= ((candidates / mains - 1) / _USUAL_DETUNING) ** 2
    barred = np.pad(scores, ((0, 0), (0, _MAX_STEP)), constant_values=-np.inf)  # opens the ring of states
    path = find_best_path(barred, _STEP_COST, _MAX_STEP, np.inf)
    frames = np.arange(len(path))[:, None]
    on_path = bins[path]
    # The skirt of a note beside the line is prominent too, but it is no peak.
    beside = np.maximum(*(power[frames, on_path + side * _BINS_PER_HERTZ] for side in (-1, 1)))
    lasting = np.median(prominence[frames, on_path] * (power[frames, on_path] > beside), axis=0)
    lasting /= max(1.0, 2 * np.sqrt(_FEW_FRAMES / max(len(path), _FEW_FRAMES)))
    found = numbers[lasting > _MIN_PROMINENCE]
    detuning = abs(np.median(candidates[path]) / mains - 1)
    if not is_comb(found) or detuning > _MAX_MEDIAN_DETUNING:
        return None
    if len(found) < 3 and (detuning > _USUAL_DETUNING or found[0] > 3 or lasting.max() < _MIN_LONE_PROMINENCE):
        return None
    total = float(np.median(power[frames, on_path], axis=0)[found - 1].sum()) * 1.5 / _BAND_HERTZ  # Hann's bandwidth
    seconds = 0.5 + np.arange(len(path)) / _HOPS_PER_SECOND
    return Comb(seconds, candidates[path], tuple(found.tolist()), total) if total > _MIN_POWER else None
