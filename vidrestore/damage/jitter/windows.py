"""Pictures are solved a block at a time, with a few more on each side. Nothing is measured twice, or unless needed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vidrestore.damage.jitter.rows import SEGMENT, LineValues, Offsets, halve_lines
from vidrestore.damage.jitter.solving import Comparisons, solve_shifts
from vidrestore.damage.jitter.spatial import (
    SpatialOffsets,
    measure_line_steps,
    measure_picture,
    score_step_change,
    straighten_and_measure,
)
from vidrestore.damage.jitter.temporal import TemporalOffsets, compare_with_neighbours, estimate_flows
from vidrestore.frames import Floats, Picture
from vidrestore.motion.flow import compose
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import shots

_BLOCK_PICTURES, _OVERLAP = 8, 4
REACH = _BLOCK_PICTURES - 1 + _OVERLAP

_MIN_LINES, _MIN_COLUMNS = 24, 4 * SEGMENT + 4
_SUSPECT_MEAN_SCORE, _SUSPECT_SINGLE_SCORE = 1.2, 4.0  # times chance: on average, and in one picture
_MIN_MEDIAN_CERTAINTY, _MIN_SINGLE_CERTAINTY, _MIN_MEMBER_CERTAINTY = 2.1, 6.0, 1.0
_MAX_JUDDER, _MIN_STEP_CHANGE = 0.6, 0.25
_MIN_SHIFT = 0.15  # pixels, as a sigma
_MIN_VARIANCE = 0.002


@dataclass
class JitterRecord:
    """A picture, the `rows` of its own that were measured, and what is known of them so far."""

    picture: Picture
    rows: slice
    luma: np.ndarray
    unit: int
    steps: Offsets | None = None
    spatial: SpatialOffsets | None = None
    flows: tuple[Floats, Floats] | None = None
    temporal: dict[int, TemporalOffsets] = field(default_factory=dict)

    @property
    def fields(self) -> int:
        return 2 if self.picture.parity is None else 1


class JitterEffort(NamedTuple):
    """How far away the pictures are that one is compared with, whether at half their width, and the sigma in pixels
    from which they are measured twice."""

    spans: tuple[int, ...] = (1,)
    coarse: bool = False
    twice_from: float = 2.0


EFFORTS = {
    "fast": JitterEffort(coarse=True),
    "balanced": JitterEffort((1, 2), twice_from=1.5),
    "best": JitterEffort((1, 2), twice_from=0),
}


class JitterWindow(NamedTuple):
    """Consecutive pictures of one shot, and the indices of the block among them."""

    members: Sequence[JitterRecord]
    block: range


def screen_picture(picture: Picture, problem: Problem) -> JitterRecord:
    """All that is done to a picture that shows no jitter. Guard rows hold a mirror image, and bars hold nothing."""
    luma, step = get_field_rows(picture.planes[0], picture.parity), 1 if picture.parity is None else 2
    height = len(picture.planes[0]) // step
    top, bottom = (-(-guard // step) for guard in problem.guard_rows)
    rows = slice(top, height - bottom)
    seen = JitterRecord(picture, rows, luma[rows], problem.layout.unit)
    if len(seen.luma) >= _MIN_LINES and luma.shape[1] >= _MIN_COLUMNS:
        seen.steps = measure_line_steps(halve_lines(seen.luma, seen.unit), rounds=0)
    return seen


def split_into_windows(stream: Iterable[JitterRecord]) -> Iterator[JitterWindow]:
    """Blocks are counted from the file's start, so they do not depend on where the stream began."""
    for shot in shots(stream, REACH, lambda seen: seen.picture):
        numbers = {
            offset: seen.picture.fields.start // (_BLOCK_PICTURES * seen.fields) for offset, seen in shot.items()
        }
        if numbers.get(-1) != numbers[0]:
            length = sum(number == numbers[0] for number in numbers.values())
            offsets = [offset for offset in range(-_OVERLAP, length + _OVERLAP) if offset in shot]
            yield JitterWindow([shot[offset] for offset in offsets], range(-offsets[0], length - offsets[0]))


def is_suspect(members: Sequence[JitterRecord]) -> bool:
    """Whether the glances call for a closer look."""
    steps = [seen.steps for seen in members if seen.steps]
    figures = [score_step_change(*pair) for pair in zip(steps, steps[2 // members[0].fields :], strict=False)]
    return bool(figures) and (sum(figures) > _SUSPECT_MEAN_SCORE * len(figures) or max(figures) > _SUSPECT_SINGLE_SCORE)


def measure_window(
    members: Sequence[JitterRecord], effort: JitterEffort, workers: Workers
) -> tuple[list[SpatialOffsets], Comparisons]:
    """Measure each picture by itself, and against those that are the effort's `spans` away on both sides."""

    def measure(seen: JitterRecord) -> SpatialOffsets:
        seen.spatial = seen.spatial or measure_picture(seen.luma, seen.unit, effort.coarse)
        return seen.spatial

    def follow(at: int) -> tuple[Floats, Floats]:
        found = members[at].flows = members[at].flows or estimate_flows(pictures[at], pictures[at + 1])
        return found

    def compare(key: tuple[int, int]) -> TemporalOffsets:
        at, span = key
        if span not in members[at].temporal:
            back, ahead = flows[at - 1][1], flows[at][0]
            for further in range(1, span):
                back, ahead = compose(back, flows[at - 1 - further][1]), compose(ahead, flows[at + further][0])
            others = pictures[at - span], pictures[at + span]
            members[at].temporal[span] = compare_with_neighbours(
                pictures[at], others, (back, ahead), members[at].fields
            )
        return members[at].temporal[span]

    pictures = list(workers.map(measure, members))
    flows = list(workers.map(follow, range(len(members) - 1)))
    keys = [(at, span) for span in effort.spans for at in range(span, len(members) - span)]
    return pictures, dict(zip(keys, workers.map(compare, keys), strict=True))


def detect_jitter(count: int, comparisons: Comparisons, forced: bool = False) -> tuple[LineValues, LineValues]:
    """Which of so many pictures jitter, and the two variances of each one's shifts. The two at the ends, which were
    not compared, follow the pictures beside them."""
    if not comparisons:
        return np.full(count, forced), np.full((count, 2), 0.25)
    nearest = [comparisons[min(max(at, 1), count - 2), 1] for at in range(count)]
    certainty = np.array([comparison.certainty for comparison in nearest])
    judder = np.array([comparison.judder for comparison in nearest])
    fine, wobble = np.array([(comparison.fine, comparison.wobble) for comparison in nearest]).T
    # The neighbours' shifts add to both bands, and each band holds only a part of its variance.
    variances = np.stack([1.1 * fine, np.maximum(1.6 * wobble - 0.15 * fine, fine)], axis=1).clip(_MIN_VARIANCE)
    # Shifts of that size would change the steps from line to line by about this much.
    unrest = np.array([comparison.unrest for comparison in nearest]) / (variances * (4, 0.06)).sum(axis=1)
    usual = np.median(variances, axis=0)
    credible = (judder < _MAX_JUDDER) & (unrest > _MIN_STEP_CHANGE)
    steady = (
        np.median(certainty) > _MIN_MEDIAN_CERTAINTY + 1 / (count - 2)
        and usual.sum() > _MIN_SHIFT**2
        and credible.mean() > 0.5
    )
    alone = (certainty > _MIN_SINGLE_CERTAINTY) & (variances.sum(axis=1) > (3 * _MIN_SHIFT) ** 2) & credible
    jitters = forced | alone | (steady & (certainty > _MIN_MEMBER_CERTAINTY))
    return jitters, np.where(jitters[:, None], (variances + usual) / 2, _MIN_VARIANCE)


def estimate_shifts(
    members: Sequence[JitterRecord], effort: JitterEffort, workers: Workers, forced: bool
) -> list[LineValues | None]:
    """Each picture's shifts, if it jitters. Large ones are measured once more, on the straightened pictures."""

    def again(at: int) -> JitterRecord:
        seen, first = members[at], pictures[at]
        lines = halve_lines(seen.luma, seen.unit) if effort.coarse else seen.luma / np.float32(seen.unit)
        second = straighten_and_measure(lines, first.scale, solved[at], first.steps, first.edges)
        return replace(seen, spatial=second, flows=None, temporal={})

    pictures, comparisons = measure_window(members, effort, workers)
    jitters, variances = detect_jitter(len(members), comparisons, forced)
    if not jitters.any():
        return [None] * len(members)
    solved = solve_shifts(pictures, comparisons, variances, members[0].fields)
    if variances.sum(axis=1).mean() > effort.twice_from**2:
        measured = measure_window(list(workers.map(again, range(len(members)))), effort, workers)
        solved = solve_shifts(*measured, variances, members[0].fields)
    return [lines if found else None for lines, found in zip(solved, jitters, strict=True)]
