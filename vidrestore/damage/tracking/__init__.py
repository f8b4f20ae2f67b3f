"""Tracking errors: what a tape shows when the heads do not follow its tracks.

Where a head strays, a band of lines turns to snow, tears sideways and loses its colour; the band drifts through the
picture. Where it covers the vertical sync, a field jumps up or down. And on a tape of another length than when it was
recorded, the second head starts early or late: the last rows are torn, and the top flags until the line clock settles.

Each is undone field by field (`fields`), in this order. `jumps` moves whole fields back. `switching` lines up the last
rows and `flagging` the first, and both move them with `shifting`; they run only on a tape whose samples show them.
`bands` screens every field for the band, and `filling` mends it from the fields in which it was elsewhere.

A field that has jumped is put back:

>>> import numpy as np
>>> import vidrestore
>>> squares = np.random.default_rng(0).integers(60, 200, (12, 16), np.uint8).repeat(8, 0).repeat(8, 1)
>>> frames = np.tile(squares, (7, 1, 1))
>>> frames[3] = np.roll(frames[3], 4, axis=0)
>>> steady = vidrestore.restore(frames, field_order="progressive", kernel="none", sigma=0, preset="fast")
>>> bool(abs(steady[3] - steady[0].astype(int)).max() < 10)
True
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from vidrestore.damage.edges import EdgeArtefacts, pick_lumas
from vidrestore.damage.edges.finding import MAX_BLACK
from vidrestore.damage.edges.guards import hide_guard_rows
from vidrestore.damage.edges.tears import find_tear
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.tracking import bands, filling, flagging, jumps, simulation, switching
from vidrestore.damage.tracking.fields import Fields, map_fields, split_into_fields, sum_figures, weave_fields
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_MIN_SIDE = 64  # rows and columns
_SOURCES = {"fast": 3, "balanced": 5, "best": 6}  # the fields that a band is filled from
_MIN_PROVEN_JUMPS = 3  # in the samples
_MIN_FLAGGING_SHARE = 0.25  # of the sampled fields
_MIN_DRIFT = 0.5  # rows a picture: a slower band stays put
_MIN_BANDED_PICTURES = 3  # of a run
_STAYS_PUT = "stays put, so no other picture shows what it hides, and it cannot be filled"


@dataclass(frozen=True)
class TrackingFinding(Finding):
    """What the samples show; a figure is None where they show nothing of its kind.

    The noise band has `band_rows` of snow, is in a `band_share` of the samples, and moves by `band_drift` rows a
    picture. `jumps` counts fields. The top flags by `flagging` pixels. Head switching tears `torn_rows`, of which the
    last `blank_rows` are black.
    """

    band_rows: int | None = None
    band_share: float | None = None
    band_drift: float | None = None
    jumps: int | None = None
    flagging: float | None = None
    torn_rows: int | None = None
    blank_rows: int | None = None

    @property
    def band_stays_put(self) -> bool:
        return self.band_drift is not None and self.band_drift < _MIN_DRIFT


class Tracking(Kind[TrackingFinding]):
    """Put lines back where their picture is still there, and fill the rest from other pictures."""

    name = "tracking"
    finding_type = TrackingFinding
    severity_limits = (4, 30)  # rows of the band
    plain_words = ("Torn lines, bands of snow and jumps", "put back, or filled in from the pictures around")

    def detect(self, samples: Samples, problem: Problem) -> TrackingFinding:
        if min(samples.shape) < _MIN_SIDE:
            return TrackingFinding(False)
        runs = [[split_into_fields(picture, problem.layout) for picture in run] for run in samples.mend_runs()]
        torn_rows, blank_rows = _measure_tear(samples, problem, self.is_forced(problem))
        marked = list(
            samples.workers.map(lambda run: list(_mark_bands(run, self.is_forced(problem), Workers(1))), runs)
        )
        band = _measure_band(marked, samples.shape[0] // 2, torn_rows // 2)
        finding = replace(
            band,
            jumps=_count_jumps(runs, problem, self._expects_jumps(band, problem)) or None,
            flagging=_measure_flagging([run[::2] for run in runs], problem, self.is_forced(problem)),
            torn_rows=torn_rows or None,
            blank_rows=blank_rows or None,
        )
        return replace(finding, found=finding != TrackingFinding())

    def decide(self, finding: TrackingFinding, problem: Problem) -> Problem:
        """Take over from `edges` the torn rows that will be put back. The config then leaves them to be found again."""
        if not (finding.torn_rows and problem.guard_rows[1]):
            return problem
        guard_rows = problem.guard_rows[0], finding.blank_rows or 0
        return replace(problem, guard_rows=guard_rows, config=replace(problem.config, guard_rows="auto"))

    def measure_amount(self, finding: TrackingFinding) -> float | None:
        return finding.band_rows or 0

    def describe(self, finding: TrackingFinding, problem: Problem) -> list[Line]:
        moved = []
        if finding.jumps:
            moved.append("fields that jump")
        if finding.flagging:
            moved.append(f"a top that flags by {finding.flagging:.0f} pixels")
        if finding.torn_rows:
            moved.append(f"{finding.torn_rows} torn rows at the bottom")
        words = [f"{', '.join(moved)}; put the lines back"] if moved else []
        if finding.band_rows:
            band = f"a noise band of about {finding.band_rows} rows in {finding.band_share:.0%} of the samples"
            remedy = f" {_STAYS_PUT}" if finding.band_stays_put else "; fill it from the pictures around"
            words.insert(0, band + remedy)
        return [Line("Tracking", "; also ".join(words))]

    def list_warnings(self, finding: TrackingFinding, problem: Problem) -> list[str]:
        if not finding.band_stays_put:
            return []
        return [f"a noise band {_STAYS_PUT}; the deck's tracking control may move it, in a new capture"]

    def count_neighbours(self, problem: Problem) -> int:
        tear = switching.REACH if self.get_finding(problem).torn_rows else 0
        flag = flagging.REACH if self._expects_flagging(problem) else 0
        return 1 + jumps.REACH + tear + flag + bands.REACH + bands.FOLLOWING_REACH + filling.REACH

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        finding, stream = self.get_finding(problem), iter(pictures)
        if (first := next(stream, None)) is None:
            return
        if min(first.planes[0].shape) < _MIN_SIDE:
            yield from chain([first], stream)
            return
        whole = (split_into_fields(picture, problem.layout) for picture in chain([first], stream))
        fields = _undo_jumps(whole, problem, self._expects_jumps(finding, problem), workers)
        if finding.torn_rows:
            rows = finding.torn_rows, finding.blank_rows or 0
            fields = map_fields(lambda around: switching.measure_skews(around[0], *rows), fields, 0, workers)
            fields = map_fields(lambda around: switching.mend_tear(around, *rows), fields, switching.REACH, workers)
        if self._expects_flagging(problem):
            top = problem.guard_rows[0]
            fields = map_fields(lambda around: flagging.measure_flag(around[0], top), fields, 0, workers)
            fields = map_fields(partial(flagging.mend_flag, guard_rows=top), fields, flagging.REACH, workers)
        fill = partial(filling.fill_bands, source_count=_SOURCES[problem.config.preset])
        fields = _mark_bands(fields, bool(finding.band_rows) or self.is_forced(problem), workers)
        for each in map_fields(fill, fields, filling.REACH, workers):
            yield self._weave_picture(each, problem)

    def _expects_jumps(self, finding: TrackingFinding, problem: Problem) -> bool:
        return bool(finding.band_rows) or (finding.jumps or 0) >= _MIN_PROVEN_JUMPS or self.is_forced(problem)

    def _expects_flagging(self, problem: Problem) -> bool:
        return bool(self.get_finding(problem).flagging) or self.is_forced(problem)

    def _weave_picture(self, fields: Fields, problem: Problem) -> Picture:
        picture, figures = weave_fields(fields), sum_figures(field.figures for field in fields)
        if not figures:
            return picture
        return self.note_repair(replace(picture, planes=hide_guard_rows(picture.planes, problem)), **figures)

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        phrases = {
            "bands": "noise bands met: {:,.0f}",
            "unfilled": "lines of them that could not be filled, since the band stayed put for too long: {:,.0f}",
            "jumps": "jumps taken back: {:,.0f}",
            "flagged": "tops straightened: {:,.0f}",
            "torn": "fields whose last rows were put back: {:,.0f}",
        }
        return "; ".join(phrase.format(totals[name]) for name, phrase in phrases.items() if totals.get(name))

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        return simulation.mistrack(pictures, layout, *damage.draw_on(self.name))


def _undo_jumps(stream: Iterable[Fields], problem: Problem, is_expected: bool, workers: Workers) -> Iterator[Fields]:
    measured = map_fields(jumps.measure_motion, stream, 1, workers, across_cuts=True)
    undo = partial(jumps.undo_jump, guard_rows=problem.guard_rows, is_expected=is_expected)
    return map_fields(undo, measured, jumps.REACH, workers, across_cuts=True)


def _mark_bands(stream: Iterable[Fields], is_expected: bool, workers: Workers) -> Iterator[Fields]:
    marked = map_fields(bands.find_bands, stream, bands.REACH, workers)
    return map_fields(partial(bands.follow_bands, is_expected=is_expected), marked, bands.FOLLOWING_REACH, workers)


def _count_jumps(runs: Sequence[Sequence[Fields]], problem: Problem, is_expected: bool) -> int:
    steadied = (fields for run in runs for fields in _undo_jumps(run, problem, is_expected, Workers(1)))
    return sum("jumps" in field.figures for fields in steadied for field in fields)


def _measure_band(runs: Sequence[Sequence[Fields]], lines: int, torn_lines: int) -> TrackingFinding:
    """Return the figures of the widest band in each run. Of a field's `lines`, the torn ones may be as rough."""
    heights, drifts = [], []
    for run in runs:
        above = ([band for band in own.bands if band.start < lines - torn_lines - 2] for own, *_ in run)
        widest = {time: max(found, key=len) for time, found in enumerate(above) if found}
        if len(widest) >= _MIN_BANDED_PICTURES:
            heights.append(np.median([2 * len(band) for band in widest.values()]))
            drifts.append(2 * abs(bands.measure_drift(widest, lines)))
    if not heights:
        return TrackingFinding()
    share, drift = round(len(heights) / len(runs), 2), round(float(np.median(drifts)), 2)
    return TrackingFinding(band_rows=round(np.median(heights)), band_share=share, band_drift=drift)


def _measure_flagging(runs: Sequence[Sequence[Fields]], problem: Problem, forced: bool) -> float | None:
    """Return the usual size of the flag in pixels, if enough fields are certain to have one."""
    top = problem.guard_rows[0]
    flags = [flagging.measure_flag(fields[0], top, forced).flag for run in runs for fields in run]
    sizes = [abs(flag.pixels) for flag in flags if flag and abs(flag.pixels) > flagging.MIN_FLAG]
    return round(float(np.median(sizes)), 1) if len(sizes) > max(_MIN_FLAGGING_SHARE * len(flags), 1) else None


def _measure_tear(samples: Samples, problem: Problem, forced: bool) -> tuple[int, int]:
    """Return the torn and the blank rows at the bottom, unless they are to be hidden or left as they are."""
    is_set_aside = problem.config.edges != "keep" or EdgeArtefacts().get_finding(problem).overruled
    if problem.guard_rows[1] and is_set_aside:
        return 0, 0
    lumas = pick_lumas([run.frames for run in samples.read_runs()])
    tear = find_tear(lumas, problem.layout)
    if not (tear.is_traceable or (forced and tear.rows)):
        return 0, 0
    last = problem.layout.to_levels(np.array([luma[: -tear.rows - 1 : -1] for luma in lumas]))
    is_lit = np.percentile(last, 90, axis=(0, 2)) > MAX_BLACK
    return tear.rows, int(is_lit.argmax()) if is_lit[:-2].any() else 0
