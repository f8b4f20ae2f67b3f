"""Makes the plan for a file, once what a screen recorder or a scaler did to its frames is undone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from vidrestore.config.commands import KEEP_INTERLACE
from vidrestore.config.schema import Config
from vidrestore.damage.scan import Grid, ScanLines, Unscaled
from vidrestore.finishing import compute_output_shape
from vidrestore.frames import Run
from vidrestore.jobs.film_speed import time_film
from vidrestore.jobs.indexing import find_stored_index
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.ranks import Ranks
from vidrestore.plan import Footage, Plan, make_plan
from vidrestore.problem import Problem
from vidrestore.tape import TapeIndex
from vidrestore.tape_plan import Task, plan_tape, plan_task
from vidrestore.video.reading.read import sample, sample_within
from vidrestore.video.reading.screen_recording import remove_repeats, undo_enlargement
from vidrestore.video.source import Source
from vidrestore.video.timing.drift import correct_clock_drift
from vidrestore.video.timing.packet_count import count_packets
from vidrestore.video.writing.colour_matrices import LUMA_WEIGHTS


def plan_file(command: str, source: Source, config: Config, alike: Sequence[Source] = ()) -> Plan:
    """Return the plan for one file as a single segment. Files `alike` have the same damage, and help to measure it."""
    return make_plan(command, _describe_footage(source, config, alike), config, count_threads(config))


def plan_source(
    command: str,
    source: Source,
    config: Config,
    *,
    whole: bool = False,
    find_index: Callable[[Source], TapeIndex | None] = lambda _: None,
    find_windows: Callable[[Source], Sequence[range]] = lambda _: (),
    ranks: Ranks | None = None,
) -> tuple[Source, Plan]:
    """Return the frames to restore, and the plan for them. Only a job on the `whole` source may read all of it.

    Where `find_index` gives an index, each segment gets a plan of its own. Those are shared among any `ranks`.
    Where it gives none, `find_windows` may name the only frames to plan for.
    """

    def plan_segments(source: Source) -> Plan:
        def make_plans(tasks: Sequence[Task]) -> list[Plan]:
            if ranks is None or len(tasks) == 1:
                return _plan_share(Ranks(), command, source, tasks)
            shares = ranks.run_everywhere(_plan_share, command, source, tasks)
            return [shares[number % ranks.size][number // ranks.size] for number in range(len(tasks))]

        footage, index = _describe_footage(source, config), find_index(source)
        windows = () if index else find_windows(source)
        plan = plan_tape(command, footage, config, index, make_plans, source.time_of(0), windows)
        return time_film(source, plan) if whole else plan

    source = derive_tape_frames(command, source, config, whole=whole)
    plan = plan_segments(source)
    resized = ScanLines().get_finding(plan.problem).resized
    if resized and resized["scaler"] and _may_recover(command, config) and not source.track.pipe:
        recovered = undo_enlargement(source, Grid(**resized))
        second = plan_segments(recovered)
        if (scan := ScanLines().get_finding(second.problem)).found:
            findings = {**second.problem.findings, "scan": replace(scan, resized=resized, recovered=True)}
            return recovered, replace(second, problem=replace(second.problem, findings=findings))
    return source, plan


def plan_without_indexing(
    command: str, source: Source, config: Config, find_windows: Callable[[Source], Sequence[range]] = lambda _: ()
) -> tuple[Source, Plan]:
    """Return the frames and the plan of the job itself if their index is stored, or else a plan from samples."""
    if not find_stored_index(source, config):
        return plan_source(command, source, config, find_windows=find_windows)
    exact = correct_clock_drift(count_packets(source))
    find_index = partial(find_stored_index, config=config)
    return plan_source(command, exact, config, find_index=find_index, find_windows=find_windows)


def _plan_share(ranks: Ranks, command: str, source: Source, tasks: Sequence[Task]) -> list[Plan]:
    own = tasks[ranks.rank :: ranks.size]
    return [plan_task(command, _describe_footage(source, task[1]), task, count_threads(task[1])) for task in own]


def _describe_footage(source: Source, config: Config, alike: Sequence[Source] = ()) -> Footage:
    def sample_runs(runs: int, length: int, within: range | None) -> list[Run]:
        if within:
            return sample_within(source, within, runs, length, count_threads(config))
        sources = [source, *alike][:: math.ceil((1 + len(alike)) / runs)]
        return [run for each in sources for run in sample(each, runs // len(sources), length, count_threads(config))]

    video, black = source.format, 0 if source.format.full_range else 16
    facts = source.name, video.layout, video.plane_shapes, float(video.rate), source.frames, video.field_order
    weights = LUMA_WEIGHTS.get(video.usual_matrix, Problem.luma_weights)
    return Footage(*facts, sample_runs, black, pixel_aspect=float(video.aspect or 1), luma_weights=weights)


def derive_planned_source(source: Source, plan: Plan) -> Source:
    """Return the frames that an earlier `plan_source` made its plan for."""
    source = derive_tape_frames(plan.command, source, plan.problem.config, whole=True)
    scan = ScanLines().get_finding(plan.problem)
    return undo_enlargement(source, Grid(**scan.resized)) if scan.recovered and scan.resized else source


def get_enlargement(source: Source, problem: Problem) -> Unscaled | None:
    """Return what takes recovered frames back to the stored size, unless another size was asked for."""
    shape = source.format.height, source.format.width
    unscaled = source.derivation if isinstance(source.derivation, Unscaled) else None
    keeps_size = not problem.config.output.size and compute_output_shape(shape, problem) == shape
    return unscaled if keeps_size else None


def derive_tape_frames(command: str, source: Source, config: Config, *, whole: bool) -> Source:
    """Return the source with the frames that the tape had."""
    return remove_screen_repeats(command, source, config, whole=whole)


def remove_screen_repeats(command: str, source: Source, config: Config, *, whole: bool) -> Source:
    """Return the source without the repeats of a screen recording, where the command and the config allow that."""
    if config.input.frame_rate is not None or not _may_recover(command, config):
        return source
    return remove_repeats(source, count_threads(config), whole=whole)


def _may_recover(command: str, config: Config) -> bool:
    deinterlaces = command not in KEEP_INTERLACE and config.rate != "woven" and config.field_order != "progressive"
    return deinterlaces and config.input.pictures == "auto"
