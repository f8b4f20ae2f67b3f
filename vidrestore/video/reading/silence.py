"""Finds the sound channels that are silent throughout a source, such as the empty lead of a mono deck."""

from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from vidrestore.frames import Floats
from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source

# A channel's level is that of its loudest block, in dB below full scale.
_BLOCK_SECONDS = 0.1
_EMPTY_LEVEL = -80.0  # dither at most
_OPEN_LEAD_LEVEL = -50.0  # hiss and hum, if another channel of the track is louder by the next figure
_OPEN_LEAD_MARGIN = 30.0


def mark_silent_channels(source: Source) -> Source:
    """Return the source with the `silent` channels of each audio stream.

    Decoding stops once every channel has been heard, so only a stream with a silent one is read to the end.
    """
    if not source.path:
        return source
    marked = (replace(each, silent=_find_silent(source, each)) if each.channels else each for each in source.streams)
    return replace(source, streams=tuple(marked))


def _find_silent(source: Source, stream: OtherStream) -> tuple[int, ...]:
    """Return the silent channels, counted from 0. If the stream cannot be measured, none is."""
    loudest = None
    with closing(_decode_blocks(source, stream)) as blocks:
        for block in blocks:
            if len(block) != stream.channels:
                return ()
            levels = 10 * np.log10(np.nan_to_num(block).var(axis=1) + 1e-20)  # a steady offset is no sound
            loudest = levels if loudest is None else np.maximum(loudest, levels)
            if loudest.min() >= _OPEN_LEAD_LEVEL:
                return ()
    if loudest is None:
        return ()
    limit = np.clip(loudest.max() - _OPEN_LEAD_MARGIN, _EMPTY_LEVEL, _OPEN_LEAD_LEVEL)
    return tuple(np.flatnonzero(loudest < limit).tolist())


def _decode_blocks(source: Source, stream: OtherStream) -> Generator[Floats]:
    """Yield blocks of (channels, samples), at a full scale of 1. Damaged packets are passed over."""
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
