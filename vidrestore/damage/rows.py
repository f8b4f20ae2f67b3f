"""Reads and writes the rows that belong to a picture: all of a frame's, or every other one of a field's."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from vidrestore.frames import Floats, Layout, Picture
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import refine_subpixel
from vidrestore.operators.sampling import get_field_rows
from vidrestore.operators.warp import warp


def read_own_rows(picture: Picture, plane: int, layout: Layout) -> Floats:
    """Return the rows of a plane that belong to the picture, as levels in a new array."""
    return layout.to_levels(get_field_rows(picture.planes[plane], picture.parity))


def predict_between(
    picture: Picture, others: Mapping[int, Picture], layout: Layout, noise_sigma: float | None = None
) -> tuple[list[Floats], Floats]:
    """Return a picture's own rows as the adjacent pictures show them, and luma's flow over one picture's time.

    `others` go by their offset in time: -1 and 1, or else one of them and, for the motion, the picture two beyond it.
    Given its `noise_sigma`, the picture itself refines the flows. Without that it is lost, and is not read.
    """
    adjacent = [offset for offset in (-1, 1) if offset in others]
    pair = next((pair for pair in ((-1, 1), (1, 3), (-3, -1)) if set(pair) <= others.keys()), adjacent * 2)
    earlier, later = (read_own_rows(others[offset], 0, layout) for offset in pair)
    flow = flows.estimate(earlier, later) * np.float32(0.5)
    lower = np.array([0, 0 if picture.parity is None else picture.parity - 0.5], np.float32)
    motion = {offset: offset * flow for offset in adjacent}
    if noise_sigma is not None:
        own = read_own_rows(picture, 0, layout)
        for offset in adjacent:
            other = read_own_rows(others[offset], 0, layout)
            if other.shape == own.shape:
                motion[offset] = refine_subpixel(own, other, motion[offset] + lower, noise_sigma) - lower
    predictions = []
    for index, plane in enumerate(picture.planes):
        sources = {offset: read_own_rows(others[offset], index, layout) for offset in adjacent}
        moved = [
            warp(rows, lower + flows.scale_to_plane(motion[offset], layout.step(index), rows.shape))
            for offset, rows in sources.items()
        ]
        height = len(get_field_rows(plane, picture.parity))
        predictions.append(np.pad(np.mean(moved, axis=0), ((0, 1), (0, 0)), mode="edge")[:height])
    return predictions, flow


def replace_own_rows(picture: Picture, rows: Sequence[Floats | None], layout: Layout) -> Picture:
    """Return the picture with its own rows replaced by these levels, for every plane. None leaves one as it is."""
    planes = list(picture.planes)
    for index, levels in enumerate(rows):
        if levels is not None:
            planes[index] = planes[index].copy()
            get_field_rows(planes[index], picture.parity)[:] = layout.to_stored(levels)
    return replace(picture, planes=tuple(planes))


def share_frames(pictures: Iterable[Picture]) -> Iterator[Picture]:
    """Yield the same pictures, with the two fields of a frame in one set of planes again, to halve their memory."""
    for _, members in groupby(pictures, lambda picture: picture.fields.start // 2):
        first, *others = members
        if len(others) == 1 and {first.parity, others[0].parity} == {0, 1}:
            second, planes = others[0], list(first.planes)
            for index, (plane, other) in enumerate(zip(first.planes, second.planes, strict=True)):
                if plane is not other:
                    planes[index] = plane.copy()
                    planes[index][second.parity :: 2] = other[second.parity :: 2]
            if any(new is not old for new, old in zip(planes, first.planes, strict=True)):
                first, others = replace(first, planes=tuple(planes)), [replace(second, planes=tuple(planes))]
        yield from (first, *others)
