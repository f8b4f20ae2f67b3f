"""Predicts a picture from its four nearest neighbours, moved into place by optical flow, and their median."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.damage.rows import read_own_rows
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import refine_subpixel
from vidrestore.operators.half_width import halve_width
from vidrestore.operators.warp import BLOCK, warp

_OFFSETS = (-1, 1, -2, 2)
_NOISE_SIGMA = 3.0  # the noise is measured after this stage, so flow assumes that of a common tape


class FlowSearch(NamedTuple):
    """How hard to look for motion: on thumbnails of at most so many pixels, with patches `stride` apart."""

    pixels: int = 60_000
    stride: int = 6
    refinements: int = 1
    min_shrink: int = 2


class PaddedPicture:
    """A picture's own rows, in whole blocks. All that is derived from them is worked out when it is first needed.

    A `narrow` one has half the width.
    """

    def __init__(
        self, picture: Picture, layout: Layout, search: FlowSearch | None = None, narrow: bool = False
    ) -> None:
        self.picture, self.layout, self._search, self.narrow = picture, layout, search or FlowSearch(), narrow
        self._ahead: tuple[Floats, Floats] | None = None

    @cached_property
    def planes(self) -> list[Floats]:
        """The picture's own rows in levels. Both fields are padded to the same size."""
        planes = []
        for index, stored in enumerate(self.picture.planes):
            rows = read_own_rows(self.picture, index, self.layout)
            height = len(stored) if self.picture.parity is None else (len(stored) + 1) // 2
            more = height + -height % BLOCK - len(rows), -rows.shape[1] % (2 * BLOCK if self.narrow else BLOCK)
            rows = np.pad(rows, [(0, side) for side in more], mode="edge") if any(more) else rows
            planes.append(halve_width(rows) if self.narrow else rows)
        return planes

    @cached_property
    def guide(self) -> Floats:
        """Luma under a vertical median, so that streaks do not steer the flow."""
        rows = np.asarray(cv2.copyMakeBorder(self.planes[0], 2, 2, 0, 0, cv2.BORDER_REFLECT_101), np.float32)
        return take_median_of_five(*(rows[shift : shift + len(rows) - 4] for shift in range(5)))

    @cached_property
    def thumbnail(self) -> np.ndarray:
        """The small copy of the guide that motion is searched on."""
        shrink = self._search.min_shrink
        while self.guide.size > self._search.pixels * shrink**2:
            shrink *= 2
        return flows.make_thumbnail(self.guide, shrink)

    def estimate_flows(self, later: "PaddedPicture") -> tuple[Floats, Floats]:
        """Return the flows to and from the next picture that has the same rows."""
        if self._ahead is None:
            flow = flows.search(self.thumbnail, later.thumbnail, self.guide.shape, self._search.stride)
            for _ in range(self._search.refinements):
                flow = refine_subpixel(self.guide, later.guide, flow, _NOISE_SIGMA)
            flow = np.asarray(cv2.medianBlur(flow, 5), np.float32)
            self._ahead = flow, flows.invert(flow)
        return self._ahead


class Prediction(NamedTuple):
    """For each plane, the four neighbours moved onto the picture, and the median of those and the picture.

    `residual` is luma less its median. `colour_distance` is twice the distance of chroma from its own, at luma's size.
    All are in levels.
    """

    neighbours: list[list[Floats]]
    medians: list[Floats]
    residual: Floats
    colour_distance: Floats

    def list_fill_sources(
        self, padded: PaddedPicture, plane: int, rows: np.ndarray, columns: np.ndarray
    ) -> list[Floats]:
        """Return, at some pixels, the four neighbours, the rows above and below, and the median as those correct it."""
        last = len(self.medians[plane]) - 1
        above, below = (abs(rows - 1), columns), (last - abs(last - rows - 1), columns)
        own, median = ((p[above] + p[below]) / 2 for p in (padded.planes[plane], self.medians[plane]))
        moved = [neighbour[rows, columns] for neighbour in self.neighbours[plane]]
        return [*moved, own, self.medians[plane][rows, columns] + own - median]


def predict_picture(shot: Mapping[int, PaddedPicture]) -> Prediction:
    """Return the prediction of the picture at offset 0.

    Beyond the end of a shot, the picture as far away on the other side stands in, or else the nearest one.
    """
    padded, motion = shot[0], _estimate_motion(shot)
    present = [next((k for k in (offset, -offset, 1, -1) if k in shot), 0) for offset in _OFFSETS]
    neighbours, medians = [], []
    for index, own in enumerate(padded.planes):
        if index == 1 and not padded.layout.rgb and len(set(present[:2])) == 2:
            present = present[:2] * 2  # chroma has little detail, and two neighbours predict it as well as four
        moved = {offset: _warp_neighbour(shot, offset, index, motion[offset]) for offset in set(present)}
        neighbours.append([moved[offset] for offset in present])
        medians.append(take_median_of_five(own, *neighbours[-1]))
    residual = padded.planes[0] - medians[0]
    return Prediction(neighbours, medians, residual, _measure_colour_distance(padded, medians, residual))


def _measure_colour_distance(padded: PaddedPicture, medians: list[Floats], residual: Floats) -> Floats:
    if len(medians) == 1:
        return np.zeros_like(residual)
    (height, width), (down, across) = residual.shape, padded.layout.chroma_step
    first, second = (median + residual for median in medians[1:]) if padded.layout.rgb else medians[1:]
    distance = np.empty(first.shape, np.float32)
    _write_colour_distances(padded.planes[1], first, padded.planes[2], second, distance)
    larger = cv2.resize(distance, None, fx=across, fy=down, interpolation=cv2.INTER_NEAREST)
    return np.ascontiguousarray(larger[:height, :width], np.float32)


@loop
def _write_colour_distances(u: Floats, u_median: Floats, v: Floats, v_median: Floats, out: Floats) -> None:
    """Write twice the size of the two residuals, each a mean of three samples along the row."""
    width = out.shape[1]
    first, second = np.empty(width + 2, np.float32), np.empty(width + 2, np.float32)
    for y in range(len(out)):
        for x in range(width):
            first[x + 1], second[x + 1] = u[y, x] - u_median[y, x], v[y, x] - v_median[y, x]
        first[0], second[0], first[-1], second[-1] = first[2], second[2], first[-3], second[-3]
        for x in range(width):
            a, b = first[x] + first[x + 1] + first[x + 2], second[x] + second[x + 1] + second[x + 2]
            out[y, x] = np.float32(2 / 3) * np.sqrt(a * a + b * b)


def take_median_of_five(a: Floats, b: Floats, c: Floats, d: Floats, e: Floats) -> Floats:
    """Return the median of five planes, pixel by pixel."""
    median = np.empty(a.shape, np.float32)
    _write_medians(*(plane.reshape(-1) for plane in (a, b, c, d, e, median)))
    return median


@loop
def _write_medians(a: Floats, b: Floats, c: Floats, d: Floats, e: Floats, out: Floats) -> None:
    for n in range(len(out)):
        low, high = max(min(a[n], b[n]), min(c[n], d[n])), min(max(a[n], b[n]), max(c[n], d[n]))
        out[n] = max(min(low, high), min(max(low, high), e[n]))


def average_adjacent_rows(plane: Floats) -> Floats:
    """Return the mean of the rows above and below."""
    return np.asarray(cv2.filter2D(plane, -1, np.array([[0.5], [0], [0.5]], np.float32)), np.float32)


def _estimate_motion(shot: Mapping[int, PaddedPicture]) -> dict[int, Floats]:
    padded = shot[0]
    still = flows.make_zero_flow(padded.planes[0].shape)
    span = 1 if padded.picture.parity is None else 2
    motion = {0: still}
    if span in shot:
        motion[span] = padded.estimate_flows(shot[span])[0]
    if -span in shot:
        motion[-span] = shot[-span].estimate_flows(padded)[1]
    if span == 2:
        after = motion.get(2, -motion.get(-2, still))
        before = motion.get(-2, -after)
        return motion | {-1: (3 * before - after) / 8, 1: (3 * after - before) / 8}
    if 2 in shot:
        motion[2] = flows.compose(motion[1], shot[1].estimate_flows(shot[2])[0])
    if -2 in shot:
        motion[-2] = flows.compose(motion[-1], shot[-2].estimate_flows(shot[-1])[1])
    return motion


def _warp_neighbour(shot: Mapping[int, PaddedPicture], offset: int, index: int, flow: Floats) -> Floats:
    """Return a neighbour's plane on the picture's rows, and at its level, which flicker and flashes change."""
    padded, own = shot[0], shot[0].planes[index]
    flow = flows.scale_to_plane(flow, padded.layout.step(index), own.shape)
    if padded.picture.parity is not None and offset % 2:
        flow = flow.copy()
        flow[..., 1] += padded.picture.parity - 0.5
    moved = warp(shot[offset].planes[index], flow)
    steps = np.sort((own[::7, ::17] - moved[::7, ::17]).ravel())
    moved += steps[len(steps) // 2]
    return moved
