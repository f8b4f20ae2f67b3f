"""From stored frames to pictures that each show one instant, and from restored pictures back to frames."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, tee
from typing import Any, NamedTuple

from numpy.typing import NDArray

from vidrestore.cadences import FilmCadence
from vidrestore.damage.scan import detection
from vidrestore.damage.scan.cadence import Pattern, is_next_in_pattern
from vidrestore.damage.scan.fields import copy_fields
from vidrestore.damage.scan.film import gathering
from vidrestore.damage.scan.film.model import WINDOW
from vidrestore.damage.scan.film.timing import show_film_frames
from vidrestore.damage.scan.film.tracking import track_film
from vidrestore.findings import Finding
from vidrestore.frames import Field, Picture, Planes
from vidrestore.problem import Problem

_CYCLE_FIELDS = 10  # in one cycle of 3:2 pulldown
_CYCLE_FILM_FRAMES = 4


class _PlacedField(NamedTuple):
    """One field, the frame that holds it as the earlier stages left it, and how it stands to the field before."""

    field: Field
    frame: Picture
    cut: bool
    same_moment: bool


_RestoredField = tuple[Field, Picture, Planes]
"""A field time, the picture that it shows, and that picture restored."""


def count_margin(problem: Problem) -> int:
    """Return the stored frames on each side that the pictures of a frame depend on."""
    forced = _get_forced_scan(problem)
    film = gathering.count_margin(problem.cadence) if problem.cadence else 0
    return detection.count_scan_reach(forced) + (0 if forced else 1) + film


def count_shown_margin(problem: Problem) -> int:
    """Return the stored frames on each side whose restored pictures may show in the output of a frame."""
    if problem.clock:
        return problem.clock.reach
    return 1 if problem.cadence and problem.cadence.is_blended else 0


def count_run_frames(problem: Problem, pictures: int) -> int:
    """Return the stored frames of a sampled run that is to give about so many pictures."""
    if not (cadence := get_film_cadence(problem)):
        return pictures
    return max(WINDOW, math.ceil(pictures / cadence.step * cadence.slot_fields / 2))


def crop_guard_rows(luma: NDArray[Any], problem: Problem) -> NDArray[Any]:
    """Return the rows of a stored plane that its scan is measured on. Their parity is kept."""
    top, bottom = problem.guard_rows
    return luma[top + top % 2 : len(luma) - bottom]


def split_into_pictures(frames: Iterable[Picture], problem: Problem) -> Iterator[Picture]:
    """Yield a picture for each instant: fields of video, progressive frames, and film frames with matched fields."""
    if cadence := get_film_cadence(problem):
        return gathering.mark_cuts(_split_film(frames, problem, cadence), problem.layout)
    return _join_fields(_place_fields(frames, problem))


def get_film_cadence(problem: Problem) -> FilmCadence | None:
    """Return the cadence of the film whose own frames are to be restored, if any.

    Undoing blends adds up several fields, after which a tape's jitter and dot crawl can no longer be mended.
    """
    cadence, config = problem.cadence, problem.config
    if cadence is None or problem.clock:
        return cadence
    # Until the samples have been searched for them, fields are taken to have them.
    unknown = Finding(cadence.order != "progressive")
    is_on_tape = any(problem.findings.get(kind, unknown).found for kind in ("jitter", "composite"))
    keeps_rows = config.sigma == 0 and config.repair.dropouts == "off"
    return None if keeps_rows or (cadence.is_blended and is_on_tape) else cadence


def _split_film(frames: Iterable[Picture], problem: Problem, cadence: FilmCadence) -> Iterator[tuple[Picture, bool]]:
    """Yield each picture, and whether it is one of the film's frames. All else is split as it is without a film."""
    if cadence.order != "progressive":  # parts of its cadence pass for pulldown, which would weave the wrong fields
        problem = replace(problem, scan=cadence.order)
    frames, others = tee(frames)
    fields = _place_in_film(frames, problem, cadence)
    film = gathering.gather_film_frames(fields, cadence, problem.layout, to_mix_again=problem.clock is None)
    pairs = zip(film, _place_fields(others, problem), strict=True)
    for _, members in groupby(pairs, lambda pair: pair[0] and pair[0].fields.start):
        picture, first = next(members)
        if picture:
            yield picture, True
        else:
            rest = chain([first], (placed for _, placed in members))
            yield from ((other, False) for other in _join_fields(rest))


def _place_in_film(frames: Iterable[Picture], problem: Problem, cadence: FilmCadence) -> Iterator[gathering.FilmField]:
    frames = iter(frames)
    if not (first := next(frames, None)):
        return
    frames, ahead = tee(chain([first], frames))
    copies = (copy_fields(crop_guard_rows(frame.planes[0], problem), problem.layout) for frame in ahead)
    places = track_film(copies, cadence, first.fields.start // 2, vouched=problem.clock is not None)
    parity = int(cadence.order == "bff")
    for frame, place in zip(frames, places, strict=False):
        earlier, later = frame.sources
        yield gathering.FilmField(earlier._replace(parity=parity), frame, place)
        place = place._replace(starts=False) if cadence.order == "progressive" else next(places)
        yield gathering.FilmField(later._replace(parity=1 - parity), frame, place)


def _join_fields(fields: Iterable[_PlacedField]) -> Iterator[Picture]:
    coincident: list[_PlacedField] = []
    for placed in fields:
        if coincident and not placed.same_moment:
            yield _build_picture(coincident)
            coincident = []
        coincident.append(placed)
    if coincident:
        yield _build_picture(coincident)


def assemble_frames(
    restored: Iterable[tuple[Picture, Planes]], problem: Problem, wanted: range
) -> Iterator[tuple[Planes, Planes]]:
    """Yield the output frames for the stored frames `wanted`, at the problem's rate, each with the stored frame it
    shows."""
    if problem.clock and problem.rate == "film":
        yield from ((planes, field.frame) for field, planes in show_film_frames(restored, problem.clock, wanted))
        return
    if problem.cadence and problem.cadence.is_blended and not problem.clock:
        fields = gathering.mix_again(restored)
    else:
        fields = ((field, picture, planes) for picture, planes in restored for field in picture.sources)
    shown = (item for item in fields if item[0].time // 2 in wanted)
    span = _CYCLE_FIELDS if problem.rate == "film" else 2
    for _, members in groupby(shown, lambda item: item[0].time // span):
        group = list(members)
        if problem.rate == "field":  # a repeated frame holds its later field: the earlier would step back in time
            chosen = [group[-1] if group[0][1].repeat else group[0], *group[1:]]
        else:
            chosen = list(_pick_film_frames(group)) if problem.rate == "film" else group[:1]
        for field, _, planes in chosen:
            yield _weave_frames(planes, group[1][2], field.parity) if problem.rate == "woven" else planes, field.frame


def _get_forced_scan(problem: Problem) -> Pattern | None:
    return None if problem.scan == "auto" else problem.scan


def _place_fields(frames: Iterable[Picture], problem: Problem) -> Iterator[_PlacedField]:
    frames, ahead = tee(frames)
    lumas = (crop_guard_rows(frame.planes[0], problem) for frame in ahead)
    scans = detection.scan_frames(
        lumas, problem.layout, forced=_get_forced_scan(problem), flagged=problem.flagged, pulldown=problem.pulldown
    )
    previous = None
    for frame, scan in zip(frames, scans, strict=True):
        steps, (earlier, later) = scan.cadence.steps, frame.sources
        carried_over = previous is not None and is_next_in_pattern(previous, scan.cadence) and not steps[0]
        # A plane of one row has no second field.
        whole = min(len(plane) for plane in frame.planes) < 2
        earlier, later = earlier._replace(parity=scan.first), later._replace(parity=1 - scan.first)
        frame = replace(frame, repeat=True) if scan.repeat and steps[1] and not whole else frame
        yield _PlacedField(earlier, frame, scan.cuts[0], carried_over and not (whole or scan.cuts[0]))
        yield _PlacedField(later, frame, scan.cuts[1], whole or not (steps[1] or scan.cuts[1]))
        previous = scan.cadence


def _build_picture(coincident: Sequence[_PlacedField]) -> Picture:
    start = coincident[0].field
    # Of three fields, two share a stored frame, and so were compressed together.
    pair = coincident[1:] if len(coincident) == 3 and start.time % 2 else coincident[:2]
    return replace(
        pair[0].frame,
        planes=_weave_frames(pair[0].frame.planes, pair[-1].frame.planes, pair[0].field.parity),
        fields=range(start.time, start.time + len(coincident)),
        parity=start.parity if len(coincident) == 1 else None,
        cut=coincident[0].cut,
        sources=tuple(placed.field for placed in coincident),
    )


def _weave_frames(first: Planes, second: Planes, parity: int) -> Planes:
    """Return the rows of one parity from the first frame, and the others from the second."""
    if first is second:
        return first
    woven = tuple(plane.copy() for plane in second)
    for plane, source in zip(woven, first, strict=True):
        plane[parity::2] = source[parity::2]
    return woven


def _count_film_frames(fields: int) -> int:
    return math.ceil(fields * _CYCLE_FILM_FRAMES / _CYCLE_FIELDS)


def _pick_film_frames(cycle: Sequence[_RestoredField]) -> Iterator[_RestoredField]:
    """Yield the picture nearest each of a cycle's four instants, or of those in the part of a cycle that is given.

    The middles of 3:2 pictures are evenly spaced, so each comes out once whatever the phase.
    """
    skipped = cycle[0][0].time % _CYCLE_FIELDS
    for slot in range(_count_film_frames(skipped), _count_film_frames(skipped + len(cycle))):
        instant = cycle[0][0].time - skipped + (slot + 0.5) * _CYCLE_FIELDS / _CYCLE_FILM_FRAMES
        distances = [abs((picture.fields.start + picture.fields.stop) / 2 - instant) for _, picture, _ in cycle]
        yield cycle[distances.index(min(distances))]
