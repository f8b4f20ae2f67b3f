"""Gives a film's own frames at their own speed: its exact rate, and the film frame that each output frame shows."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.cadences import FilmCadence, FilmClock
from vidrestore.damage.scan.fields import copy_fields
from vidrestore.damage.scan.film.fitting import USUAL_RATES
from vidrestore.damage.scan.film.tracking import track_film
from vidrestore.frames import Field, Layout, Picture, Planes

_NTSC = Fraction(1000, 1001)
_MIN_BROADCAST_RATE = 24  # from which on film that is on NTSC has run that much slower
_NTSC_TOLERANCE = 0.002
_MAX_RATE_ERROR = 0.06  # of the rate that the samples gave
_MAX_EARLY = 0.7  # film frames by which the first of a stretch may come before its output frame
_MAX_SYNC_ERROR = 1.0  # film frames: at more, one is left out or given twice
_MIN_TIMED_FRAMES = 8  # fewer tell less of the rate than the samples did
_MAX_TIMING_ERROR = 0.2  # film frames, over the whole film
_ODD_RATE_SLIPS = 1.5  # that a usual rate may cost over the measured one, and still be taken
_ODD_RATE_SLIP_SHARE = 0.001  # of the frames, likewise


@dataclass(frozen=True)
class FilmFrames:
    """The film frames among some `stored` ones: the field times at their `middles`, and of their `purest` slots.

    Frames with nothing but film between them have the same number in `stretches`.
    """

    stored: range
    middles: list[float]
    purest: list[int]
    stretches: list[int]


def list_film_frames(lumas: Iterable[NDArray[Any]], layout: Layout, cadence: FilmCadence, first: int) -> FilmFrames:
    """Return the film frames in the stored frames from number `first` on, as the stream will find them."""
    places = track_film((copy_fields(luma, layout) for luma in lumas), cadence, first, vouched=True)
    film, time, breaks = FilmFrames(range(0), [], [], []), 2 * first, 0
    least: float | None = None  # the offset of the purest slot so far in this film frame
    for place in places:
        breaks += not place.is_film
        if place.starts:
            least = None
        if place.is_film and (least is None or abs(place.offset) < least):
            if least is not None:
                del film.middles[-1], film.purest[-1], film.stretches[-1]
            film.middles.append(time + (0.5 - place.offset / cadence.step) * cadence.slot_fields)
            film.purest.append(time)
            film.stretches.append(breaks)
            least = abs(place.offset)
        time += cadence.slot_fields
    return replace(film, stored=range(first, time // 2))


def make_steady_clock(cadence: FilmCadence, frame_rate: float) -> FilmClock:
    """Return the clock of a film that has not been read through, whose frames are taken at even steps."""
    stored = Fraction(frame_rate).limit_denominator(1001)
    rates = _list_rates_near(cadence, stored, _NTSC_TOLERANCE)
    return _make_clock((rates[0] if rates else Fraction(cadence.rate).limit_denominator(100)) / stored)


def choose_clock(film: FilmFrames, cadence: FilmCadence, frame_rate: Fraction) -> FilmClock:
    """Return the clock that keeps a film in sync with the fewest frames lost or repeated. It has no times yet."""
    steps = np.diff(film.middles)[np.diff(film.stretches) == 0]
    if len(steps) < _MIN_TIMED_FRAMES:
        return make_steady_clock(cadence, float(frame_rate))
    measured = round(Fraction(2 * float(frame_rate) / steps.mean()), 2)
    costs = dict.fromkeys(_list_rates_near(cadence, frame_rate, _MAX_RATE_ERROR), 0.0)
    costs.setdefault(measured, _ODD_RATE_SLIPS + _ODD_RATE_SLIP_SHARE * len(steps))

    def count_slips(rate: Fraction) -> float:
        # On a short film no rate slips at all, so the part of a slip that a rate has built up counts too.
        drift = abs(float(rate / measured) - 1) * len(steps)
        return (
            costs[rate]
            + _pick_frames(film, _make_clock(rate / frame_rate))[1]
            + (drift if drift > _MAX_TIMING_ERROR else 0)
        )

    return _make_clock(min(costs, key=count_slips) / frame_rate)


def time_frames(film: FilmFrames, clock: FilmClock) -> FilmClock:
    """Return the clock with the time that each output frame of this film shows."""
    return replace(clock, first=clock.list_output_frames(film.stored).start, times=_pick_frames(film, clock)[0])


def show_film_frames(
    restored: Iterable[tuple[Picture, Planes]], clock: FilmClock, wanted: range
) -> Iterator[tuple[Field, Planes]]:
    """Yield each output frame of the stored frames `wanted`, with the field whose picture it is."""
    pictures = iter(restored)
    if not (shown := next(pictures, None)):
        return
    for frame in clock.list_output_frames(wanted):
        time = clock.find_shown_time(frame)
        while shown[0].fields.stop <= time:
            if following := next(pictures, None):
                shown = following
            elif 2 * frame >= shown[0].fields.stop * clock.ratio:
                return
            else:
                break
        yield min(shown[0].sources, key=lambda field: abs(field.time - time)), shown[1]


def _make_clock(ratio: Fraction) -> FilmClock:
    return FilmClock(ratio.numerator, ratio.denominator)


def _list_rates_near(cadence: FilmCadence, frame_rate: Fraction, error: float) -> list[Fraction]:
    """Return the usual rates near a cadence's, the likeliest first."""
    rates = []
    for usual in sorted(USUAL_RATES, key=lambda rate: abs(rate - cadence.rate)):
        whole = Fraction(usual).limit_denominator(3)
        is_from_ntsc = (frame_rate / _NTSC).denominator == 1 or cadence.is_blended
        is_slowed = is_from_ntsc and usual >= _MIN_BROADCAST_RATE and usual != 25
        rates += [whole * _NTSC, whole] if is_slowed else [whole, whole * _NTSC]
    return [rate for rate in rates if abs(rate / cadence.rate - 1) <= error]


def _pick_frames(film: FilmFrames, clock: FilmClock) -> tuple[tuple[int, ...], int]:
    """Return the field time for each output frame, and how often that is not the next film frame's."""
    period, times, slips, index = 2 / float(clock.ratio), list[int](), 0, None
    for frame in clock.list_output_frames(film.stored):
        due = clock.find_middle(frame)

        def is_in_sync(candidate: int, due: float = due) -> bool:
            return candidate < len(film.middles) and abs(film.middles[candidate] - due) <= _MAX_SYNC_ERROR * period

        if index is not None and is_in_sync(index + 1):
            index += 1
        else:
            slips += index is not None and index + 1 < len(film.middles)
            index = bisect_left(film.middles, due - _MAX_EARLY * period)
            index = index if is_in_sync(index) else None
        time = int(due) if index is None else film.purest[index]
        times.append(max([time, *times[-1:]]))
    return tuple(times), slips
