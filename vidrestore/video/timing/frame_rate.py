"""The frame rate of a stream, and the length that its container states."""

import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import islice, pairwise
from statistics import median_low
from typing import Any

from av.container import InputContainer

from vidrestore.video import demux
from vidrestore.video.decode import decode
from vidrestore.video.source import Track
from vidrestore.video.streams import read_tag
from vidrestore.video.timing.standard_rates import NTSC, is_standard_rate, snap_to_standard_rate

_SAMPLED_PLACES, _PACKETS_PER_PLACE = 5, 12
_WOBBLING_PACKETS = 300
_CLEARLY_FASTER = Fraction(11, 10)


def read_declared_rate(stream: Any) -> Fraction:
    """A container may give soft telecine its film's rate, or none; the MPEG-2 stream itself gives the video's."""
    rate = snap_to_standard_rate(Fraction(stream.guessed_rate or stream.average_rate or 25))
    decoder = stream.codec_context
    return max(rate, NTSC) if decoder.name == "mpeg2video" and decoder.framerate == NTSC else rate


def measure_sustained_rate(container: InputContainer, track: Track, start: Fraction, end: Fraction | None) -> Fraction:
    """The declared rate, unless the timestamps at a few places belie it: then the highest rate that they keep up."""
    if not is_standard_rate(track.rate) and (meant := _find_intended_rate(track)):
        return meant
    places: list[Fraction | None] = [None]
    if track.indexed and end is not None:
        places += [
            start + (end - start) * Fraction(2 * index + 1, 2 * _SAMPLED_PLACES) for index in range(_SAMPLED_PLACES)
        ]
    rates: list[Fraction] = []
    for place in places:
        coded = islice(demux.read_packets_from(container, track, place), _PACKETS_PER_PLACE)
        rate = _measure_rate(packet.pts * demux.get_time_base(packet) for packet in coded if packet.pts is not None)
        if rate and rate > _CLEARLY_FASTER * track.rate:  # a packet may hold one field, so ask the decoder
            rate = _measure_rate(picture.time for picture in islice(decode(track, place), _PACKETS_PER_PLACE))
        rates.append(rate or track.rate)
    highest = max(rates)
    # Up to 60 a second, slower timestamps are dropped frames. Above that, the declared rate is only a common multiple.
    halved = track.rate > 30 and abs(track.rate / highest - 2) < 0.1
    if highest > _CLEARLY_FASTER * track.rate or halved or track.rate > max(Fraction(61), _CLEARLY_FASTER * highest):
        return snap_to_standard_rate(highest.limit_denominator(1001), tolerance=0.01)
    return track.rate


def _find_intended_rate(track: Track) -> Fraction | None:
    """The standard rate that wobbling timestamps keep to. From those, libav guesses one of its own."""
    with demux.open_track(track) as container:
        coded = islice(demux.read_packets_from(container, track, None), _WOBBLING_PACKETS)
        times = sorted(packet.pts * demux.get_time_base(packet) for packet in coded if packet.pts is not None)
    steps = [later - earlier for earlier, later in pairwise(times)]
    if (
        not (measured := _measure_rate(times))
        or sum(abs(step * measured - 1) > 0.03 for step in steps) < len(steps) / 4
    ):
        return None
    meant = snap_to_standard_rate(measured, tolerance=0.02)
    return meant if is_standard_rate(meant) and abs(meant / track.rate - 1) < 0.1 else None


def read_stated_end(container: InputContainer, stream: Any) -> Fraction | None:
    """When a stream's last picture ends by the container's account, in seconds on the file's clock."""
    tick = demux.get_time_base(stream)
    start = (stream.start_time or 0) * tick
    if container.format.name == "avi" and stream.frames:
        return start + stream.frames * tick  # the duration of a cut file is scaled down, but the count is not
    if stream.duration:
        return start + stream.duration * tick
    whole = Fraction(container.duration, 1_000_000) if container.duration else None
    if whole and (own := re.fullmatch(r"(\d+):(\d+):(\d+(?:\.\d+)?)", read_tag(stream, "duration") or "")):
        return min(3600 * int(own[1]) + 60 * int(own[2]) + Fraction(own[3]), start + whole)
    return whole


def has_own_length(container: InputContainer, stream: Any) -> bool:
    """Whether the stated end is the stream's, and not that of the whole file."""
    return container.format.name.startswith(("mov", "avi", "mxf")) or read_tag(stream, "duration") is not None


def _measure_rate(times: Iterable[Fraction]) -> Fraction | None:
    """The rate of the commonest step, averaged over those steps so that their rounding cancels."""
    steps = [later - earlier for earlier, later in pairwise(sorted(set(times)))]
    if len(steps) < 4:
        return None
    middle = median_low(steps)
    usual = [step for step in steps if abs(step / middle - 1) < 0.6]
    return len(usual) / sum(usual, Fraction(0))
