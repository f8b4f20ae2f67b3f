"""Rebuilds a picture that is mostly static (snow), between two that are not, whole from those two."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from vidrestore.damage.rows import read_own_rows, replace_own_rows
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.motion import flow as flows
from vidrestore.operators.sampling import get_field_rows
from vidrestore.operators.warp import warp
from vidrestore.parallel.neighbours import attach_neighbours

REACH = 2
_MIN_LOST_SHARE = 0.5  # of the rows
# Levels between one row and the next, beyond a multiple of what the pictures around show there.
_MIN_STATIC_ROUGHNESS = 10.0
_MAX_NEIGHBOUR_DISTANCE = 0.5  # the neighbours' distance from each other, over the picture's distance from them
_ROUGHNESS_RATIO = 3  # the multiple in _MIN_STATIC_ROUGHNESS
_SAMPLED_COLUMNS = 24


def rebuild_lost_pictures(pictures: Iterable[Picture], layout: Layout) -> Iterator[tuple[Picture, bool]]:
    """Yield each picture, and whether it was rebuilt. Static looks like two cuts, which are then taken back."""
    sampled = ((picture, _sample_columns(picture, layout)) for picture in pictures)
    judged = (_rebuild_if_lost(*window, layout) for window in attach_neighbours(sampled, 1))
    for before, (picture, lost), _ in attach_neighbours(judged, 1):
        yield replace(picture, cut=False) if lost or (before and before[0][1]) else picture, lost


def _sample_columns(picture: Picture, layout: Layout) -> Floats:
    plane = picture.planes[0]
    rows = get_field_rows(plane, picture.parity)[: len(plane) // 2 if picture.parity is not None else None]
    return layout.to_levels(rows[:, :: max(plane.shape[1] // _SAMPLED_COLUMNS, 1)])


def _rebuild_if_lost(
    before: list[tuple[Picture, Floats]],
    item: tuple[Picture, Floats],
    after: list[tuple[Picture, Floats]],
    layout: Layout,
) -> tuple[Picture, bool]:
    picture, own = item
    if not (before and after and len(own) > 2 and before[0][1].shape == own.shape == after[0][1].shape):
        return picture, False
    (earlier, first), (later, second) = before[0], after[0]
    usual = np.maximum(_measure_roughness(first), _measure_roughness(second))
    if np.mean(_measure_roughness(own) > _ROUGHNESS_RATIO * usual + _MIN_STATIC_ROUGHNESS) < _MIN_LOST_SHARE:
        return picture, False
    if earlier.parity != later.parity or abs(first - second).mean() > _MAX_NEIGHBOUR_DISTANCE * abs(own - first).mean():
        return picture, False
    masks = {index: np.ones(plane.shape, bool) for index, plane in enumerate(picture.planes)}
    return replace_own_rows(picture, _interpolate_rows(earlier, picture, later, layout), layout).mark_missing(
        masks
    ), True


def _measure_roughness(sample: Floats) -> Floats:
    return np.asarray(abs(np.diff(sample, axis=0)).mean(axis=1), np.float32)


def _interpolate_rows(earlier: Picture, picture: Picture, later: Picture, layout: Layout) -> list[Floats]:
    flow = flows.estimate(read_own_rows(earlier, 0, layout), read_own_rows(later, 0, layout)) * np.float32(0.5)
    rows = []
    for index, plane in enumerate(picture.planes):
        first, second = read_own_rows(earlier, index, layout), read_own_rows(later, index, layout)
        half = flows.scale_to_plane(flow, layout.step(index), first.shape)
        lower = np.array([0, 0 if picture.parity is None else picture.parity - 0.5], np.float32)
        mean = (warp(first, lower - half) + warp(second, lower + half)) / 2
        height = len(get_field_rows(plane, picture.parity))
        rows.append(np.pad(mean, ((0, 1), (0, 0)), mode="edge")[:height])
    return rows
