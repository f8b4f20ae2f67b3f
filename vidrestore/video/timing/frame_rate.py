"""Finds a stream's frame rate, from its header and its timestamps, and the length that its container states."""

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

_SAMPLED_PLACES = 5
_PACKETS_PER_PLACE = 12
_WOBBLING_PACKETS = 300
_CLEARLY_FASTER = Fraction(11, 10)
_DEFAULT_RATE = 25
_MAX_FRAME_RATE = 30  # a declared rate above this may count fields
_MAX_FIELD_RATE = Fraction(61)
_MAX_IMAGE_RATE = 300
_MIN_STEPS = 4  # between timestamps, to measure a rate
_MIN_WOBBLING_SHARE = 0.25  # of the steps

# Tolerances, as shares of a rate or of a step.
_HALVED_TOLERANCE = 0.1
_MEASURED_RATE_TOLERANCE = 0.01
_WOBBLING_RATE_TOLERANCE = 0.02
_DECLARED_RATE_TOLERANCE = 0.1
_STEADY_STEP_TOLERANCE = 0.03
_USUAL_STEP_TOLERANCE = 0.6


def read_declared_rate(stream: Any) -> Fraction:
    """Return the frame rate that a stream's headers declare.

    A container may give soft telecine its film's rate, or none; the MPEG-2 stream itself gives the video's.
    """
    if stated := read_image_rate(stream):
        return stated
    rate = snap_to_standard_rate(Fraction(stream.guessed_rate or stream.average_rate or _DEFAULT_RATE))
    decoder = stream.codec_context
    return max(rate, NTSC) if decoder.name == "mpeg2video" and decoder.framerate == NTSC else rate


def read_image_rate(stream: Any) -> Fraction | None:
    """Return the frame rate in the header of a DPX or EXR image, if it states a plausible one."""
    decoder, kind = stream.codec_context, stream.container.format.name
    is_image = decoder.name in ("dpx", "exr") and (kind == "image2" or kind.endswith("_pipe"))
    if not (is_image and decoder.framerate and 1 <= decoder.framerate <= _MAX_IMAGE_RATE):
        return None
    return snap_to_standard_rate(Fraction(decoder.framerate))


def measure_sustained_rate(container: InputContainer, track: Track, start: Fraction, end: Fraction | None) -> Fraction:
    """Return the declared rate or, if the timestamps at a few places contradict it, the highest that they keep up."""
    if not is_standard_rate(track.rate) and (intended := _find_intended_rate(track)):
        return intended
    places: list[Fraction | None] = [None]
    if track.indexed and end is not None:
        spacing = (end - start) / _SAMPLED_PLACES
        places += [start + spacing * (index + Fraction(1, 2)) for index in range(_SAMPLED_PLACES)]
    rates: list[Fraction] = []
    for place in places:
        coded = islice(demux.read_packets_from(container, track, place), _PACKETS_PER_PLACE)
        rate = _measure_rate(packet.pts * demux.get_time_base(packet) for packet in coded if packet.pts is not None)
        if rate and rate > _CLEARLY_FASTER * track.rate:  # a packet may hold one field, so ask the decoder
            rate = _measure_rate(picture.time for picture in islice(decode(track, place), _PACKETS_PER_PLACE))
        rates.append(rate or track.rate)
    highest = max(rates)
    # Up to 60 a second, slower timestamps are dropped frames. Above that, the declared rate is only a common multiple.
    halved = track.rate > _MAX_FRAME_RATE and abs(track.rate / highest - 2) < _HALVED_TOLERANCE
    if highest > _CLEARLY_FASTER * track.rate or halved or track.rate > max(_MAX_FIELD_RATE, _CLEARLY_FASTER * highest):
        return snap_to_standard_rate(highest.limit_denominator(1001), tolerance=_MEASURED_RATE_TOLERANCE)
    return track.rate


def _find_intended_rate(track: Track) -> Fraction | None:
    """Return the standard rate that wobbling timestamps keep to, if any. From those, libav guesses an odd one."""
    with demux.open_track(track) as container:
        coded = islice(demux.read_packets_from(container, track, None), _WOBBLING_PACKETS)
        times = sorted(packet.pts * demux.get_time_base(packet) for packet in coded if packet.pts is not None)
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not (measured := _measure_rate(times)):
        return None
    wobbling_steps = sum(abs(step * measured - 1) > _STEADY_STEP_TOLERANCE for step in steps)
    if wobbling_steps < _MIN_WOBBLING_SHARE * len(steps):
        return None
    intended = snap_to_standard_rate(measured, tolerance=_WOBBLING_RATE_TOLERANCE)
    is_near_declared = abs(intended / track.rate - 1) < _DECLARED_RATE_TOLERANCE
    return intended if is_standard_rate(intended) and is_near_declared else None


def read_stated_end(container: InputContainer, stream: Any) -> Fraction | None:
    """Return when the container says that a stream's last picture ends, in seconds on the file's clock."""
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
    """Return the rate of the commonest step, averaged over those steps so that their rounding cancels."""
    steps = [later - earlier for earlier, later in pairwise(sorted(set(times)))]
    if len(steps) < _MIN_STEPS:
        return None
    middle = median_low(steps)
    usual = [step for step in steps if abs(step / middle - 1) < _USUAL_STEP_TOLERANCE]
    return len(usual) / sum(usual, Fraction(0))
