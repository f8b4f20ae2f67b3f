"""Opens files with libav and reads their packets, on a clock that does not jump.

The clock of a broadcast or DVD stream is reset at each splice, so the timestamps after one are shifted to carry on.
"""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from io import BytesIO
from pathlib import Path
from typing import Any, cast

import av
from av.container import InputContainer

from vidrestore.errors import VidrestoreError
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.video.files.dv_headers import MendedDv, mend_if_dv
from vidrestore.video.files.parts import JoinedBytes, RecordingParts
from vidrestore.video.files.paths import report_os_errors
from vidrestore.video.files.storage import WatchedFile
from vidrestore.video.source import LateStart, OtherStream, Track

# A step in the timestamps beyond these bounds, in seconds, is a new clock rather than lost frames.
_MAX_GAP_SECONDS = 10
_MAX_OVERLAP_SECONDS = 0.1
_MAX_FAILED_READS = 100
TIMESTAMP_TOLERANCE = 0.1
"""The part of a frame by which a timestamp may miss its frame time, and show no drift."""

# libav's errors are counted, never printed.
av.logging.set_level(av.logging.ERROR)
logging.getLogger("libav").addHandler(logging.NullHandler())
logging.getLogger("libav").propagate = False


class NotVideoError(VidrestoreError):
    """A file could be read, but libav does not recognise it."""


@dataclass(frozen=True)
class TimedPacket:
    """A packet, when it is decoded, and the shift in seconds that has been added to its stored timestamps."""

    packet: av.Packet
    time: Fraction
    shift: Fraction


@contextmanager
def open_file(path: Path | RecordingParts, name: str | Path, late: LateStart | None = None) -> Iterator[InputContainer]:
    """Open a path as one local file: never as a protocol or a pattern."""
    options, kind = {"protocol_whitelist": "file", "pattern_type": "none"}, None
    if late:  # ffmpeg itself always follows a transport stream's later tables
        options |= late.options | {"scan_all_pmts": "1"}
    with ExitStack() as stack:
        file: Any
        with report_os_errors(name):
            if isinstance(path, RecordingParts) and path.lengths:
                file, kind = BytesIO(path.build_script()), "concat"
                options |= {"safe": "0", "auto_convert": "0"}
            else:
                file = _open_bytes(path, name)
                stack.callback(file.release)
                file = mend_if_dv(file)
        try:
            container = av.open(file, "r", kind, container_options=options, metadata_errors="replace")
        except av.FFmpegError:
            raise NotVideoError(f"{name}: not a video file, or too damaged to open") from None
        with container:
            container.flags &= ~cast(int, av.container.Flags.gen_pts.value)  # invented times are out of order in AVI
            yield container


def _open_bytes(path: Path | RecordingParts, name: str | Path) -> JoinedBytes | WatchedFile:
    return JoinedBytes(path.paths, name) if isinstance(path, RecordingParts) else WatchedFile(path, name)


def has_bad_dv_headers(track: Track, span: range) -> bool:
    """Whether some bytes of a track hold DV headers that are put right for libav here, but would mislead ffmpeg."""
    assert track.path
    with ExitStack() as stack, report_os_errors(track.name):
        file = _open_bytes(track.parts or track.path, track.name)
        stack.callback(file.release)
        mended = mend_if_dv(file)
        return isinstance(mended, MendedDv) and mended.has_bad_headers(span)


def open_track(track: Track) -> AbstractContextManager[InputContainer]:
    """Open a track's file, or its parts as one file."""
    assert track.path
    return open_file(track.parts or track.path, track.name)


@contextmanager
def open_late_stream(track: Track, late: LateStart) -> Iterator[Any]:
    """Open a track's file just before a late stream starts, and yield that stream, or None if it is not met."""
    assert track.path
    with open_file(track.parts or track.path, track.name, late) as container:
        yield next((stream for stream in container.streams if stream.id == late.id), None)


@contextmanager
def open_stream(track: Track, stream: OtherStream) -> Iterator[Any]:
    """Open a track's file, and yield PyAV's stream for one beside the picture."""
    if stream.late:
        with open_late_stream(track, stream.late) as opened:
            yield opened
    else:
        with open_track(track) as container:
            yield container.streams[stream.index]


def is_indexed(kind: av.ContainerFormat) -> bool:
    """Whether a container can be entered at any time by seeking.

    Ogg's clock may jump by libav's account, but it seeks well. A bare stream has no clock of its own.
    """
    clockless = kind.flags & cast(int, (av.format.Flags.ts_discont | av.format.Flags.no_timestamps).value)
    return kind.name in ("ogg", "concat") or not (clockless or kind.long_name.startswith("raw "))


def has_unreadable_packets(track: Track) -> bool:
    """Whether the file's own content makes its demuxer fail."""
    with open_track(track) as container:
        try:
            deque(container.demux(), maxlen=0)
        except av.FFmpegError:
            return True
        except IndexError:  # as in `read_packets`
            pass
    return False


def read_packets(container: InputContainer, *streams: Any) -> Iterator[av.Packet]:
    """Yield the packets of some streams, skipping those that cannot be read."""
    failures = 0
    while failures < _MAX_FAILED_READS:
        try:
            for packet in container.demux(*streams):
                if packet.size:
                    failures = 0
                    yield packet
            return
        except av.FFmpegError:
            failures += 1
        except IndexError:  # PyAV's end of a file that has gained a stream since it was opened
            return


def get_time_base(timed: Any) -> Fraction:
    """Return the seconds in one unit of a packet's or a stream's timestamps."""
    return Fraction(timed.time_base)


def get_stored_time(packet: av.Packet) -> Fraction | None:
    """Return a packet's decoding time in seconds, or else its presentation time, or None if it has neither."""
    ticks = packet.pts if packet.dts is None else packet.dts
    return None if ticks is None else ticks * get_time_base(packet)


def is_jump(step: Fraction) -> bool:
    """Whether a step between timestamps, in seconds, is a reset of the clock rather than lost frames."""
    return not -_MAX_OVERLAP_SECONDS <= step <= _MAX_GAP_SECONDS


def remove_clock_jumps(coded: Iterable[av.Packet], rate: Fraction) -> Iterator[TimedPacket]:
    """Yield video packets with their timestamps shifted to carry on wherever the clock is reset, as at a splice."""
    shift = Fraction(0)
    expected: Fraction | None = None
    for _, packet, following in attach_neighbours(coded, 1):
        time = get_stored_time(packet)
        next_time = get_stored_time(following[0]) if following else None
        if time is not None and expected is not None:
            resumes = next_time is not None and not is_jump(next_time + shift - expected)
            if resumes and next_time is not None and is_jump(next_time - time):
                packet.pts = packet.dts = time = None  # one damaged timestamp
            elif is_jump(time + shift - expected):
                shift = expected - time
        if shift:
            ticks = round(shift / get_time_base(packet))
            packet.pts = None if packet.pts is None else packet.pts + ticks
            packet.dts = None if packet.dts is None else packet.dts + ticks
        time = (expected or Fraction(0)) if time is None else time + shift
        yield TimedPacket(packet, time, shift)
        expected = time + (packet.duration * get_time_base(packet) if packet.duration else 1 / rate)


def read_packets_from(container: InputContainer, track: Track, time: Fraction | None) -> Iterator[av.Packet]:
    """Yield a track's packets from a key frame no later than about `time` seconds, or else from the start."""
    stream = container.streams[track.stream]
    if not track.indexed:
        timed = remove_clock_jumps(read_packets(container, stream), track.rate)
        if time is not None:
            yield from _skip_to_gop(timed, time)
        yield from (item.packet for item in timed)
        return
    if time is not None:
        try:
            container.seek(round(time / get_time_base(stream)), stream=stream)
        except av.FFmpegError:
            return
    yield from read_packets(container, stream)


def _skip_to_gop(timed: Iterator[TimedPacket], time: Fraction) -> list[av.Packet]:
    """Consume packets up to `time` seconds, and return those from the last key frame on."""
    group: list[av.Packet] = []
    for item in timed:
        packet = item.packet
        has_timestamp = get_stored_time(packet) is not None
        if packet.is_keyframe and packet.pts is not None and packet.pts * get_time_base(packet) <= time:
            group.clear()
        group.append(packet)
        if item.time > time or (not has_timestamp and len(group) == 1):
            break
    return group


def dump_format(container: Any) -> str:
    """Return libav's listing of a file, PyAV's only view of programmes and of streams that appear late."""
    av.logging.set_level(av.logging.INFO)
    av.logging.set_libav_level(av.logging.VERBOSE)  # below this, it leaves out the chroma siting
    try:
        return container.dumps_format()
    finally:
        av.logging.set_libav_level(av.logging.INFO)
        av.logging.set_level(av.logging.ERROR)


def find_end_time(track: Track, near: Fraction) -> Fraction:
    """Return when the last packet of any stream ends, in seconds. The search starts at `near`, if it can."""
    for start in (near, None):
        with open_track(track) as container:
            if next(read_packets_from(container, track, start), None) is not None:
                ends = (
                    ((packet.pts or 0) + (packet.duration or 0)) * get_time_base(packet)
                    for packet in read_packets(container)
                )
                return max(ends, default=near)
    return near
