"""Field sampling and decimation, each with its adjoint."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats


def field_rows(plane: NDArray[Any], parity: int | None) -> NDArray[Any]:
    """A view of one field's rows; of all rows when there is no parity."""
    return plane if parity is None else plane[parity::2]


def field_rows_adjoint(samples: Floats, parity: int | None, height: int) -> Floats:
    """A field's rows in their places, with zeros between."""
    if parity is None:
        return samples
    plane = np.zeros((height, samples.shape[1]), np.float32)
    plane[parity::2] = samples
    return plane


def decimate(plane: Floats, scale: int) -> Floats:
    """The mean of each block of `scale` by `scale` pixels. The plane's sides are multiples of `scale`."""
    if scale == 1:
        return plane
    rows = np.add.reduce([plane[offset::scale] for offset in range(scale)])
    return np.add.reduce([rows[:, offset::scale] for offset in range(scale)]) / np.float32(scale**2)


def decimate_adjoint(samples: Floats, scale: int) -> Floats:
    """Each sample shared out evenly over its block."""
    if scale == 1:
        return samples
    return (samples / np.float32(scale**2)).repeat(scale, axis=1).repeat(scale, axis=0)


def on_chroma_grid(luma: NDArray[Any], step: tuple[int, int], shape: tuple[int, ...]) -> NDArray[Any]:
    """The mean of the luma around each sample of a chroma plane of `shape`.

    Subsampled chroma is taken to lie between its first two luma columns. That is within half a pixel of every format.
    """
    rows, columns = step
    left = max(columns // 2 - 1, 0)
    height, width = shape[0] * rows, shape[1] * columns
    if left or luma.shape != (height, width):
        bottom, right = max(height - len(luma), 0), max(width - luma.shape[1], 0)
        luma = cv2.copyMakeBorder(luma, 0, bottom, left, right, cv2.BORDER_REPLICATE)[:height, :width]
    # The two methods agree on pairs, where the linear one is quicker.
    return cv2.resize(luma, (shape[1], shape[0]), interpolation=cv2.INTER_AREA if max(step) > 2 else cv2.INTER_LINEAR)
