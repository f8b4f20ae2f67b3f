"""Cuts a tape into recordings, blanks and segments. All here is a pure function of the index."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.problem import Blank
from vidrestore.tape.blanks import BLANKS
from vidrestore.tape.index import CADENCES, Records

_MIN_BLANK_SECONDS = 1.0  # between two recordings
_MIN_BLANK_FRAMES = 5  # of blue or snow inside a recording
_MAX_GLITCH_FRAMES = 2  # of anything between two blanks, as a deck makes when it switches
_FADE_FRAMES = 4  # beside black, over which a fade changes its level in one direction
_MIN_FADE = 2  # levels over those frames
_MAX_PAUSE_SECONDS = 5.0  # of black after a fade, which belongs to the programme
_MIN_BLANK_TAPE_SECONDS = 10.0  # a shorter clip with nothing else in it is taken for a picture
_MIN_PROBABILITY = 0.9  # of a deck, or of none
_MIN_SHARP_PROBABILITY = 0.5  # a shot that is out of focus hides its deck
_MIN_HALO = 0.06  # of an edge's height: a soft shot without halos may only be a pan
_MAX_BANDWIDTH_RATIO = 1.25  # that the scenes alone explain
_MIN_CLEAR_FRAMES = 3  # that show a shot's cadence
_MIN_VIDEO_SHARE = 0.1  # of those
_MIN_CADENCE_RUN = 8  # frames of video inside film, or the reverse, that need no cut
_MIN_FILM_SECONDS = 1.5  # of repeats at a film's rate: a cartoon keeps to one only for moments
_MIN_FILM_SHARE = 0.4  # of a stretch of film, that shows them
_MAX_FILM_GAP_SECONDS = 5.0  # in which too little moves to show them
_MAX_FILM_RATE_RATIO = 1.07  # that the estimates alone explain


class Span(NamedTuple):
    """Consecutive stored frames: a `blank`, or else picture, whose camera may have given its `date`."""

    frames: range
    blank: Blank | None = None
    date: datetime | None = None


class _Traits(NamedTuple):
    """What a shot plainly shows, or None: its cadence, and its deck's bandwidth, which is infinite if it is sharp.

    The cadence of repeated film is its rate.
    """

    cadence: str | float | None
    bandwidth: float | None


@dataclass(frozen=True)
class TapeIndex:
    """A `RECORD` for each frame, their `rate` a second, and the frames at which DV's `dates` start anew."""

    records: Records
    rate: float
    dates: Mapping[int, datetime] = field(default_factory=dict)

    def cut(self, frames: range) -> "TapeIndex":
        """Return the index of these frames alone, numbered from 0."""
        dates = {number - frames.start: date for number, date in self.dates.items() if number in frames}
        if date := self._find_date(frames.start):
            dates = {0: date} | dates
        return TapeIndex(self.records[frames.start : frames.stop], self.rate, dates)

    @property
    def spans(self) -> list[Span]:
        """The recordings, and the blanks of a second or more between them, in order."""
        blanks = [span for span in self._find_blanks() if len(span.frames) >= round(_MIN_BLANK_SECONDS * self.rate)]
        spans = []
        for span in _fill_between(blanks, len(self.records)):
            parts = [span.frames] if span.blank else _split_range(span.frames, list(self.dates))
            spans += [Span(part, span.blank, None if span.blank else self._find_date(part.start)) for part in parts]
        return spans

    @property
    def borders(self) -> NDArray[np.uint16]:
        """The black lines at the four sides of each frame that shows a picture."""
        return np.asarray(self.records["borders"][self.records["blank"] == 0])

    def find_segments(self, by_deck: bool = True) -> list[Span]:
        """Return the frames that get one treatment each, in order. Like shots are joined, so that they are few.

        A segment ends at each blank or new date, and at a cut where the cadence or, `by_deck`, the deck changes.
        """
        segments = []
        for span in _fill_between(self._find_blanks(), len(self.records)):
            if span.blank:
                segments.append(span)
                continue
            for part in _split_range(span.frames, list(self.dates)):
                segments += map(Span, self._join_like_shots(part, by_deck))
        return segments

    def _find_date(self, frame: int) -> datetime | None:
        start = max((number for number in self.dates if number <= frame), default=None)
        return None if start is None else self.dates[start] + timedelta(seconds=round((frame - start) / self.rate))

    def _find_blanks(self) -> list[Span]:
        """Return each run of blank frames, named for what most of it is."""
        kinds, blanks = self.records["blank"], []
        for run in _find_runs(_bridge_glitches(kinds > 0)):
            run = self._leave_out_pause(run)
            blank = BLANKS[1 + int(np.bincount(kinds[run.start : run.stop], minlength=len(BLANKS))[1:].argmax())]
            least = round(_MIN_BLANK_SECONDS * self.rate) if blank == "black" else _MIN_BLANK_FRAMES
            if len(run) == len(kinds):
                least = round(_MIN_BLANK_TAPE_SECONDS * self.rate)
            if len(run) >= least:
                blanks.append(Span(run, blank))
        return blanks

    def _leave_out_pause(self, run: range) -> range:
        """Return a run of blank frames without the black that a fade leads into or out of."""
        is_black = self.records["blank"][run.start : run.stop] == BLANKS.index("black")
        levels, pause = self.records["level"].astype(int), round(_MAX_PAUSE_SECONDS * self.rate)
        start, stop = run.start, run.stop
        if _is_fade(levels[max(start - _FADE_FRAMES, 0) : start + 1][::-1]) and not self.records["cut"][start]:
            start += min(_count_leading(is_black), pause)
        if _is_fade(levels[stop - 1 : stop + _FADE_FRAMES]) and not self.records["cut"][stop]:
            stop -= min(_count_leading(is_black[::-1]), pause)
        return range(start, max(stop, start))

    def _join_like_shots(self, frames: range, by_deck: bool) -> list[range]:
        """Return the segments of one recording. Shots that show nothing join those around them, if those are alike."""
        records = _settle_film(self.records[frames.start : frames.stop], self.rate)
        borders = [*np.flatnonzero(records["cut"]).tolist(), *_find_cadence_changes(records)]
        starts, known, last_telling = [0], list[_Traits](), 0
        for shot in _split_range(range(len(records)), borders):
            traits = _read_traits(records[shot.start : shot.stop], by_deck)
            if not _is_like(traits, known):
                starts, known = [*starts, last_telling, shot.start], []
            if traits != (None, None):
                known.append(traits)
                last_telling = shot.stop
        return _split_range(frames, [frames.start + start for start in starts])


def _settle_film(records: Records, rate: float) -> Records:
    """Return the records with a film's rate all through each lasting stretch of it, and nowhere else.

    Those stretches lose the other cadences, which parts of a film's pass for.
    """
    settled, found = records.copy(), np.flatnonzero(records["film"])
    settled["film"] = 0
    reach = round(_MAX_FILM_GAP_SECONDS * rate)
    for frames in np.split(found, np.flatnonzero(np.diff(found) > reach) + 1):
        if len(frames) < max(_MIN_FILM_SECONDS * rate, _MIN_FILM_SHARE * (np.ptp(frames) if len(frames) else 0)):
            continue
        from scipy import ndimage  # most tapes have no use for it

        stretch = np.arange(frames[0], frames[-1] + 1)
        smoothed = ndimage.median_filter(records["film"][frames].astype(float), 2 * round(_MIN_FILM_SECONDS * rate) + 1)
        settled["film"][stretch] = smoothed[np.searchsorted(frames, stretch)]
        settled["cadence"][stretch] = 0
    return settled


def _is_same_cadence(one: str | float, other: str | float) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return max(one, other) <= _MAX_FILM_RATE_RATIO * min(one, other)


def _read_traits(shot: Records, by_deck: bool) -> _Traits:
    counts = dict(zip(CADENCES, np.bincount(shot["cadence"], minlength=len(CADENCES)).tolist(), strict=True))
    clear, film_rates = len(shot) - counts[None], shot["film"][shot["film"] > 0]
    cadence: str | float | None = None
    if 2 * len(film_rates) >= len(shot):
        cadence = float(np.median(film_rates))
    elif counts["tff"] + counts["bff"] >= max(_MIN_CLEAR_FRAMES, _MIN_VIDEO_SHARE * clear):
        cadence = "tff" if counts["tff"] > counts["bff"] else "bff"
    elif clear >= _MIN_CLEAR_FRAMES:
        cadence = "3:2" if 2 * counts["3:2"] > clear else "progressive"
    read = shot[~np.isnan(shot["sharp"])]
    if not (by_deck and len(read)):
        return _Traits(cadence, None)
    sharp, deck, bandwidth, halo = (float(np.median(read[name])) for name in ("sharp", "deck", "bandwidth", "halo"))
    if deck >= _MIN_PROBABILITY and halo >= _MIN_HALO:
        return _Traits(cadence, bandwidth)
    is_sharp = 1 - deck >= _MIN_PROBABILITY and sharp >= _MIN_SHARP_PROBABILITY
    return _Traits(cadence, np.inf if is_sharp else None)


def _is_like(shot: _Traits, segment: list[_Traits]) -> bool:
    """Say whether nothing that a shot shows goes against the shots of a segment so far."""
    cadence = next((other.cadence for other in segment if other.cadence), None)
    if shot.cadence and cadence and not _is_same_cadence(shot.cadence, cadence):
        return False
    bandwidths = sorted(other.bandwidth for other in segment if other.bandwidth)
    if not (shot.bandwidth and bandwidths):
        return True
    narrower, wider = sorted([shot.bandwidth, bandwidths[len(bandwidths) // 2]])
    return wider <= _MAX_BANDWIDTH_RATIO * narrower


def _find_cadence_changes(records: Records) -> Iterator[int]:
    """Yield the frames at which lasting video follows lasting 3:2 film with no cut between them, or the reverse."""
    film = CADENCES.index("3:2")
    telling = np.flatnonzero(np.isin(records["cadence"], [CADENCES.index("tff"), CADENCES.index("bff"), film])).tolist()
    runs = ((is_film, list(run)) for is_film, run in groupby(telling, lambda n: records["cadence"][n] == film))
    lasting = [(is_film, run) for is_film, run in runs if len(run) >= _MIN_CADENCE_RUN]
    for (was_film, earlier), (is_film, later) in pairwise(lasting):
        if was_film != is_film and not records["cut"][earlier[-1] + 1 : later[0] + 1].any():
            yield later[0] if is_film else earlier[-1] + 1  # frames in doubt go with the video


def _is_fade(levels: NDArray[np.int64]) -> bool:
    """Say whether levels rise gradually from the first, which is black's."""
    steps = np.diff(levels)
    return len(steps) == _FADE_FRAMES and steps.min() >= 0 and steps[1:].sum() >= _MIN_FADE


def _count_leading(flags: NDArray[np.bool_]) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def _find_runs(flags: NDArray[np.bool_]) -> list[range]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _bridge_glitches(is_blank: NDArray[np.bool_]) -> NDArray[np.bool_]:
    bridged = is_blank.copy()
    for run in _find_runs(~is_blank):
        if len(run) <= _MAX_GLITCH_FRAMES and run.start > 0 and run.stop < len(is_blank):
            bridged[run.start : run.stop] = True
    return bridged


def _split_range(frames: range, borders: list[int]) -> list[range]:
    inside = sorted({border for border in borders if frames.start < border < frames.stop})
    return [range(*ends) for ends in pairwise([frames.start, *inside, frames.stop])]


def _fill_between(blanks: list[Span], count: int) -> list[Span]:
    """Return the blanks in order, with a span of picture in each gap among `count` frames."""
    by_start = {blank.frames.start: blank for blank in blanks}
    borders = [end for blank in blanks for end in (blank.frames.start, blank.frames.stop)]
    return [by_start.get(part.start, Span(part)) for part in _split_range(range(count), borders)]
