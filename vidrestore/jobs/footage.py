"""A file as the planner sees it, once what a screen recorder or a scaler did to its frames is undone."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from vidrestore.config.commands import KEEP_INTERLACE
from vidrestore.config.schema import Config
from vidrestore.damage.scan import repeats
from vidrestore.damage.scan.resized import Grid, Unscaled, find_grid
from vidrestore.damage.scan.survey import survey
from vidrestore.frames import Run
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Footage, Plan, make_plan
from vidrestore.problem import Problem
from vidrestore.stream import output_shape
from vidrestore.video.derived import RepeatsRemoved
from vidrestore.video.reading.read import read, sample
from vidrestore.video.reading.separate_fields import FIELD_RATE
from vidrestore.video.source import Source
from vidrestore.video.writing.playback import tag_colour_for_size

_RUNS, _RUN_FRAMES = 5, 25  # two whole cycles of 25 frames in 60


def plan_file(command: str, source: Source, config: Config, alike: Sequence[Source] = ()) -> Plan:
    """The plan for one file. Files `alike` have the same damage, and help to measure it."""

    def runs_of(runs: int, length: int) -> list[Run]:
        sources = [source, *alike][:: -(-(1 + len(alike)) // runs)]
        return [run for each in sources for run in sample(each, runs // len(sources), length, count_threads(config))]

    video = source.format
    footage = Footage(
        source.name, video.layout, video.plane_shapes, float(video.rate), source.frames, video.field_order, runs_of
    )
    plan = make_plan(command, replace(footage, black=0 if video.full_range else 16), config, count_threads(config))
    return replace(plan, decisions=(*source.recovery, *plan.decisions))


def plan_source(command: str, source: Source, config: Config, *, whole: bool = False) -> tuple[Source, Plan]:
    """The frames to restore, and the plan for them. Only a job on the `whole` source may read all of it first."""
    source = without_repeats(command, source, config, whole=whole)
    plan = plan_file(command, source, config)
    resized = plan.damage["scan"]["resized"]
    if resized and resized["scaler"] and _may_recover(command, config) and not source.track.pipe:
        recovered = _unscaled(source, Grid(**resized))
        second = plan_file(command, recovered, config)
        if second.damage["scan"]["found"]:
            second.damage["scan"] |= {"resized": resized, "recovered": True}
            return recovered, second
    return source, plan


def derive_planned_source(source: Source, plan: Plan) -> Source:
    """The frames that an earlier `plan_source` made its plan for."""
    source, scan = without_repeats(plan.command, source, plan.problem.config, whole=True), plan.damage["scan"]
    return _unscaled(source, Grid(**scan["resized"])) if scan.get("recovered") else source


def enlarged_again(source: Source, problem: Problem) -> Unscaled | None:
    """What takes recovered frames back to the stored size, unless another size was asked for."""
    shape = source.format.height, source.format.width
    unscaled = source.derivation if isinstance(source.derivation, Unscaled) else None
    return unscaled if unscaled and output_shape(shape, problem) == shape else None


def without_repeats(command: str, source: Source, config: Config, *, whole: bool) -> Source:
    """One copy of each woven frame, if the source has the rate of fields and stores them over and over."""
    format = source.format
    fixed = source.track.pipe or config.input.frame_rate is not None
    if (
        format.rate < FIELD_RATE
        or fixed
        or not _may_recover(command, config)
        or not (rate := _tape_rate(source, config))
    ):
        return source
    step = format.rate / rate
    picks = repeats.picks(repeats.changes((frame[0] for frame in read(source)), format.layout), step) if whole else ()
    times = "twice" if abs(step - 2) < 0.01 else f"{float(step):.1f} times"
    line = f"Repeats: each woven frame is stored {times}; take it once, at {float(rate):.4g} frames a second"
    thinned = source.derive(RepeatsRemoved(step, picks), format)
    return replace(thinned, frames=len(picks) or thinned.frames, recovery=(*source.recovery, line))


def _may_recover(command: str, config: Config) -> bool:
    deinterlaces = command not in KEEP_INTERLACE and config.rate != "woven" and config.field_order != "progressive"
    return deinterlaces and config.input.pictures == "auto"


def _tape_rate(source: Source, config: Config) -> Fraction | None:
    format, shares, distinct = source.format, [], []
    for run in sample(source, 2, 8, count_threads(config)):  # most such files have no repeats, and show it at once
        if repeats.share_of_new(repeats.changes((frame[0] for frame in run.frames), format.layout)[1:]) == 1:
            return None
    for run in sample(source, _RUNS, _RUN_FRAMES, count_threads(config)):
        changed = repeats.changes((frame[0] for frame in run.frames), format.layout)
        if (share := repeats.share_of_new(changed[1:])) is not None:
            shares.append(share)
            distinct.append((run.frames, changed))
    if rate := repeats.true_rate(shares, format.rate):
        runs = [[frames[n] for n in repeats.picks(changed, format.rate / rate)] for frames, changed in distinct]
        if survey(runs, format.layout, format.field_order).fallback != "progressive" or find_grid(runs, format.layout):
            return rate
    return None


def _unscaled(source: Source, grid: Grid) -> Source:
    format = source.format
    aspect = (format.aspect or 1) / Fraction(grid.pitch).limit_denominator(1000)
    colour = tag_colour_for_size(format, format.width, grid.rows)
    format = replace(format, height=grid.rows, aspect=aspect, field_order=None, colour=colour)
    line = f"Combing: resized, from about {round(grid.stored / grid.pitch)} rows; undo that to recover the fields"
    return replace(source.derive(Unscaled(grid, format.layout), format), recovery=(*source.recovery, line))
