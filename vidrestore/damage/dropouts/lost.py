"""A picture that is mostly static, between two that are not, is rebuilt whole from those two."""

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
_LOST_SHARE = 0.5  # of the rows
_STATIC = 10.0  # levels between one row and the next, beyond three times what the pictures around show there
_SAME_SHOT = 0.5  # the neighbours' distance from each other, over the picture's distance from them


def rebuilt(pictures: Iterable[Picture], layout: Layout) -> Iterator[tuple[Picture, bool]]:
    """Each picture, and whether it was rebuilt. Static looks like two cuts, which are then taken back."""
    sampled = ((picture, _sample(picture, layout)) for picture in pictures)
    judged = (_judged(*window, layout) for window in attach_neighbours(sampled, 1))
    for before, (picture, lost), _ in attach_neighbours(judged, 1):
        yield replace(picture, cut=False) if lost or (before and before[0][1]) else picture, lost


def _sample(picture: Picture, layout: Layout) -> Floats:
    plane = picture.planes[0]
    rows = get_field_rows(plane, picture.parity)[: len(plane) // 2 if picture.parity is not None else None]
    return layout.to_levels(rows[:, :: max(plane.shape[1] // 24, 1)])


def _judged(
    before: list[tuple[Picture, Floats]],
    item: tuple[Picture, Floats],
    after: list[tuple[Picture, Floats]],
    layout: Layout,
) -> tuple[Picture, bool]:
    picture, own = item
    if not (before and after and len(own) > 2 and before[0][1].shape == own.shape == after[0][1].shape):
        return picture, False
    (earlier, first), (later, second) = before[0], after[0]
    usual = np.maximum(_roughness(first), _roughness(second))
    if np.mean(_roughness(own) > 3 * usual + _STATIC) < _LOST_SHARE:
        return picture, False
    if earlier.parity != later.parity or abs(first - second).mean() > _SAME_SHOT * abs(own - first).mean():
        return picture, False
    missing = tuple(np.ones(plane.shape, bool) for plane in picture.planes)
    return replace(replace_own_rows(picture, _midway(earlier, picture, later, layout), layout), missing=missing), True


def _roughness(sample: Floats) -> Floats:
    return np.asarray(abs(np.diff(sample, axis=0)).mean(axis=1), np.float32)


def _midway(earlier: Picture, picture: Picture, later: Picture, layout: Layout) -> list[Floats]:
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
