"""Estimates the time and the disk space that a job will take, from trial runs through the real encoder."""

import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vidrestore.errors import VidrestoreError
from vidrestore.jobs import excerpts
from vidrestore.jobs.footage import plan_without_indexing
from vidrestore.jobs.kernel_folder import choose_own_kernel
from vidrestore.jobs.limits import check_limits
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore import wording
from vidrestore.jobs.restore.disk_space import COPIES
from vidrestore.jobs.restore.output_format import derive_output_format
from vidrestore.jobs.restore.results import Request
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Plan
from vidrestore.problem import Segment
from vidrestore.stream import count_margin, restore_frames
from vidrestore.tape.blanks import classify_blank
from vidrestore.tape_plan import treats_segments
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read, sample
from vidrestore.video.source import Source
from vidrestore.video.writing.delivery import plan_delivery
from vidrestore.video.writing.target import Target
from vidrestore.video.writing.write import write_video

_TRIALS = (5, 20)  # stored frames, in whole cycles of 3:2 pulldown
_CONTAINERS = (".mp4", ".mkv", ".mov", ".mxf")
_BLANK_SAMPLES = 24  # frames, from which the blank share of a tape with no index is guessed


class _Pace(NamedTuple):
    """The seconds that a job takes to start, the seconds and the bytes of each output frame, and the file's suffix."""

    start_up: float
    seconds: float
    size: float
    suffix: str


def forecast_job(source: Source, plan: Plan, output: str | None, moments: Sequence[int]) -> str:
    """Return the time and the size to expect of one file, tried near one of these stored frames."""
    pace, blank = _measure_pace(source, plan, output, moments), _count_blank_frames(source, plan)
    frames = plan.problem.count_output_frames(range((source.frames or round(60 * source.format.rate)) - blank))
    subject = "The whole job" if source.frames else "Each minute of input"
    duration = wording.format_duration(pace.start_up + pace.seconds * frames)
    line = (
        f"{subject} should take about {duration} ({1 / pace.seconds:.1f} frames/s), "
        f"and give about {wording.format_size(pace.size * frames)} of picture as {pace.suffix}"
    )
    if blank:
        line += f", leaving out about {wording.format_duration(blank / float(source.format.rate))} of blanks"
    return line


def forecast_jobs(request: Request, pairs: Sequence[tuple[str, str]], reporter: Reporter) -> None:
    """Say what the unfinished ones of these inputs and outputs will take, and warn if the disk is too small for that.

    Only the first file of each format is tried. One that cannot be read is left out, as its job would be.
    """
    tried: dict[object, tuple[Plan, _Pace]] = {}
    seconds, sizes = 0.0, []
    for input, output in pairs:
        if input == "-" or (os.path.isfile(output) and not request.overwrite):
            continue
        with suppress(VidrestoreError):
            config = choose_own_kernel(request.config, input)
            source = check_limits(probe(input, config), config, output)
            if source.track.pipe or not source.frames:
                continue
            if source.format not in tried:
                planned, plan = plan_without_indexing(request.command, source, config)
                moments = excerpts.pick_detailed_frames(planned, 1, plan) or [0]
                pace = _measure_pace(planned, plan, output, moments)
                # Each stored frame of a screen recording gives less than one frame to restore.
                share = float(planned.format.rate / source.format.rate)
                tried[source.format] = plan, pace._replace(seconds=share * pace.seconds, size=share * pace.size)
            plan, pace = tried[source.format]
            frames = plan.problem.count_output_frames(range(source.frames))
            seconds += pace.start_up + pace.seconds * frames
            sizes.append(pace.size * frames)
    if not sizes:
        return
    size, needed = wording.format_size(sum(sizes)), sum(sizes) + (COPIES - 1) * max(sizes)
    line = f"This should take about {wording.format_duration(seconds)}, and give about {size} of picture"
    if pairs[0][1] == "-":
        reporter.say(line)
        return
    free = shutil.disk_usage(next(folder for folder in Path(pairs[0][1]).absolute().parents if folder.exists())).free
    space = (
        f"it needs {wording.format_size(needed)} of disk space while it runs, and {wording.format_size(free)} are free"
    )
    reporter.say(f"{line}; {space}")
    if needed > free:
        reporter.warn(f"the output will not fit: {space}")


def _measure_pace(source: Source, plan: Plan, output: str | None, moments: Sequence[int]) -> _Pace:
    """Return the pace of two trial runs, whose difference leaves out the cost of starting one."""
    middle = moments[len(moments) // 2]
    near = max(moments, key=lambda moment: (len(plan.find_segment(moment).frames), moment == middle))
    config, segment = plan.problem.config, plan.find_segment(near)
    suffix = Path(output or "").suffix.lower()
    suffix = suffix if suffix in _CONTAINERS else f".{config.output.ending}"
    stop = min(segment.frames.stop, source.frames or segment.frames.stop)
    first = max(5 * (min(near, stop - _TRIALS[1]) // 5), segment.frames.start)
    trials = (range(first, min(first + length, segment.frames.stop)) for length in _TRIALS)
    (few, start_up, _), (more, seconds, size) = (
        _run_trial(source, segment, trial, suffix, count_threads(config)) for trial in trials
    )
    more = max(more, 1)  # a lone frame of film may give none
    each_frame = (seconds - start_up) / (more - few) if more > few and seconds > start_up else seconds / more
    return _Pace(start_up, each_frame, size / more, suffix)


def _count_blank_frames(source: Source, plan: Plan) -> int:
    """Return how many stored frames the job will only copy: by the index, or else as a few samples suggest."""
    if plan.spans:
        blanks = [frames for frames, problem in plan.list_parts(range(plan.spans[-1].frames.stop)) if problem.blank]
        return sum(map(len, blanks))
    if not (source.frames and treats_segments(plan.command, plan.problem.config)):
        return 0
    frames = [frame for run in sample(source, _BLANK_SAMPLES, 1) for frame in run.frames]
    blank = sum(classify_blank(frame, source.format.layout) is not None for frame in frames)
    return source.frames * blank // len(frames) if blank < len(frames) else 0


def _run_trial(source: Source, segment: Segment, wanted: range, suffix: str, threads: int) -> tuple[int, float, int]:
    """Restore and encode some stored frames, and return the frames, the seconds and the bytes."""
    problem = segment.problem
    began, context, frames = time.perf_counter(), segment.widen(wanted, count_margin(problem)), 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"trial{suffix}")
        target = Target(str(path), derive_output_format(source.format, problem), problem.config.output)
        delivery = plan_delivery(target)
        with write_video(path, delivery.format if delivery else target.format, target.settings) as write:
            stored, store = read(source, context), delivery.convert_frame if delivery else None
            for frame in restore_frames(
                stored, problem, first=context.start, wanted=wanted, threads=threads, store=store
            ):
                write(frame)
                frames += 1
        return frames, time.perf_counter() - began, path.stat().st_size
