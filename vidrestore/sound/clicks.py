"""Finds clicks, and fills them from the sound on both sides.

A click is a short burst that linear prediction cannot foresee, with nothing like it nearby, and after which the sound
goes on as before. A drum or a clap rings on, and a voice's pulses come in trains. The gap is filled by least squares
on the same predictor (Janssen, Veldhuis and Vries, 1986).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vidrestore.sound.spectra import SILENT_POWER, Samples, Series, choose_frame_size, measure_power, take_spectra

_ORDER = 24
_FRAME_SECONDS = 0.02
_CELLS = 16  # in a frame
_NEARBY_SECONDS = 0.025  # on each side: more than the period of a low voice, or of buzz
_MAX_CLICK_SECONDS = 0.002
_MIN_SIGMAS = 7.0
_MIN_SIGMA = 4e-5
_MIN_RATIO_TO_NEARBY = 1.8  # of the prediction error's peaks
_MAX_RINGING = 2.0  # the error's power just after a click, over that before it
_MAX_SWELL = 4.0  # the same for the sound itself
_MAX_RINGING_SHARE = 0.06  # of the click's own peak: less does not count, since a codec smears a click
_MAX_LONG_RINGING_SHARE = 0.025
_MAX_SWELL_SHARE = 0.12
_MAX_LATE_SHARE = 0.05  # of its energy: one with more in the gap's second half must end cleanly
_SAMPLE_COST = 4.0  # variances of the error that filling one more sample must save
_MIN_HEIGHT = 0.003
_MIN_RATIO_TO_PROGRAMME = 0.3  # of a click's height to the root mean square around it
_MIN_PAIRED_RATIO = 7.0  # the same where another peak is near, as a voice's pulses are


def remove_clicks(samples: Samples, rate: int) -> tuple[Samples, list[int]]:
    """Return one channel without its clicks, and the sample at which each began."""
    size = choose_frame_size(_FRAME_SECONDS, rate)
    if len(samples) < 4 * size or size < 4 * _ORDER:
        return samples, []
    mended, starts = samples.copy(), []
    for peak, is_paired in _find_suspects(samples, size, round(_NEARBY_SECONDS * rate * _CELLS / size)):
        if size <= peak < len(samples) - size:
            start = _fill_click(mended[peak - size : peak + size], round(_MAX_CLICK_SECONDS * rate), is_paired)
            starts += [] if start is None else [peak - size + start]
    return mended, starts


def _find_suspects(samples: Samples, size: int, reach: int) -> list[tuple[int, bool]]:
    """Return each sample at which the prediction error peaks alone within `reach` cells, or as one of a pair."""
    padded = np.pad(samples, (size // 2, size // 2 + -len(samples) % size), "reflect")
    filters = _fit_error_filters(measure_power(take_spectra(padded, 2 * size, size))).astype(np.float32)
    frames = sliding_window_view(padded[size // 2 - _ORDER :], size + _ORDER)[::size]
    errors = np.abs([np.convolve(frame, taps, "valid") for frame, taps in zip(frames, filters, strict=False)])
    sigmas = np.sort(errors[:, ::4], axis=1)[:, size // 8] / 0.6745
    cells = errors.reshape(-1, size // _CELLS)
    peaks = cells.max(axis=1)
    sigmas = np.repeat(sigmas, _CELLS) + _MIN_SIGMA
    suspects = []
    for cell in np.flatnonzero(peaks > _MIN_SIGMAS * sigmas):
        if reach <= cell < len(peaks) - reach and peaks[cell - 1 : cell + 3].argmax() == 1:
            nearby = np.append(peaks[cell - reach : cell - 1], peaks[cell + 3 : cell + reach + 1])
            is_paired = bool(peaks[cell] < _MIN_RATIO_TO_NEARBY * nearby.max())
            nearby[nearby.argmax() :][:2] = 0
            if peaks[cell] > _MIN_RATIO_TO_NEARBY * nearby.max():
                suspects.append((int(cell * cells.shape[1] + cells[cell].argmax()), is_paired))
    return suspects


def _fit_error_filters(power: Series) -> Series:
    """Return the prediction error filter of each frame's spectrum, by Levinson's recursion on all of them at once."""
    from scipy import fft

    lags = fft.irfft(power)[:, : _ORDER + 1].astype(float)
    filters = np.zeros_like(lags)
    filters[:, 0] = 1
    errors = lags[:, 0] * (1 + 1e-5) + SILENT_POWER
    for order in range(1, _ORDER + 1):
        reflection = -np.einsum("ij,ij->i", filters[:, :order], lags[:, order:0:-1]) / errors
        filters[:, 1 : order + 1] += reflection[:, None] * filters[:, order - 1 :: -1]
        errors *= 1 - reflection**2
    return np.asarray(filters)


def _fill_click(around: Samples, longest: int, is_paired: bool) -> int | None:
    """Fill the click in the middle of these samples, in place, and return its start; or None if it is no click."""
    from scipy.linalg import cholesky, solve_triangular, toeplitz

    middle = len(around) // 2
    side = middle - longest
    sides = np.concatenate([take_spectra(part, side, side, 2 * middle) for part in (around[:side], around[-side:])])
    taps = _fit_error_filters(measure_power(sides).mean(axis=0, keepdims=True))[0]
    errors = np.convolve(around, taps)[: len(around)]
    before = min(np.mean(errors[first:side] ** 2) for first in (middle // 2, side - 2 * longest)) + SILENT_POWER
    variance = max(before, np.mean(errors[-side:] ** 2))
    outliers = np.flatnonzero(errors[middle - longest // 2 : middle + 1] ** 2 > 16 * variance)
    if not len(outliers):
        return None
    start = middle - longest // 2 + int(outliers[0]) - 1

    # One factorisation tells how much error a gap of each length would take away.
    lags = np.correlate(np.pad(taps, (0, longest - 1)), taps, "valid")
    factor = cholesky(toeplitz(lags), lower=True)
    savings = solve_triangular(
        factor, np.correlate(errors[start : start + longest + _ORDER], taps, "valid"), lower=True
    )
    length = int(np.cumsum(savings**2 - _SAMPLE_COST * variance).argmax()) + 1
    click = solve_triangular(factor[:length, :length].T, savings[:length])

    height, spike = np.abs(click).max(), np.abs(errors[start : start + length]).max()
    errors[start : start + length + _ORDER] -= np.convolve(click, taps)
    ringing = max(np.mean(errors[start + length :][:span] ** 2) for span in (longest, 4 * longest))
    is_long = np.sum(click[longest // 2 :] ** 2) > _MAX_LATE_SHARE * np.sum(click**2)  # as a clap's attack is
    allowed = max(_MAX_RINGING * before, (_MAX_RINGING_SHARE * spike) ** 2)
    rings = ringing > (_MAX_LONG_RINGING_SHARE * spike) ** 2 if is_long else ringing > allowed
    swell = max(around[start + length :][:span].var() for span in (2 * longest, side // 2))
    is_onset = swell > max(_MAX_SWELL * around[: middle - 4 * longest].var(), (_MAX_SWELL_SHARE * height) ** 2)
    is_faint = height < max(_MIN_HEIGHT, (_MIN_PAIRED_RATIO if is_paired else _MIN_RATIO_TO_PROGRAMME) * around.std())
    if rings or is_onset or is_faint:
        return None
    around[start : start + length] -= click
    return start
