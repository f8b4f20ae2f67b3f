"""Corrects for timestamps from a computer's clock, which wobble and drift against the frame times.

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

_SAMPLED_PLACES = 8
_PACKETS_PER_PLACE = 6
_MAX_WOBBLE_FRAMES = 0.4
_MAX_REORDER_FRAMES = 16  # by which a packet may come before its time
_MIN_SLIP_FRAMES = 0.53  # just over half a frame: the drift at which the count slips, before wobble is allowed for
_WOBBLE_PERCENTILE = 99


def correct_clock_drift(source: Source) -> Source:
    """Return the source with `moved` filled in: the pictures that do not belong to their nearest frame time."""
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
        coded = demux.read_packets_from(container, track, source.origin if source.skipped else None)
        times = _read_presentation_times(coded)
        times = sorted(set(takewhile(lambda time: stop is None or time < stop, times)))
    times = [time for time in times if find_frame_number(source, time) >= 0]
    positions = np.array([float((time - source.origin) * rate) for time in times])
    step_errors = np.abs(np.diff(positions) - 1)
    if len(step_errors) < 2 or np.median(step_errors) > _MAX_WOBBLE_FRAMES:  # they are read at another rate
        return source
    wobble = np.percentile(step_errors[step_errors < 0.5], _WOBBLE_PERCENTILE)  # larger errors are lost frames
    allowed = _MIN_SLIP_FRAMES + min(wobble, _MAX_WOBBLE_FRAMES)
    moved, number = {}, -1
    for time, place in zip(times, positions.tolist(), strict=True):
        nearest = find_frame_number(source, time)
        number = number + 1 if abs(place - number - 1) <= allowed else max(nearest, number)
        if number != nearest:
            moved[time] = number
    return replace(source, moved=moved)


def _has_off_grid_timestamps(source: Source) -> bool:
    """Whether any sampled timestamp misses its frame time.

    Going through every packet of a long capture takes time, so a few places are tried first.
    """
    track, rate = source.track, source.format.rate
    if not track.indexed:
        return source.wanders
    with demux.open_track(track) as container:
        for place in range(_SAMPLED_PLACES):
            frame = (source.frames or 0) * place // _SAMPLED_PLACES
            coded = demux.read_packets_from(container, track, source.origin + frame / rate)
            times = _read_presentation_times(islice(coded, _PACKETS_PER_PLACE))
            phases = ((time - source.origin) * rate for time in times)
            if any(abs(phase - round(phase)) > demux.TIMESTAMP_TOLERANCE for phase in phases):
                return True
    return False


def _read_presentation_times(coded: Iterable[av.Packet]) -> Iterable[Fraction]:
    for packet in coded:
        if packet.pts is not None and not packet.is_discard:
            yield packet.pts * demux.get_time_base(packet)
