"""Finds the long gaps in a file's timestamps by a few seeks, before any of them is filled with repeated pictures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import Any

from vidrestore.video import demux
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time

_MIN_GAP_SECONDS = 60
_MIN_GAP_FRAMES = 250  # in a time-lapse, minutes between pictures are no gap
_MAX_STRIDE_SECONDS = 1800  # every gap that is longer than the stride is found
_SEEKS = 64
_CONFIRMING_PACKETS = 3
_LISTED_GAPS = 3


@dataclass(frozen=True)
class Gap:
    """A span with no picture, in seconds as `--start` counts them, and the frames that it takes to fill it."""

    start: float
    stop: float
    frames: int

    def __str__(self) -> str:
        return f"the timestamps jump from {format_time(self.start)} to {format_time(self.stop)}"

    @property
    def advice(self) -> str:
        after = f"--start {format_time(self.stop)} what follows it"
        return f"--end {format_time(self.start)} takes what comes before the gap, and {after}"


def find_long_gaps(source: Source) -> list[Gap]:
    """Return the gaps of minutes or more in the part that was asked for. A broadcast stream's are closed up anyway."""
    if source.stored:
        return find_long_gaps(source.stored)
    track, origin = source.track, source.origin
    shortest = max(Fraction(_MIN_GAP_SECONDS), _MIN_GAP_FRAMES / track.rate)
    end = None if source.limit is None else origin + source.limit / track.rate
    if not (track.path and track.indexed) or (end is not None and end - origin < shortest):
        return []
    stride = max(min((source.frames or 0) / track.rate / _SEEKS, Fraction(_MAX_STRIDE_SECONDS)), shortest)
    gaps, offset = [], source.time_of(0) - float(origin)
    for before, after in _find_steps(source, stride, end):
        start, stop = max(before + 1 / track.rate, origin), min(after, end or after)
        if stop - start >= shortest:
            gaps.append(Gap(offset + float(start), offset + float(stop), round((stop - start) * track.rate)))
    return gaps


def note_gaps(source: Source, gaps: list[Gap]) -> Source:
    """Return the source with a note on each of its longest gaps."""
    longest = sorted(gaps, key=lambda gap: -gap.frames)[:_LISTED_GAPS]
    notes = [f"{gap}, a gap that takes {gap.frames} repeated frames to fill; {gap.advice}" for gap in longest]
    if len(gaps) > _LISTED_GAPS:
        notes.append(f"the timestamps have at least {len(gaps) - _LISTED_GAPS} more gaps of over a minute")
    return replace(source, notes=(*source.notes, *notes))


def _find_steps(source: Source, stride: Fraction, end: Fraction | None) -> Iterator[tuple[Fraction, Fraction]]:
    """Yield the times of the pictures on both sides of moments that lie `stride` seconds apart."""
    reached, is_seeking = source.origin, True
    with demux.open_track(source.track) as container, demux.open_track(source.track) as from_start:
        in_order = _read_times(from_start, source, None)
        while end is None or reached + stride < end:
            moment = reached + stride
            times = _read_times(container, source, moment) if is_seeking else in_order
            before = next(times, None)
            if is_seeking and (before is None or before > moment):  # seeks fail or land late, so read it through
                is_seeking = False
                continue
            if before is None or not (step := _read_past(times, before, moment)):
                return
            yield step
            reached = step[1]


def _read_past(times: Iterator[Fraction], before: Fraction, moment: Fraction) -> tuple[Fraction, Fraction] | None:
    """Return the last time up to a moment and the first after it, or None if the pictures end first."""
    for time in times:
        if time <= moment:
            before = max(before, time)
            continue
        following = [time, *islice(times, _CONFIRMING_PACKETS)]
        if min(following) > moment:
            return before, min(following)
        before = max(before, *(each for each in following if each <= moment))  # one stray time, or reordered ones
    return None


def _read_times(container: Any, source: Source, start: Fraction | None) -> Iterator[Fraction]:
    for packet in demux.read_packets_from(container, source.track, start):
        if (ticks := packet.dts if packet.pts is None else packet.pts) is not None:
            yield ticks * demux.get_time_base(packet)
