"""Field sampling and decimation, each with its adjoint."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats


def get_field_rows(plane: NDArray[Any], parity: int | None) -> NDArray[Any]:
    """Return a view of one field's rows (parity 0 is the top field), or of all rows if `parity` is None."""
    return plane if parity is None else plane[parity::2]


def insert_field_rows(samples: Floats, parity: int | None, height: int) -> Floats:
    """Return a plane of `height` rows with a field's rows in their places, and zeros between."""
    if parity is None:
        return samples
    plane = np.zeros((height, samples.shape[1]), np.float32)
    plane[parity::2] = samples
    return plane


def decimate(plane: Floats, scale: int) -> Floats:
    """Return the mean of each block of `scale` by `scale` pixels. The plane's sides are multiples of `scale`."""
    if scale == 1:
        return plane
    rows = np.add.reduce([plane[offset::scale] for offset in range(scale)])
    return np.add.reduce([rows[:, offset::scale] for offset in range(scale)]) / np.float32(scale**2)


def apply_decimation_adjoint(samples: Floats, scale: int) -> Floats:
    """Apply the transpose of `decimate`: share each sample out evenly over its block."""
    if scale == 1:
        return samples
    return (samples / np.float32(scale**2)).repeat(scale, axis=1).repeat(scale, axis=0)


def resample_to_chroma(luma: NDArray[Any], step: tuple[int, int], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return the mean luma around each sample of a chroma plane of `shape`, subsampled by `step` (rows, columns).

    Subsampled chroma is taken to lie between its first two luma columns. That is within half a pixel of every format.
    """
    rows, columns = step
    left = max(columns // 2 - 1, 0)
    height, width = shape[0] * rows, shape[1] * columns
    if left or luma.shape != (height, width):
        bottom = max(height - len(luma), 0)
        right = max(width - luma.shape[1], 0)
        luma = cv2.copyMakeBorder(luma, 0, bottom, left, right, cv2.BORDER_REPLICATE)[:height, :width]
    # The two methods agree on pairs, where the linear one is quicker.
    return cv2.resize(luma, (shape[1], shape[0]), interpolation=cv2.INTER_AREA if max(step) > 2 else cv2.INTER_LINEAR)
