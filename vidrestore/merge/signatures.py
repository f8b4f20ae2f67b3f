"""Reduces each field to a few hundred numbers, by which its moment can be found in another capture."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Layout, Planes
from vidrestore.merge.combining import take_median
from vidrestore.merge.placing import compute_luma

CELLS = 8
"""Along each side of a thumbnail."""

_CODES_PER_LEVEL = 256
_NO_DRIFT = 128  # as it is stored
_MEDIAN_REACH = 2  # lines above and below
_MAX_LINE_DETAIL = 8  # levels by which a line may differ from their median
_SIDE_SHARE = 0.04  # of the width, on each side, which may be blanking


class Signatures(NamedTuple):
    """Of some fields, in levels: the cells of a thumbnail, and the mean of each line, which jitter hardly changes.

    The `drifts` are how much each mean would change if the picture lay a hundredth of its width further left.
    """

    cells: Floats
    lines: Floats
    drifts: Floats

    @classmethod
    def unpack(cls, records: NDArray[np.uint16]) -> "Signatures":
        """Return the signatures in some records, whose last axis is that of `take_signature`."""
        levels = records.astype(np.float32) / np.float32(_CODES_PER_LEVEL)
        lines, drifts = np.split(levels[..., CELLS**2 :], 2, axis=-1)
        return cls(levels[..., : CELLS**2], lines, drifts - np.float32(_NO_DRIFT))


def count_record_values(height: int) -> int:
    """Return the length of a field's record, in frames of this height."""
    return CELLS**2 + height // 2 * 2


def take_signature(frame: Planes, layout: Layout) -> NDArray[np.uint16]:
    """Return a stored frame's two records, the top field's first."""
    luma = compute_luma(frame, layout)
    side = round(_SIDE_SHARE * luma.shape[1])
    luma = luma[: len(luma) // 2 * 2, side : luma.shape[1] - side]
    records = []
    for field in (luma[0::2], luma[1::2]):
        # Dropouts would outweigh both the motion in a cell and the recorded noise of a line.
        padded = np.pad(field, ((_MEDIAN_REACH, _MEDIAN_REACH), (0, 0)), mode="reflect")
        medians = take_median([padded[start:][: len(field)] for start in range(2 * _MEDIAN_REACH + 1)])
        lines = medians + np.clip(field - medians, -_MAX_LINE_DETAIL, _MAX_LINE_DETAIL)
        cells = cv2.resize(medians, (CELLS, CELLS), interpolation=cv2.INTER_AREA)
        drifts = np.einsum("ij,j->i", lines, np.gradient(_make_window(lines.shape[1])) * -lines.shape[1] / 100)
        records.append(np.concatenate([cells.ravel(), measure_line_means(lines), _NO_DRIFT + drifts]))
    return np.rint(np.clip(np.stack(records) * _CODES_PER_LEVEL, 0, np.iinfo(np.uint16).max)).astype(np.uint16)


def measure_line_means(lines: Floats) -> Floats:
    """Return each line's mean under a window that fades towards its ends."""
    return np.asarray(np.einsum("ij,j->i", lines, _make_window(lines.shape[1])))


def _make_window(width: int) -> Floats:
    window = np.hanning(width).astype(np.float32)
    return np.asarray(window / window.sum())


def measure_agreement(first: Floats, second: Floats, floor: float) -> Floats:
    """Return how alike two sets of values are along the last axis: the mean log of their sum over their difference.

    It is 0 for unrelated values of any size, and grows as they come closer. A wild value counts for little, and so do
    values under the `floor`.
    """
    least = np.float32(floor**2)
    ratios = (np.square(first + second) + least) / (np.square(first - second) + least)
    return np.asarray(np.log(ratios).mean(axis=-1) / 2)
