"""Makes the plan for a file, once what a screen recorder or a scaler did to its frames is undone."""

import math
from collections.abc import Sequence
from dataclasses import replace

from vidrestore.config.commands import KEEP_INTERLACE
from vidrestore.config.schema import Config
from vidrestore.damage.scan import Grid, ScanLines, Unscaled
from vidrestore.finishing import compute_output_shape
from vidrestore.frames import Run
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Footage, Plan, make_plan
from vidrestore.problem import Problem
from vidrestore.video.reading.read import sample
from vidrestore.video.reading.screen_recording import remove_repeats, undo_enlargement
from vidrestore.video.source import Source


def plan_file(command: str, source: Source, config: Config, alike: Sequence[Source] = ()) -> Plan:
    """Return the plan for one file. Files `alike` have the same damage, and help to measure it."""

    def sample_runs(runs: int, length: int) -> list[Run]:
        sources = [source, *alike][:: math.ceil((1 + len(alike)) / runs)]
        return [run for each in sources for run in sample(each, runs // len(sources), length, count_threads(config))]

    video = source.format
    footage = Footage(
        source.name, video.layout, video.plane_shapes, float(video.rate), source.frames, video.field_order, sample_runs
    )
    return make_plan(command, replace(footage, black=0 if video.full_range else 16), config, count_threads(config))


def plan_source(command: str, source: Source, config: Config, *, whole: bool = False) -> tuple[Source, Plan]:
    """Return the frames to restore, and the plan for them. Only a job on the `whole` source may read all of it."""
    source = _remove_repeats(command, source, config, whole=whole)
    plan = plan_file(command, source, config)
    resized = ScanLines().get_finding(plan.problem).resized
    if resized and resized["scaler"] and _may_recover(command, config) and not source.track.pipe:
        recovered = undo_enlargement(source, Grid(**resized))
        problem = plan_file(command, recovered, config).problem
        if (scan := ScanLines().get_finding(problem)).found:
            findings = {**problem.findings, "scan": replace(scan, resized=resized, recovered=True)}
            return recovered, Plan(command, replace(problem, findings=findings))
    return source, plan


def derive_planned_source(source: Source, plan: Plan) -> Source:
    """Return the frames that an earlier `plan_source` made its plan for."""
    source = _remove_repeats(plan.command, source, plan.problem.config, whole=True)
    scan = ScanLines().get_finding(plan.problem)
    return undo_enlargement(source, Grid(**scan.resized)) if scan.recovered and scan.resized else source


def get_enlargement(source: Source, problem: Problem) -> Unscaled | None:
    """Return what takes recovered frames back to the stored size, unless another size was asked for."""
    shape = source.format.height, source.format.width
    unscaled = source.derivation if isinstance(source.derivation, Unscaled) else None
    return unscaled if unscaled and compute_output_shape(shape, problem) == shape else None


def _remove_repeats(command: str, source: Source, config: Config, *, whole: bool) -> Source:
    if config.input.frame_rate is not None or not _may_recover(command, config):
        return source
    return remove_repeats(source, count_threads(config), whole=whole)


def _may_recover(command: str, config: Config) -> bool:
    deinterlaces = command not in KEEP_INTERLACE and config.rate != "woven" and config.field_order != "progressive"
    return deinterlaces and config.input.pictures == "auto"
