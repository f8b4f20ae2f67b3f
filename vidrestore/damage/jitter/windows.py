"""Decide which pictures jitter, and find their shifts.

Pictures are solved a block at a time, in a window with a few more on each side. Each is screened cheaply first, and
keeps its measurements, so that overlapping windows share them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vidrestore.damage.jitter.known import discount_motion, get_known_variances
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
from vidrestore.shots import group_by_shot

_BLOCK_PICTURES = 8
_OVERLAP = 4
REACH = _BLOCK_PICTURES - 1 + _OVERLAP

_MIN_LINES = 24
_MIN_COLUMNS = 4 * SEGMENT + 4
_SUSPECT_MEAN_SCORE = 1.2  # times chance, as are the next four
_SUSPECT_SINGLE_SCORE = 4.0
_MIN_MEDIAN_CERTAINTY = 2.1  # for a window to jitter throughout
_MIN_SINGLE_CERTAINTY = 6.0  # for one picture to jitter by itself
_MIN_MEMBER_CERTAINTY = 1.0  # for a picture in a window that jitters throughout
_MAX_JUDDER = 0.6
_MIN_STEP_CHANGE = 0.25  # of the change that the measured shifts would make
_MIN_SHIFT = 0.15  # pixels, as a sigma
_MIN_VARIANCE = 0.002
_ASSUMED_VARIANCE = 0.25  # pixels squared, where no pictures could be compared
_FINE_GAIN = 1.1  # these three turn the power in two bands into the two variances
_WOBBLE_GAIN = 1.6
_FINE_IN_WOBBLE = 0.15
_STEP_CHANGE_PER_VARIANCE = (4, 0.06)
_MAX_KNOWN_RATIO = 4  # a larger variance than this many times the known one was recorded on the tape
_SINGLE_SHIFT_FACTOR = 3  # times the least shift, for one picture by itself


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

    @property
    def is_large_enough(self) -> bool:
        return len(self.luma) >= _MIN_LINES and self.luma.shape[1] >= _MIN_COLUMNS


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


def make_record(picture: Picture, problem: Problem) -> JitterRecord:
    """Return a picture's record, with nothing measured. Guard rows hold a mirror image, and bars hold nothing."""
    luma, step = get_field_rows(picture.planes[0], picture.parity), 1 if picture.parity is None else 2
    height = len(picture.planes[0]) // step
    top, bottom = (math.ceil(guard / step) for guard in problem.guard_rows)
    rows = slice(top, height - bottom)
    return JitterRecord(picture, rows, luma[rows], problem.layout.unit)


def screen_record(record: JitterRecord) -> JitterRecord:
    """Measure only the steps from line to line, which is all that a picture without jitter costs."""
    if record.is_large_enough:
        record.steps = measure_line_steps(halve_lines(record.luma, record.unit), rounds=0)
    return record


def split_into_windows(stream: Iterable[JitterRecord]) -> Iterator[JitterWindow]:
    """Yield the windows of each shot.

    Blocks are counted from the file's start, so they do not depend on where the stream began.
    """
    for shot in group_by_shot(stream, REACH, lambda record: record.picture):
        numbers = {
            offset: record.picture.fields.start // (_BLOCK_PICTURES * record.fields) for offset, record in shot.items()
        }
        if numbers.get(-1) != numbers[0]:
            length = sum(number == numbers[0] for number in numbers.values())
            offsets = [offset for offset in range(-_OVERLAP, length + _OVERLAP) if offset in shot]
            yield JitterWindow([shot[offset] for offset in offsets], range(-offsets[0], length - offsets[0]))


def is_suspect(members: Sequence[JitterRecord]) -> bool:
    """Say whether the screening calls for a full measurement."""
    if get_known_variances([record.picture for record in members]) is not None:
        return True
    steps = [record.steps for record in members if record.steps]
    scores = [score_step_change(*pair) for pair in zip(steps, steps[2 // members[0].fields :], strict=False)]
    return bool(scores) and (sum(scores) > _SUSPECT_MEAN_SCORE * len(scores) or max(scores) > _SUSPECT_SINGLE_SCORE)


def measure_window(
    members: Sequence[JitterRecord], effort: JitterEffort, workers: Workers
) -> tuple[list[SpatialOffsets], Comparisons]:
    """Measure each picture by itself, and against those that are the effort's `spans` away on both sides."""

    def measure(record: JitterRecord) -> SpatialOffsets:
        record.spatial = record.spatial or measure_picture(record.luma, record.unit, effort.coarse)
        return record.spatial

    def estimate_flows_at(at: int) -> tuple[Floats, Floats]:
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
    flows = list(workers.map(estimate_flows_at, range(len(members) - 1)))
    keys = [(at, span) for span in effort.spans for at in range(span, len(members) - span)]
    return pictures, dict(zip(keys, workers.map(compare, keys), strict=True))


def detect_jitter(count: int, comparisons: Comparisons, forced: bool = False) -> tuple[LineValues, LineValues]:
    """Return which of `count` pictures jitter, and the two variances of each one's shifts, in pixels squared.

    The two at the ends, which were not compared, follow the pictures beside them.
    """
    if not comparisons:
        return np.full(count, forced), np.full((count, 2), _ASSUMED_VARIANCE)
    nearest = [comparisons[min(max(at, 1), count - 2), 1] for at in range(count)]
    certainty = np.array([comparison.certainty for comparison in nearest])
    judder = np.array([comparison.judder for comparison in nearest])
    fine, wobble = np.array([(comparison.fine, comparison.wobble) for comparison in nearest]).T
    # The neighbours' shifts add to both bands, and each band holds only a part of its variance.
    variances = np.stack(
        [_FINE_GAIN * fine, np.maximum(_WOBBLE_GAIN * wobble - _FINE_IN_WOBBLE * fine, fine)], axis=1
    ).clip(_MIN_VARIANCE)
    # Shifts of that size would change the steps from line to line by about this much.
    step_change = np.array([comparison.step_change for comparison in nearest]) / (
        variances * _STEP_CHANGE_PER_VARIANCE
    ).sum(axis=1)
    usual = np.median(variances, axis=0)
    credible = (judder < _MAX_JUDDER) & (step_change > _MIN_STEP_CHANGE)
    steady = (
        np.median(certainty) > _MIN_MEDIAN_CERTAINTY + 1 / (count - 2)
        and usual.sum() > _MIN_SHIFT**2
        and credible.mean() > 0.5
    )
    alone = (
        (certainty > _MIN_SINGLE_CERTAINTY)
        & (variances.sum(axis=1) > (_SINGLE_SHIFT_FACTOR * _MIN_SHIFT) ** 2)
        & credible
    )
    jitters = forced | alone | (steady & (certainty > _MIN_MEMBER_CERTAINTY))
    return jitters, np.where(jitters[:, None], (variances + usual) / 2, _MIN_VARIANCE)


def estimate_shifts(
    members: Sequence[JitterRecord], effort: JitterEffort, workers: Workers, forced: bool
) -> list[LineValues | None]:
    """Return each picture's line shifts in pixels, or None where it does not jitter.

    Large ones are measured once more, on the straightened pictures.
    """

    def measure_again(at: int) -> JitterRecord:
        record, first = members[at], pictures[at]
        lines = halve_lines(record.luma, record.unit) if effort.coarse else record.luma / np.float32(record.unit)
        second = straighten_and_measure(lines, first.scale, solved[at], first.steps, first.edges)
        return replace(record, spatial=second, flows=None, temporal={})

    known = get_known_variances([record.picture for record in members])
    if known is not None:  # so slight a jitter does not show at half the width
        effort = effort._replace(spans=EFFORTS["balanced"].spans, coarse=False)
    if any(record.spatial and (record.spatial.scale > 1) != effort.coarse for record in members):
        for record in members:  # what the window before measured with another effort would change the result
            record.spatial, record.flows, record.temporal = None, None, {}
    pictures, comparisons = measure_window(members, effort, workers)
    jitters, variances = detect_jitter(len(members), comparisons, forced)
    if known is not None and np.median(variances.sum(axis=1)) < _MAX_KNOWN_RATIO * np.median(known.sum(axis=1)):
        comparisons = discount_motion(comparisons, float(known.sum(axis=1).mean()))
        return list(solve_shifts(pictures, comparisons, known, members[0].fields, known=True))
    if not jitters.any():
        return [None] * len(members)
    solved = solve_shifts(pictures, comparisons, variances, members[0].fields)
    if variances.sum(axis=1).mean() > effort.twice_from**2:
        measured = measure_window(list(workers.map(measure_again, range(len(members)))), effort, workers)
        solved = solve_shifts(*measured, variances, members[0].fields)
    return [lines if found else None for lines, found in zip(solved, jitters, strict=True)]
