"""Timestamps from a computer's clock, which wobble and drift against the frame times.

Taken one by one to the nearest frame time, those that have drifted by half a frame fall now one way and now the other,
and each turn drops a picture or repeats one. So the pictures are counted instead, and the count slips only where the
drift has passed half a frame by more than the wobble.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import islice, takewhile

import av
import numpy as np

from vidrestore.video import demux
from vidrestore.video.source import Source
from vidrestore.video.timing.frame_numbers import find_frame_number
from vidrestore.video.timing.standard_rates import NTSC

_SAMPLED_PLACES, _PACKETS_PER_PLACE = 8, 6
_MAX_WOBBLE_FRAMES = 0.4  # frames
_MAX_REORDER_FRAMES = 16  # frames by which a packet may come before its time


def correct_clock_drift(source: Source) -> Source:
    """A source that knows which pictures are not to go to their nearest frame time."""
    track, rate = source.track, source.format.rate
    if (
        not track.path
        or source.derivation
        or (source.codec == "mpeg2video" and rate == NTSC)
        or not _has_off_grid_timestamps(source)
    ):
        return source
    stop = None if source.limit is None else source.origin + (source.limit + _MAX_REORDER_FRAMES) / rate
    with demux.open_track(track) as container:
        times = _read_presentation_times(
            demux.read_packets_from(container, track, source.origin if source.skipped else None)
        )
        times = sorted(set(takewhile(lambda time: stop is None or time < stop, times)))
    times = [time for time in times if find_frame_number(source, time) >= 0]
    places = np.array([float((time - source.origin) * rate) for time in times])
    uneven = np.abs(np.diff(places) - 1)
    if len(uneven) < 2 or np.median(uneven) > _MAX_WOBBLE_FRAMES:  # they are read at another rate
        return source
    allowed = 0.53 + min(np.percentile(uneven[uneven < 0.5], 99), _MAX_WOBBLE_FRAMES)
    moved, number = {}, -1
    for time, place in zip(times, places.tolist(), strict=True):
        nearest = find_frame_number(source, time)
        number = number + 1 if abs(place - number - 1) <= allowed else max(nearest, number)
        if number != nearest:
            moved[time] = number
    return replace(source, moved=moved)


def _has_off_grid_timestamps(source: Source) -> bool:
    """Going through every packet of a long capture takes time, so a few places are tried first."""
    track, rate = source.track, source.format.rate
    if not track.indexed:
        return source.wanders
    with demux.open_track(track) as container:
        for place in range(_SAMPLED_PLACES):
            frame = (source.frames or 0) * place // _SAMPLED_PLACES
            coded = demux.read_packets_from(container, track, source.origin + frame / rate)
            phases = (
                (time - source.origin) * rate for time in _read_presentation_times(islice(coded, _PACKETS_PER_PLACE))
            )
            if any(abs(phase - round(phase)) > demux.TIMESTAMP_TOLERANCE for phase in phases):
                return True
    return False


def _read_presentation_times(coded: Iterable[av.Packet]) -> Iterable[Fraction]:
    return (
        packet.pts * demux.get_time_base(packet) for packet in coded if packet.pts is not None and not packet.is_discard
    )
