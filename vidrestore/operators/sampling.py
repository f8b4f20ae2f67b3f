"""Field sampling and decimation, each with its adjoint."""

from typing import Any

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
