"""Rebuilds a lost picture whole from those on either side.

A lone one is mostly static (snow). A clogged head loses every other field, which is then static or blank.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidrestore.damage.rows import predict_between, replace_own_rows
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.neighbours import attach_neighbours

_WINDOW_REACH = 3
REACH = _WINDOW_REACH + 1
_MIN_LOST_SHARE = 0.5  # of the rows
# Levels between one row and the next, beyond a multiple of what the pictures around show there.
_MIN_STATIC_ROUGHNESS = 10.0
_MAX_NEIGHBOUR_DISTANCE = 0.5  # the neighbours' distance from each other, over the picture's distance from them
_ROUGHNESS_RATIO = 3  # the multiple in _MIN_STATIC_ROUGHNESS
_MAX_STATIC_STRUCTURE = 0.5  # over the variance
_SAMPLED_COLUMNS = 24
_MIN_STRUCTURE = 50.0  # levels squared, in the fields of the good head
_MAX_STRUCTURE_SHARE = 0.15  # of that, in those of the clogged one
_MAX_CORRELATION = 0.3  # between the two: a field that is only dark still shows the scene


class _Sample(NamedTuple):
    """A picture, a few of its columns, and their `structure`: the covariance of each row with the next."""

    picture: Picture
    columns: Floats
    structure: float


def rebuild_lost_pictures(pictures: Iterable[Picture], layout: Layout) -> Iterator[tuple[Picture, bool]]:
    """Yield each picture, and whether it was rebuilt. Static looks like two cuts, which are then taken back."""
    samples = (_sample_columns(picture, layout) for picture in pictures)
    judged = (
        _rebuild_if_lost(dict(enumerate([*before, own, *after], -len(before))), layout)
        for before, own, after in attach_neighbours(samples, _WINDOW_REACH)
    )
    for before, (picture, lost), _ in attach_neighbours(judged, 1):
        yield replace(picture, cut=False) if lost or (before and before[0][1]) else picture, lost


def _sample_columns(picture: Picture, layout: Layout) -> _Sample:
    plane = picture.planes[0]
    rows = get_field_rows(plane, picture.parity)[: len(plane) // 2 if picture.parity is not None else None]
    columns = layout.to_levels(rows[:, :: max(plane.shape[1] // _SAMPLED_COLUMNS, 1)])
    if picture.parity is None or len(columns) < 2:
        return _Sample(picture, columns, 0.0)
    centred = _centre_rows(columns)
    return _Sample(picture, columns, float(np.vdot(centred[1:], centred[:-1])) / centred[1:].size)


def _centre_rows(columns: Floats) -> Floats:
    return np.asarray(columns - columns.mean(axis=1, keepdims=True), np.float32)


def _rebuild_if_lost(window: dict[int, _Sample], layout: Layout) -> tuple[Picture, bool]:
    picture, own = window[0].picture, window[0].columns
    alike = {offset: sample for offset, sample in window.items() if sample.columns.shape == own.shape}
    if len(own) <= 2 or not (_is_static(alike) or _is_from_clogged_head(alike)):
        return picture, False
    others = {offset: sample.picture for offset, sample in alike.items() if offset % 2}
    masks = {index: np.ones(plane.shape, bool) for index, plane in enumerate(picture.planes)}
    rows, _ = predict_between(picture, others, layout)
    return replace_own_rows(picture, rows, layout).mark_missing(masks), True


def _is_static(window: dict[int, _Sample]) -> bool:
    """Say whether most rows at offset 0 are far rougher than in the pictures beside it, which are alike."""
    if -1 not in window or 1 not in window or window[-1].picture.parity != window[1].picture.parity:
        return False
    first, own, second = (window[offset].columns for offset in (-1, 0, 1))
    usual = np.maximum(_measure_roughness(first), _measure_roughness(second))
    if np.mean(_measure_roughness(own) > _ROUGHNESS_RATIO * usual + _MIN_STATIC_ROUGHNESS) < _MIN_LOST_SHARE:
        return False
    if window[0].structure > _MAX_STATIC_STRUCTURE * np.mean(_centre_rows(own) ** 2):
        return False  # a picture between two blank fields
    return bool(abs(first - second).mean() <= _MAX_NEIGHBOUR_DISTANCE * abs(own - first).mean())


def _is_from_clogged_head(window: dict[int, _Sample]) -> bool:
    """Say whether the field at offset 0 and another of its head show no picture, while the other head's do."""
    own, adjacent = window[0], [window[offset] for offset in (-1, 1) if offset in window]
    good = min((sample.structure for sample in adjacent), default=0)
    if good < _MIN_STRUCTURE or own.structure > _MAX_STRUCTURE_SHARE * good:
        return False
    if not any(
        window[2 * side].structure <= _MAX_STRUCTURE_SHARE * good
        and window.get(3 * side, adjacent[0]).structure >= _MIN_STRUCTURE
        for side in (-1, 1)
        if 2 * side in window
    ):
        return False
    first, second = _centre_rows(own.columns), _centre_rows(adjacent[0].columns)
    return bool(np.vdot(first, second) <= _MAX_CORRELATION * np.linalg.norm(first) * np.linalg.norm(second))


def _measure_roughness(sample: Floats) -> Floats:
    return np.asarray(abs(np.diff(sample, axis=0)).mean(axis=1), np.float32)
