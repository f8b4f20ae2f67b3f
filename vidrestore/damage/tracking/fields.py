"""Takes pictures apart into fields and weaves them again. A head reads one field, so even film is damaged by fields."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.damage.rows import replace_own_rows
from vidrestore.frames import Floats, Layout, Mask, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers

NARROWING = 4
"""The pixels of a line under one sample of a field's `narrow` copy."""


class Flag(NamedTuple):
    """A bend of the top: the first line lies so many `pixels` to the right, which falls by e in `decay` lines."""

    pixels: float
    decay: float


@dataclass(frozen=True)
class Field:
    """One field of a picture, and what is known of it so far.

    `motion` is how many rows lower it lies than the field before. `roughness` is 0 on a usual line and passes 1 on a
    snowy one, and `bands` are the ranges of those. `skews` say how well each of its last lines matches the one above
    at each shift. `figures` count what has been done to it.
    """

    picture: Picture
    parity: int
    layout: Layout
    motion: float = np.nan
    roughness: Floats | None = None
    bands: tuple[range, ...] = ()
    skews: Floats | None = None
    flag: Flag | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    copies: dict[str, Floats] = field(default_factory=dict)

    def read_lines(self, plane: int, lines: slice = slice(None)) -> Floats:
        """Return some of a plane's lines, as levels in a new array."""
        return self.layout.to_levels(get_field_rows(self.picture.planes[plane], self.parity)[lines])

    def read_planes(self) -> list[Floats]:
        """Return all the lines of each plane, as levels in new arrays."""
        return [self.read_lines(plane) for plane in range(len(self.picture.planes))]

    def get_copy(self, make: Callable[["Field"], Floats]) -> Floats:
        """Return what `make` derives from the field's pixels, which is kept until they change."""
        if make.__name__ not in self.copies:
            self.copies[make.__name__] = make(self)
        return self.copies[make.__name__]

    def replace_lines(self, planes: Sequence[Floats], guessed: Sequence[Mask], **figures: float) -> "Field":
        """Return the field with new lines, of which the `guessed` samples are marked as missing, and more figures."""
        picture, masks = replace_own_rows(replace(self.picture, parity=self.parity), planes, self.layout), {}
        for index, mask in enumerate(guessed):
            if mask.any():
                masks[index] = np.zeros(picture.planes[index].shape, bool)
                get_field_rows(masks[index], self.parity)[:] = mask
        picture = replace(picture.mark_missing(masks) if masks else picture, parity=self.picture.parity)
        return replace(self, picture=picture, copies={}).add_figures(**figures)

    def add_figures(self, **figures: float) -> "Field":
        """Return the field with these figures added to those that it has."""
        return replace(self, figures=sum_figures([self.figures, figures]))


Fields = tuple[Field, ...]
"""Those of one picture: one, or both of a frame."""
Around = dict[int, Field]
"""A field at 0, and one of each picture around it, by their offset in time. A frame gives that of like parity."""


def make_narrow_copy(field: Field) -> Floats:
    """Return a field's luma in levels, narrowed by `NARROWING`. Both fields give the same number of lines."""
    plane = field.picture.planes[0]
    lines, columns = len(plane) // 2, plane.shape[1] // NARROWING
    stored = get_field_rows(plane, field.parity)[:lines, : columns * NARROWING]
    half = cv2.resize(stored, (2 * columns, lines), interpolation=cv2.INTER_LINEAR)
    return np.asarray(cv2.resize(field.layout.to_levels(half), (columns, lines)), np.float32)


def measure_ridges(field: Field) -> Floats:
    """Return how far each sample lies above or below both its neighbours in the column. An edge gives nothing."""
    lines = cv2.copyMakeBorder(field.get_copy(make_narrow_copy), 1, 1, 0, 0, cv2.BORDER_REPLICATE)
    above, own, below = lines[:-2], lines[1:-1], lines[2:]
    return np.asarray(cv2.absdiff(own, cv2.min(cv2.max(own, cv2.min(above, below)), cv2.max(above, below))), np.float32)


def sum_figures(records: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Return the total of each figure."""
    totals: dict[str, float] = {}
    for record in records:
        totals |= {name: totals.get(name, 0) + figure for name, figure in record.items()}
    return totals


def split_into_fields(picture: Picture, layout: Layout) -> Fields:
    """Return a picture's one field, or a frame's two."""
    return tuple(Field(picture, parity, layout) for parity in ((0, 1) if picture.parity is None else (picture.parity,)))


def weave_fields(fields: Fields) -> Picture:
    """Return the picture of these fields, with the changes that were made to each."""
    top, bottom = fields[0].picture, fields[-1].picture
    if top is bottom:
        return top
    planes = tuple(plane.copy() for plane in top.planes)
    for plane, other in zip(planes, bottom.planes, strict=True):
        plane[1::2] = other[1::2]
    masks = {index: packed.unpack() for index, packed in enumerate(bottom.missing) if packed}
    woven = replace(top, planes=planes, cut=top.cut and bottom.cut)
    return woven.mark_missing(masks) if masks else woven


def map_fields(
    step: Callable[[Around], Field], stream: Iterable[Fields], reach: int, workers: Workers, across_cuts: bool = False
) -> Iterator[Fields]:
    """Yield the fields of each picture after a step that reads `reach` pictures on each side."""

    def apply_step(window: tuple[list[Fields], Fields, list[Fields]]) -> Fields:
        before, own, after = window
        pictures = dict(enumerate([*before, own, *after], -len(before)))
        cuts = [] if across_cuts else [offset for offset, fields in pictures.items() if _is_cut(fields)]
        first = max((offset for offset in cuts if offset <= 0), default=-len(before))
        stop = min((offset for offset in cuts if offset > 0), default=len(after) + 1)
        return tuple(
            step({offset: pictures[offset][each.parity % len(pictures[offset])] for offset in range(first, stop)})
            for each in own
        )

    return workers.map(apply_step, attach_neighbours(stream, reach))


def list_like_fields(around: Around) -> list[Field]:
    """Return the nearest field before and the nearest after that have the same parity, as far as there are any."""
    sides = ([around[k] for k in (sign, 2 * sign) if k in around] for sign in (-1, 1))
    return [like[0] for side in sides if (like := [each for each in side if each.parity == around[0].parity])]


def _is_cut(fields: Fields) -> bool:
    return all(each.picture.cut for each in fields)
