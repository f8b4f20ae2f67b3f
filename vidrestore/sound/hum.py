"""Rebuilds hum and buzz as a waveform, so that they can be subtracted and the programme keeps those frequencies.

The model is one cycle of any shape, repeated with a drifting phase that all its harmonics share. The sound is
resampled by that phase (order tracking), so that each harmonic is one steady complex number. Each is averaged over
seconds, with most weight on the moments at which the programme is quiet there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidrestore.sound.hum_search import Comb, find_combs, is_comb
from vidrestore.sound.paths import find_best_path, fit_smooth_curve
from vidrestore.sound.spectra import SILENT_POWER, Samples, Series, Spectra, blur, measure_power, take_spectra

_MAX_HERTZ = 8000
_FRAME_CYCLES = 6
_HOP_CYCLES = 3
_NOISE_FRAMES = 1.5  # the sigma over which the programme's power is measured

_LOCKING_HARMONICS = 40
_PHASE_STATES = 256
_PHASE_STEP_COST = 0.1
_MAX_PHASE_STEP = 5
_PHASE_JUMP_COST = 40.0  # the phase jumps where a camera was stopped
_MIN_JUMP_CHANGE = 0.3  # of the hum's power
_SEED_FRAMES = 6.0  # the sigma of the stretch that gives the first shape
_REFINEMENTS = 3
_SWITCH_COST = 25.0

_MIN_SIGNIFICANCE = 3.5  # of a harmonic's power over that of its error
_MIN_COMB_SIGNIFICANCE = 40.0
_MIN_RUN_FRAMES = 12
_MAX_LEVEL = 2.0  # times the steady one
_SWELL_FRAMES = 10.0  # the sigma over which a harmonic may change
_MIN_COUNTED_SHARE = 1e-4  # of the strongest harmonic's power
_TABLE_POINTS = 4096
_LOW_HARMONICS = 6
_MAX_RATIO_TO_LOW = 3.0
_MAX_RATIO_TO_NEIGHBOURS = 5.0

# What tells a note from hum, where its pitch does not.
_MIN_PRESENT_SHARE = 0.9
_MAX_NOTE_SECONDS = 12.0
_MAX_POWER = 0.03  # -15 dB
_MAX_LEVEL_CHANGE = 0.3
_MIN_ERROR_SHARE = 0.02  # of a harmonic's power, so that none decides alone
_MIN_POWER_SHARE = 0.2  # of its usual greatest: under this a sound has died away


@dataclass(frozen=True)
class Hum:
    """Hum or buzz: its mean fundamental, the number of its harmonics, and its mean square."""

    hertz: float
    harmonics: int
    power: float


@dataclass(frozen=True)
class _Harmonics:
    """Each harmonic's complex amplitude as (frames, harmonics), and the programme's power `between` them.

    `times` are the frames' middles, in samples.
    """

    values: Spectra
    between: Series
    times: Series

    def weigh(self, expected: Spectra | float) -> Series:
        """Return the inverse of the programme's power on each harmonic, if the hum is as `expected`."""
        power = blur(measure_power(self.values - expected) + self.between, _NOISE_FRAMES) / 2
        return 1 / (power + 1e-14)

    def cut(self, frames: slice) -> "_Harmonics":
        return _Harmonics(self.values[frames], self.between[frames], self.times[frames])

    def turn(self, cycles: Series) -> "_Harmonics":
        """Return the harmonics as they would be, had each frame's phase been this much further on."""
        angles = (2 * np.pi * (np.outer(cycles, np.arange(1, self.values.shape[1] + 1)) % 1)).astype(np.float32)
        return _Harmonics(self.values * (np.cos(angles) - 1j * np.sin(angles)), self.between, self.times)


def remove_hum(samples: Samples, rate: int) -> tuple[Samples, list[Hum]]:
    """Return one channel without its hum and buzz, and what was found."""
    first = _rebuild_any_hum(samples, rate)
    if first is None:
        return samples, []
    second = _rebuild_any_hum(samples - first[0], rate)  # the mains, and the buzz of the fields
    if second is None:
        return samples - first[0], [first[1]]
    # Each was noise to the other, so both are better known now.
    first = _rebuild_any_hum(samples - second[0], rate) or first
    second = _rebuild_any_hum(samples - first[0], rate) or second
    return samples - first[0] - second[0], [first[1], second[1]]


def _rebuild_any_hum(samples: Samples, rate: int) -> tuple[Samples, Hum] | None:
    return next(filter(None, (_rebuild_hum(samples, rate, comb) for comb in find_combs(samples, rate))), None)


def _rebuild_hum(samples: Samples, rate: int, comb: Comb) -> tuple[Samples, Hum] | None:
    """Return the waveform of a comb and its figures, or None if it behaves as a note does."""
    hertz = float(comb.hertz.mean())
    knots = np.linspace(0, len(samples), round(len(samples) / rate * hertz / _HOP_CYCLES))
    speeds = np.interp(knots / rate, comb.seconds, blur(comb.hertz[:, None], 1.0)[:, 0])
    cycles = np.cumsum(speeds) * knots[1] / rate
    count = int(min(_MAX_HERTZ, 0.45 * rate) / hertz)

    rough = _measure_harmonics(samples, knots, cycles, min(count, _LOCKING_HARMONICS))
    offsets, present = _lock_phase(rough, np.interp(rough.times, knots, cycles) - rough.times * hertz / rate)
    if _is_note(present, len(samples) / rate):
        return None
    knots = np.concatenate([[0], rough.times, [len(samples)]])
    cycles = knots * hertz / rate + np.pad(offsets, 1, "reflect", reflect_type="odd")

    harmonics = _measure_harmonics(samples, knots, cycles, count)
    present = np.interp(harmonics.times, rough.times, present) > 0.5
    amplitudes = np.zeros_like(harmonics.values)
    for start, stop in np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2):
        if stop - start >= _MIN_RUN_FRAMES:  # after a break the hum may be another room's
            amplitudes[start:stop] = _fit_amplitudes(harmonics.cut(slice(start, stop)))
    powers = measure_power(amplitudes).sum(axis=1) / 2
    is_loud = powers > _MIN_POWER_SHARE * np.quantile(powers, 0.9)
    if powers.mean() > _MAX_POWER or _is_note(is_loud, len(samples) / rate):
        return None
    waveform = _synthesise(amplitudes, harmonics.times, np.interp(np.arange(len(samples)), knots, cycles))
    each = measure_power(amplitudes).mean(axis=0)
    locked_hertz = float(np.median(np.diff(cycles) / np.diff(knots))) * rate
    return waveform, Hum(locked_hertz, int((each > _MIN_COUNTED_SHARE * each.max()).sum()), float(powers.mean()))


def _is_note(sounding: NDArray[np.bool_], seconds: float) -> bool:
    """Whether what is `sounding` in some frames of so many `seconds` starts or stops, and is as short as a note."""
    return bool(sounding.mean() < _MIN_PRESENT_SHARE and sounding.mean() * seconds < _MAX_NOTE_SECONDS)


def _measure_harmonics(samples: Samples, knots: Series, cycles: Series, count: int) -> _Harmonics:
    """Measure the first `count` harmonics of a fundamental that has run these `cycles` at the samples `knots`."""
    period = len(samples) / (cycles[-1] - cycles[0])
    points = 1 << int(np.ceil(np.log2(period)))
    first = np.ceil(cycles[0])
    places = np.interp(first + np.arange(int((cycles[-1] - first) * points)) / points, cycles, knots)
    size = _FRAME_CYCLES * points
    spectra = take_spectra(_interpolate(samples, places), size, _HOP_CYCLES * points)
    numbers = np.arange(1, count + 1)
    scale = (np.sqrt(6 / size) / np.sinc(numbers / period) ** 2).astype(np.float32)  # undoes window and interpolation
    below, above = (measure_power(spectra[:, numbers * _FRAME_CYCLES + side] * scale) for side in (-2, 2))
    times = places[size // 2 :: _HOP_CYCLES * points][: len(spectra)]
    return _Harmonics(spectra[:, numbers * _FRAME_CYCLES] * scale, (below + above) / 2, times)


def _interpolate(values: Samples, places: Series) -> Samples:
    """Return values at fractional places, linearly."""
    before = np.minimum(places.astype(np.intp), len(values) - 2)
    low = values[before]
    return np.asarray(low + (values[1:][before] - low) * (places - before).astype(np.float32))


def _lock_phase(harmonics: _Harmonics, assumed: Series) -> tuple[Series, NDArray[np.bool_]]:
    """Return each frame's phase in cycles, and whether it has the hum. The harmonics were measured at `assumed`."""
    weights = harmonics.weigh(0.0)
    shape = _seed_shape(harmonics.values, weights)
    for _ in range(2):
        matches = np.pad(weights * harmonics.values.conj() * shape, ((0, 0), (1, 0)))
        scores = np.fft.irfft(matches, _PHASE_STATES) * _PHASE_STATES
        path = find_best_path(scores, _PHASE_STEP_COST, _MAX_PHASE_STEP, _PHASE_JUMP_COST)
        offsets: Series = np.unwrap(path / _PHASE_STATES, period=1)
        turned = harmonics.turn(offsets)
        shape = _fit_shape(turned)[0]
    offsets, jumps = _find_jumps(offsets, shape)
    turned = harmonics.turn(offsets)
    slopes = (2 * np.pi * np.arange(1, len(shape) + 1)).astype(np.float32)
    for _ in range(_REFINEMENTS):  # Gauss-Newton steps
        present = _find_presence(turned, shape)
        shape, weights = _fit_shape(turned, present[:, None].astype(np.float32))
        certainty = 2 * weights @ (slopes**2 * measure_power(shape))
        errors = 2 * (weights * (turned.values * shape.conj()).imag) @ slopes / (certainty + SILENT_POWER)
        offsets = fit_smooth_curve(assumed + offsets + errors, certainty / 2, jumps) - assumed
        turned = harmonics.turn(offsets)
    return assumed + offsets, _find_presence(turned, shape) & ~np.append(jumps, False) & ~np.insert(jumps, 0, False)


def _find_jumps(offsets: Series, shape: Spectra) -> tuple[Series, NDArray[np.bool_]]:
    """Return a path of phases and, for each step, whether the waveform breaks there.

    A rectifier's hum looks the same half a cycle on, so such a step is taken out of the path.
    """
    steps, power = np.diff(offsets), measure_power(shape)
    changes = (2 - 2 * np.cos(2 * np.pi * np.outer(steps, np.arange(1, len(shape) + 1)))) @ power
    is_long = np.abs(steps) > (_MAX_PHASE_STEP + 0.5) / _PHASE_STATES
    jumps = is_long & (changes > _MIN_JUMP_CHANGE * power.sum())
    halves = np.where(jumps, 0, np.rint(2 * steps) / 2)
    return offsets - np.cumsum(np.insert(halves, 0, 0)), jumps


def _seed_shape(values: Spectra, weights: Series) -> Spectra:
    """Return the harmonics at the moment at which most of them hold still."""
    means = _average_nearby(values, weights, _SEED_FRAMES)
    steadiness = measure_power(means) * blur(weights, _SEED_FRAMES)
    return np.asarray(means[steadiness.sum(axis=1).argmax()])


def _average_nearby(values: Spectra, weights: Series, sigma: float) -> Spectra:
    weighted = values * weights
    sums = blur(weighted.real.copy(), sigma) + 1j * blur(weighted.imag.copy(), sigma)
    return np.asarray(sums / (blur(weights, sigma) + SILENT_POWER))


def _fit_shape(harmonics: _Harmonics, presence: Series | float = 1.0) -> tuple[Spectra, Series]:
    """Return each harmonic's steady amplitude, or 0 where that is mere chance, and the frames' weights."""
    shape = np.zeros(harmonics.values.shape[1], np.complex64)
    for _ in range(3):
        weights = harmonics.weigh(shape) * presence
        total = weights.sum(axis=0) + SILENT_POWER
        shape = (weights * harmonics.values).sum(axis=0) / total
    significance = measure_power(shape) * total / 2  # frames overlap
    shape *= (significance > _MIN_SIGNIFICANCE) * (1 - 1 / np.maximum(significance, 1))
    return shape * ~_find_tones(np.abs(shape)), weights


def _find_tones(sizes: Series) -> NDArray[np.bool_]:
    """Return which harmonics tower over the comb, as a line-up tone of 1 kHz does over hum at 50 Hz."""
    padded = np.pad(sizes, 2)
    neighbours = np.max([padded[:-4], padded[1:-3], padded[3:-1], padded[4:]], axis=0)
    over_low = sizes > _MAX_RATIO_TO_LOW * sizes[:_LOW_HARMONICS].max()
    return np.asarray(over_low & (sizes > _MAX_RATIO_TO_NEIGHBOURS * neighbours))


def _find_presence(harmonics: _Harmonics, shape: Spectra) -> NDArray[np.bool_]:
    """Return the frames that have the hum: the stretches in which subtracting it leaves less."""
    gains = np.log(harmonics.weigh(shape) / harmonics.weigh(0.0)).sum(axis=1)
    scores = np.stack([gains, np.zeros_like(gains)], axis=1)
    return np.asarray(find_best_path(scores, 0.0, 0, _SWITCH_COST) == 0)


def _fit_amplitudes(harmonics: _Harmonics) -> Spectra:
    """Return each harmonic in each frame of an unbroken hum. A camera's gain raises and lowers all of them together."""
    shape, weights = _fit_shape(harmonics)
    if not is_comb(np.flatnonzero(measure_power(shape) * weights.sum(axis=0) > _MIN_COMB_SIGNIFICANCE) + 1):
        return np.zeros_like(harmonics.values)
    if _is_plucked(harmonics, shape):
        return np.zeros_like(harmonics.values)
    certainty = weights @ measure_power(shape)
    errors = ((weights * (harmonics.values - shape)) @ shape.conj()).real / (certainty + SILENT_POWER)
    levels = fit_smooth_curve(1 + errors, certainty / 2, np.zeros(len(errors) - 1, bool))
    steady = np.clip(levels, 0, _MAX_LEVEL).astype(np.float32)[:, None] * shape
    return steady + _follow_swells(harmonics.values - steady, shape, harmonics.weigh(steady))


def _is_plucked(harmonics: _Harmonics, shape: Spectra) -> bool:
    """Whether all the harmonics rise and fall together, beyond chance and further than a camera's gain takes them."""
    power = measure_power(shape)
    weights = 1 / (blur(harmonics.between, _NOISE_FRAMES) + _MIN_ERROR_SHARE * power + SILENT_POWER)
    certainty = weights @ power + SILENT_POWER
    levels = ((weights * harmonics.values) @ shape.conj()).real / certainty
    excess = np.abs(levels - 1) - 2 / np.sqrt(certainty)
    return bool(np.quantile(excess, 0.75) > _MAX_LEVEL_CHANGE)


def _follow_swells(residuals: Spectra, shape: Spectra, weights: Series) -> Spectra:
    """Return as much of each harmonic's own change as is not chance. Buzz changes with the picture.

    How much they change is judged over all of them, since a note may lie on any one.
    """
    kept = shape != 0
    changes = _average_nearby(residuals, weights, _SWELL_FRAMES)
    errors = 1 / (blur(weights, _SWELL_FRAMES) * np.sqrt(np.pi) * _SWELL_FRAMES + SILENT_POWER)
    power = measure_power(shape)
    trust = (power / (errors + 0.01 * power + SILENT_POWER))[:, kept] ** 2
    excess = (measure_power(changes) - errors)[:, kept] / power[kept]
    shares = (trust * excess).sum(axis=0) / (trust.sum(axis=0) + SILENT_POWER)
    order = np.argsort(shares)
    votes = np.cumsum(np.sqrt(trust.sum(axis=0))[order])
    expected = power * max(float(shares[order][np.searchsorted(votes, votes[-1] / 2)]), 0.0)
    changes *= expected / (expected + errors + SILENT_POWER)
    return np.asarray(changes * np.minimum(1, np.sqrt(power / (measure_power(changes) + SILENT_POWER))))


def _synthesise(amplitudes: Spectra, times: Series, cycles: Series) -> Samples:
    """Return the waveform at each sample's phase, from a table of one cycle for each frame."""
    from scipy import fft

    tables = fft.irfft(np.pad(amplitudes, ((0, 0), (1, 0))).astype(np.complex64), _TABLE_POINTS, norm="forward") / 2
    tables = np.hstack([tables, tables[:, :1]])
    frames = np.interp(np.arange(len(cycles)), times, np.arange(len(times)))
    earlier = np.minimum(frames.astype(np.intp), len(times) - 2)
    places = earlier * tables.shape[1] + (cycles - np.floor(cycles)) * _TABLE_POINTS
    first, second = (_interpolate(rows.ravel(), places) for rows in (tables[:-1], tables[1:]))
    return np.asarray(first + (second - first) * (frames - earlier).astype(np.float32))
