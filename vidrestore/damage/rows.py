"""Reads and writes the rows that belong to a picture: all of a frame's, or every other one of a field's."""

from collections.abc import Sequence
from dataclasses import replace

from vidrestore.frames import Floats, Layout, Picture
from vidrestore.operators.sampling import get_field_rows


def read_own_rows(picture: Picture, plane: int, layout: Layout) -> Floats:
    """Return the rows of a plane that belong to the picture, as levels in a new array."""
    return layout.to_levels(get_field_rows(picture.planes[plane], picture.parity))


def replace_own_rows(picture: Picture, rows: Sequence[Floats | None], layout: Layout) -> Picture:
    """Return the picture with its own rows replaced by these levels, for every plane. None leaves one as it is."""
    planes = list(picture.planes)
    for index, levels in enumerate(rows):
        if levels is not None:
            planes[index] = planes[index].copy()
            get_field_rows(planes[index], picture.parity)[:] = layout.to_stored(levels)
    return replace(picture, planes=tuple(planes))
