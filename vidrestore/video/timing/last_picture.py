"""Finds how long a file holds its last picture, as one that ends on a still title does.

AVI stores each unchanged frame as an empty chunk, which libav passes over. Other containers give the last packet a
long duration.
"""

import struct
from collections import deque
from fractions import Fraction
from typing import BinaryIO

from vidrestore.video import demux
from vidrestore.video.files.paths import report_os_errors
from vidrestore.video.source import Track
from vidrestore.video.timing.frame_rate import read_stated_end

_CHUNK_HEADER = struct.Struct("<4sI")
_LIST_TYPE_BYTES = 4
_MIN_HELD_FRAMES = 3  # a shorter duration may be the container's guess, or its rounding


def measure_final_hold(track: Track) -> Fraction:
    """Return the seconds for which the last picture stays after its own frame. A file that was cut short has none."""
    if not (track.indexed and track.path) or (track.parts and not track.parts.lengths):
        return Fraction(0)
    path = track.parts.paths[-1] if track.parts else track.path
    with demux.open_file(path, track.name) as container:
        stream, kind = container.streams[track.stream], container.format.name
        if not kind.startswith(("avi", "mov", "matroska")) or (end := read_stated_end(container, stream)) is None:
            return Fraction(0)
        tick = demux.get_time_base(stream)
        final_group = demux.read_packets_from(container, track, end)
        if kind == "avi":
            last = deque(final_group, maxlen=1)
            if not last or last[0].pos is None or last[0].dts is None:
                return Fraction(0)
            with report_os_errors(track.name), path.open("rb") as file:
                empty_chunks = _count_empty_chunks(file, last[0].pos, last[0].size, track.stream)
            last_time = last[0].dts * tick
            shown_until = last_time + (1 + empty_chunks) * tick
        else:
            spans = ((packet.pts, packet.duration or 0) for packet in final_group if packet.pts is not None)
            start, duration = max(spans, default=(0, 0))
            if duration * tick * track.rate < _MIN_HELD_FRAMES:
                return Fraction(0)
            last_time, shown_until = start * tick, (start + duration) * tick
    return max(round((min(shown_until, end) - last_time) * track.rate) - 1, 0) / track.rate


def _count_empty_chunks(file: BinaryIO, position: int, size: int, stream: int) -> int:
    """Return how many empty chunks of a video stream follow the packet at a position, if no other kind does."""
    names = (b"%02ddc" % stream, b"%02ddb" % stream)
    file.seek(position)
    if _CHUNK_HEADER.unpack(file.read(_CHUNK_HEADER.size).ljust(_CHUNK_HEADER.size)) in [(n, size) for n in names]:
        position += _CHUNK_HEADER.size  # libav's position is that of the header or of the data, by its version
    file.seek(position + size + size % 2)
    count = 0
    while len(header := file.read(_CHUNK_HEADER.size)) == _CHUNK_HEADER.size:
        name, size = _CHUNK_HEADER.unpack(header)
        if name in names and size:
            return 0
        if not name.strip().isalnum():  # damage, or the zeros of a file that was never filled
            break
        count += name in names
        file.seek(_LIST_TYPE_BYTES if name in (b"RIFF", b"LIST") else size + size % 2, 1)
    return count
