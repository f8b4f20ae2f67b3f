"""Turns the slots of each film frame into one picture, and mixes the restored ones again as the transfer did."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby, takewhile
from operator import not_
from typing import NamedTuple

import numpy as np

from vidrestore.cadences import FilmCadence
from vidrestore.damage.scan import cuts
from vidrestore.damage.scan.fields import copy_fields
from vidrestore.damage.scan.film import tracking
from vidrestore.damage.scan.film.tracking import Place
from vidrestore.damage.scan.film.unblending import Slot, build_frame
from vidrestore.frames import Field, Floats, Layout, Picture, Planes
from vidrestore.parallel.neighbours import attach_neighbours

_UNBLENDING_REACH = 3  # film frames


class FilmField(NamedTuple):
    """One field, the frame that holds it as the earlier stages left it, and its slot's place in the film."""

    field: Field
    frame: Picture
    place: Place


def count_margin(cadence: FilmCadence) -> int:
    """Return the stored frames on each side that a film frame's picture depends on, beside those of the scan."""
    film_frames = _UNBLENDING_REACH + cuts.REACH + 3
    return (tracking.REACH * cadence.slot_fields + 1) // 2 + film_frames * cadence.max_frames


def gather_film_frames(
    fields: Iterable[FilmField], cadence: FilmCadence, layout: Layout, *, to_mix_again: bool
) -> Iterator[Picture | None]:
    """Yield for each field the picture of its film frame, or None if it is not part of one."""
    groups = ((group, _is_film_frame(group, cadence)) for group in _group_fields(fields))
    for before, (group, is_film), after in attach_neighbours(groups, _UNBLENDING_REACH):
        earlier, later = ([near for near, _ in takewhile(lambda item: item[1], side)] for side in (before[::-1], after))
        if not is_film:
            yield from [None] * len(group)
            continue
        around, picture = [*earlier[::-1], group, *later], None
        # A blend with a frame that gets no picture could not be made again, so it stays one, as a picture of its own.
        is_apart = [
            to_mix_again and item.place.share != 0 and not (later if item.place.share > 0 else earlier)
            for item in group
        ]
        for start in range(0, len(group), cadence.slot_fields):
            slot = group[start : start + cadence.slot_fields]
            if is_apart[start]:
                mixed = _build_picture(around, len(earlier), cadence, layout, slot[0].place.share)
                yield from [_show_during(mixed, [item.field for item in slot])] * len(slot)
                continue
            kept = [item.field._replace(blend=item.place.share) for item in compress(group, map(not_, is_apart))]
            picture = picture or _show_during(_build_picture(around, len(earlier), cadence, layout), kept)
            yield from [picture] * len(slot)


def mark_cuts(pictures: Iterable[tuple[Picture, bool]], layout: Layout) -> Iterator[Picture]:
    """Yield the pictures, each given with whether it is a film frame, with the cuts before film frames judged anew.

    Among repeats, any fast motion stands out as a cut does, and a blend hides a true one.
    """

    def measure_changes() -> Iterator[tuple[Picture, bool, float | None]]:
        old: Floats | None = None
        for picture, is_film in pictures:
            new = copy_fields(picture.planes[0], layout).coarse[picture.parity or 0]
            yield picture, is_film, None if old is None else cuts.measure_change(old, new)
            old = new

    for before, (picture, is_film, size), after in attach_neighbours(measure_changes(), cuts.REACH):
        around = [other for _, _, other in before + after if other is not None]
        yield replace(picture, cut=size is not None and cuts.is_jump(size, around)) if is_film else picture


def mix_again(restored: Iterable[tuple[Picture, Planes]]) -> Iterator[tuple[Field, Picture, Planes]]:
    """Yield each field time with its picture, restored, and with as much of the next or the last as it had."""
    for before, (picture, planes), after in attach_neighbours(restored, 1):
        for field in picture.sources:
            other = after if field.blend > 0 else before
            if not (field.blend and other):
                yield field, picture, planes
                continue
            share = np.float32(abs(field.blend))
            yield field, picture, tuple(own + share * (its - own) for own, its in zip(planes, other[0][1], strict=True))


def _group_fields(fields: Iterable[FilmField]) -> Iterator[list[FilmField]]:
    """Yield the fields of each film frame together. A slot that is no film goes alone or spoils its frame."""
    number = 0

    def count_frames(item: FilmField) -> int:
        nonlocal number
        number += item.place.starts
        return number

    return (list(group) for _, group in groupby(fields, count_frames))


def _is_film_frame(group: Sequence[FilmField], cadence: FilmCadence) -> bool:
    fewest = 1 if cadence.is_blended else 2
    has_rows = min(len(plane) for plane in group[0].frame.planes) >= 2
    is_plausible = fewest <= len(group) <= cadence.max_slots * cadence.slot_fields
    return has_rows and is_plausible and all(item.place.is_film for item in group)


def _show_during(picture: Picture, fields: Sequence[Field]) -> Picture:
    return replace(picture, fields=range(fields[0].time, fields[-1].time + 1), sources=tuple(fields))


def _build_picture(
    groups: Sequence[list[FilmField]], index: int, cadence: FilmCadence, layout: Layout, position: float = 0.0
) -> Picture:
    """Return one among consecutive film frames, or its blend at a `position` beside it, without its times."""
    own, is_whole = groups[index], cadence.order == "progressive"
    # Two fields of one stored frame were compressed together, so a frame whose first field is shared starts later.
    first = 1 if len(own) > 2 and own[0].field.time % 2 else 0
    ordered = [(0, [*own[first:], *own[:first]])]
    if cadence.is_blended:
        ordered += [(number - index, group) for number, group in enumerate(groups) if number != index]
    slots = [
        Slot(item.frame.planes, None if is_whole else item.field.parity, number + item.place.share)
        for number, group in ordered
        for item in group[:: cadence.slot_fields]
    ]
    return replace(
        min(ordered[0][1], key=lambda item: abs(item.place.share)).frame,
        planes=build_frame(slots, position, layout, from_copies=cadence.method != "fade"),
    )
