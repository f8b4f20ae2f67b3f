"""Moves one picture, fills what that uncovers from its neighbours, and leaves its bars and overlays in place."""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.finishing.steady.overlays import Box
from vidrestore.frames import Floats, Layout, Mask, Planes
from vidrestore.operators.warp import BLOCK, count_blocks, warp_finely

Matrix = NDArray[np.float64]
Source = tuple[Planes, Matrix]
"""A picture, and the matrix from the output's luma pixels to its own."""

_OVERLAP = 8  # pixels beside a gap, in which a neighbour must match the picture
_MAX_MISMATCH = 10.0  # levels there, in the mean
_MOST_TRIES = 5  # neighbours that are resampled for one gap
_EDGE_SLACK = 0.5  # pixels beyond the last one, which the mirror image gives well enough
_FEATHER = 3  # pixels around an overlay


def move_picture(
    own: Source, neighbours: Sequence[Source], area: Box, overlays: Sequence[Box], layout: Layout
) -> Planes:
    """Return a picture with its `area` resampled once. The `neighbours` come nearest first."""
    planes, matrix = own
    moved = tuple(plane.copy() for plane in planes)
    for index, plane in enumerate(planes):
        window = _locate_window(area, index, layout)
        moved[index][window] = _warp_window(plane, window, _scale_matrix(matrix, index, layout))
    for gap in _list_gaps(matrix, area, overlays, layout):
        known = _find_visible(matrix, gap, area, overlays)
        if overlays:  # where no neighbour shows what lay behind one, the unmoved picture is nearest
            _paste(moved, _cut_out(planes, gap, layout), gap, _find_visible(matrix, gap, area, ()) & ~known, layout)
        _fill_gap(moved, gap, known, neighbours, area, overlays, layout)
    for overlay in overlays:
        box = _fit_box(_grow_box(overlay, _FEATHER), area, layout)
        if box[0] < box[1] and box[2] < box[3]:
            rows, columns = np.arange(*box[:2]), np.arange(*box[2:])
            down = np.minimum(rows - overlay[0], overlay[1] - 1 - rows)
            across = np.minimum(columns - overlay[2], overlay[3] - 1 - columns)
            shares = (1 + np.minimum.outer(down, across) / (_FEATHER + 1)).clip(0, 1)
            _paste(moved, _cut_out(planes, box, layout), box, shares, layout)
    return moved


def _locate_window(box: Box, plane: int, layout: Layout) -> tuple[slice, slice]:
    down, across = layout.step(plane)
    return slice(box[0] // down, math.ceil(box[1] / down)), slice(box[2] // across, math.ceil(box[3] / across))


def _cut_out(planes: Planes, box: Box, layout: Layout) -> Planes:
    return tuple(plane[_locate_window(box, index, layout)] for index, plane in enumerate(planes))


def _scale_matrix(matrix: Matrix, plane: int, layout: Layout) -> Matrix:
    steps = np.array([*layout.step(plane)[::-1], 1])
    return matrix * steps / steps[:, None]


def _warp_window(plane: Floats, window: tuple[slice, slice], matrix: Matrix) -> Floats:
    part = plane[window]
    rows, columns = (
        side.start + BLOCK * np.arange(blocks) + (BLOCK - 1) / 2
        for side, blocks in zip(window, count_blocks(part.shape), strict=True)
    )
    change = (matrix - np.eye(3))[:2]
    flow = (columns[:, None] * change[:, 0] + change[:, 2]) + (rows[:, None] * change[:, 1])[:, None]
    return warp_finely(part, flow.astype(np.float32))


def _grow_box(box: Box, by: int) -> Box:
    return box[0] - by, box[1] + by, box[2] - by, box[3] + by


def _fit_box(box: Box, area: Box, layout: Layout) -> Box:
    """Return a box widened to whole chroma samples, as far as it lies in the area."""
    down, across = layout.chroma_step
    top, left = max(box[0] // down * down, area[0]), max(box[2] // across * across, area[2])
    return top, min(math.ceil(box[1] / down) * down, area[1]), left, min(math.ceil(box[3] / across) * across, area[3])


def _list_corners(box: Box) -> Matrix:
    return np.array([[box[2], box[3] - 1] * 2, [box[0]] * 2 + [box[1] - 1] * 2, [1] * 4], float)


def _list_gaps(matrix: Matrix, area: Box, overlays: Sequence[Box], layout: Layout) -> Iterator[Box]:
    """Yield a box around each part of the output that the picture itself does not show, with some overlap."""
    top, bottom, left, right = area
    corners = _list_corners(area)
    across, down, _ = matrix @ corners - corners
    depths = -down[:2].min(), down[2:].max(), -across[::2].min(), across[1::2].max()
    for side, depth in enumerate(depths):
        if depth > _EDGE_SLACK:
            size = math.ceil(depth) + _OVERLAP
            strips = (
                (top, top + size, left, right),
                (bottom - size, bottom, left, right),
                (top, bottom, left, left + size),
                (top, bottom, right - size, right),
            )
            yield _fit_box(strips[side], area, layout)
    for overlay in overlays:
        box = _fit_box(_grow_box(overlay, math.ceil(abs(np.r_[across, down]).max()) + _OVERLAP), area, layout)
        if box[0] < box[1] and box[2] < box[3]:
            yield box


def _find_visible(matrix: Matrix, gap: Box, area: Box, overlays: Sequence[Box]) -> Mask:
    """Mark the pixels of a gap for which a picture holds the scene."""
    rows, columns = np.arange(*gap[:2], dtype=np.float32)[:, None], np.arange(*gap[2:], dtype=np.float32)
    across, down = (row[0] * columns + (row[1] * rows + row[2]) for row in matrix[:2].astype(np.float32))

    def find_inside(box: Box) -> Mask:
        top, bottom, left, right = np.add(box, (-_EDGE_SLACK, _EDGE_SLACK - 1) * 2).tolist()
        return np.asarray((down >= top) & (down <= bottom) & (across >= left) & (across <= right))

    visible = find_inside(area)
    for overlay in overlays:
        visible &= ~find_inside(overlay)
    return visible


def _fill_gap(
    moved: Planes,
    gap: Box,
    known: Mask,
    neighbours: Sequence[Source],
    area: Box,
    overlays: Sequence[Box],
    layout: Layout,
) -> None:
    """Fill each unknown pixel from the nearest neighbour that shows it and that matches the pixels around it."""
    luma, tries = _cut_out(moved, gap, layout)[0], 0
    around = (2 * min(*known.shape, 4 * _OVERLAP) + 1,) * 2
    for planes, matrix in neighbours:
        if known.all() or tries == _MOST_TRIES:
            return
        visible = _find_visible(matrix, gap, area, overlays)
        if not (visible & ~known).any():
            continue
        tries += 1
        patch = tuple(_sample_box(plane, index, matrix, gap, area, layout) for index, plane in enumerate(planes))
        excess = cv2.blur((abs(patch[0] - luma) - np.float32(_MAX_MISMATCH)) * (visible & known), around)
        taken = visible & ~known & (excess <= 0)
        _paste(moved, patch, gap, taken, layout)
        known = known | taken


def _sample_box(plane: Floats, index: int, matrix: Matrix, box: Box, area: Box, layout: Layout) -> Floats:
    (rows, columns), source = _locate_window(box, index, layout), _locate_window(area, index, layout)
    local = _scale_matrix(matrix, index, layout)[:2]
    local[:, 2] = local @ (columns.start, rows.start, 1) - (source[1].start, source[0].start)
    size, flags = (columns.stop - columns.start, rows.stop - rows.start), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(plane[source], local, size, flags=flags, borderMode=cv2.BORDER_REPLICATE))


def _paste(planes: Planes, patch: Planes, box: Box, shares: Mask | Matrix, layout: Layout) -> None:
    """Blend a patch into a box, by shares that are given on luma's grid."""
    for index, (target, source) in enumerate(zip(_cut_out(planes, box, layout), patch, strict=True)):
        down, across = layout.step(index)
        share = shares[::down, ::across].astype(np.float32)
        target[:] = share * source + (1 - share) * target
