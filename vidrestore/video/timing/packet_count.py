"""Goes through the packets of a file with no index, for its true length, its splices and its late streams.

libav lists only the streams that it meets in a file's opening seconds. One that starts later, as a DVD's subtitles do,
is read by opening the file again just before its first packet.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
from av.container import InputContainer

from vidrestore.video import demux, streams
from vidrestore.video.source import LateStart, Source

_CHECK_BYTES = 1 << 20  # libav's list of streams is looked at this often
_LISTED_STREAM = re.compile(r"^  Stream #0:(\d+)(?:\[(0x\w+)\])?\S*: (\w+)", re.M)


def count_packets(source: Source) -> Source:
    """Return the source with its true length, byte extent, clock shifts and streams, if its track has no index.

    That takes a pass over all its packets, because a clock that jumps voids the stated length.
    """
    track = source.track
    if track.indexed or source.extent is not None:
        return source
    if source.stored and source.derivation:
        stored = count_packets(source.stored)
        return replace(stored.derive(source.derivation, source.format), recovery=source.recovery)
    stop = None if source.limit is None else source.origin + source.limit / track.rate
    end, first_byte, last_byte = source.origin, 0, 0
    shifts = [(0, Fraction(0))]
    wanders = False
    with demux.open_track(track) as container:
        late = _LateStreamFinder(source, container)
        for item in demux.remove_clock_jumps(late.read_video_packets(), track.rate):
            packet = item.packet
            if item.shift != shifts[-1][1]:
                shifts.append((packet.pos or last_byte, item.shift))
            if stop is not None and item.time >= stop:
                end = stop
                break
            shown = item.time if packet.pts is None else packet.pts * demux.get_time_base(packet)
            end = max(end, shown + 1 / track.rate)
            phase = float((item.time - source.origin) * track.rate)
            wanders |= abs(phase - round(phase)) > demux.TIMESTAMP_TOLERANCE
            last_byte = max(last_byte, (packet.pos or 0) + packet.size)
            if item.time < source.origin and packet.is_keyframe:
                first_byte = packet.pos or first_byte
        source = late.add_streams()
    frames = max(round((end - source.origin) * track.rate), 1)
    extent = range(first_byte, last_byte)
    return replace(source, frames=frames, extent=extent, shifts=tuple(shifts[1:]), wanders=wanders)


class _LateStreamFinder:
    """Watches a pass over a file for streams that libav did not list, or listed with no channels, on opening it."""

    def __init__(self, source: Source, container: InputContainer) -> None:
        self._source, self._container = source, container
        self._late: dict[int, tuple[str, LateStart | None]] = {}  # by index: the kind, and where to find it
        self._checked_bytes = 0

    def read_video_packets(self) -> Iterator[av.Packet]:
        """Yield the picture's packets, and note where each late stream starts."""
        container, video = self._container, self._source.track.stream
        unmet = [stream.index for stream in self._source.streams if stream.kind == "audio" and not stream.channels]
        for packet in demux.read_packets(container, *(container.streams[index] for index in (video, *unmet))):
            if packet.stream.index != video:
                start = LateStart(packet.stream.id, max(self._checked_bytes - _CHECK_BYTES, 0))
                self._late.setdefault(packet.stream.index, ("audio", start))
                continue
            if packet.pos and packet.pos >= self._checked_bytes + _CHECK_BYTES:
                self._note_new_streams()
                self._checked_bytes = packet.pos
            yield packet

    def add_streams(self) -> Source:
        """Return the source with the late streams of its programme, and a note on each that cannot be read."""
        self._note_new_streams()
        source = self._source
        found, notes = {stream.index: stream for stream in source.streams}, list(source.notes)
        programmes = streams.list_programmes(self._container)
        for index, (kind, start) in self._late.items():
            if len(programmes) > 1 and index not in programmes.get(source.programme or 0, ()):
                continue
            if start and kind in ("audio", "subtitle"):
                with demux.open_late_stream(source.track, start) as stream:
                    if stream is not None:
                        found[index] = replace(streams.describe_stream(stream), index=index, start=None, late=start)
            if index not in found:
                notes.append(f"{kind} stream {index}, which appears only late in the file, is dropped")
        return replace(source, streams=tuple(found.values()), notes=tuple(notes))

    def _note_new_streams(self) -> None:
        for index, number, kind in _LISTED_STREAM.findall(demux.dump_format(self._container)):
            if int(index) >= len(self._container.streams):
                # The demuxer reads ahead of the packets that it gives, so one more stretch is taken.
                start = LateStart(int(number, 16), max(self._checked_bytes - _CHECK_BYTES, 0)) if number else None
                self._late.setdefault(int(index), (kind.lower(), start))
