"""How the files of one recording fit together."""

from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidrestore.errors import UsageError
from vidrestore.video import demux, rate, streams
from vidrestore.video.parts import Joined, Parts
from vidrestore.video.source import Chapter


@dataclass(frozen=True)
class Whole:
    """The parts, and what libav loses when it plays whole files in turn."""

    parts: Parts
    container: str
    chapters: tuple[Chapter, ...] = ()
    timecode: str | None = None


def fit(name: Joined, programme: int | None) -> Whole:
    """Refuse parts that cannot be one recording."""
    paths = tuple(Path(part).absolute() for part in name.parts)
    with demux.open_file(paths[0], name) as container:
        kind = container.format.name
        bytewise = kind == "dv" or not demux.is_indexed(container.format)
    if bytewise:
        for part, path in zip(name.parts[1:], paths[1:], strict=True):
            if (other := _container_of(path, part)) not in (kind, None):
                raise UsageError(f"{part}: cannot be joined to {name}: it is {other}, and that is {kind}")
        return Whole(Parts(paths), kind)

    lengths: list[Fraction] = []
    chapters: list[Chapter] = []
    first: dict[str, Any] = {}
    timecode = None
    for part, path in zip(name.parts, paths, strict=True):
        with demux.open_file(path, part) as container:
            selection = streams.select(container, part, programme)
            facts = _facts(container, selection.video)
            if not first:
                first, timecode = facts, streams.timecode(container, selection)
            if differing := next((fact for fact in facts if facts[fact] != first[fact]), None):
                raise UsageError(f"{part}: cannot be joined to {name}: they differ in {differing}")
            shift = sum(lengths) - Fraction(container.start_time or 0, 1_000_000)
            chapters += [replace(c, start=c.start + shift, end=c.end + shift) for c in streams.chapters(container)]
            lengths.append(_length(container, selection.video))
    return Whole(Parts(paths, tuple(lengths)), kind, tuple(chapters), timecode)


def _container_of(path: Path, name: str) -> str | None:
    """A part that begins in the middle of a packet may look like nothing, or like the bare stream inside it."""
    try:
        with demux.open_file(path, name) as container:
            own_clock = demux.is_indexed(container.format) or container.format.name.startswith("mpeg")
            bare = container.format.name == "mpegvideo" or not container.streams.video
            return container.format.name if own_clock and not bare else None
    except demux.NotVideoError:
        return None


def _facts(container: Any, video: Any) -> dict[str, Any]:
    decoder, described = video.codec_context, list(map(streams.describe, container.streams))
    return {
        "their container": container.format.name,
        "their streams": [(stream.kind, stream.codec) for stream in described],
        "the size of the picture": (decoder.width, decoder.height),
        "the pixel format": decoder.pix_fmt,
        "the frame rate": round(rate.declared_rate(video)),
        "the sound's channels or rate": [(stream.channels, stream.sample_rate) for stream in described],
        "the unit of their clocks": [stream.time_base for stream in container.streams],
        "the encoder's settings": decoder.extradata,
    }


def _length(container: Any, video: Any) -> Fraction:
    """Of the pictures, so that each part's first follows the last one before it."""
    tick = demux.tick(video)
    start, frame = (video.start_time or 0) * tick, 1 / rate.declared_rate(video)
    end = rate.stated_end(container, video) if rate.has_own_length(container, video) else None
    if end is None:
        end = max(((packet.pts or 0) * tick + frame for packet in demux.packets(container, video)), default=start)
    return round((end - start) / frame) * frame
