"""Decodes a source's sound to floats, for measuring. What is written goes through ffmpeg instead."""

from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from vidrestore.frames import Floats
from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source

_BLOCK_SECONDS = 0.1


def read_sound(source: Source, stream: OtherStream, start: float, seconds: float) -> Floats:
    """Return up to so many seconds of a stream as (channels, samples), from about `start` seconds after frame 0."""
    stored = source.stored or source
    passed = round(start * stored.format.rate)
    origin, limit = source.origin + passed / stored.format.rate, stored.limit and stored.limit - passed
    later = replace(stored, origin=origin, skipped=stored.skipped + passed, limit=limit)
    taken, count = [np.zeros((stream.channels, 0), np.float32)], 0
    with closing(decode_blocks(later, stream)) as blocks:
        for block in blocks:
            if len(block) != stream.channels or count >= seconds * stream.sample_rate:
                break
            taken.append(np.nan_to_num(block).clip(-1, 1))
            count += block.shape[1]
    return np.hstack(taken)


def decode_blocks(source: Source, stream: OtherStream) -> Generator[Floats]:
    """Yield tenths of a second as (channels, samples), at a full scale of 1. Damaged packets are passed over."""
    held: list[Floats] = []
    with closing(_read_wanted_packets(source, stream)) as packets:
        for packet in packets:
            try:
                decoded = [_convert_to_floats(frame) for frame in packet.decode() if isinstance(frame, av.AudioFrame)]
            except av.FFmpegError:
                continue
            for samples in decoded:
                if held and (
                    len(samples) != len(held[0])
                    or sum(part.shape[1] for part in held) >= _BLOCK_SECONDS * stream.sample_rate
                ):
                    yield np.hstack(held)
                    held = []
                held.append(samples)
    if held:
        yield np.hstack(held)


def _convert_to_floats(frame: av.AudioFrame) -> Floats:
    """Return a frame's samples as (channels, samples). Planar ones are packed first: PyAV shows only 8 planes."""
    packed = av.AudioResampler(format="flt").resample(frame)[0] if frame.format.name != "flt" else frame
    return np.asarray(packed.to_ndarray(), np.float32).reshape(-1, frame.layout.nb_channels).T.copy()


def _read_wanted_packets(source: Source, stream: OtherStream) -> Generator[av.Packet]:
    """Yield a stream's packets in the part of the input that was asked for."""
    stored = source.stored or source
    stop = None if stored.limit is None else source.origin + stored.limit / stored.format.rate
    with demux.open_stream(source.track, stream) as opened:
        container = opened.container
        if source.track.indexed and stored.skipped:
            video = container.streams[source.track.stream]
            with suppress(av.FFmpegError):  # then it is read from the start
                container.seek(round(source.origin / demux.get_time_base(video)), stream=video)
        shifts, shift = list(stored.shifts), Fraction(0)
        for packet in demux.read_packets(container, opened):
            while shifts and (packet.pos or 0) >= shifts[0][0]:
                shift = shifts.pop(0)[1]
            time = demux.get_stored_time(packet)
            if time is not None and stop is not None and time + shift >= stop:
                if not stored.shifts or not stored.extent or (packet.pos or 0) >= stored.extent.stop:
                    return  # else it lies at a splice, still on the other clock
            elif time is None or not stored.skipped or time + shift >= source.origin:
                yield packet
