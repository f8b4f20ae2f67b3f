"""`--preview`: a few excerpts before and after, and the time and size to expect, before a job starts."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from PIL import Image

from vidrestore.config.schema import Config, is_auto
from vidrestore.config.trials import list_trials
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs import display, excerpts
from vidrestore.jobs.excerpts import Excerpt
from vidrestore.jobs.footage import plan_without_indexing, remove_screen_repeats
from vidrestore.jobs.indexing import index_window
from vidrestore.jobs.inputs import find_inputs
from vidrestore.jobs.kernel_folder import choose_own_kernel
from vidrestore.jobs.limits import check_sizes
from vidrestore.jobs.merging import merge_captures
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore import wording
from vidrestore.jobs.restore.output_format import derive_output_format
from vidrestore.jobs.restore.results import Request
from vidrestore.jobs.tools.forecast import forecast_job
from vidrestore.jobs.tools.sound_preview import SoundPreview, preview_sound
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.ranks import Ranks
from vidrestore.plan import Plan
from vidrestore.problem import Problem
from vidrestore.tape_plan import treats_segments
from vidrestore.video.files.paths import check_output, write_atomically
from vidrestore.video.reading.probe import probe
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time
from vidrestore.video.timing.gaps import find_long_gaps
from vidrestore.video.writing.write import write_video

_EXCERPTS = 3
_CLIP_FRAMES = 15  # stored frames of each moment, in a moving preview
_CONTAINERS = (".mp4", ".mkv", ".mov")
_GUTTER = 6
_WINDOW_SECONDS = 2  # on each side of a moment, which are indexed where the tape is not

_Row = dict[str, Excerpt]
"""One moment as each plan restores it, by the plan's label."""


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
    trials = list_trials(request.config)
    request = replace(request, config=choose_own_kernel(request.config, names[0]))
    source = probed = probe(names[0], request.config)
    check_output(preview, names, request.overwrite)
    check_sizes(source, request.config)
    for gap in find_long_gaps(source):
        reporter.warn(f"{source.name}: {gap}; {gap.advice}")
    threads, moments = count_threads(request.config), list[int]()
    if request.config.input.merge:
        tape = remove_screen_repeats(request.command, source, request.config, whole=False)
        moments = excerpts.pick_detailed_frames(tape, _EXCERPTS) or [0]
        source = probed = merge_captures(request.command, source, request.config, reporter, Ranks(), moments)

    def find_windows(source: Source) -> list[range]:
        needs_shots = any(config.enhance.colour for config in (request.config, *trials.values()))
        if not (treats_segments(request.command, request.config) or needs_shots):
            return []
        moments[:] = moments or excerpts.pick_detailed_frames(source, _EXCERPTS)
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

    plans = {"After": plan}
    if trials:
        configs = {label: choose_own_kernel(config, names[0]) for label, config in trials.items()}
        plans = {
            label: plan_without_indexing(request.command, probed, own, find_windows)[1]
            for label, own in configs.items()
        }
    is_steadied = any(own.problem.config.enhance.steady for own in plans.values())
    length = _CLIP_FRAMES if suffix != ".png" else excerpts.EXPOSED_FRAMES if is_steadied else 1
    rows = (
        {
            label: next(excerpts.restore_excerpts(source, own, [first], length, threads), None)
            for label, own in plans.items()
        }
        for first in firsts
    )
    whole_rows = (cast(_Row, row) for row in rows if all(row.values()))
    if sound := preview_sound(source, plans, firsts[len(firsts) // 2] if firsts else 0):
        reporter.say(f"Enhance sound: {sound.summary}" + ("; an .mp4 preview plays it" if suffix == ".png" else ""))
    if suffix == ".png":
        write_atomically(Path(preview), _draw_sheet(whole_rows, source, sound))
    else:
        _write_clips(preview, whole_rows, source, plan.problem, len(plans), request.overwrite, sound)
    reporter.say(f"Preview: {preview}")
    reporter.say(forecast_job(source, plan, output, firsts))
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


def _draw_sheet(restored: Iterable[_Row], source: Source, sound: SoundPreview | None) -> bytes:
    """Return a PNG with a row for each moment. Only the width is stretched, so that combing stays as it is."""
    rows = []
    for row, names in _add_long_exposures(restored, source):
        stills = [excerpts.render_still(excerpt, source) for excerpt in row.values()]
        before = stills[0].before
        size = (max(round(before.height * stills[0].aspect), 1), before.height)
        labelled = zip((before, *(still.after for still in stills)), names, strict=True)
        rows.append(
            [display.add_label(image.resize(size, Image.Resampling.LANCZOS), label) for image, label in labelled]
        )
    rows += [sound.draw_images(rows[0][0].size)] if sound else []
    across, down = (side + _GUTTER for side in rows[0][0].size)
    sheet = Image.new("RGB", (len(rows[0]) * across - _GUTTER, len(rows) * down - _GUTTER))
    for number, images in enumerate(rows):
        for column, image in enumerate(images):
            sheet.paste(image, (column * across, number * down))
    stream = io.BytesIO()
    sheet.save(stream, "png")
    return stream.getvalue()


def _add_long_exposures(restored: Iterable[_Row], source: Source) -> Iterator[tuple[_Row, list[str]]]:
    """Yield each row with its labels. One of several frames is followed by their mean, which shows the shake."""
    for row in restored:
        names = _name_columns(source, row)
        yield row, names
        if (count := len(next(iter(row.values())).before)) > 1:
            exposed = {label: excerpts.lay_frames_over(excerpt) for label, excerpt in row.items()}
            yield exposed, [f"{name}: {count} frames at once" for name in names]


def _write_clips(
    name: str,
    restored: Iterable[_Row],
    source: Source,
    problem: Problem,
    count: int,
    overwrite: bool,
    sound: SoundPreview | None,
) -> None:
    """Write each moment's frames as they were, beside what each of `count` plans makes of them. Any sound follows."""
    video = derive_output_format(source.format, problem)
    video = replace(video, rate=max(video.rate, source.format.rate))
    wide = replace(display.multiply_width(video, 1 + count), field_order="progressive")
    shown = 0
    with write_video(name, wide, overwrite=overwrite) as write:
        for row in restored:
            first = next(iter(row.values()))
            for number in range(len(first.after)):
                sides = [first.before, *(excerpt.after for excerpt in row.values())]
                frames = (side[number * len(side) // len(first.after)] for side in sides)
                conformed = [display.conform_frame(frame, source.format.layout, video) for frame in frames]
                write(display.place_side_by_side(conformed, _name_columns(source, row), video))
                shown += 1
        for frame in sound.draw_frames(video) if sound else ():
            write(frame)
    if sound:
        sound.add_to_video(name, float(shown / video.rate))


def _name_columns(source: Source, row: _Row) -> list[str]:
    return [f"Before, {format_time(source.time_of(next(iter(row.values())).first))}", *row]
