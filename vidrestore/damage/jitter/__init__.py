"""Line jitter, or time-base error: lines that start early or late, so that upright edges look ragged.

A tape never passes the heads at quite an even speed. Without a time-base corrector, each line is digitised with a
horizontal shift of its own.

Three things show the shifts: each line's offset from those above and below (`spatial`), the edge of the blanking
(`blanking`), and the motion-compensated pictures before and after (`temporal`). Jitter moves both halves of a line
alike, which detail and motion seldom do. `windows` decides which pictures jitter, and `solving` joins the evidence
by least squares (`banded`). `rows` compares lines and shifts them. Merged captures come with their jitter `known`.

Ragged bars come out straighter:

>>> import numpy as np
>>> import vidrestore
>>> shifts = np.random.default_rng(0).normal(0, 0.7, (6, 64, 1))
>>> ragged = (128 + 80 * np.sin((np.arange(128) + shifts) / 3)).astype(np.uint8)
>>> straight = vidrestore.restore(ragged, repair={"jitter": "on"}, field_order="progressive", kernel="none", sigma=0)
>>> bool(straight.std(axis=1).mean() < ragged.std(axis=1).mean() / 2)
True
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vidrestore.damage.edges.guards import hide_guard_rows
from vidrestore.damage.jitter import windows
from vidrestore.damage.jitter.known import get_known_variances
from vidrestore.damage.jitter.rows import LineValues, shift_plane_lines
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.rows import read_own_rows, replace_own_rows
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_SAMPLED_PICTURES = 3  # pictures of each run: the fewest that can be compared
_MIN_WOBBLE_LINES = 3  # of simulated jitter, as a sigma
_MAX_WOBBLE_LINES = 10
_MIN_FINE_SHARE = 0.1  # of its variance, which is independent from line to line
_MAX_FINE_SHARE = 0.4
_FLAGGING_SIGMA = 2  # of the bend at the top of a field
_FLAGGING_LINES = 8  # over which that bend decays


@dataclass(frozen=True)
class JitterFinding(Finding):
    """The sigma of the lines' shifts in `pixels`, and the `share` of the samples that show any."""

    pixels: float | None = None
    share: float | None = None


class LineJitter(Kind[JitterFinding]):
    """Measure each line's horizontal shift, and move it back.

    A cheap test of every picture decides where to measure in full. Once the samples show jitter, that is
    everywhere.
    """

    name = "jitter"
    finding_type = JitterFinding
    severity_limits = (0.6, 1.5)  # pixels
    plain_words = ("Wobbling edges", "every line was moved back to its place")
    neighbours = windows.REACH

    def detect(self, samples: Samples, problem: Problem) -> JitterFinding:
        measured = samples.workers.map(lambda run: _measure_jitter_sigma(run, problem), samples.mend_runs())
        sizes = [size for size in measured if size is not None]
        found = [size for size in sizes if size]
        pixels, share = float(np.median(found or 0)), len(found) / max(len(sizes), 1)
        return JitterFinding(bool(found), pixels=round(pixels, 2), share=round(share, 2))

    def measure_amount(self, finding: JitterFinding) -> float | None:
        return finding.pixels

    def describe(self, finding: JitterFinding, problem: Problem) -> list[Line]:
        amount = f"lines stray by about {finding.pixels:.1f} pixels in {finding.share:.0%} of the samples"
        return [Line("Jitter", f"{amount}; move them back")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        forced = self.is_forced(problem)
        effort = windows.EFFORTS[problem.config.preset]
        expected = forced or self.get_finding(problem).found

        def straighten(item: tuple[windows.JitterRecord, LineValues | None]) -> Picture:
            return self._straighten_picture(*item, problem)

        records = (windows.make_record(picture, problem) for picture in pictures)
        screened = records if expected else workers.map(windows.screen_record, records)
        for members, block in windows.split_into_windows(screened):
            if members[0].is_large_enough and (expected or windows.is_suspect(members)):
                shifts = windows.estimate_shifts(members, effort, workers, forced)
                yield from workers.map(straighten, [(members[at], shifts[at]) for at in block])
            else:
                yield from (members[at].picture for at in block)

    def _straighten_picture(self, record: windows.JitterRecord, shifts: LineValues | None, problem: Problem) -> Picture:
        picture, layout = record.picture, problem.layout
        if shifts is None:
            return picture
        rows = [read_own_rows(picture, plane, layout) for plane in range(len(picture.planes))]
        whole = shifts.take(np.arange(len(rows[0])) - record.rows.start, mode="clip")
        moved = [shift_plane_lines(lines, whole, layout.step(plane), record.fields) for plane, lines in enumerate(rows)]
        picture = replace_own_rows(picture, moved, layout)
        picture = replace(picture, planes=hide_guard_rows(picture.planes, problem))
        return self.note_repair(picture, pixels=float(np.sqrt(np.mean(shifts**2))))

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        count = totals["pictures"]
        return f"lines moved by {totals['pixels'] / count:.1f} pixels on average, in {count:.0f} pictures"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
        for picture in pictures:
            height = len(picture.planes[0])
            shifts = (
                amount
                * np.stack([_draw_field_shifts(math.ceil(height / 2), random) for _ in range(2)], axis=1).ravel()[
                    :height
                ]
            )
            planes = (
                shift_plane_lines(plane, shifts, layout.step(index), 2) for index, plane in enumerate(picture.planes)
            )
            yield replace(picture, planes=tuple(planes))


def _measure_jitter_sigma(run: Iterable[Picture], problem: Problem) -> float | None:
    """Return the sigma of a run's shifts in pixels: 0 without jitter, and None if it cannot be measured."""
    members = max(
        (w.members for w in windows.split_into_windows(windows.make_record(p, problem) for p in run)), key=len
    )[:_SAMPLED_PICTURES]
    if len(members) < _SAMPLED_PICTURES or not members[0].is_large_enough:
        return None
    jitters, variances = windows.detect_jitter(
        _SAMPLED_PICTURES, windows.measure_window(members, windows.JitterEffort(), Workers(1))[1]
    )
    if not jitters[1] and (known := get_known_variances([record.picture for record in members])) is not None:
        return float(known[1].sum() ** 0.5)
    return float(variances[1].sum() ** 0.5) if jitters[1] else 0.0


def _draw_field_shifts(lines: int, random: np.random.Generator) -> LineValues:
    """Draw one field's shifts, with a sigma of about 1: a wobble, a part for each line, and flagging at the top."""
    length, share = (
        random.uniform(_MIN_WOBBLE_LINES, _MAX_WOBBLE_LINES),
        random.uniform(_MIN_FINE_SHARE, _MAX_FINE_SHARE),
    )
    wobble = cv2.GaussianBlur(random.standard_normal((1, lines)), (0, 1), length)[0] * (2 * np.pi**0.5 * length) ** 0.5
    flag = random.normal(0, _FLAGGING_SIGMA) * np.exp(-np.arange(lines) / _FLAGGING_LINES)
    shifts = (1 - share) ** 0.5 * wobble + share**0.5 * random.standard_normal(lines) + flag
    return np.asarray(shifts - shifts.mean())
