"""Makes a plan for each segment of a tape, from that segment's own frames, and settles what they must share."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from vidrestore.cadences import FilmClock
from vidrestore.config.commands import apply_command_defaults
from vidrestore.config.schema import Config, is_auto
from vidrestore.config.stretches import list_stretches
from vidrestore.damage.edges import choose_shared_crop
from vidrestore.damage.scan import ScanLines
from vidrestore.finishing.colour.scenes import plan_shots
from vidrestore.finishing.enhancing import pool_advice
from vidrestore.frames import Run, Sides
from vidrestore.parallel.shares import OPEN
from vidrestore.plan import Footage, Plan, make_plan
from vidrestore.problem import Problem, Rate, Segment
from vidrestore.tape import Span, TapeIndex, index_frames
from vidrestore.tape.blanks import classify_blank

Task = tuple[range | None, Config]
"""What to plan: some frames, or None for all of them, and their config."""

_MIN_SHARE_FOR_RATE = 0.01  # of the frames: less video than this does not set the rate of a whole film


def needs_index(command: str, config: Config) -> bool:
    """Say whether a job reads the whole tape first: for its segments, chapters, bars, shots or recordings."""
    crops_bars = config.edges == "crop" and config.segments
    enhances = config.enhance.colour > 0 or (config.enhance.sound > 0 and config.segments)
    return treats_segments(command, config) or config.output.chapters or crops_bars or enhances


def plan_tape(
    command: str,
    footage: Footage,
    config: Config,
    index: TapeIndex | None,
    make_plans: Callable[[Sequence[Task]], Iterable[Plan]],
    origin: float = 0.0,
    windows: Sequence[range] = (),
) -> Plan:
    """Return the plan for footage whose frame 0 lies `origin` seconds into its input. With no index it is one segment.

    `make_plans` carries out each task, as `plan_task` does, and may share them among ranks. With `windows` in place
    of an index, the plan is for those frames alone, and each is a segment.
    """
    by_deck = config.kernel is None or is_auto(config.kernel)
    spans = [Span(window) for window in windows or [range(OPEN)]]
    if index and len(index.records) and treats_segments(command, config):
        spans = index.find_segments(by_deck)
    pictured = [span for span in spans if not span.blank]
    sampled = {span.frames: span.frames if len(spans) > 1 or windows else None for span in spans}
    pieces = [(span, piece) for span in spans for piece in _apply_stretches(span, config, footage.rate, origin)]
    tasks = [(sampled[span.frames], config) for span in pictured] or [(None, config)]
    tasks += [(sampled[span.frames], own) for span, (_, own) in pieces if own is not config]
    plans = list(make_plans(tasks))
    own_problems, stretched = (
        [plan.problem for plan in plans[: max(len(pictured), 1)]],
        iter(plans[len(pictured) or 1 :]),
    )

    weights = [len(span.frames) for span in pictured] or [1]
    rate, crop = _choose_rate(own_problems, weights), choose_shared_crop(own_problems, index.borders if index else None)
    clock = _choose_clock(own_problems, weights)
    problems = {span.frames: problem for span, problem in zip(pictured, own_problems, strict=False)}
    main = own_problems[weights.index(max(weights))]
    main = replace(main, advice=pool_advice([problem.advice for problem in own_problems], weights))
    blank = replace(main, guard_rows=(0, 0), mattes=(0, 0, 0, 0), findings={})
    segments, last = [], Span(range(OPEN)) if windows else spans[-1]
    for span, (frames, own) in pieces:
        problem = problems.get(span.frames) or replace(blank, blank=span.blank)
        if own is not config:
            problem = next(stretched).problem
        readable = _open_last(span.frames, last)
        segments.append(Segment(_open_last(frames, last), readable, _share(problem, rate, clock, crop)))
    if len(pictured) > 1 or config.stretches:  # no one kernel repeats this run, so the config keeps its own unresolved
        main = replace(main, config=apply_command_defaults(command, config))
    plan = Plan(command, _share(main, rate, clock, crop), tuple(segments), tuple(index.spans) if index else ())
    return _add_corrections(plan, footage, index, windows) if config.enhance.colour else plan


def plan_task(command: str, footage: Footage, task: Task, threads: int) -> Plan:
    """Return the plan for some frames, as if there were no others."""
    frames, config = task
    return make_plan(command, footage if frames is None else footage.cut(frames), config, threads)


def treats_segments(command: str, config: Config) -> bool:
    """Say whether a job gives each segment a plan of its own."""
    return command == "restore" and config.segments


def _add_corrections(plan: Plan, footage: Footage, index: TapeIndex | None, windows: Sequence[range]) -> Plan:
    """Return the plan with the colour correction of each shot. A scene may run on from one segment into the next."""

    def sample_unless_blank(runs: int, length: int, within: range) -> list[Run]:
        sampled = footage.sample(runs, length, within)
        return [run for run in sampled if run.frames and not classify_blank(run.frames[0], footage.layout)]

    shots = _list_shots(index, 0) if index else []
    for window in () if index else windows:
        frames = [frame for run in footage.sample(1, len(window), window) for frame in run.frames]
        records = list(index_frames(frames, footage.layout, rate=footage.rate))
        shots += _list_shots(TapeIndex(np.concatenate(records), footage.rate), window.start) if records else []
    planned, segments = plan_shots(shots, sample_unless_blank, plan.problem), []
    for segment in plan.segments:
        own = [
            shot
            for shot in planned
            if segment.frames.start <= shot.first + shot.frames and shot.first <= segment.frames.stop
        ]
        segments.append(replace(segment, problem=replace(segment.problem, shots=() if segment.problem.blank else own)))
    return replace(plan, problem=replace(plan.problem, shots=planned), segments=tuple(segments))


def _list_shots(index: TapeIndex, first: int) -> list[range]:
    """Return the frames between the cuts, blanks and segments of an index that starts at frame `first`."""
    starts = {
        *np.flatnonzero(index.records["cut"]).tolist(),
        *(span.frames.start for span in index.find_segments(False)),
    }
    return [range(first + start, first + stop) for start, stop in pairwise([*sorted(starts), len(index.records)])]


def _apply_stretches(span: Span, config: Config, rate: float, origin: float) -> list[tuple[range, Config]]:
    """Return a span's frames in pieces, each with the config that holds there. A blank has no use for another."""
    pieces, position = [], span.frames.start
    for stretch in [] if span.blank else list_stretches(config):
        first, last = (math.ceil((time - origin) * rate - 0.5) for time in (stretch.start, stretch.stop))
        if frames := range(max(first, position), min(last, span.frames.stop)):
            pieces += [(range(position, frames.start), config), (frames, stretch.config)]
            position = frames.stop
    return [piece for piece in (*pieces, (range(position, span.frames.stop), config)) if piece[0]]


def _open_last(frames: range, last: Span) -> range:
    """Return the frames, running to whatever end the input has if they are its last."""
    return range(frames.start, OPEN) if frames.stop == last.frames.stop else frames


def _choose_rate(problems: Sequence[Problem], frames: Sequence[int]) -> Rate:
    """Return the highest rate that a segment needs. One with too little motion to tell has no say."""
    telling = [ScanLines().get_finding(problem).measured != "unknown" for problem in problems]
    needed: dict[Rate, int] = {}
    for problem, count, tells in zip(problems, frames, telling, strict=True):
        if tells or not any(telling):
            needed[problem.rate] = needed.get(problem.rate, 0) + count
    order: tuple[Rate, ...] = ("woven", "field", "frame", "film")
    return next(rate for rate in order if needed.get(rate, 0) >= _MIN_SHARE_FOR_RATE * sum(needed.values()) > 0)


def _choose_clock(problems: Sequence[Problem], frames: Sequence[int]) -> FilmClock | None:
    """Return the clock of the longest segment of film. One under 3:2 pulldown has none."""
    films = [pair for pair in zip(frames, problems, strict=True) if pair[1].clock or pair[1].pulldown == "3:2"]
    return max(films, key=lambda pair: pair[0])[1].clock if films else None


def _share(problem: Problem, rate: Rate, clock: FilmClock | None, crop: tuple[Sides, Sides]) -> Problem:
    problem = replace(problem, clock=clock)
    return replace(problem, rate=rate, cropped=crop[0], boxed=crop[1], config=replace(problem.config, rate=rate))
