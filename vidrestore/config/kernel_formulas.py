"""Makes blur kernels from formulas, such as `gaussian:1.2`. Sizes are in pixels, and taps are (rows, columns)."""

import math
import re
from collections.abc import Callable

import numpy as np

from vidrestore.config.schema import MAX_KERNEL_SIDE
from vidrestore.config.values import suggest_nearest
from vidrestore.errors import UsageError

_SUBSAMPLES = 16  # for each pixel, along an axis, where a shape covers a pixel in part
_REACH_SIGMAS = 3  # where a Gaussian is cut off
_MIN_SIGMA = 1e-3
_MAX_HALO_GAIN = 4
_HALO_CUTOFF_PERIOD = 1.5  # in line widths: the period at which the low-pass has fallen to 1/e
_HALO_MASK_SIGMA = 0.7  # in line widths


def is_formula(spec: str) -> bool:
    """Whether this is a formula's name, or a word and a colon: a drive's one letter is not."""
    return spec.lower() in FORMULAS or bool(re.match(r"[A-Za-z]{2,}\s*:", spec))


def evaluate_formula(formula: str) -> np.ndarray:
    """Return a formula's taps, not yet normalised."""
    name, _, arguments = (part.strip() for part in formula.lower().partition(":"))
    if name not in FORMULAS:
        raise UsageError(f"no such file or formula{suggest_nearest(name, FORMULAS)}")
    function, pattern, usage = FORMULAS[name]
    number = r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*"
    if not (match := re.fullmatch(pattern.replace("N", number), arguments)):
        raise UsageError(f"expected {usage}, with a point for decimals")
    numbers = [float(text) for text in match.groups() if text is not None]
    if not all(map(math.isfinite, numbers)):
        raise UsageError("it holds infinity")
    return function(*numbers)


def _list_tap_offsets(reach: float) -> np.ndarray:
    """Return the positions of the taps that reach this far to each side of the centre."""
    if reach < 0:
        raise UsageError("a size cannot be negative")
    if reach > MAX_KERNEL_SIDE // 2:
        raise UsageError(f"it is over the limit of {MAX_KERNEL_SIDE} taps a side")
    return np.arange(-math.ceil(reach), math.ceil(reach) + 1, dtype=np.float64)


def _sample_gaussian(offsets: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * (offsets / max(sigma, _MIN_SIGMA)) ** 2)


def _make_gaussian(down: float, across: float | None = None) -> np.ndarray:
    """Return a Gaussian with these vertical and horizontal sigmas."""
    across = down if across is None else across
    return np.outer(
        _sample_gaussian(_list_tap_offsets(_REACH_SIGMAS * down), down),
        _sample_gaussian(_list_tap_offsets(_REACH_SIGMAS * across), across),
    )


def _make_box(rows: float, columns: float | None = None) -> np.ndarray:
    """Return a box. A pixel that it covers only in part gets that share."""

    def measure_coverage(width: float) -> np.ndarray:
        if width < 1:
            raise UsageError("a box is at least 1 pixel a side")
        return np.clip((width + 1) / 2 - np.abs(_list_tap_offsets((width - 1) / 2)), 0, 1)

    return np.outer(measure_coverage(rows), measure_coverage(rows if columns is None else columns))


def _make_disk(radius: float) -> np.ndarray:
    """Return a disk, as from a lens out of focus, with its rim antialiased."""
    if radius < 0.5:
        raise UsageError("a disk's radius is at least 0.5")
    offsets = _list_tap_offsets(radius - 0.5)
    fine = (offsets[:, None] + (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5).ravel()
    inside = np.hypot(fine[:, None], fine) <= radius
    return inside.reshape(len(offsets), _SUBSAMPLES, len(offsets), _SUBSAMPLES).mean(axis=(1, 3))


def _make_motion_blur(length: float, degrees: float = 0.0) -> np.ndarray:
    """Return a straight path through the centre, at an angle anticlockwise from the rows, drawn with linear weights."""
    pixels = len(_list_tap_offsets(length / 2))
    path = np.linspace(-length / 2, length / 2, _SUBSAMPLES * pixels)

    def weigh_path(direction: float) -> np.ndarray:
        positions = np.round(path * direction, 9)
        return np.maximum(1 - np.abs(_list_tap_offsets(np.abs(positions).max())[:, None] - positions), 0)

    angle = math.radians(degrees)
    return weigh_path(-math.sin(angle)) @ weigh_path(math.cos(angle)).T


def _make_echo(delay: float, gain: float, sigma: float = 0.0) -> np.ndarray:
    """Return a ghost: the picture, and a copy `delay` pixels to the right, both under a horizontal Gaussian."""
    if abs(gain) > 1:
        raise UsageError("an echo's gain lies between -1 and 1")
    offsets = _list_tap_offsets(abs(delay))
    pulses = (offsets == 0) + gain * np.maximum(1 - np.abs(offsets - delay), 0)
    return np.convolve(pulses, _sample_gaussian(_list_tap_offsets(_REACH_SIGMAS * sigma), sigma))[None]


def _make_halo(width: float, gain: float, lag: float = 1.0) -> np.ndarray:
    """Return a tape deck's response: a steep low-pass, and then an unsharp mask.

    The low-pass leaves a thin line `width` pixels wide. The mask's soft copy comes `lag` pixels late, so the halo is
    stronger on the right. Broad shapes do not move.
    """
    if width < 1 or not 0 <= gain <= _MAX_HALO_GAIN or abs(lag) > width:
        raise UsageError("a halo needs a width of at least 1, a gain from 0 to 4, and a lag within the width")
    offsets = _list_tap_offsets(_REACH_SIGMAS * width + (1 + gain) * abs(lag))
    cycles = np.fft.rfftfreq(4 * len(offsets))
    delay_response = np.exp(-2j * np.pi * cycles * lag)
    low_pass = np.exp(-((_HALO_CUTOFF_PERIOD * width * cycles) ** 4))
    soft = np.exp(-2 * (_HALO_MASK_SIGMA * np.pi * width * cycles) ** 2)
    response = low_pass * (1 + gain * (1 - soft * delay_response)) * np.exp(-2j * np.pi * cycles * gain * lag)
    return np.fft.irfft(response)[offsets.astype(int)][None]


FORMULAS: dict[str, tuple[Callable[..., np.ndarray], str, str]] = {
    "gaussian": (_make_gaussian, "N(?:xN)?", "gaussian:SIGMA or gaussian:DOWNxACROSS"),
    "box": (_make_box, "N(?:xN)?", "box:SIDE or box:ROWSxCOLUMNS"),
    "disk": (_make_disk, "N", "disk:RADIUS"),
    "motion": (_make_motion_blur, "N(?:,N)?", "motion:LENGTH or motion:LENGTH,DEGREES"),
    "echo": (_make_echo, "N,N(?:,N)?", "echo:DELAY,GAIN or echo:DELAY,GAIN,SIGMA"),
    "halo": (_make_halo, "N,N(?:,N)?", "halo:WIDTH,GAIN or halo:WIDTH,GAIN,LAG"),
}
"""Each formula's function, the pattern of its numbers (N), and how a user writes it."""
