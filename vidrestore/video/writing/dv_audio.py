"""Takes the audio out of a DV tape where ffmpeg would get it wrong.

It would play all of it at the first sample rate, though that changes midway, and would drop some at a bad header.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import av
import numpy as np

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timecode import format_time

_SAMPLE_RATES = (32000, 44100, 48000)
_PREROLL_SECONDS = 1  # a seek aims this early, since audio may be stored ahead of its picture
_MAX_FRAME_BYTES = 300_000  # of DVCPRO50, with its container's share
_SAMPLE_BYTES = 4  # a DV track is a pair of 16-bit channels


@dataclass(frozen=True)
class ResampledAudio:
    """A file that stands in for one audio stream, and what changed in it."""

    path: Path
    note: str


def resample_to_first_rate(source: Source, stream: OtherStream, folder: Path) -> ResampledAudio | None:
    """Write a stream into `folder` at its first sample rate.

    Return None unless it is DV audio of several rates, or from frames with bad headers.
    """
    embedded = source.codec == "dvvideo" and source.container in ("dv", "avi")
    if not embedded or (stream.codec, stream.channels) != ("pcm_s16le", 2) or stream.sample_rate not in _SAMPLE_RATES:
        return None
    changes = [(rate, demux.get_stored_time(next(run)) or 0) for rate, run in _group_by_sample_rate(source, stream)]
    if changes and changes[0][0] == stream.sample_rate:
        del changes[0]
    if not changes and not _has_bad_headers(source):
        return None
    path = folder / f"sound{stream.index}.nut"
    with path.open("wb") as file, av.open(file, "w", format="nut") as output:
        track = output.add_stream("pcm_s16le", rate=stream.sample_rate, layout="stereo")
        for rate, run in _group_by_sample_rate(source, stream):
            for frame in _resample_packets(run, rate, stream.sample_rate):
                output.mux(track.encode(frame))
    if not changes:
        return ResampledAudio(path, f"{stream} is kept whole, though some DV frames have a bad header")
    first_picture = source.origin - source.skipped / source.format.rate
    listed = ", ".join(f"to {rate} Hz at {format_time(time - first_picture)}" for rate, time in changes)
    return ResampledAudio(path, f"{stream} changes {listed}, and is resampled to {stream.sample_rate} Hz")


def _has_bad_headers(source: Source) -> bool:
    """Whether ffmpeg would meet a bad header on its way to the end of the part that was asked for."""
    stored, size = source.stored or source, source.track.size
    if stored.limit is not None:
        size = min(size, (stored.skipped + stored.limit + 1) * _MAX_FRAME_BYTES)
    return demux.has_bad_dv_headers(source.track, range(size))


def _group_by_sample_rate(source: Source, stream: OtherStream) -> Iterator[tuple[int, Iterator[av.Packet]]]:
    yield from groupby(_read_wanted_packets(source, stream), _measure_sample_rate)


def _read_wanted_packets(source: Source, stream: OtherStream) -> Iterator[av.Packet]:
    """Yield the audio packets of the part of the tape that was asked for."""
    stored = source.stored or source
    rate = stored.format.rate
    stop = None if stored.limit is None else source.origin + stored.limit / rate
    with demux.open_track(source.track) as container:
        if source.track.indexed and stored.skipped / rate > _PREROLL_SECONDS:
            video = container.streams[source.track.stream]
            with suppress(av.FFmpegError):  # then it is read from the start
                container.seek(round((source.origin - _PREROLL_SECONDS) / demux.get_time_base(video)), stream=video)
        for packet in demux.read_packets(container, container.streams[stream.index]):
            if not packet.duration:
                continue
            length = packet.duration * demux.get_time_base(packet)
            middle = (demux.get_stored_time(packet) or 0) + length / 2
            if stop is not None and middle >= stop:
                return
            if not stored.skipped or middle >= source.origin:
                yield packet


def _measure_sample_rate(packet: av.Packet) -> int:
    """Return the DV sample rate, in Hz, that best fits a packet's size and duration."""
    measured = packet.size / _SAMPLE_BYTES / ((packet.duration or 1) * demux.get_time_base(packet))
    return min(_SAMPLE_RATES, key=lambda rate: abs(rate - measured))


def _resample_packets(run: Iterable[av.Packet], rate: int, new_rate: int) -> Iterator[av.AudioFrame]:
    resampler = av.AudioResampler("s16", "stereo", new_rate)
    for packet in run:
        frame = av.AudioFrame.from_ndarray(np.frombuffer(bytes(packet), "<i2")[None], format="s16", layout="stereo")
        frame.sample_rate, frame.time_base = rate, Fraction(1, rate)
        frame.pts = round((demux.get_stored_time(packet) or 0) * rate)
        yield from resampler.resample(frame)
    yield from resampler.resample(None)
