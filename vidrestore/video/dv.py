"""The sound of a DV tape whose sample rate changes midway. ffmpeg would play all of it at the first rate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import av
import numpy as np

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timing import clock

_RATES = (32000, 44100, 48000)
_SAMPLE_BYTES = 4  # a DV track is a pair of 16-bit channels


@dataclass(frozen=True)
class Mended:
    """A file that stands in for one audio stream, and what changed in it."""

    path: Path
    note: str


def at_one_rate(source: Source, stream: OtherStream, folder: Path) -> Mended | None:
    """The stream resampled to its first rate, if it is DV's own sound and has more than one."""
    embedded = source.codec == "dvvideo" and source.container in ("dv", "avi")
    if not embedded or (stream.codec, stream.channels) != ("pcm_s16le", 2) or stream.sample_rate not in _RATES:
        return None
    changes = [(rate, demux.stored_time(next(run)) or 0) for rate, run in _runs(source, stream)][1:]
    if not changes:
        return None
    path = folder / f"sound{stream.index}.nut"
    with path.open("wb") as file, av.open(file, "w", format="nut") as output:
        track = output.add_stream("pcm_s16le", rate=stream.sample_rate, layout="stereo")
        for rate, run in _runs(source, stream):
            for frame in _resampled(run, rate, stream.sample_rate):
                output.mux(track.encode(frame))
    first_picture = source.origin - source.skipped / source.format.rate
    listed = ", ".join(f"to {rate} Hz at {clock(time - first_picture)}" for rate, time in changes)
    return Mended(path, f"{stream} changes {listed}, and is resampled to {stream.sample_rate} Hz")


def _runs(source: Source, stream: OtherStream) -> Iterator[tuple[int, Iterator[av.Packet]]]:
    with demux.open_track(source.track) as container:
        timed = (packet for packet in demux.packets(container, container.streams[stream.index]) if packet.duration)
        yield from groupby(timed, _rate_of)


def _rate_of(packet: av.Packet) -> int:
    measured = packet.size / _SAMPLE_BYTES / ((packet.duration or 1) * demux.tick(packet))
    return min(_RATES, key=lambda rate: abs(rate - measured))


def _resampled(run: Iterable[av.Packet], rate: int, new_rate: int) -> Iterator[av.AudioFrame]:
    resampler = av.AudioResampler("s16", "stereo", new_rate)
    for packet in run:
        frame = av.AudioFrame.from_ndarray(np.frombuffer(bytes(packet), "<i2")[None], format="s16", layout="stereo")
        frame.sample_rate, frame.time_base = rate, Fraction(1, rate)
        frame.pts = round((demux.stored_time(packet) or 0) * rate)
        yield from resampler.resample(frame)
    yield from resampler.resample(None)
