"""From stored frames to the pictures of single moments, and from restored pictures back to frames."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, tee
from typing import NamedTuple

from vidrestore.damage.scan import detection
from vidrestore.damage.scan.cadence import Pattern, follows
from vidrestore.frames import Field, Picture, Planes
from vidrestore.problem import Problem

_CYCLE_FIELDS, _CYCLE_FILM_FRAMES = 10, 4


class _Placed(NamedTuple):
    """One field, the frame that holds it as the earlier stages left it, and how it stands to the field before."""

    field: Field
    frame: Picture
    cut: bool
    same_moment: bool


_Shown = tuple[Field, Picture, Planes]
"""A field time, the picture that it shows, and that picture restored."""


def margin(problem: Problem) -> int:
    """The stored frames on each side that the pictures of a frame depend on."""
    forced = _forced(problem)
    return detection.reach(forced) + (0 if forced else 1)


def to_pictures(frames: Iterable[Picture], problem: Problem) -> Iterator[Picture]:
    """The moments that stored frames show: fields of video, progressive frames, and film frames with matched fields."""
    moment: list[_Placed] = []
    for placed in _fields(frames, problem):
        if moment and not placed.same_moment:
            yield _picture(moment)
            moment = []
        moment.append(placed)
    if moment:
        yield _picture(moment)


def assemble_frames(
    restored: Iterable[tuple[Picture, Planes]], problem: Problem, wanted: range
) -> Iterator[tuple[Planes, Planes]]:
    """The output frames for the stored frames `wanted`, at the problem's rate, each with the stored frame it shows."""
    shown = (
        (field, picture, planes)
        for picture, planes in restored
        for field in picture.sources
        if field.time // 2 in wanted
    )
    span = _CYCLE_FIELDS if problem.rate == "film" else 2
    for _, members in groupby(shown, lambda item: item[0].time // span):
        group = list(members)
        if problem.rate == "field":  # a repeated frame holds its later field: the earlier would step back in time
            chosen = [group[-1] if group[0][1].repeat else group[0], *group[1:]]
        else:
            chosen = list(_film_frames(group)) if problem.rate == "film" else group[:1]
        for field, _, planes in chosen:
            yield _weave(planes, group[1][2], field.parity) if problem.rate == "woven" else planes, field.frame


def _forced(problem: Problem) -> Pattern | None:
    return None if problem.scan == "auto" else problem.scan


def _fields(frames: Iterable[Picture], problem: Problem) -> Iterator[_Placed]:
    frames, ahead = tee(frames)
    top, bottom = problem.guard_rows
    lumas = (frame.planes[0][top + top % 2 : len(frame.planes[0]) - bottom] for frame in ahead)
    scans = detection.scan_frames(
        lumas, problem.layout, forced=_forced(problem), flagged=problem.flagged, pulldown=problem.pulldown
    )
    previous = None
    for frame, seen in zip(frames, scans, strict=True):
        steps, (earlier, later) = seen.cadence.steps, frame.sources
        carried_over = previous is not None and follows(previous, seen.cadence) and not steps[0]
        # A plane of one row has no second field.
        whole = min(len(plane) for plane in frame.planes) < 2
        earlier, later = earlier._replace(parity=seen.first), later._replace(parity=1 - seen.first)
        frame = replace(frame, repeat=True) if seen.repeat and steps[1] and not whole else frame
        yield _Placed(earlier, frame, seen.cuts[0], carried_over and not (whole or seen.cuts[0]))
        yield _Placed(later, frame, seen.cuts[1], whole or not (steps[1] or seen.cuts[1]))
        previous = seen.cadence


def _picture(moment: Sequence[_Placed]) -> Picture:
    start = moment[0].field
    # Of three fields, two share a stored frame, and so were compressed together.
    pair = moment[1:] if len(moment) == 3 and start.time % 2 else moment[:2]
    return replace(
        pair[0].frame,
        planes=_weave(pair[0].frame.planes, pair[-1].frame.planes, pair[0].field.parity),
        fields=range(start.time, start.time + len(moment)),
        parity=start.parity if len(moment) == 1 else None,
        cut=moment[0].cut,
        sources=tuple(placed.field for placed in moment),
    )


def _weave(first: Planes, second: Planes, parity: int) -> Planes:
    """The rows of one parity from the first frame, and the others from the second."""
    if first is second:
        return first
    woven = tuple(plane.copy() for plane in second)
    for plane, source in zip(woven, first, strict=True):
        plane[parity::2] = source[parity::2]
    return woven


def _film_count(fields: int) -> int:
    return -(-fields * _CYCLE_FILM_FRAMES // _CYCLE_FIELDS)


def _film_frames(cycle: Sequence[_Shown]) -> Iterator[_Shown]:
    """The picture nearest each of a cycle's four instants. The middles of 3:2 pictures are evenly spaced, so each
    comes out once whatever the phase."""
    for slot in range(_film_count(len(cycle))):
        instant = cycle[0][0].time + (slot + 0.5) * _CYCLE_FIELDS / _CYCLE_FILM_FRAMES
        distances = [abs((picture.fields.start + picture.fields.stop) / 2 - instant) for _, picture, _ in cycle]
        yield cycle[distances.index(min(distances))]
