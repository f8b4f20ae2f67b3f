"""Kernels by formula, such as `gaussian:1.2`."""

import math
import re
from collections.abc import Callable

import numpy as np

from vidrestore.config.schema import MAX_KERNEL_SIDE
from vidrestore.config.values import suggest_nearest
from vidrestore.errors import UsageError

_SUBSAMPLES = 16  # for each pixel, along an axis, where a shape covers a pixel in part


def is_formula(spec: str) -> bool:
    """Whether this is a formula's name, or a word and a colon: a drive's one letter is not."""
    return spec.lower() in FORMULAS or bool(re.match(r"[A-Za-z]{2,}\s*:", spec))


def evaluate_formula(formula: str) -> np.ndarray:
    """A formula's taps, not yet normalised."""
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
    """The positions of the taps that reach this far to each side of the centre."""
    if reach < 0:
        raise UsageError("a size cannot be negative")
    if reach > MAX_KERNEL_SIDE // 2:
        raise UsageError(f"it is over the limit of {MAX_KERNEL_SIDE} taps a side")
    return np.arange(-math.ceil(reach), math.ceil(reach) + 1, dtype=np.float64)


def _sample_gaussian(offsets: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2)


def _make_gaussian(down: float, across: float | None = None) -> np.ndarray:
    across = down if across is None else across
    return np.outer(
        _sample_gaussian(_list_tap_offsets(3 * down), down), _sample_gaussian(_list_tap_offsets(3 * across), across)
    )


def _make_box(rows: float, columns: float | None = None) -> np.ndarray:
    def covered(width: float) -> np.ndarray:
        if width < 1:
            raise UsageError("a box is at least 1 pixel a side")
        return np.clip((width + 1) / 2 - np.abs(_list_tap_offsets((width - 1) / 2)), 0, 1)

    return np.outer(covered(rows), covered(rows if columns is None else columns))


def _make_disk(radius: float) -> np.ndarray:
    if radius < 0.5:
        raise UsageError("a disk's radius is at least 0.5")
    offsets = _list_tap_offsets(radius - 0.5)
    fine = (offsets[:, None] + (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5).ravel()
    inside = np.hypot(fine[:, None], fine) <= radius
    return inside.reshape(len(offsets), _SUBSAMPLES, len(offsets), _SUBSAMPLES).mean(axis=(1, 3))


def _make_motion_blur(length: float, degrees: float = 0.0) -> np.ndarray:
    """A straight path through the centre, at an angle anticlockwise from the rows, drawn with linear weights."""
    pixels = len(_list_tap_offsets(length / 2))
    path = np.linspace(-length / 2, length / 2, _SUBSAMPLES * pixels)

    def weights(direction: float) -> np.ndarray:
        positions = np.round(path * direction, 9)
        return np.maximum(1 - np.abs(_list_tap_offsets(np.abs(positions).max())[:, None] - positions), 0)

    angle = math.radians(degrees)
    return weights(-math.sin(angle)) @ weights(math.cos(angle)).T


def _make_echo(delay: float, gain: float, sigma: float = 0.0) -> np.ndarray:
    """The picture, and a copy of it `delay` pixels to the right, both under a horizontal Gaussian."""
    if abs(gain) > 1:
        raise UsageError("an echo's gain lies between -1 and 1")
    offsets = _list_tap_offsets(abs(delay))
    pulses = (offsets == 0) + gain * np.maximum(1 - np.abs(offsets - delay), 0)
    return np.convolve(pulses, _sample_gaussian(_list_tap_offsets(3 * sigma), sigma))[None]


def _make_halo(width: float, gain: float, lag: float = 1.0) -> np.ndarray:
    """A tape deck: a steep low-pass that leaves a thin line `width` pixels wide, and then an unsharp mask.

    The mask's soft copy comes `lag` pixels late, so the halo is stronger on the right. Broad shapes do not move.
    """
    if width < 1 or not 0 <= gain <= 4 or abs(lag) > width:
        raise UsageError("a halo needs a width of at least 1, a gain from 0 to 4, and a lag within the width")
    offsets = _list_tap_offsets(3 * width + (1 + gain) * abs(lag))
    cycles = np.fft.rfftfreq(4 * len(offsets))
    late = np.exp(-2j * np.pi * cycles * lag)
    narrow, soft = np.exp(-((1.5 * width * cycles) ** 4)), np.exp(-2 * (0.7 * np.pi * width * cycles) ** 2)
    response = narrow * (1 + gain * (1 - soft * late)) * np.exp(-2j * np.pi * cycles * gain * lag)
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
