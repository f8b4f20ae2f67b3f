"""Decodes a file, numbered images or a pipe into pictures with their timestamps.

Damage is counted rather than raised, so that one bad packet does not end a tape.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av

from vidrestore.errors import VidrestoreError
from vidrestore.video import demux
from vidrestore.video.decoded import DecodedPicture
from vidrestore.video.files import dv_frames
from vidrestore.video.source import Track

# Codecs whose slices decode, and fail, the same way on any number of threads.
_SLICED_CODECS = frozenset({"ffv1", "prores", "dvvideo", "jpeg2000", "v210", "dnxhd", "utvideo", "magicyuv"})
_JPEG2000_START = b"\xff\x4f\xff\x51"  # the markers that open a picture of JPEG 2000


def decode(track: Track, time: Fraction | None = None, threads: int = 0) -> Generator[DecodedPicture]:
    """Yield a track's pictures from about `time` seconds or before it, or from the start.

    `threads` of 0 means one for each core.
    """
    if track.pipe:
        yield from track.pipe
    elif track.images:
        for index in range(max(math.floor((time or 0) * track.rate), 0), len(track.images.numbers)):
            yield DecodedPicture(_decode_image(track.images.path(index)), index / track.rate)
    else:
        with demux.open_track(track) as container:
            coded = demux.read_packets_from(container, track, time)
            picture = None
            for picture in decode_packets(container.streams[track.stream], coded, track, threads):
                yield picture
            if picture and track.final_hold:
                yield replace(picture, time=picture.time + track.final_hold, errors=0)


def decode_at_byte(track: Track, position: int) -> Generator[DecodedPicture]:
    """Yield the pictures after a byte position in a track with no index. Their times have no known origin."""
    with demux.open_track(track) as container:
        stream = container.streams[track.stream]
        container.seek(position, unsupported_byte_offset=True)
        timed = demux.remove_clock_jumps(demux.read_packets(container, stream), track.rate)
        yield from decode_packets(stream, (item.packet for item in timed), track, 0)


def decode_packets(stream: Any, coded: Iterable[av.Packet], track: Track, threads: int) -> Iterator[DecodedPicture]:
    """Yield the pictures in a stream's packets, each with its time and its count of decoding errors.

    Errors before the first picture are not counted: they come from starting inside a group of pictures.
    """
    decoder = stream.codec_context
    decoder.thread_type = "SLICE"
    decoder.thread_count = threads if decoder.name in _SLICED_CODECS else 1
    if not decoder.is_open:
        decoder.options = {**decoder.options, "export_side_data": "venc_params"}
    tick = demux.get_time_base(stream)
    expected: Fraction | None = None
    errors = 0
    if decoder.name == "dvvideo":
        coded = _mend_dv_headers(coded)
    for packet in chain(_split_field_pairs(coded) if track.paired else coded, [None]):
        frames, new_errors = _decode_packet(decoder, packet)
        errors += new_errors if expected is not None else 0
        for frame in frames:
            stamp = frame.best_effort_timestamp
            time = (expected or Fraction(0)) if stamp is None else stamp * tick
            if packet is None and not track.indexed and expected is not None:
                time = min(time, expected)  # a capture stops inside a group: what it lacks is no gap
            aspect = Fraction(decoder.sample_aspect_ratio) if decoder.sample_aspect_ratio else None
            lost = None
            if decoder.name == "dvvideo" and packet is not None:
                lost = dv_frames.find_lost_blocks(memoryview(packet), frame.format.name == "yuv420p")
            errors = 0 if lost else max(errors, frame.is_corrupt)  # marked blocks are counted as such
            yield DecodedPicture(frame, time, errors, aspect, decoder.name, lost)
            errors = 0
            expected = time + max(1 / track.rate, (frame.duration or 0) * tick if not track.indexed else 0)


def has_paired_fields(track: Track, stream: Any) -> bool:
    """Whether each packet of JPEG 2000 holds two pictures, of which libav would decode only the first."""
    if stream.codec_context.codec.canonical_name != "jpeg2000":
        return False
    with demux.open_track(track) as container:
        first = next(demux.read_packets(container, container.streams[track.stream]), None)
        return first is not None and bytes(first).count(_JPEG2000_START) == 2


def _split_field_pairs(coded: Iterable[av.Packet]) -> Iterator[av.Packet]:
    """Yield each packet, and then its second picture as a packet with no timestamp."""
    for packet in coded:
        data = bytes(packet)
        yield packet
        yield av.Packet(data[max(data.rfind(_JPEG2000_START), 0) :])


def _mend_dv_headers(coded: Iterable[av.Packet]) -> Iterator[av.Packet]:
    """Yield DV's packets, with any header put right that the decoder would refuse, or take for another format."""
    for packet in coded:
        system = dv_frames.SYSTEMS.get(packet.size)
        opening = bytes(memoryview(packet)[: dv_frames.VOTING_BYTES])
        # A frame of DVCPRO HD with 720 lines is as long as one of DVCPRO50.
        is_known = system and not (system.channels == 2 and dv_frames.is_high_definition(opening))
        corrections = dv_frames.list_header_corrections(opening, system) if system and is_known else {}
        if not corrections:
            yield packet
            continue
        data = bytearray(packet)
        for place, value in corrections.items():
            data[place] = value
        mended = av.Packet(len(data))
        mended.update(bytes(data))
        mended.pts, mended.dts, mended.duration = packet.pts, packet.dts, packet.duration
        mended.time_base = packet.time_base
        yield mended


def _decode_packet(decoder: Any, packet: av.Packet | None) -> tuple[list[av.VideoFrame], int]:
    """Return a packet's frames, and the number of errors met in it. None flushes the decoder."""
    logged = av.logging.get_last_error()[0]
    try:
        return decoder.decode(packet), av.logging.get_last_error()[0] - logged
    except av.FFmpegError:
        return [], max(av.logging.get_last_error()[0] - logged, 1)


def _decode_image(path: Path) -> av.VideoFrame:
    with demux.open_file(path, path) as container:
        for stream in container.streams.video:
            for packet in chain(demux.read_packets(container, stream), [None]):
                if frames := _decode_packet(stream.codec_context, packet)[0]:
                    return frames[0]
    raise VidrestoreError(f"{path}: this image cannot be decoded")
