"""`--preview`: a few excerpts before and after, and the time and size to expect, before a job starts."""

import io
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from PIL import Image

from vidrestore.config.schema import Config, is_auto
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs import display, excerpts
from vidrestore.jobs.excerpts import Excerpt
from vidrestore.jobs.footage import plan_without_indexing
from vidrestore.jobs.indexing import index_window
from vidrestore.jobs.inputs import find_inputs
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore import wording
from vidrestore.jobs.restore.results import Request
from vidrestore.jobs.restore.run import derive_output_format
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Plan
from vidrestore.problem import Problem, Segment
from vidrestore.stream import count_margin, restore_frames
from vidrestore.tape.blanks import classify_blank
from vidrestore.tape_plan import treats_segments
from vidrestore.video.files.paths import check_output, write_atomically
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read, sample
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time
from vidrestore.video.writing.write import write_video

_EXCERPTS = 3
_CLIP_FRAMES = 15  # stored frames of each moment, in a moving preview
_TRIALS = (5, 20)  # stored frames, in whole cycles of 3:2 pulldown
_CONTAINERS = (".mp4", ".mkv", ".mov")
_GUTTER = 6
_WINDOW_SECONDS = 2  # on each side of a moment, which are indexed where the tape is not
_BLANK_SAMPLES = 24  # frames, from which the blank share of a tape with no index is guessed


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
    threads, moments = count_threads(request.config), list[int]()

    def find_windows(source: Source) -> list[range]:
        if not treats_segments(request.command, request.config):
            return []
        moments[:] = excerpts.pick_detailed_frames(source, _EXCERPTS)
        return _find_segments_around(source, moments, request.config, threads)

    source, plan = plan_without_indexing(request.command, source, request.config, find_windows)
    if plan.is_blank:
        raise VidrestoreError(f"{source.name}: it is blank throughout, so there is nothing to preview")
    for line in wording.describe_plan(source, plan):
        reporter.say(str(line))
    for warning in wording.list_plan_warnings(source, plan):
        reporter.warn(warning)
    firsts = [moment for moment in moments if any(moment in segment.frames for segment in plan.segments)]
    if treats_segments(request.command, request.config):
        reporter.say(f"Planned from: {_describe_basis(plan, firsts)}")
    firsts = firsts or excerpts.pick_detailed_frames(source, _EXCERPTS, plan)

    restored = excerpts.restore_excerpts(source, plan, firsts, 1 if suffix == ".png" else _CLIP_FRAMES, threads)
    if suffix == ".png":
        write_atomically(Path(preview), _draw_sheet(restored, source))
    else:
        _write_clips(preview, restored, source, plan.problem, request.overwrite)
    reporter.say(f"Preview: {preview}")
    reporter.say(_forecast_job(source, plan, output, firsts, threads))
    if output:
        reporter.say(f"To write {output}, run the command again without --preview")


def _find_segments_around(source: Source, moments: Sequence[int], config: Config, threads: int) -> list[range]:
    """Return the segments that hold these frames, as far as a few seconds on each side of them show."""
    reach, windows = round(_WINDOW_SECONDS * source.format.rate), list[range]()
    for moment in sorted(moments):
        start = windows.pop().start if windows and windows[-1].stop >= moment - reach else max(moment - reach, 0)
        windows.append(range(start, moment + reach))
    segments = []
    for window in windows:
        for span in index_window(source, window, threads).find_segments(
            config.kernel is None or is_auto(config.kernel)
        ):
            frames = window[span.frames.start : span.frames.stop]
            if not span.blank and any(moment in frames for moment in moments):
                segments.append(frames)
    return segments


def _describe_basis(plan: Plan, moments: Sequence[int]) -> str:
    if plan.spans:
        return "the stored index of the whole tape, as the job will be"
    basis = "some seconds around each moment" if moments else "samples that show no picture"
    return f"{basis}. The job reads the whole tape and may decide otherwise; after inspect --whole, a preview does too"


def _draw_sheet(restored: Iterable[Excerpt], source: Source) -> bytes:
    """Return a PNG with a row for each excerpt. Only the width is stretched, so that combing stays as it is."""
    rows = []
    for excerpt in restored:
        still = excerpts.render_still(excerpt, source)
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


def _forecast_job(source: Source, plan: Plan, output: str | None, moments: Sequence[int], threads: int) -> str:
    """Return the time and size to expect. The difference of two trial runs leaves out the cost of starting one."""
    near = max(
        moments, key=lambda moment: (len(plan.find_segment(moment).frames), moment == moments[len(moments) // 2])
    )
    problem, segment = plan.problem, plan.find_segment(near)
    suffix = Path(output or "").suffix.lower()
    suffix = suffix if suffix in _CONTAINERS else f".{problem.config.output.ending}"
    stop = min(segment.frames.stop, source.frames or segment.frames.stop)
    first = max(5 * (min(near, stop - _TRIALS[1]) // 5), segment.frames.start)
    (few, start_up, _), (more, seconds, size) = (
        _run_trial(source, segment, range(first, min(first + length, segment.frames.stop)), suffix, threads)
        for length in _TRIALS
    )
    more = max(more, 1)  # a lone frame of film may give none
    each_frame = (seconds - start_up) / (more - few) if more > few and seconds > start_up else seconds / more
    stored = source.frames or round(60 * source.format.rate)
    blank = _count_blank_frames(source, plan)
    frames = problem.count_output_frames(range(stored - blank))
    left_out = (
        f", leaving out about {wording.format_duration(blank / float(source.format.rate))} of blanks" if blank else ""
    )
    subject = "The whole job" if source.frames else "Each minute of input"
    duration = wording.format_duration(start_up + each_frame * frames)
    return (
        f"{subject} should take about {duration} ({1 / each_frame:.1f} frames/s), "
        f"and give about {wording.format_size(size / more * frames)} of picture as {suffix}{left_out}"
    )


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
        with write_video(path, derive_output_format(source.format, problem), problem.config.output) as write:
            stored = read(source, context)
            for frame in restore_frames(stored, problem, first=context.start, wanted=wanted, threads=threads):
                write(frame)
                frames += 1
        return frames, time.perf_counter() - began, path.stat().st_size
