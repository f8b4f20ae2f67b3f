"""Deblurs smeared chroma within one picture: a Wiener filter along the rows, and another down the columns.

A tape's chroma noise is strong in long streaks, and may be all but absent at the frequencies that the smear has
weakened. So the filter is made for the spectrum that each picture's noise really has.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.motion.flow import halve_plane
from vidrestore.operators.observation import Observation
from vidrestore.terms.exact import BANDS, Spectrum

_SEGMENT_LENGTH = 32  # samples of a row, over which spectra are taken
_MAX_SEGMENTS = 300
_WINDOW = np.sin(np.pi * (np.arange(_SEGMENT_LENGTH) + 0.5) / _SEGMENT_LENGTH) ** 2
_WAVES = np.exp(-2j * np.pi * np.outer(np.arange(_SEGMENT_LENGTH), np.fft.rfftfreq(_SEGMENT_LENGTH)))
_TRANSFORM = (_WAVES * _WINDOW[:, None] / np.linalg.norm(_WINDOW)).astype(np.complex64).view(np.float32)
_CHI_SQUARE_MEDIANS = np.r_[0.455, np.full(_SEGMENT_LENGTH // 2 - 1, np.log(2)), 0.455]  # over their means

ANGLES = 2 * np.pi * np.fft.rfftfreq(128)
"""The frequencies at which filters are designed."""
_WINDOW_LAGS = np.fft.irfft(abs(np.fft.rfft(_WINDOW / np.linalg.norm(_WINDOW), 128)) ** 2)
_MAX_REACH = 63  # taps on each side of a filter's centre
_BAND_EDGES = np.array([0, 4, 8, 12, 17, 23, 30, 39, 50, len(ANGLES)])
_DIFFERENCE_POWER = 2 - 2 * np.cos(ANGLES) + 1e-6  # the power of a first difference
_TO_TAPS = np.exp(1j * np.outer(np.arange(-_MAX_REACH, _MAX_REACH + 1), ANGLES)) * np.r_[1, [2] * _MAX_REACH, 1]
_FROM_SEGMENTS = np.array(
    [np.interp(ANGLES, np.linspace(0, np.pi, len(one)), one) for one in np.eye(len(_CHI_SQUARE_MEDIANS))]
)
_ROUNDING_POWER = 1 / 12
_TYPICAL_GRADIENT = 12.0  # levels: the gradient that the noise is weighed against
_EXACT_KERNEL_DAMPING = 0.002  # holds even without noise
_UNCERTAIN_KERNEL_DAMPING = 0.06
_VERTICAL_DAMPING = 0.8
_VERTICAL_SPECTRUM_EXPONENT = -1.5  # a picture's power down the columns, as a power of a first difference's
_HIGH_FREQUENCIES = slice(len(ANGLES) * 5 // 8, None)
_STOPBAND_GAIN = 0.1  # under it, a frequency holds no picture
_STOPBAND_POWER_MARGIN = 1.6  # times the power of rounding, up to which a kernel counts as exact
_CONFIDENCE_EXPONENT = 5  # how steeply the confidence falls beyond that
_MIN_PASSED_POWER = 0.3  # the least gain that the sharp picture's power is inferred through
_NOISE_POWER_MARGIN = 1.5
_MAX_SEPARATION_ERROR = 0.05  # summed over a kernel's taps
_MIN_TAP_SHARE = 0.01  # of the largest: smaller taps at the ends are dropped
_ONE_TAP = np.ones(1, np.float32)


@dataclass(frozen=True)
class SharpenedChroma:
    """A whole chroma plane in levels, deblurred and moved back into place, and what is left of its blur and noise.

    `residual_taps` are the blur that remains, along the rows and down the columns. `noise` is the noise's power along
    the rows, and `response` the share of the picture, at each of ANGLES. `smear` is the blur that was undone, centred,
    and `kernel_confidence` how far it can be taken as exact, from 0 to 1.
    """

    plane: Floats
    residual_taps: tuple[Floats, Floats]
    noise: Floats
    response: Floats
    smear: Floats
    kernel_confidence: float

    @cached_property
    def narrow(self) -> Floats:
        """The plane at half its width and height."""
        return halve_plane(self.plane)

    def summarise_spectrum(self, gain: np.float32) -> Spectrum:
        """Return the noise and the response in bands, for a network that sees the plane times `gain`.

        The bands all run along the rows, and crowd the low end.
        """
        return Spectrum(gain * np.sqrt(_average_bands(self.noise)), _average_bands(self.response), self.noise)


def is_separable(kernel: Floats) -> bool:
    """Return whether a kernel is one blur along the rows and another down the columns."""
    return bool(abs(np.outer(kernel.sum(axis=1), kernel.sum(axis=0)) - kernel).sum() < _MAX_SEPARATION_ERROR)


def sharpen_chroma(samples: Floats, observation: Observation, sigma: float | None = None) -> SharpenedChroma:
    """Undo a separable kernel, and fill a field's missing rows. A given `sigma` overrules the noise's measured level.

    The result is on the stored grid, whatever the observation's scale.
    """
    assert observation.kernel is not None
    blur, passed, smear = _describe_smear(tuple(observation.kernel.sum(axis=0).tolist()), observation.scale)
    noise = np.maximum(_measure_noise_spectrum(samples), _ROUNDING_POWER)
    if sigma is not None:
        noise = np.maximum(noise * sigma**2 / noise.mean(), _ROUNDING_POWER)
    gradient = _resample_spectrum(
        _measure_segment_spectra(np.diff(_sample_row_groups(samples, 1)[:, 0], axis=1)).mean(axis=0)
    )
    kernel_confidence = _measure_kernel_confidence(gradient, blur)
    damping = noise / _TYPICAL_GRADIENT**2 + kernel_confidence * _EXACT_KERNEL_DAMPING
    damping += (1 - kernel_confidence) * _UNCERTAIN_KERNEL_DAMPING
    damping = damping * _DIFFERENCE_POWER + _measure_unexplained_share(gradient, passed, noise)
    inverse = blur.conj() / (abs(blur) ** 2 + damping)
    plane = filter_separably(samples, _design_taps(inverse), _ONE_TAP)
    parity = observation.parity
    down, residual_down = _design_vertical_filter(
        tuple(observation.kernel.sum(axis=1).tolist()), observation.scale, parity is not None
    )
    plane = filter_separably(plane, _ONE_TAP, down) if parity is None else _interpolate_field(plane, down, parity)
    response = abs(inverse * blur).astype(np.float32)
    residual_taps = (_design_taps(response), residual_down)
    power = (noise * abs(inverse) ** 2).astype(np.float32)
    return SharpenedChroma(plane, residual_taps, power, response, smear, kernel_confidence)


def filter_separably(plane: Floats, along: Floats, down: Floats) -> Floats:
    """Return a plane convolved with two centred sets of taps."""
    return np.asarray(cv2.sepFilter2D(plane, -1, along[::-1], down[::-1], borderType=cv2.BORDER_REPLICATE), np.float32)


def _average_bands(values: Floats) -> Floats:
    return np.asarray(np.add.reduceat(values, _BAND_EDGES[:-1]) / np.diff(_BAND_EDGES), np.float32).reshape(
        BANDS, BANDS
    )


def _measure_noise_spectrum(samples: Floats) -> NDArray[Any]:
    """Return the noise's power along the rows at each of ANGLES, as a median over segments.

    A second difference over four rows holds the noise, but little of the picture, and that in few places.
    """
    rows = _sample_row_groups(samples, 4)
    power = _measure_segment_spectra((rows[:, 0] - rows[:, 1] - rows[:, 2] + rows[:, 3]) / np.float32(2))
    return _resample_spectrum(np.partition(power, len(power) // 2, axis=0)[len(power) // 2] / _CHI_SQUARE_MEDIANS)


def _measure_unexplained_share(gradient: NDArray[Any], passed: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    """Return the power that neither the noise nor a smeared picture explains, as a share of the sharp picture's.

    It comes from a codec's blocks, from titles that were added later, or from a kernel that is too wide, and must not
    be raised. A sharp picture's gradient has about the same power at every frequency.
    """
    sharp = (gradient / np.maximum(passed, _MIN_PASSED_POWER)).max() + _ROUNDING_POWER
    return np.asarray(np.maximum((gradient - _NOISE_POWER_MARGIN * noise * _DIFFERENCE_POWER) / sharp - passed, 0))


def _measure_kernel_confidence(gradient: NDArray[Any], blur: NDArray[Any]) -> float:
    """Return, from 0 to 1, how nearly the frequencies that the kernel stops hold nothing but rounding noise.

    Whatever else is there came after the smear or past it, and sharpening would turn it into fringes.
    """
    if abs(blur[_HIGH_FREQUENCIES]).max() > _STOPBAND_GAIN:
        return 1.0
    floor = float(np.mean(gradient[_HIGH_FREQUENCIES] / _DIFFERENCE_POWER[_HIGH_FREQUENCIES]))
    return float(min(1.0, _STOPBAND_POWER_MARGIN * _ROUNDING_POWER / max(floor, 1e-9)) ** _CONFIDENCE_EXPONENT)


def _sample_row_groups(samples: Floats, group: int) -> Floats:
    """Return groups of adjacent rows from all over a plane, as (groups, rows, columns)."""
    groups = samples[: len(samples) // group * group].reshape(-1, group, samples.shape[1])
    return groups[:: samples.size // (group * _SEGMENT_LENGTH * _MAX_SEGMENTS) + 1]


def _measure_segment_spectra(rows: Floats) -> Floats:
    """Return the spectra of the rows' segments, but for those of bars, which are blank."""
    segments = rows[:, : rows.shape[1] // _SEGMENT_LENGTH * _SEGMENT_LENGTH].reshape(-1, _SEGMENT_LENGTH)
    segments = segments[segments.any(axis=1)]
    spectra = (segments if len(segments) else np.zeros((1, _SEGMENT_LENGTH), np.float32)) @ _TRANSFORM
    return np.asarray(spectra[:, ::2] ** 2 + spectra[:, 1::2] ** 2)


def _resample_spectrum(power: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.exp(np.log(power + 1e-6) @ _FROM_SEGMENTS))


def _interpolate_field(rows: Floats, taps: Floats, parity: int) -> Floats:
    """Return a frame from one field, as if the taps ran over a frame whose other rows are zero, at half the cost."""
    plane = np.zeros((2 * len(rows), rows.shape[1]), np.float32)
    _add_field_rows(rows, taps, parity, plane)
    return plane


@loop
def _add_field_rows(rows: Floats, taps: Floats, parity: int, plane: Floats) -> None:
    for y in range(len(plane)):
        top = y + len(taps) // 2 - parity
        for number in range(top % 2, len(taps), 2):
            source, tap = np.uint64(min(max((top - number) // 2, 0), len(rows) - 1)), taps[number]
            for x in range(plane.shape[1]):
                plane[y, x] += tap * rows[source, x]


@lru_cache(maxsize=16)
def _design_vertical_filter(kernel: tuple[float, ...], scale: int, is_field: bool) -> tuple[Floats, Floats]:
    """Return the taps that sharpen the columns and fill a field's missing rows, and the blur that they leave."""
    blur, picture = _compute_response(kernel, scale), _DIFFERENCE_POWER**_VERTICAL_SPECTRUM_EXPONENT
    blurred_power = abs(blur) ** 2 * picture
    # In a field, each frequency is mixed with its alias. Only what the kernel has weakened is damped.
    alias = blurred_power[::-1] if is_field else 0
    inverse = blur.conj() * picture / (blurred_power + alias + _VERTICAL_DAMPING * abs(1 - abs(blur)))
    taps = _design_taps(inverse)
    if is_field:
        for rows in (taps[::2], taps[1::2]):  # both sets of rows must keep a flat colour as it is
            rows += (1 - rows.sum()) * abs(rows) / abs(rows).sum()
    return taps, _design_taps(inverse * blur)


@lru_cache(maxsize=16)
def _describe_smear(taps: tuple[float, ...], scale: int) -> tuple[NDArray[Any], NDArray[Any], Floats]:
    """Return a smear's response, the power that it passes under the segments' window, and its centred taps."""
    blur = _compute_response(taps, scale)
    return blur, np.fft.rfft(np.fft.irfft(abs(blur) ** 2) * _WINDOW_LAGS).real, _design_taps(abs(blur))


def _compute_response(taps: tuple[float, ...], scale: int) -> NDArray[Any]:
    return np.asarray(np.exp(-1j * np.outer(ANGLES / scale, np.arange(len(taps)) - len(taps) // 2)) @ taps)


def _design_taps(response: NDArray[Any]) -> Floats:
    """Return the shortest centred filter that is near enough to a response, with a sum of 1."""
    taps = (_TO_TAPS @ response).real
    sizes = abs(taps)
    large = sizes > _MIN_TAP_SHARE * sizes.max()
    unused = min(int((large | large[::-1]).argmax()), _MAX_REACH - 1)
    taps = taps[unused : len(taps) - unused]
    return np.asarray(taps / taps.sum(), np.float32)
