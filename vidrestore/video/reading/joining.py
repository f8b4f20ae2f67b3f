"""Checks that several files can be one recording, and finds how to join them: byte by byte, or played in turn."""

from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidrestore.errors import UsageError
from vidrestore.video import demux, streams
from vidrestore.video.files.parts import JoinedName, RecordingParts
from vidrestore.video.source import Chapter
from vidrestore.video.timing import frame_rate


@dataclass(frozen=True)
class JoinedRecording:
    """A recording's parts, with the metadata that libav loses when it plays whole files in turn."""

    parts: RecordingParts
    container: str
    chapters: tuple[Chapter, ...] = ()
    timecode: str | None = None


def join_parts(name: JoinedName, programme: int | None) -> JoinedRecording:
    """Return the recording that a name's parts make, and refuse parts that do not match."""
    paths = tuple(Path(part).absolute() for part in name.parts)
    with demux.open_file(paths[0], name) as container:
        kind = container.format.name
        bytewise = kind == "dv" or not demux.is_indexed(container.format)
    if bytewise:
        for part, path in zip(name.parts[1:], paths[1:], strict=True):
            if (other := _identify_container(path, part)) not in (kind, None):
                raise UsageError(f"{part}: cannot be joined to {name}: it is {other}, and that is {kind}")
        return JoinedRecording(RecordingParts(paths), kind)

    lengths: list[Fraction] = []
    chapters: list[Chapter] = []
    first: dict[str, Any] = {}
    timecode = None
    for part, path in zip(name.parts, paths, strict=True):
        with demux.open_file(path, part) as container:
            selection = streams.select_streams(container, part, programme)
            facts = _list_properties_to_match(container, selection.video)
            if not first:
                first, timecode = facts, streams.read_timecode(container, selection)
            if differing := next((fact for fact in facts if facts[fact] != first[fact]), None):
                raise UsageError(f"{part}: cannot be joined to {name}: they differ in {differing}")
            shift = sum(lengths) - Fraction(container.start_time or 0, 1_000_000)
            chapters += [replace(c, start=c.start + shift, end=c.end + shift) for c in streams.read_chapters(container)]
            lengths.append(_measure_video_length(container, selection.video))
    return JoinedRecording(RecordingParts(paths, tuple(lengths)), kind, tuple(chapters), timecode)


def _identify_container(path: Path, name: str) -> str | None:
    """Return the name of a part's container, or None if that is unclear.

    A part that begins in the middle of a packet may look like nothing, or like the bare stream inside it.
    """
    try:
        with demux.open_file(path, name) as container:
            own_clock = demux.is_indexed(container.format) or container.format.name.startswith("mpeg")
            bare = container.format.name == "mpegvideo" or not container.streams.video
            return container.format.name if own_clock and not bare else None
    except demux.NotVideoError:
        return None


def _list_properties_to_match(container: Any, video: Any) -> dict[str, Any]:
    """Return what whole files must have in common to be joined, keyed by the words for the message."""
    decoder, described = video.codec_context, list(map(streams.describe_stream, container.streams))
    return {
        "their container": container.format.name,
        "their streams": [(stream.kind, stream.codec) for stream in described],
        "the size of the picture": (decoder.width, decoder.height),
        "the pixel format": decoder.pix_fmt,
        "the frame rate": round(frame_rate.read_declared_rate(video)),
        "the sound's channels or rate": [(stream.channels, stream.sample_rate) for stream in described],
        "the unit of their clocks": [stream.time_base for stream in container.streams],
        "the encoder's settings": decoder.extradata,
    }


def _measure_video_length(container: Any, video: Any) -> Fraction:
    """Return the seconds that a part's video lasts, in whole frames, so that the next part follows with no gap."""
    tick = demux.get_time_base(video)
    start = (video.start_time or 0) * tick
    frame_seconds = 1 / frame_rate.read_declared_rate(video)
    end = frame_rate.read_stated_end(container, video) if frame_rate.has_own_length(container, video) else None
    if end is None:
        times = ((packet.pts or 0) * tick for packet in demux.read_packets(container, video))
        end = max((time + frame_seconds for time in times), default=start)
    return round((end - start) / frame_seconds) * frame_seconds
