"""`compare`: scores one file against another, and shows the two side by side."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import zip_longest
from os.path import basename
from typing import Any

from vidrestore.config.schema import Config
from vidrestore.damage.edges import compute_cropped_shape, crop_sides
from vidrestore.errors import UsageError
from vidrestore.frames import Planes, Sides
from vidrestore.jobs import display
from vidrestore.jobs.limits import check_gaps
from vidrestore.jobs.passes import report_early_endings, show_progress
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.tools.metrics import Score, score_plane
from vidrestore.jobs.tools.trials import find_origin
from vidrestore.video.files.paths import check_output
from vidrestore.video.reading.log import ReadLog
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time
from vidrestore.video.writing.write import write_video

_METRICS = ("psnr", "snr", "ssim")


@dataclass(frozen=True)
class Comparison:
    """For each frame, a score for each of the planes that `planes` names."""

    reference: str
    other: str
    planes: str
    scores: list[tuple[Score, ...]]
    exit_status: int

    def to_json(self) -> dict[str, Any]:
        """Return the scores as JSON's types. Identical planes have infinite dB, which JSON can only give as null."""

        def tabulate(scores: Iterable[Score]) -> dict[str, dict[str, float | None]]:
            rows = self._name_scores(scores)
            return {
                name: {metric: _keep_finite(getattr(row, metric)) for metric in _METRICS} for name, row in rows.items()
            }

        return {
            "format_version": 1,
            "reference": self.reference,
            "other": self.other,
            "frames": len(self.scores),
            "overall": tabulate(self._sum_scores()),
            "per_frame": [tabulate(frame) for frame in self.scores],
        }

    def format_lines(self, per_frame: bool) -> Iterator[str]:
        """Yield the scores as a table."""
        yield f"{'frame':>7}  {'plane':<6}{'PSNR dB':>8}{'SNR dB':>8}{'SSIM':>8}"
        for frame, scores in [*enumerate(self.scores if per_frame else []), ("overall", self._sum_scores())]:
            for name, row in self._name_scores(scores).items():
                yield f"{frame:>7}  {name:<6}{row.psnr:8.2f}{row.snr:8.2f}{row.ssim:8.4f}"

    def _sum_scores(self) -> tuple[Score, ...]:
        return tuple(sum(plane, Score()) for plane in zip(*self.scores, strict=True))

    def _name_scores(self, scores: Iterable[Score]) -> dict[str, Score]:
        rows = dict(zip(self.planes, scores, strict=True))
        return {**rows, "all": sum(rows.values(), Score())}


def compare_files(
    reference: str, other: str, output: str | None, config: Config, overwrite: bool, reporter: Reporter
) -> Comparison:
    """Score every frame of the faster file against the frame that the slower one shows at that time."""
    if reference == other == "-":
        raise UsageError("only one of the two files can come from stdin")
    opened = [_open_matching(*names, config, reporter) for names in ((reference, other), (other, reference))]
    sources = [_crop_format(source, sides) for source, sides in opened]
    for source in sources:
        check_gaps(source, config)
    planes = _find_common_planes(sources[0], sources[1], reporter)
    video, theirs = (source.format for source in sources)
    fastest = max(sources, key=lambda source: source.format.rate)
    rate, logs = fastest.format.rate, [ReadLog(), ReadLog()]
    if video.rate != theirs.rate:
        reporter.say(f"The files have {video.rate} and {theirs.rate} frames a second; frames are matched by time.")

    scores = []
    with ExitStack() as stack:
        if output:
            check_output(output, [reference, other], overwrite)
            both = display.multiply_width(replace(video, rate=rate, field_order=fastest.format.field_order))
            write = stack.enter_context(write_video(output, both, config.output, overwrite=overwrite))
        streams = [
            stack.enter_context(closing(_read_at_rate(*each, log, rate)))
            for each, log in zip(opened, logs, strict=True)
        ]
        for truth, frame in show_progress(
            _pair_frames(streams[0], streams[1], reporter), other, fastest.frames, reporter
        ):
            levels = zip(map(video.layout.to_levels, truth), map(theirs.layout.to_levels, frame), planes, strict=False)
            scores.append(tuple(score_plane(first, second, video.layout.peak) for first, second, _ in levels))
            if output:
                frames = (truth, display.conform_frame(frame, theirs.layout, video))
                write(display.place_side_by_side(frames, _shorten_names(reference, other), video))
    status = report_early_endings(zip((reference, other), logs, strict=True), reporter)
    return Comparison(reference, other, planes, scores, status)


def _open_matching(name: str, other: str, config: Config, reporter: Reporter) -> tuple[Source, Sides]:
    """Return a file, and the sides to cut off it. If the `other` was restored from a part of it, it is that part."""
    if not (origin := find_origin(other, name)):
        return probe(name, config), (0, 0, 0, 0)
    if origin.is_partial:
        length = probe(other, config).duration
        config = replace(config, start=origin.start + config.start, duration=length, end=None)
        reporter.say(f"{other} was made from {name}, from {format_time(origin.start)} on; that part is compared.")
    return probe(name, config), origin.cropped


def _crop_format(source: Source, sides: Sides) -> Source:
    height, width = compute_cropped_shape((source.format.height, source.format.width), sides)
    return replace(source, format=replace(source.format, height=height, width=width))


def _find_common_planes(reference: Source, other: Source, reporter: Reporter) -> str:
    first, second = reference.format, other.format
    if (first.width, first.height, first.layout.rgb) != (second.width, second.height, second.layout.rgb):
        kinds = [f"{s.name} is {s.format.width}x{s.format.height} {s.pixel_format}" for s in (reference, other)]
        raise UsageError(f"cannot compare: {' and '.join(kinds)}")
    if first.plane_shapes != second.plane_shapes:
        reporter.warn(f"only luma is compared: the chroma of {reference.pixel_format} and {other.pixel_format} differs")
        return "y"
    return first.layout.plane_names.lower()[: len(first.plane_shapes)]


def _read_at_rate(source: Source, sides: Sides, log: ReadLog, rate: Fraction) -> Generator[Planes, None, None]:
    """Yield a file's frames, repeated to fill a rate that is at least its own."""
    shown = 0
    for number, frame in enumerate(read(source, log=log), 1):
        while shown < number * rate / source.format.rate:
            shown += 1
            yield crop_sides(frame, sides, source.format.layout)


def _pair_frames(
    reference: Iterable[Planes], other: Iterable[Planes], reporter: Reporter
) -> Iterator[tuple[Planes, Planes]]:
    for number, (truth, frame) in enumerate(zip_longest(reference, other)):
        if truth is None or frame is None:
            longer = "the other file" if truth is None else "the reference"
            reporter.warn(f"{longer} is longer: only the first {number} frames are compared")
            return
        yield truth, frame


def _shorten_names(*names: str) -> list[str]:
    """Return the files' own names, with their folders where those alone tell them apart."""
    short = [basename(name) for name in names]
    return short if len(set(short)) > 1 else list(names)


def _keep_finite(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None
