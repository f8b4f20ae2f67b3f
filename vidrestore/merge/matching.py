"""Finds, for each field of the first capture, the field of another capture that shows the same moment.

The first's top and bottom fields are matched apart, so neither capture's field order has to be known.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from vidrestore.merge.anchors import find_anchors, guess_anchor
from vidrestore.merge.comparing import STEP, Capture, Comparer, Offset, cut_range
from vidrestore.merge.runs import Match, settle_runs

_DROPS = (-2, -1, 0, 1, 2)  # frames by which the offset may differ from that of an anchor nearby
_MIN_UNMATCHED_SCORE = 0.3
_UNMATCHED_SHARE = 0.6  # of a good fit in the same step: a frame that fits worse has no counterpart
_SWITCH_COST = 1.0
_JUMP_COST = 1.0  # for each tenfold of the change in the offset
_REALIGNING_COST = 4.0


class _Path(NamedTuple):
    """The best way to have come to an offset: its score, the frame at which it took that offset, and what led there."""

    score: float
    offset: Offset | None
    start: int
    before: "_Path | None"


def match_fields(
    first: Capture, other: Capture, line_pitch: float, slots: int, whole: bool
) -> tuple[list[Match], float]:
    """Return the runs of fields that both captures have, and a score that grows with their number and likeness.

    A line of the first is `line_pitch` lines of the other. The search starts at an offset of `slots`. A guess near
    that is the last resort, and only if the captures are `whole`.
    """
    matches, score = list[Match](), 0.0
    steps = cut_range(first.frames, STEP)
    for parity in (0, 1):
        comparer = Comparer(first, other, parity, line_pitch)
        anchors = find_anchors(comparer, steps, slots)
        if whole and not any(anchors):
            anchors[0] = guess_anchor(comparer, steps, slots)
        path = _follow_offsets(comparer, steps, anchors)
        matches += settle_runs(comparer, _list_runs(path, parity, first.frames.stop))
        score += path.score
    return matches, score


def _follow_offsets(comparer: Comparer, steps: Sequence[range], anchors: Sequence[list[Offset]]) -> _Path:
    """Return the best sequence of offsets, by the Viterbi algorithm. Each step tries those of the nearest anchors."""
    coming: list[list[Offset]] = [[]]
    for found in reversed(anchors):
        coming.append(found or coming[-1])
    coming.reverse()
    paths: dict[Offset | None, _Path] = {None: _Path(0, None, steps[0].start, None)}
    passed: list[Offset] = []
    for number, step in enumerate(steps):
        leader = max(paths.values(), key=lambda path: path.score).offset
        nearby = [*passed, *anchors[number], *coming[number + 1], *filter(None, [leader])]
        offsets = dict.fromkeys(Offset(slots + 2 * drop, down) for slots, down in nearby for drop in _DROPS)
        matched = {offset: comparer.compare(step, offset).scores.tolist() for offset in offsets}
        fits = sorted(map(max, zip(*matched.values(), strict=True))) or [0]
        unmatched = max(_UNMATCHED_SHARE * fits[len(fits) * 3 // 4], _MIN_UNMATCHED_SCORE)
        scores: dict[Offset | None, list[float]] = {None: [unmatched] * len(step)}
        scores.update(matched.items())
        for index, frame in enumerate(step):
            best = max(paths.values(), key=lambda path: path.score)
            extended = {}
            for offset, own in scores.items():
                cost = 0 if frame == steps[0].start else _price_switch(best, offset)
                path = paths.get(offset)
                if path is None or path.score < best.score - cost:
                    path = _Path(best.score - cost, offset, frame, best)
                extended[offset] = _Path(path.score + own[index], offset, path.start, path.before)
            paths = extended
        passed = anchors[number] or passed
    return max(paths.values(), key=lambda path: path.score)


def _price_switch(path: _Path, offset: Offset | None) -> float:
    """Return what it costs a path to take another offset, or none."""
    last = path.offset or (path.before and path.before.offset)
    if not (offset and last):
        return _SWITCH_COST
    jump = math.log10(max(abs(offset.slots - last.slots) / 2, 1))
    return _SWITCH_COST + _JUMP_COST * jump + (_REALIGNING_COST if offset.realigns(last) else 0)


def _list_runs(last: _Path, parity: int, stop: int) -> list[Match]:
    runs = []
    path: _Path | None = last
    while path:
        if path.offset and path.start < stop:
            runs.append(Match(parity, path.start, stop, *path.offset))
        stop = path.start
        path = path.before
    return runs[::-1]
