"""Opens a source's other streams for ffmpeg, in sync with its picture. Times are in seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timing import splices
from vidrestore.video.writing import dv_audio, dvd_subtitles
from vidrestore.video.writing.audio_filters import build_audio_filters, build_joining_graph
from vidrestore.video.writing.other_streams import (
    CarriedStream,
)
from vidrestore.video.writing.target import Target

# Audio this many seconds before a cut is read, so that a seek cannot miss its start.
_PREROLL_SECONDS = 5


def is_cut(source: Source) -> bool:
    """Whether `--start` or `--duration` has cut the source."""
    return source.skipped > 0 or source.limit is not None


@dataclass(frozen=True)
class StreamOrigin:
    """ffmpeg's name for a stream of an input. One that `is_resampled` can no longer be copied."""

    name: str
    is_resampled: bool = False


class MuxCommand:
    """ffmpeg's arguments as they are gathered."""

    def __init__(self, inputs: list[str], outputs: list[str]) -> None:
        self.inputs, self.outputs = inputs, outputs
        self.notes: list[str] = []
        self._opened = 0

    def add_input(self, *arguments: str) -> int:
        """Add an input, whose name is the last argument, and return its number."""
        self.inputs += [*arguments[:-1], "-i", arguments[-1]]
        self._opened += 1
        return self._opened - 1


def is_damaged(source: Source | None) -> bool:
    return bool(source and source.path and demux.has_unreadable_packets(source.track))


def measure_audio_lead(source: Source, streams: Sequence[CarriedStream], target: Target) -> Fraction:
    """Return the seconds of audio before the first picture. A start that was asked for, or broadcast, drops them."""
    if source.skipped or target.is_for_broadcast:
        return Fraction(0)
    starts = [item.stream.start for item in streams if item.stream.kind == "audio" and item.stream.start is not None]
    return max([Fraction(0), *(source.origin - start for start in starts)])


def open_streams(
    command: MuxCommand, source: Source, streams: Sequence[CarriedStream], lead: Fraction, folder: Path, trial: bool
) -> dict[OtherStream, StreamOrigin]:
    """Add the inputs that hold these streams, shifted to stay in sync with the picture, and return where each is.

    Subtitles that turn out to be empty are left out.
    """
    offset = ["-itsoffset", format_seconds(lead - source.origin)]
    options = [*offset, "-fflags", "+genpts", "-guess_layout_max", "2"]
    if source.container == "image2":
        options += ["-pattern_type", "none"]
    if source.track.indexed and source.skipped and source.origin > _PREROLL_SECONDS:
        seek_time = format_seconds(source.origin - _PREROLL_SECONDS)
        options += ["-noaccurate_seek", "-seek_timestamp", "1", "-ss", seek_time]
    whole = source.track.parts.prepare_input(folder) if source.track.parts else name_first_file(source)
    # Subtitles that need a palette come from a file of their own, and a late stream from an input of its own.
    repacked = [item.stream for item in streams if dvd_subtitles.lacks_palette(source, item.stream)]
    retiming = {
        item.stream: _prepare_retiming(source, item.stream, folder) if source.shifts or not trial else []
        for item in streams
        if item.stream not in repacked
    }
    retimed_early = [word for stream, words in retiming.items() if not stream.late for word in words]
    main = command.add_input(*options, *retimed_early, *whole)
    origins = {}
    for stream in dict.fromkeys(item.stream for item in streams):
        if stream in repacked:
            if track := dvd_subtitles.write_track(source, stream, folder):
                origins[stream] = StreamOrigin(f"{command.add_input(*offset, track.name)}:0")
        elif late := stream.late:
            opening = [word for name, value in late.options.items() for word in (f"-{name}", value)]
            origins[stream] = StreamOrigin(
                f"{command.add_input(*options, *opening, *retiming[stream], *whole)}:i:{late.id}"
            )
        elif not trial and (resampled := dv_audio.resample_to_first_rate(source, stream, folder)):
            origins[stream] = StreamOrigin(f"{command.add_input(*offset, resampled.path.name)}:0", is_resampled=True)
            command.notes.append(resampled.note)
        else:
            origins[stream] = StreamOrigin(f"{main}:{stream.index}")
    return origins


def name_first_file(source: Source) -> list[str]:
    return ["-protocol_whitelist", "file", f"file:{source.path}"]


def map_filtered_audio(
    command: MuxCommand,
    number: int,
    parts: Sequence[CarriedStream],
    origins: Mapping[OtherStream, StreamOrigin],
    source: Source,
) -> None:
    """Make track `number` of one decoded stream, or of several that are joined."""
    named = [(origins[item.stream].name, item) for item in parts]
    if len(named) > 1:
        label = f"track{len(command.outputs)}"
        command.outputs += ["-filter_complex", build_joining_graph(named, label), "-map", f"[{label}]"]
    else:
        command.outputs += [f"-filter:{number}", build_audio_filters(parts[0], source.skipped > 0), "-map", named[0][0]]


def _prepare_retiming(source: Source, stream: OtherStream, folder: Path) -> list[str]:
    """Return the input options that close up a stream's splices. The filter goes in a file, since it may be long."""
    if not (retimed := splices.build_retiming_filter(source, stream)):
        return []
    name = f"retiming{stream.index}.txt"
    (folder / name).write_text(retimed)
    return [f"-/bsf:i:{stream.late.id}" if stream.late else f"-/bsf:{stream.index}", name]


def format_seconds(time: Fraction) -> str:
    return f"{float(time):.6f}"
