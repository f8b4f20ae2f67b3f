"""Small copies of a frame's two fields, on which scan and cuts are measured."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Layout

# Weights of six frame rows. The even ones and the odd ones have the same centre and spread, so that the two fields
# of a still picture give the same copy.
_ROW_WEIGHTS = np.array([1, 5, 10, 10, 5, 1], np.float32) / np.float32(16)
_FINE_COLUMNS = 176
_COARSE_SIZE = (32, 24)
_EDGE_SHARE = 32  # one row in this many is left out at the top and the bottom, where tapes carry no picture


@dataclass(frozen=True)
class FieldCopies:
    """The top and the bottom field in levels: `fine` at about a quarter of the frame's size, `coarse` at 32x24."""

    fine: tuple[Floats, Floats]
    coarse: tuple[Floats, Floats]


def copy_fields(luma: NDArray[Any], layout: Layout) -> FieldCopies:
    """Shrink each field of a stored plane onto one common grid."""
    edge = len(luma) // _EDGE_SHARE // 2 * 2
    rows = luma[edge : len(luma) - edge]
    if len(rows) < len(_ROW_WEIGHTS):
        rows = np.repeat(rows[:1], len(_ROW_WEIGHTS), axis=0)
    top, bottom = (_shrink(rows, parity, layout) for parity in (0, 1))
    return FieldCopies((top, bottom), (_coarse(top), _coarse(bottom)))


def _shrink(rows: NDArray[Any], parity: int, layout: Layout) -> Floats:
    count = (len(rows) - len(_ROW_WEIGHTS)) // 4 + 1
    factor = max(rows.shape[1] // _FINE_COLUMNS, 1)
    columns = rows.shape[1] // factor
    total = np.zeros((count, columns * factor), np.float32)
    for offset in range(parity, len(_ROW_WEIGHTS), 2):
        total += rows[offset::4, : columns * factor][:count] * (_ROW_WEIGHTS[offset] / layout.unit)
    return np.asarray(cv2.resize(total, (columns, count), interpolation=cv2.INTER_AREA), np.float32)


def _coarse(fine: Floats) -> Floats:
    size = min(_COARSE_SIZE[0], -(-fine.shape[1] // 4)), min(_COARSE_SIZE[1], len(fine))
    return np.asarray(cv2.resize(fine, size, interpolation=cv2.INTER_AREA), np.float32)
