"""`--preview`: a few excerpts before and after, and the time and size to expect, before a job starts."""

import io
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from PIL import Image

from vidrestore.damage.wording import list_warnings
from vidrestore.errors import UsageError
from vidrestore.jobs import display, excerpts
from vidrestore.jobs.excerpts import Excerpt
from vidrestore.jobs.footage import plan_source
from vidrestore.jobs.inputs import find_inputs
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore import wording
from vidrestore.jobs.restore.results import Request
from vidrestore.jobs.restore.run import derive_output_format
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.margins import widen_range
from vidrestore.problem import Problem
from vidrestore.stream import count_margin, restore_frames
from vidrestore.video.files.paths import check_output, write_atomically
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time
from vidrestore.video.writing.write import write_video

_EXCERPTS = 3
_CLIP_FRAMES = 15  # stored frames of each moment, in a moving preview
_TRIALS = (5, 20)  # stored frames, in whole cycles of 3:2 pulldown
_CONTAINERS = (".mp4", ".mkv", ".mov")
_GUTTER = 6


def write_preview(
    request: Request, inputs: Sequence[str], output: str | None, preview: str, reporter: Reporter
) -> None:
    """Write the preview of one input. The `output` is not written: it only says which format to estimate for."""
    suffix = Path(preview).suffix.lower()
    if suffix not in (".png", *_CONTAINERS):
        raise UsageError(f"--preview {preview}: name a .png or an .mp4 file")
    names = [found.name for found in find_inputs(inputs)]
    if len(names) != 1 or names == ["-"]:
        raise UsageError("--preview samples one file, so it takes neither a pipe nor several inputs")
    source = probe(names[0], request.config)
    check_output(preview, names, request.overwrite)
    source, plan = plan_source(request.command, source, request.config)
    for line in wording.describe_plan(source, plan):
        reporter.say(str(line))
    for warning in list_warnings(plan.problem):
        reporter.warn(warning)

    problem, threads = plan.problem, count_threads(request.config)
    firsts = excerpts.pick_detailed_frames(source, _EXCERPTS)
    restored = excerpts.restore_excerpts(source, problem, firsts, 1 if suffix == ".png" else _CLIP_FRAMES, threads)
    if suffix == ".png":
        write_atomically(Path(preview), _draw_sheet(restored, source, problem))
    else:
        _write_clips(preview, restored, source, problem, request.overwrite)
    reporter.say(f"Preview: {preview}")
    reporter.say(_forecast_job(source, problem, output, firsts[len(firsts) // 2], threads))
    if output:
        reporter.say(f"To write {output}, run the command again without --preview")


def _draw_sheet(restored: Iterable[Excerpt], source: Source, problem: Problem) -> bytes:
    """Return a PNG with a row for each excerpt. Only the width is stretched, so that combing stays as it is."""
    rows = []
    for excerpt in restored:
        still = excerpts.render_still(excerpt, source, problem)
        size = (max(round(still.before.height * still.aspect), 1), still.before.height)
        pair = zip((still.before, still.after), _name_sides(source, excerpt), strict=True)
        rows.append([display.add_label(image.resize(size, Image.Resampling.LANCZOS), label) for image, label in pair])
    across, down = (side + _GUTTER for side in rows[0][0].size)
    sheet = Image.new("RGB", (2 * across - _GUTTER, len(rows) * down - _GUTTER))
    for row, images in enumerate(rows):
        for column, image in enumerate(images):
            sheet.paste(image, (column * across, row * down))
    stream = io.BytesIO()
    sheet.save(stream, "png")
    return stream.getvalue()


def _write_clips(name: str, restored: Iterable[Excerpt], source: Source, problem: Problem, overwrite: bool) -> None:
    video = derive_output_format(source.format, problem)
    video = replace(video, rate=max(video.rate, source.format.rate))
    with write_video(
        name, replace(display.double_width(video), field_order="progressive"), overwrite=overwrite
    ) as write:
        for excerpt in restored:
            for number, after in enumerate(excerpt.after):
                before = excerpt.before[number * len(excerpt.before) // len(excerpt.after)]
                frames = (display.conform_frame(before, video.layout, video), after)
                write(display.place_side_by_side(frames, _name_sides(source, excerpt), video))


def _name_sides(source: Source, excerpt: Excerpt) -> tuple[str, str]:
    return f"Before, {format_time(source.time_of(excerpt.first))}", "After"


def _forecast_job(source: Source, problem: Problem, output: str | None, near: int, threads: int) -> str:
    """Return the time and size to expect. The difference of two trial runs leaves out the cost of starting one."""
    suffix = Path(output or "").suffix.lower()
    suffix = suffix if suffix in _CONTAINERS else f".{problem.config.output.ending}"
    first = 5 * (max(min(near, (source.frames or 0) - _TRIALS[1]), 0) // 5)
    (few, start_up, _), (more, seconds, size) = (
        _run_trial(source, problem, range(first, first + length), suffix, threads) for length in _TRIALS
    )
    each_frame = (seconds - start_up) / (more - few) if more > few and seconds > start_up else seconds / more
    frames = problem.count_output_frames(range(source.frames or round(60 * source.format.rate)))
    subject = "The whole job" if source.frames else "Each minute of input"
    duration = wording.format_duration(start_up + each_frame * frames)
    return (
        f"{subject} should take about {duration} ({1 / each_frame:.1f} frames/s), "
        f"and give about {wording.format_size(size / more * frames)} of picture as {suffix}"
    )


def _run_trial(source: Source, problem: Problem, wanted: range, suffix: str, threads: int) -> tuple[int, float, int]:
    """Restore and encode some stored frames, and return the frames, the seconds and the bytes."""
    began, context, frames = time.perf_counter(), widen_range(wanted, count_margin(problem)), 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"trial{suffix}")
        with write_video(path, derive_output_format(source.format, problem), problem.config.output) as write:
            stored = read(source, context)
            for frame in restore_frames(stored, problem, first=context.start, wanted=wanted, threads=threads):
                write(frame)
                frames += 1
        return frames, time.perf_counter() - began, path.stat().st_size
