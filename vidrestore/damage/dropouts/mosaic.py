"""Lays the parts of a picture that may be damaged side by side, so that the network is spared all the rest."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats, Mask
from vidrestore.operators.simd import load_block, store_block
from vidrestore.operators.warp import BLOCK, count_blocks

_MAX_SHARE = 0.85  # of the picture: a larger mosaic saves less than it costs


class Mosaic(NamedTuple):
    """For each 4x4 block of a smaller picture: the flat index of its `source` block, and whether it is `judged` there.

    The other blocks are only context. Where nothing was laid, the index is -1. `columns` counts the source's blocks.
    """

    sources: NDArray[np.int32]
    judged: Mask
    columns: int

    def gather(self, plane: Floats) -> Floats:
        """Return the mosaic of a plane of luma's size."""
        if self.sources.shape == count_blocks(plane.shape):
            return plane
        out = np.zeros((BLOCK * len(self.sources), BLOCK * self.sources.shape[1]), np.float32)
        _copy_blocks(np.ascontiguousarray(plane), self.sources, out)
        return out

    def locate(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return where some pixels of the mosaic lie in the picture."""
        down, across = np.divmod(self.sources[rows // BLOCK, columns // BLOCK], self.columns)
        return BLOCK * down + rows % BLOCK, BLOCK * across + columns % BLOCK


def take_whole_picture(judged: Mask) -> Mosaic:
    """Return the mosaic that leaves every block in its place."""
    return Mosaic(np.arange(judged.size, dtype=np.int32).reshape(judged.shape), judged, judged.shape[1])


def lay_mosaic(marked: Mask, context: int) -> Mosaic:
    """Return a mosaic that holds each marked block with `context` more on each side, or else the whole picture."""
    wanted = cv2.dilate(marked.view(np.uint8), np.ones((2 * context + 1,) * 2, np.uint8))
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(wanted)
    order = 1 + np.argsort(-boxes[1:count, cv2.CC_STAT_AREA], kind="stable")
    sources, judged = np.full(marked.shape, -1, np.int32), np.zeros(marked.shape, bool)
    rows = _lay_areas(marked, labels, boxes, order, sources, judged)
    if max(rows, 1) > _MAX_SHARE * len(marked):
        return take_whole_picture(marked)
    return Mosaic(sources[: max(rows, 1)], judged[: max(rows, 1)], marked.shape[1])


@loop
def _lay_areas(
    marked: Mask,
    labels: NDArray[np.int32],
    boxes: NDArray[np.int32],
    order: NDArray[np.intp],
    sources: NDArray[np.int32],
    judged: Mask,
) -> int:
    """Lay each labelled area where it lies highest. Return the rows that all take, or too many if they do not fit."""
    rows, columns = marked.shape
    skyline, tops, bottoms = np.zeros(columns, np.intp), np.empty(columns, np.intp), np.empty(columns, np.intp)
    used = 0
    for label in order:
        left, top, width, height = boxes[label, 0], boxes[label, 1], boxes[label, 2], boxes[label, 3]
        for x in range(width):
            tops[x], bottoms[x] = height, 0
            for y in range(height):
                if labels[top + y, left + x] == label:
                    tops[x], bottoms[x] = min(tops[x], y), y + 1
        # An area has no context at the picture's edge, so one that touches a side stays there.
        first = left if left + width == columns else 0
        place, level = 0, rows
        for start in range(first, 1 if left == 0 else columns - width + 1):
            highest = 0
            for x in range(width):
                highest = max(highest, skyline[start + x] - tops[x])
            if highest < level:
                place, level = start, highest
        used = max(used, level + height)
        if used > rows:
            return used
        for x in range(width):
            skyline[place + x] = level + bottoms[x] + (top + bottoms[x] == rows)
            for y in range(tops[x], bottoms[x]):
                sources[level + y, place + x] = (top + y) * columns + left + x
                judged[level + y, place + x] = marked[top + y, left + x] and labels[top + y, left + x] == label
    return used


@loop
def _copy_blocks(plane: Floats, sources: NDArray[np.int32], out: Floats) -> None:
    rows, columns = sources.shape
    width = columns * BLOCK
    for i in range(rows):
        for j in range(columns):
            if sources[i, j] >= 0:
                down, across = divmod(np.intp(sources[i, j]), columns)
                block = load_block(plane, (down * width + across) * BLOCK, width)
                store_block(out, (i * width + j) * BLOCK, width, block)
