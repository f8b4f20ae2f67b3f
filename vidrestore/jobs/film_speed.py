"""`--rate film` on repeated or blended film: reads it through once, for its exact rate and the list of its frames."""

from contextlib import closing
from dataclasses import replace

from vidrestore.damage import scan
from vidrestore.damage.scan.film.timing import FilmFrames
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Plan
from vidrestore.problem import Segment
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source


def time_film(source: Source, plan: Plan) -> Plan:
    """Return the plan with a clock that gives each film frame once. The longest film sets the rate of all."""
    if not plan.problem.clock or source.track.pipe:
        return plan
    films = {
        number: _list_frames(source, segment)
        for number, segment in enumerate(plan.segments)
        if segment.problem.cadence and not segment.problem.blank
    }
    if not films:
        return plan
    longest = max(films, key=lambda number: len(films[number].stored))
    cadence = plan.segments[longest].problem.cadence
    assert cadence
    clock = scan.choose_clock(films[longest], cadence, source.format.rate)
    clocks = (scan.time_frames(films[n], clock) if n in films else clock for n in range(len(plan.segments)))
    segments = (
        replace(segment, problem=replace(segment.problem, clock=own))
        for segment, own in zip(plan.segments, clocks, strict=True)
    )
    return replace(plan, problem=replace(plan.problem, clock=clock), segments=tuple(segments))


def _list_frames(source: Source, segment: Segment) -> FilmFrames:
    problem = segment.problem
    assert problem.cadence
    with closing(read(source, segment.frames, threads=count_threads(problem.config))) as frames:
        lumas = (scan.crop_guard_rows(frame[0], problem) for frame in frames)
        return scan.list_film_frames(lumas, problem.layout, problem.cadence, segment.frames.start)
