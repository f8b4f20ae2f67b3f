"""The linear part of restoring smeared chroma: a Wiener filter along the rows, and another down the columns.

A tape's chroma noise is strong in long streaks, and may be all but absent at the frequencies that the smear has
weakened. So the filter is made for the spectrum that each picture's noise really has.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.operators.observation import Observation
from vidrestore.terms.exact import BANDS, Spectrum

_SEGMENT = 32  # samples of a row, over which spectra are taken
_MOST_SEGMENTS = 300
_WINDOW = np.sin(np.pi * (np.arange(_SEGMENT) + 0.5) / _SEGMENT) ** 2
_WAVES = np.exp(-2j * np.pi * np.outer(np.arange(_SEGMENT), np.fft.rfftfreq(_SEGMENT)))
_TRANSFORM = (_WAVES * _WINDOW[:, None] / np.linalg.norm(_WINDOW)).astype(np.complex64).view(np.float32)
_CHI_SQUARE_MEDIANS = np.r_[0.455, np.full(_SEGMENT // 2 - 1, np.log(2)), 0.455]  # over their means

ANGLES = 2 * np.pi * np.fft.rfftfreq(128)
"""The frequencies at which filters are designed."""
_WINDOW_LAGS = np.fft.irfft(abs(np.fft.rfft(_WINDOW / np.linalg.norm(_WINDOW), 128)) ** 2)
_BANDS = np.array([0, 4, 8, 12, 17, 23, 30, 39, 50, len(ANGLES)])
_SLOPE = 2 - 2 * np.cos(ANGLES) + 1e-6  # the power of a first difference
_ROUNDING_POWER = 1 / 12
_DETAIL = 12.0  # levels: the gradient that the noise is weighed against
_MISMATCH, _DOUBT = 0.002, 0.06  # damping that holds without noise: for a trusted kernel, and for one that is not
_DOWN_DAMPING = 0.8
_HIGHEST, _STOPPED = (
    slice(len(ANGLES) * 5 // 8, None),
    0.1,
)  # frequencies, and the gain under which they hold no picture
_ONE_TAP = np.ones(1, np.float32)


@dataclass(frozen=True)
class Sharpened:
    """A whole plane, in its right place: the picture under the taps that are `left` along and down, and some noise.

    `noise` is the noise's power along the rows, and `response` the share of the picture, at each of ANGLES. `smear` is
    the blur that was undone, centred, and `trust` how far it can be taken as exact, from 0 to 1.
    """

    plane: Floats
    left: tuple[Floats, Floats]
    noise: Floats
    response: Floats
    smear: Floats
    trust: float

    @cached_property
    def narrow(self) -> Floats:
        """The plane at half its width."""
        return np.asarray(cv2.resize(self.plane, (self.plane.shape[1] // 2, len(self.plane))), np.float32)

    def spectrum(self, gain: np.float32) -> Spectrum:
        """For a network that sees the plane times `gain`. The bands all run along the rows, and crowd the low end."""
        return Spectrum(gain * np.sqrt(_band_means(self.noise)), _band_means(self.response), self.noise)


def is_separable(kernel: Floats) -> bool:
    """Whether a kernel is one blur along the rows and another down the columns."""
    return bool(abs(np.outer(kernel.sum(axis=1), kernel.sum(axis=0)) - kernel).sum() < 0.05)


def sharpen(samples: Floats, observation: Observation, sigma: float | None = None) -> Sharpened:
    """Undo a separable kernel, and fill a field's missing rows. A given `sigma` overrules the noise's measured level.

    The result is on the stored grid, whatever the observation's scale.
    """
    assert observation.kernel is not None
    blur = _response(tuple(observation.kernel.sum(axis=0).tolist()), observation.scale)
    noise = np.maximum(_streak_power(samples), _ROUNDING_POWER)
    if sigma is not None:
        noise = np.maximum(noise * sigma**2 / noise.mean(), _ROUNDING_POWER)
    gradient = _at_angles(_power(np.diff(_some_rows(samples, 1)[:, 0], axis=1)).mean(axis=0))
    trust = _trust(gradient, blur)
    damping = (noise / _DETAIL**2 + trust * _MISMATCH + (1 - trust) * _DOUBT) * _SLOPE + _stray_share(
        gradient, blur, noise
    )
    inverse = blur.conj() / (abs(blur) ** 2 + damping)
    plane, parity = filtered(samples, _taps(inverse), _ONE_TAP), observation.parity
    down, left_down = _down(tuple(observation.kernel.sum(axis=1).tolist()), observation.scale, parity is not None)
    plane = filtered(plane, _ONE_TAP, down) if parity is None else _from_field(plane, down, parity)
    response = abs(inverse * blur).astype(np.float32)
    left, power = (_taps(response), left_down), (noise * abs(inverse) ** 2).astype(np.float32)
    return Sharpened(plane, left, power, response, _taps(abs(blur)), trust)


def filtered(plane: Floats, along: Floats, down: Floats) -> Floats:
    """A plane convolved with two centred sets of taps."""
    return np.asarray(cv2.sepFilter2D(plane, -1, along[::-1], down[::-1], borderType=cv2.BORDER_REPLICATE), np.float32)


def _band_means(values: Floats) -> Floats:
    return np.asarray(np.add.reduceat(values, _BANDS[:-1]) / np.diff(_BANDS), np.float32).reshape(BANDS, BANDS)


def _streak_power(samples: Floats) -> NDArray[Any]:
    """A second difference over four rows holds the noise, but little of the picture, and that in few places."""
    rows = _some_rows(samples, 4)
    power = _power((rows[:, 0] - rows[:, 1] - rows[:, 2] + rows[:, 3]) / np.float32(2))
    return _at_angles(np.partition(power, len(power) // 2, axis=0)[len(power) // 2] / _CHI_SQUARE_MEDIANS)


def _stray_share(gradient: NDArray[Any], blur: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    """The power that neither the noise nor a smeared picture explains, as a share of the sharp picture's.

    It comes from a codec's blocks, from titles that were added later, or from a kernel that is too wide, and must not
    be raised. A sharp picture's gradient has about the same power at every frequency.
    """
    passed = np.fft.rfft(np.fft.irfft(abs(blur) ** 2) * _WINDOW_LAGS).real  # as the segments' window spreads it
    sharp = (gradient / np.maximum(passed, 0.3)).max() + _ROUNDING_POWER
    return np.asarray(np.maximum((gradient - 1.5 * noise * _SLOPE) / sharp - passed, 0))


def _trust(gradient: NDArray[Any], blur: NDArray[Any]) -> float:
    """A kernel is trusted as far as the frequencies that it stops hold nothing but rounding.

    Whatever else is there came after the smear or past it, and sharpening would turn it into fringes.
    """
    if abs(blur[_HIGHEST]).max() > _STOPPED:
        return 1.0
    floor = float(np.mean(gradient[_HIGHEST] / _SLOPE[_HIGHEST]))
    return float(min(1.0, 1.6 * _ROUNDING_POWER / max(floor, 1e-9)) ** 5)


def _some_rows(samples: Floats, group: int) -> Floats:
    """Groups of adjacent rows from all over a plane."""
    groups = samples[: len(samples) // group * group].reshape(-1, group, samples.shape[1])
    return groups[:: samples.size // (group * _SEGMENT * _MOST_SEGMENTS) + 1]


def _power(rows: Floats) -> Floats:
    """The spectra of the rows' segments, but for those of bars, which are blank."""
    segments = rows[:, : rows.shape[1] // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)
    segments = segments[segments.any(axis=1)]
    spectra = (segments if len(segments) else np.zeros((1, _SEGMENT), np.float32)) @ _TRANSFORM
    return np.asarray(spectra[:, ::2] ** 2 + spectra[:, 1::2] ** 2)


def _at_angles(power: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.exp(np.interp(ANGLES, np.linspace(0, np.pi, len(power)), np.log(power + 1e-6))))


def _from_field(rows: Floats, taps: Floats, parity: int) -> Floats:
    """The taps on a frame whose other rows are zero, at half the cost."""
    plane = np.empty((2 * len(rows), rows.shape[1]), np.float32)
    wide = np.pad(taps, 1 + len(taps) // 2 % 2)  # so that its centre is at an odd place
    plane[parity::2] = filtered(rows, _ONE_TAP, wide[1::2])
    plane[1 - parity :: 2] = filtered(rows, _ONE_TAP, np.pad(wide[::2], (parity, 1 - parity)))
    return plane


@lru_cache(maxsize=16)
def _down(kernel: tuple[float, ...], scale: int, field: bool) -> tuple[Floats, Floats]:
    """The taps that sharpen the columns and fill a field's missing rows, and the blur that they leave."""
    blur, picture = _response(kernel, scale), _SLOPE**-1.5
    seen = abs(blur) ** 2 * picture
    # In a field, each frequency is mixed with its alias. Only what the kernel has weakened is damped.
    inverse = blur.conj() * picture / (seen + field * seen[::-1] + _DOWN_DAMPING * abs(1 - abs(blur)))
    taps = _taps(inverse)
    for rows in (taps[::2], taps[1::2]) if field else ():  # both sets of rows must keep a flat colour as it is
        rows += (1 - rows.sum()) * abs(rows) / abs(rows).sum()
    return taps, _taps(inverse * blur)


@lru_cache(maxsize=16)
def _response(taps: tuple[float, ...], scale: int) -> NDArray[Any]:
    return np.asarray(np.exp(-1j * np.outer(ANGLES / scale, np.arange(len(taps)) - len(taps) // 2)) @ taps)


def _taps(response: NDArray[Any]) -> Floats:
    """The shortest centred filter that is near enough to a response, with a sum of 1."""
    taps = np.fft.fftshift(np.fft.irfft(response))[1:]
    centre = len(taps) // 2
    reach = max(int(abs(np.flatnonzero(abs(taps) > 0.01 * abs(taps).max()) - centre).max()), 1)
    taps = taps[centre - reach : centre + reach + 1]
    return np.asarray(taps / taps.sum(), np.float32)
