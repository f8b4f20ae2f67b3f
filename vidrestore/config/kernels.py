"""Reads a blur kernel from a formula, a file or rows of taps, and checks and normalises it."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vidrestore.config.kernel_files import is_estimate, read_taps
from vidrestore.config.kernel_formulas import evaluate_formula, is_formula
from vidrestore.config.schema import MAX_KERNEL_SIDE, Taps
from vidrestore.config.text import tidy_text
from vidrestore.config.values import prefix_errors
from vidrestore.errors import UsageError
from vidrestore.frames import Floats

_ROUNDING = 1e-6  # of float32 taps, relative to the sum of their sizes


def read_kernel(
    spec: str | Path | ArrayLike | None, frame: tuple[int, int] | None = None, scale: int = 1
) -> Floats | None:
    """Return the kernel of a formula, a file or rows of taps, or None for no blur.

    It is (rows, columns) of float32, and sums to 1. Given a `frame`'s (rows, columns), a larger kernel is refused.
    A file from `blind-estimate` is on the input's grid, and is moved to that of an output `scale` times as large.
    """
    if spec is None or (isinstance(spec, str) and spec.lower() == "none"):
        return None
    with prefix_errors(f"kernel {spec}" if isinstance(spec, str | Path) else "kernel"):
        if isinstance(spec, str) and is_formula(formula := tidy_text(spec).strip()) and not os.path.exists(spec):
            taps = evaluate_formula(formula)
        elif isinstance(spec, str | Path):
            path = Path(spec if os.path.exists(spec) else os.path.expanduser(str(spec).strip()))
            taps = read_taps(path)
            if scale > 1 and is_estimate(path):
                taps = spread_taps(taps, scale)
                with prefix_errors(f"on the grid of scale {scale}"):
                    check_size(taps.shape, frame)
        else:
            taps = _convert_to_array(spec)
        check_size(taps.shape, frame)
        kernel = _normalise_taps(taps)
    return None if _is_identity(kernel) else kernel


def check_size(size: tuple[int, ...], frame: tuple[int, int] | None) -> None:
    """Refuse a kernel of (rows, columns) that is over the limit, or larger than the frame."""
    rows, columns = size
    if max(size) > MAX_KERNEL_SIDE:
        raise UsageError(f"its {rows}x{columns} taps are over the limit of {MAX_KERNEL_SIDE} a side")
    if frame and (rows > frame[0] or columns > frame[1]):
        raise UsageError(f"its {rows}x{columns} taps are larger than the frame's {frame[0]} rows by {frame[1]} columns")


def spread_taps(taps: np.ndarray, scale: int) -> np.ndarray:
    """Return taps `scale` pixels apart, which blur an enlarged picture just as these blur the original."""
    odd = np.pad(taps, [(0, 1 - side % 2) for side in taps.shape]) if scale > 1 else taps
    spread = np.zeros([(side - 1) * scale + 1 for side in odd.shape], taps.dtype)
    spread[::scale, ::scale] = odd
    return spread


def as_taps(kernel: Iterable[Floats]) -> Taps:
    """Return a kernel in the fewest digits that `read_kernel` turns back into the same bits."""
    return tuple(tuple(float(str(tap)) for tap in row) for row in kernel)


def _convert_to_array(rows: ArrayLike) -> np.ndarray:
    try:
        taps = np.atleast_2d(np.asarray(rows, dtype=np.float64))
    except (TypeError, ValueError):
        raise UsageError("its rows must hold numbers, and be of one length") from None
    if taps.ndim != 2:
        raise UsageError(f"it has {taps.ndim} dimensions, not rows and columns")
    return taps


def _normalise_taps(taps: np.ndarray) -> Floats:
    if taps.size == 0:
        raise UsageError("it is empty")
    if not np.isfinite(taps).all():
        raise UsageError("it holds NaN or infinity")
    peak = np.abs(taps).max()
    if peak > 1 / _ROUNDING:  # the sums below must not overflow
        taps = taps / peak
    total = taps.sum()
    slack = _ROUNDING * np.abs(taps).sum()
    if abs(total) <= slack:
        raise UsageError("its taps sum to zero, so it cannot be scaled to sum to 1")
    return np.ascontiguousarray(taps if abs(total - 1) <= slack else taps / total, dtype=np.float32)


def _is_identity(kernel: Floats) -> bool:
    return np.count_nonzero(kernel) == 1 and kernel[kernel.shape[0] // 2, kernel.shape[1] // 2] != 0
