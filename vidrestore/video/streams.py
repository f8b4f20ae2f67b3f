"""Reads what a container holds beside the picture: programmes, other streams, chapters and tags."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.video import demux
from vidrestore.video.source import Chapter, OtherStream

# Tags that describe the coded picture, and so are false of a restored one.
_STALE_TAG = re.compile(r"(encoder|duration|bps|number_of_\w+|_statistics_\w+|vendor_id|timecode)(-\w+)?", re.I)


@dataclass(frozen=True)
class StreamSelection:
    """The picture's stream, and the others of its programme."""

    video: Any
    others: list[Any]
    programme: int | None
    programmes: tuple[int, ...]


def select_streams(container: InputContainer, name: str, programme: int | None) -> StreamSelection:
    """Return the first video stream of a programme, and its other streams. None picks the first with video."""
    programmes = {
        number: streams
        for number, indices in list_programmes(container).items()
        if any(map(_is_picture, streams := [container.streams[index] for index in sorted(indices)]))
    }
    if programme is not None and programme not in programmes:
        listed = f"its programmes are {', '.join(map(str, programmes))}" if programmes else "it has no programmes"
        raise UsageError(f"{name}: no programme {programme} with a picture; {listed}")
    if programme is None:
        programme = next(iter(programmes), None)
    streams = list(container.streams) if programme is None else programmes[programme]
    video = next(filter(_is_picture, streams), None)
    if video is None:
        raise VidrestoreError(f"{name}: holds {'sound but ' if container.streams.audio else ''}no video")
    if video.codec_context is None:
        raise VidrestoreError(f"{name}: its video is in a codec that cannot be decoded")
    return StreamSelection(video, [stream for stream in streams if stream is not video], programme, tuple(programmes))


def describe_stream(stream: Any) -> OtherStream:
    """Return the facts of one of PyAV's streams, in a form that outlives its container."""
    decoder = stream.codec_context
    kind = "cover" if _is_cover(stream) else stream.type
    codec = decoder.codec.canonical_name if decoder else getattr(stream, "name", None) or "unknown"
    start = None if stream.start_time is None or not stream.time_base else stream.start_time * stream.time_base
    channels, rate, sample_format = 0, 0, None
    if kind == "audio" and decoder and decoder.format:
        channels, rate, sample_format = decoder.channels, decoder.sample_rate, decoder.format.packed.name
    return OtherStream(
        stream.index,
        kind,
        codec,
        channels,
        rate,
        sample_format,
        read_tag(stream, "language"),
        start,
        _is_timecode(stream),
        _is_32_bit_flac(stream),
        is_discrete=channels > 2 and not _has_layout(decoder),
    )


def read_chapters(container: InputContainer) -> tuple[Chapter, ...]:
    return tuple(
        Chapter(entry["start"] * Fraction(tick), entry["end"] * Fraction(tick), dict(entry["metadata"]))
        for entry in container.chapters()
        if (tick := entry["time_base"])
    )


def read_tag(holder: Any, key: str) -> str | None:
    """Return a tag of a container or a stream, in any letter case."""
    return next((value for name, value in holder.metadata.items() if name.lower() == key), None)


def read_lasting_tags(stream: Any) -> dict[str, str]:
    """Return the tags of a video stream that are still true after it is restored."""
    return {key: value for key, value in stream.metadata.items() if not _STALE_TAG.fullmatch(key)}


def read_timecode(container: InputContainer, selection: StreamSelection) -> str | None:
    holders = selection.video, container, *selection.others
    return next(filter(None, (read_tag(holder, "timecode") for holder in holders)), None)


def read_chroma_siting(video: Any) -> str | None:
    """Return where the chroma samples lie among the luma's, which PyAV shows only in libav's listing."""
    line = rf"^  Stream #0:{video.index}\b.*?: Video: .*?[(, ](left|center|topleft|top|bottomleft|bottom)\), \d+x\d+"
    found = re.search(line, demux.dump_format(video.container), re.M)
    return found[1] if found else None


def _is_timecode(stream: Any) -> bool:
    return stream.type == "data" and read_tag(stream, "timecode") is not None


def _has_layout(decoder: Any) -> bool:
    """Whether a stream's channels are meant for certain loudspeakers. libav invents that for S302M's pairs."""
    return decoder.name != "s302m" and not decoder.layout.name.endswith(" channels")


def _is_32_bit_flac(stream: Any) -> bool:
    """Whether a stream is FLAC of more than 24 bits, by the depth in its STREAMINFO header."""
    header = stream.codec_context.extradata if stream.codec_context and stream.codec_context.name == "flac" else None
    return bool(header and len(header) >= 14 and (int.from_bytes(header[12:14], "big") >> 4 & 31) >= 24)


def _is_cover(stream: Any) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def _is_picture(stream: Any) -> bool:
    return stream.type == "video" and not _is_cover(stream)


def list_programmes(container: InputContainer) -> dict[int, list[int]]:
    """Return the streams of each programme of a transport stream."""
    listing = demux.dump_format(container) if container.format.name == "mpegts" else ""
    programmes: dict[int, list[int]] = {}
    members: list[int] = []
    for heading, number, index in re.findall(r"^  (?:(No Program|Program (\d+))|Stream #0:(\d+))", listing, re.M):
        if heading:
            members = programmes.setdefault(int(number), []) if number else []
        else:
            members.append(int(index))
    return programmes
