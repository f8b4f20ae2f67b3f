"""Sums up what a run met along its input: the pictures' noise, scan and repairs, and the reader's faults."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple
from fractions import Fraction
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from vidrestore.frames import Noise, Picture
from vidrestore.jobs.restore.results import Stretch
from vidrestore.problem import Problem
from vidrestore.video.format import VideoFormat
from vidrestore.video.reading.log import ReadEvent
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time

_STRETCH_FRAMES = 50
_LISTED_TIMES = 5
_MIN_VIDEO_FRAMES = 5  # fewer may only be a break in a film's cadence
_FILM_SHARE = 0.25  # of 3:2 pictures, three in four do not fill one stored frame exactly
_MAIN_SCAN_SHARE = 0.9


class _PictureNote(NamedTuple):
    noise: tuple[tuple[float, ...], ...]
    scan: str
    cut: bool
    repaired: Mapping[str, Mapping[str, float]]


class PictureLog:
    """Notes on the pictures as they are restored, kept until their frames are summed up."""

    def __init__(self) -> None:
        self._notes: dict[int, list[_PictureNote]] = {}

    def observe(self, picture: Picture) -> None:
        note = _PictureNote(tuple(map(astuple, picture.noise)), picture.scan, picture.cut, picture.repaired)
        self._notes.setdefault(picture.fields.start // 2, []).append(note)

    def take(self, frames: range) -> tuple[Stretch, ...]:
        parts = (frames[start : start + _STRETCH_FRAMES] for start in range(0, len(frames), _STRETCH_FRAMES))
        return tuple(stretch for part in parts if (stretch := self._summarise_frames(part)))

    def _summarise_frames(self, frames: range) -> Stretch | None:
        noted = [(frame, note) for frame in frames for note in self._notes.pop(frame, ())]
        if not noted:
            return None
        noise = np.mean([note.noise for _, note in noted], axis=0).round(3).tolist()
        scans = Counter(note.scan for _, note in noted)
        film = scans["telecine"] >= _FILM_SHARE * len(noted) > scans["tff"] + scans["bff"]
        scan = "telecine" if film else scans.most_common(1)[0][0]
        cuts = tuple(frame for frame, note in noted if note.cut and frame)
        repairs = _sum_repairs(
            (name, {"pictures": 1, "worst": next(iter(figures.values())), "worst_frame": frame, **figures})
            for frame, note in noted
            for name, figures in note.repaired.items()
        )
        sigmas, correlations = tuple(plane[0] for plane in noise), [plane[1:] for plane in noise]
        return Stretch(frames.start, len(frames), sigmas, scan, cuts, correlations, repairs)


def _sum_repairs(records: Iterable[tuple[str, Mapping[str, float]]]) -> dict[str, dict[str, float]]:
    """Return the records of repairs as one for each kind."""
    totals: dict[str, dict[str, float]] = {}
    for name, record in records:
        total = totals.setdefault(name, {})
        worst = {key: max(total or record, record, key=itemgetter("worst"))[key] for key in ("worst", "worst_frame")}
        total |= {key: total.get(key, 0) + figure for key, figure in record.items()} | worst
    return {name: {key: _round_figure(figure) for key, figure in total.items()} for name, total in totals.items()}


def _round_figure(figure: float) -> float:
    return int(figure) if figure == int(figure) else round(float(figure), 3)


def summarise_stretches(stretches: Sequence[Stretch]) -> dict[str, Any]:
    """Return the whole file's noise, scan and repairs, as JSON's types."""
    weights = [stretch.frames for stretch in stretches]
    figures = [np.column_stack([stretch.noise, stretch.correlations]) for stretch in stretches]
    noise = [asdict(Noise(*plane)) for plane in np.average(figures, axis=0, weights=weights).round(3).tolist()]
    repairs = _sum_repairs(record for stretch in stretches for record in stretch.repairs.items())
    scans: Counter[str] = Counter()
    for stretch in stretches:
        scans[stretch.scan] += stretch.frames
    main = [scan for scan, frames in scans.items() if frames >= _MAIN_SCAN_SHARE * sum(weights)]
    return {"noise": noise, "scan": main[0] if main else "mixed", "repairs": repairs}


def check_field_flag(problem: Problem, written: VideoFormat, stretches: Sequence[Stretch]) -> Iterator[str]:
    """Yield a warning if woven frames are flagged otherwise than they proved to be, as when no sample moved."""
    scan = summarise_stretches(stretches)["scan"] if stretches else None
    if problem.rate == "woven" and scan in ("tff", "bff") and scan != written.field_order:
        yield f"the fields proved to be {scan}, but the output is not flagged so; --field-order {scan} mends that"


def check_rate(source: Source, problem: Problem, stretches: Sequence[Stretch]) -> Iterator[str]:
    """Yield a warning if interlaced video was met where the planned rate keeps fewer frames than it has fields."""
    video = [stretch for stretch in stretches if stretch.scan in ("tff", "bff") and stretch.frames >= _MIN_VIDEO_FRAMES]
    if video and problem.rate in ("frame", "film"):
        start = format_time(source.time_of(video[0].first))
        frames = count_noun(sum(stretch.frames for stretch in video), "frame")
        loss = f"about {frames} from {start} on are interlaced video, which loses fields at this rate"
        yield f"{loss}; --rate field keeps them all"


def find_commonest_aspect(source: Source, events: Sequence[ReadEvent], frames: int) -> Fraction | None:
    """Return the pixel aspect of most frames."""
    others: Counter[Fraction] = Counter()
    for event in events:
        if event.kind == "aspect":
            others[Fraction(event.detail.replace(":", "/"))] += event.frames
    aspect, count = others.most_common(1)[0] if others else (None, 0)
    return aspect if count > frames - others.total() else source.format.aspect


def describe_faults(source: Source, events: Sequence[ReadEvent], aspect: Fraction | None) -> Iterator[str]:
    """Yield one line for each kind of fault, however often it came."""
    for kind in dict.fromkeys(event.kind for event in events):
        found = [event for event in events if event.kind == kind]
        count = sum(event.count for event in found)
        places = [_describe_place(source, event) for event in found[:_LISTED_TIMES]]
        more = f" and {len(found) - _LISTED_TIMES} more places" if len(found) > _LISTED_TIMES else ""
        where = ", ".join(places) + more
        if kind == "gap":
            yield f"{count_noun(count, 'missing frame')} filled by repeating a picture: gaps at {where}"
        elif kind == "repeat":
            yield f"{count_noun(count, 'repeated frame')} held still, so that motion does not step back: at {where}"
        elif kind == "surplus":
            yield f"{count_noun(count, 'frame')} dropped for coming too fast, at {where}; see input.frame_rate"
        elif kind == "error":
            yield f"{count_noun(count, 'decoder error')}, at {where}"
        elif kind == "unreadable":
            frames = count_noun(sum(event.frames for event in found), "frame")
            yield f"{count_noun(count, 'unreadable DV block')} in {frames}, at {where}"
        elif aspect:
            yield f"the pixel aspect changes: {where}; most frames have {aspect.numerator}:{aspect.denominator}"


def _describe_place(source: Source, event: ReadEvent) -> str:
    start = format_time(source.time_of(event.frame))
    if event.kind == "aspect":
        return f"{event.detail} from {start} to {format_time(source.time_of(event.frame + event.frames))}"
    return start


def count_noun(count: int, noun: str) -> str:
    """Return words such as "1 frame" or "3 frames"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
