"""`inspect`: what a file holds, and what `restore` would find in it and do."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from vidrestore.config import shell
from vidrestore.config.schema import Config
from vidrestore.damage.wording import describe_findings, list_warnings
from vidrestore.errors import UsageError
from vidrestore.finishing.enhancing import describe_enhancements
from vidrestore.jobs.footage import plan_source, plan_without_indexing
from vidrestore.jobs.indexing import survey_tape
from vidrestore.jobs.limits import open_whole_source
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.recordings import list_span_accounts
from vidrestore.jobs.restore import sidecar, wording
from vidrestore.jobs.restore.timeline import count_noun
from vidrestore.jobs.sound_advice import collect_sound_advice, describe_sound_faults, find_sound_faults
from vidrestore.parallel.ranks import Ranks
from vidrestore.plan import Plan
from vidrestore.video.files.parts import JoinedName
from vidrestore.video.reading.probe import probe
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timecode import format_time
from vidrestore.video.timing.gaps import find_long_gaps, note_gaps

_STREAM_FACTS = ("index", "kind", "codec", "channels", "sample_rate", "language")


@dataclass(frozen=True)
class Inspection:
    """A file's stated facts, and what `restore` would find in it and do. The plan counts the frames of `planned`."""

    source: Source
    plan: Plan
    suggestion: str
    planned: Source
    sound_faults: Sequence[str]

    def to_json(self) -> dict[str, Any]:
        """Return everything as JSON's types."""
        source, video, damage = self.source, self.source.format, self.plan.damage
        noise = zip(video.layout.plane_names.lower(), damage["noise"]["planes"], strict=False)
        return {
            "format_version": 1,
            "file": source.name,
            "container": source.container,
            "codec": source.codec,
            "width": video.width,
            "height": video.height,
            "pixel_format": source.pixel_format,
            "frame_rate": str(video.rate),
            "pixel_aspect": wording.format_pixel_aspect(video),
            "colour": {tag: getattr(video.colour, tag) for tag in ("primaries", "transfer", "matrix", "range")},
            "rotation": video.rotation,
            "frames": source.frames,
            "duration": None if source.duration is None else round(float(source.duration), 3),
            "timecode": source.timecode,
            "flagged": video.field_order,
            "scan": damage["scan"]["measured"],
            "pulldown": damage["scan"]["pulldown"],
            "noise": {name: round(plane["sigma"], 2) for name, plane in noise},
            "bars": damage["edges"]["bars"],
            "guard_rows": damage["edges"]["guard_rows"],
            "damage": damage,
            "enhancements": {**self.plan.problem.advice, "sound": collect_sound_advice(self.sound_faults)},
            "streams": [{fact: getattr(stream, fact) for fact in _STREAM_FACTS} for stream in source.streams],
            "chapters": source.chapters,
            "notes": [*source.notes, *wording.list_plan_warnings(self.planned, self.plan)],
            "rate": self.plan.problem.rate,
            "suggestion": self.suggestion,
            "recordings": sidecar.describe_spans(self.planned, self.plan) if self.plan.spans else None,
        }

    def format_lines(self) -> list[str]:
        """Return the same for people, leaving out what the file does not have."""
        source, video = self.source, self.source.format
        rows: list[Sequence[Any]] = [
            ("Format", f"{source.codec} in {source.container.partition(',')[0]}, {_describe_length(source)}"),
            ("Picture", wording.describe_picture(source)),
            (
                "Colour",
                ", ".join(f"{tag.replace('_', ' ')} {name}" for tag, name in asdict(video.colour).items() if name),
            ),
            ("Rotation", f"{video.rotation:g} degrees" if video.rotation else ""),
            *self._describe_pictures(),
            *describe_sound_faults(self.sound_faults),
            *[("Stream", _describe_stream(stream)) for stream in source.streams],
            ("Chapters", str(source.chapters or "")),
            ("Timecode", source.timecode),
            *[
                ("Note", note)
                for note in (*source.notes, *([] if self.plan.is_blank else list_warnings(self.plan.problem)))
            ],
            ("Suggested", shell.spell_out_unsafe(self.suggestion)),
        ]
        return [source.name, *(f"  {label + ':':<13}{text}" for label, text in rows if text), *self._list_spans()]

    def _describe_pictures(self) -> Sequence[Sequence[str]]:
        plan = self.plan
        bars = ("Black bars", _describe_sides(plan.damage["edges"]["bars"]) or "none")
        if not plan.spans:
            return [bars, *wording.describe_plan(self.source, plan)]
        if plan.is_blank:
            return [("Tape", "blank throughout")]
        blanks = [span for span in plan.spans if span.blank]
        tape = f"{count_noun(len(plan.spans) - len(blanks), 'recording')} and {count_noun(len(blanks), 'blank')}"
        if blanks:
            seconds = sum(len(span.frames) for span in blanks) / float(self.planned.format.rate)
            tape += f" ({wording.format_duration(seconds)} is blank)"
        if len(plan.list_pictured_frames()) > 1:
            tape += "; the lines above hold for the longest part"
        return [
            bars,
            *self.source.recovery,
            *describe_findings(plan.problem),
            *describe_enhancements(plan.problem),
            ("Tape", tape),
        ]

    def _list_spans(self) -> Iterator[str]:
        for account in list_span_accounts(self.planned, self.plan):
            yield ""
            yield f"  {account.name}: {account.times}" + (f", filmed {account.date}" if account.date else "")
            for times, lines in account.parts:
                indent = "    "
                if len(account.parts) > 1:
                    yield f"{indent}{times}"
                    indent += "  "
                yield from (f"{indent}{label + ':':<13}{text}" for label, text in lines)


def inspect_file(name: str, config: Config, *, whole: bool = False, reporter: Reporter | None = None) -> Inspection:
    """Probe a file and survey its pictures, with its index if that is stored. With `whole`, the index is made."""
    if whole:
        source = open_whole_source(name, config)
        if source.track.pipe:
            raise UsageError("--whole reads the input twice, so it cannot come from a pipe")
        find_index = partial(survey_tape, config=config, reporter=reporter or Reporter(), ranks=Ranks())
        segmented = replace(config, segments=True)
        planned, plan = plan_source("restore", source, segmented, whole=True, find_index=find_index)
    else:
        source = probe(name, config)
        source = note_gaps(source, find_long_gaps(source))
        planned, plan = plan_without_indexing("restore", source, config)
    stem = Path(name).stem if source.path else "video"
    names = (
        [*map(wording.protect_file_name, name.parts), "--join"]
        if isinstance(name, JoinedName)
        else [wording.protect_file_name(name)]
    )
    words = ["vidrestore", "restore", *names, "-o", wording.protect_file_name(f"{stem}-restored.mkv")]
    for flag, value in (("--start", config.start), ("--duration", config.duration), ("--end", config.end)):
        words += [flag, str(value)] if value else []
    if config.input.programme is not None:
        words += ["--programme", str(config.input.programme)]
    return Inspection(source, plan, shell.join(words), planned, find_sound_faults(planned, plan))


def _describe_length(source: Source) -> str:
    if source.frames is None or source.duration is None:
        return "of unknown length"
    return f"{format_time(source.duration)} long, about {source.frames} frames"


def _describe_sides(sizes: Mapping[str, int]) -> str:
    return ", ".join(f"{size} px at the {side}" for side, size in sizes.items() if size)


def _describe_stream(stream: OtherStream) -> str:
    channels = None
    if stream.kind == "audio":
        channels = "1 channel" if stream.channels == 1 else f"{stream.channels} channels"
    sample_rate = f"{stream.sample_rate} Hz" if stream.sample_rate else None
    return ", ".join(filter(None, [stream.kind, stream.codec, channels, sample_rate, stream.language]))
