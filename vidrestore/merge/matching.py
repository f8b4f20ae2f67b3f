"""Finds, for each field of the first capture, the field of another capture that shows the same moment.

Fields are counted as they are stored: frame n holds slots 2n (top) and 2n + 1 (bottom). The first's top and bottom
fields are matched apart, so neither capture's field order has to be known.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.merge.signatures import CELLS, Signatures, measure_agreement

_STEP = 16  # frames that are searched for together
_NEAR = 200  # frames to each side of the last match, which are searched first
_SEARCH_BLOCK = 4000  # frames
_MIN_SEARCHES = 64  # of the whole capture, in each stretch of its own length in which it is not found
_PEAKS = 4
_NEAR_SLOTS = 2  # to each side of a peak
_MIN_PEAK_SIGMAS = 4.0
_MIN_MOTION_SIGMAS = 5.0
_AGREEMENT_SIGMA = 1.3  # of one value's agreement with an unrelated one
_MIN_PICTURE_AGREEMENT = 0.3
_MIN_LAYOUT_AGREEMENT = 0.6  # of the thumbnails, under which the lines agree only by chance
_LAYOUT_WEIGHT = 2
_MAX_DOWN = 16  # lines, beyond any difference in height
_CHANGE_FLOOR = 0.1  # levels
_DROPS = (-2, -1, 0, 1, 2)  # frames by which the offset may differ from that of a match nearby
_UNMATCHED_SCORE = 0.3
_SWITCH_COST = 1.0
_JUMP_COST = 1.0  # for each tenfold of the change in the offset
_MAX_OVERLAP = 500  # frames: a passage that the first capture really has twice is longer
_MAX_FILLER_RUNS = 8
_MISFIT_NOISES = 1.5
_MISFIT_SHARE = 0.4  # of the change, which a difference of position or gain may leave
_RIGHT_FIELD_WEIGHT = 0.7  # against a wrong one, in choosing where a run ends
_MAX_STILL_CHANGE = 1.0  # levels
_MAX_REPEAT_SHARE = 0.2  # of the change that the other capture has at that moment
_MAX_BLANK_SHARE = 0.2  # of the contrast that the other capture has
_MIN_PICTURE_CONTRAST = 4.0  # levels


class Capture(NamedTuple):
    """The `frames` of a capture that may be looked at, and what gives the records of a range inside them."""

    frames: range
    read_records: Callable[[range], NDArray[np.uint16]]

    def read_signatures(self, frames: range) -> Signatures:
        """Return signatures by frame and parity. The first and the last frame stand for those beyond them."""
        numbers = np.clip(np.arange(frames.start, frames.stop), self.frames.start, self.frames.stop - 1)
        return Signatures.unpack(self.read_records(range(numbers[0], numbers[-1] + 1))[numbers - numbers[0]])


@dataclass(frozen=True)
class Match:
    """A run of the first capture's fields of one parity, in the frames from `start` to `stop`.

    Each is shown `slots` later in the other capture, and `down` lines lower. That capture `stands_in` where the first
    has only a blank or a repeated frame.
    """

    parity: int
    start: int
    stop: int
    slots: int
    down: int
    stands_in: bool = False

    def locate(self, frame: int) -> tuple[int, int]:
        """Return the other capture's frame and parity for one of the first's frames."""
        return divmod(2 * frame + self.parity + self.slots, 2)


class _Offset(NamedTuple):
    slots: int
    down: int


class _Path(NamedTuple):
    """The best way to have come to an offset: its score, the frame at which it took that offset, and what led there."""

    score: float
    offset: _Offset | None
    start: int
    before: "_Path | None"


def match_fields(
    first: Capture, other: Capture, line_pitch: float, slots: int, whole: bool
) -> tuple[list[Match], float]:
    """Return the runs of fields that both captures have, and a score that grows with their number and likeness.

    A line of the first is `line_pitch` lines of the other. The search starts at an offset of `slots`. That offset
    is taken on trust only if the captures are `whole`, and nothing ever moves in them.
    """
    matches, total = list[Match](), 0.0
    for parity in (0, 1):
        own, score = _Matcher(first, other, parity, line_pitch).match(slots, whole)
        matches, total = [*matches, *own], total + score
    return matches, total


def _cut_range(frames: range, length: int) -> list[range]:
    return [frames[start : start + length] for start in range(0, len(frames), length)]


def _widen_step(frames: range, slots: int) -> range:
    """Return the frames of the other capture that lie near some of the first's, at an offset."""
    return range(frames.start + slots // 2 - _NEAR, frames.stop + slots // 2 + _NEAR)


def _take_changes(values: Floats) -> Floats:
    """Return each value's change from frame to frame, less that of the whole field: any two fades are alike."""
    changes = np.diff(values, axis=0)
    middle = changes.shape[-1] // 2
    return np.asarray(changes - np.partition(changes, middle, axis=-1)[..., middle, None])


def _take_steps(cells: Floats) -> Floats:
    """Return the steps between a thumbnail's cells, along its rows and down its columns."""
    return np.hstack([np.diff(cells), cells[:, CELLS:] - cells[:, :-CELLS]])


def _soften_signs(changes: Floats) -> Floats:
    """Return about the sign of each change, in which neither levels nor a few wild values show."""
    return np.asarray(changes / (np.abs(changes) + np.float32(_CHANGE_FLOOR)))


def _measure_contrast(cells: Floats) -> Floats:
    return np.asarray(np.median(np.abs(cells - np.median(cells, axis=-1, keepdims=True)), axis=-1))


@dataclass(frozen=True)
class _Matcher:
    """Matches the first capture's fields of one parity."""

    first: Capture
    other: Capture
    parity: int
    line_pitch: float

    def match(self, slots: int, whole: bool) -> tuple[list[Match], float]:
        steps = _cut_range(self.first.frames, _STEP)
        anchors = self._find_anchors(steps, slots)
        if whole and not any(anchors) and self._is_still(self.first) and self._is_still(self.other):
            nearest = range(slots - self.parity, slots - self.parity + 2)
            anchors[0] = [self._find_height(steps[0], each) for each in nearest]
        path = self._follow_offsets(steps, anchors)
        matches = self._share_overlaps(self._bridge_gaps(self._list_runs(path)))
        checked = [part for match in self._trim_ends(matches) for part in self._check_losses(match)]
        return checked, path.score - _UNMATCHED_SCORE * len(self.first.frames)

    def _is_still(self, capture: Capture) -> bool:
        numbers = capture.frames[:: math.ceil(len(capture.frames) / _STEP)]
        cells = np.stack([capture.read_signatures(range(number, number + 1)).cells[0, 0] for number in numbers])
        return bool(np.median(np.abs(cells - np.median(cells, axis=0)), axis=0).max() < _MAX_STILL_CHANGE)

    def _find_anchors(self, steps: Sequence[range], slots: int) -> list[list[_Offset]]:
        """Return for each step the offsets at which the other capture changes as the first does. A still has none."""
        anchors: list[list[_Offset]] = []
        tried = []
        interval, next_search = 1, 0
        longest_interval = math.ceil(len(self.other.frames) / _STEP / _MIN_SEARCHES)
        # A short last step borrows frames from the one before.
        steps = [range(max(step.stop - _STEP, self.first.frames.start), step.stop) for step in steps]
        for number, frames in enumerate(steps):
            near = _widen_step(frames, slots)
            found = self._search_region(frames, near, slots)
            tried.append(slots)
            is_unseen = self.other.frames.start < near.start or near.stop < self.other.frames.stop
            if not found and is_unseen and number >= next_search:
                found = self._search_region(frames, self.other.frames, slots)
                interval = 1 if found else min(interval + 1 + interval // 4, longest_interval)
                next_search = number + interval
            slots = found[0].slots if found else slots
            anchors.append(found)
        for number in reversed(range(len(steps))):  # a match may have begun well before it was found
            if not anchors[number] and abs(slots - tried[number]) > _NEAR:
                anchors[number] = self._search_region(steps[number], _widen_step(steps[number], slots), slots)
            slots = anchors[number][0].slots if anchors[number] else slots
        return anchors

    def _search_region(self, frames: range, region: range, last_slots: int) -> list[_Offset]:
        """Return the offsets at which some of the first's frames are found in a region of the other, the best first."""
        wanted = _soften_signs(_take_changes(self.first.read_signatures(frames).cells[:, self.parity]))
        chance = float(np.sqrt(np.square(wanted).sum()))
        starts = range(
            max(region.start, self.other.frames.start - len(frames)), min(region.stop, self.other.frames.stop)
        )
        if not chance or not starts:
            return []
        peaks = []
        for block in _cut_range(starts, _SEARCH_BLOCK):
            cells = self.other.read_signatures(range(block.start, block.stop + len(wanted))).cells
            signs = _soften_signs(_take_changes(cells))
            products = (signs.reshape(-1, signs.shape[-1]) @ wanted.T).T
            diagonals = [row[2 * index :][: 2 * len(block)] for index, row in enumerate(products)]
            scores = np.sum(diagonals, axis=0) / chance
            highest = cv2.dilate(scores[None], np.ones((1, 4 * _NEAR_SLOTS + 1)))[0]
            for index in np.flatnonzero((scores >= highest) & (scores > _MIN_PEAK_SIGMAS * signs.std())):
                peaks.append((float(scores[index]), 2 * (block.start - frames.start) + int(index) - self.parity))
        found = []
        tried = [slots for _, slots in sorted(peaks, reverse=True)[:_PEAKS]]
        tried += [slots for _, slots in peaks if abs(slots - last_slots) <= _NEAR_SLOTS and slots not in tried]
        for peak in tried:
            offsets = [self._find_height(frames, slots) for slots in range(peak - _NEAR_SLOTS, peak + _NEAR_SLOTS + 1)]
            score, offset = max((self._score_anchor(frames, offset), offset) for offset in offsets)
            found += [(score, offset)] if score > 0 else []
        return [offset for _, offset in sorted(found, reverse=True)]

    def _score_anchor(self, frames: range, offset: _Offset) -> float:
        """Return the agreement at an offset, or 0 unless both the picture and its changes agree beyond chance."""
        picture, motion, values = self._compare(frames, offset)
        inside = np.isfinite(picture)
        if not inside.any() or picture[inside].mean() < _MIN_PICTURE_AGREEMENT:
            return 0
        sigmas = motion[inside].mean() * math.sqrt(values * inside.sum()) / _AGREEMENT_SIGMA
        return float((picture + motion)[inside].sum()) if sigmas > _MIN_MOTION_SIGMAS else 0

    def _read_pair(self, frames: range, slots: int) -> tuple[Signatures, Signatures]:
        """Return the signatures of some of the first's fields, and of their counterparts with lines of that pitch."""
        later, parity = divmod(self.parity + slots, 2)
        own = self.first.read_signatures(frames)
        other = self.other.read_signatures(range(frames.start + later, frames.stop + later))
        lines = other.lines[:, parity]
        if self.line_pitch != 1:
            lines = np.asarray(cv2.resize(lines, (round(lines.shape[1] / self.line_pitch), len(lines))))
        return Signatures(own.cells[:, self.parity], own.lines[:, self.parity]), Signatures(
            other.cells[:, parity], lines
        )

    def _find_height(self, frames: range, slots: int) -> _Offset:
        """Return an offset with the number of lines by which the other capture's picture lies lower."""
        own, other = (_soften_signs(np.diff(each.lines)) for each in self._read_pair(frames, slots))
        spare, reach = other.shape[1] - own.shape[1], min(_MAX_DOWN, own.shape[1] // 4)
        lowest, highest = min(spare, 0) - reach, max(spare, 0) + reach
        padded = np.pad(other, ((0, 0), (-lowest, highest - spare)))
        scores = np.einsum("fdl,fl->d", sliding_window_view(padded, own.shape[1], axis=1), own)
        return _Offset(slots, lowest + int(scores.argmax()))

    def _compare(self, frames: range, offset: _Offset) -> tuple[Floats, Floats, int]:
        """Return for each frame how well the picture agrees and how well its changes do, and the values compared.

        The picture's agreement is minus infinity where the other capture has no such frame.
        """
        own, other = self._read_pair(range(frames.start - 1, frames.stop + 1), offset.slots)
        top, bottom = max(-offset.down, 0), min(own.lines.shape[1], other.lines.shape[1] - offset.down)
        lines = own.lines[:, top:bottom], other.lines[:, top + offset.down : bottom + offset.down]
        spreads = [float(np.median(each.std(axis=1))) + _MIN_PICTURE_CONTRAST for each in lines]
        gain = np.float32(np.clip(spreads[0] / spreads[1], 0.5, 2))
        picture = measure_agreement(np.diff(lines[0][1:-1]), gain * np.diff(lines[1][1:-1]), _CHANGE_FLOOR)
        layout = measure_agreement(_take_steps(own.cells[1:-1]), gain * _take_steps(other.cells[1:-1]), _CHANGE_FLOOR)
        picture -= _LAYOUT_WEIGHT * np.maximum(_MIN_LAYOUT_AGREEMENT - layout, 0)
        changes = [
            measure_agreement(_take_changes(one), gain * _take_changes(two), _CHANGE_FLOOR)
            for one, two in (lines, (own.cells, other.cells))
        ]
        motion = (changes[0] + changes[1]) / 2
        numbers = np.arange(frames.start, frames.stop) + (self.parity + offset.slots) // 2
        picture[(numbers < self.other.frames.start) | (numbers >= self.other.frames.stop)] = -np.inf
        return picture, (motion[1:] + motion[:-1]) / 2, bottom - top + own.cells.shape[1]

    def _score_frames(self, frames: range, offset: _Offset) -> Floats:
        picture, motion, _ = self._compare(frames, offset)
        return picture + 2 * motion

    def _follow_offsets(self, steps: Sequence[range], anchors: Sequence[list[_Offset]]) -> _Path:
        """Return the best sequence of offsets, by the Viterbi algorithm. A step tries the nearest anchors."""
        coming: list[list[_Offset]] = [[]]
        for found in reversed(anchors):
            coming.append(found or coming[-1])
        coming.reverse()
        paths: dict[_Offset | None, _Path] = {None: _Path(0, None, steps[0].start, None)}
        passed: list[_Offset] = []
        for number, step in enumerate(steps):
            leader = max(paths.values(), key=lambda path: path.score).offset
            nearby = dict.fromkeys([*passed, *anchors[number], *coming[number + 1], *filter(None, [leader])])
            offsets = dict.fromkeys(_Offset(slots + 2 * drop, down) for slots, down in nearby for drop in _DROPS)
            scores: dict[_Offset | None, list[float]] = {None: [_UNMATCHED_SCORE] * len(step)}
            scores |= {offset: self._score_frames(step, offset).tolist() for offset in offsets}
            for index, frame in enumerate(step):
                best = max(paths.values(), key=lambda path: path.score)
                paths = {
                    offset: _extend_path(paths.get(offset), best, offset, frame, own[index], frame == steps[0].start)
                    for offset, own in scores.items()
                }
            passed = anchors[number] or passed
        return max(paths.values(), key=lambda path: path.score)

    def _list_runs(self, last: _Path) -> list[Match]:
        runs, stop = [], self.first.frames.stop
        path: _Path | None = last
        while path:
            if path.offset and path.start < stop:
                runs.append(Match(self.parity, path.start, stop, *path.offset))
            stop = path.start
            path = path.before
        return runs[::-1]

    def _share_overlaps(self, runs: list[Match]) -> list[Match]:
        """Give each field that two runs claim, as where the other capture dropped frames, to the better."""
        for index in range(len(runs) - 1):
            earlier, later = runs[index : index + 2]
            claimed = earlier.locate(earlier.stop)[0] - later.locate(later.start)[0]
            count = min(claimed, earlier.stop - earlier.start, later.stop - later.start)
            if count <= 0 or claimed > _MAX_OVERLAP:
                continue
            ends = range(earlier.stop - count, earlier.stop), range(later.start, later.start + count)
            if self._is_repeated(range(later.start, later.start + 1), later.slots)[0][0]:
                continue  # it is the first capture that has stored a frame twice
            scores = [
                self._score_frames(end, _Offset(run.slots, run.down))
                for end, run in zip(ends, (earlier, later), strict=True)
            ]
            kept = int(np.r_[0, np.cumsum(scores[0] - scores[1])].argmax())
            runs[index : index + 2] = (
                replace(earlier, stop=ends[0].start + kept),
                replace(later, start=later.start + kept),
            )
        return [run for run in runs if run.start < run.stop]

    def _bridge_gaps(self, runs: list[Match]) -> list[Match]:
        """Join runs of one offset. What lies between them is a blank, or was lost by one of the captures."""
        joined: list[Match] = []
        for run in runs:
            recent = range(len(joined))[: -_MAX_FILLER_RUNS - 2 : -1]
            alike = next((at for at in recent if (joined[at].slots, joined[at].down) == (run.slots, run.down)), None)
            if alike is None or not (alike == len(joined) - 1 or self._is_filler(joined[alike], run)):
                joined.append(run)
            else:
                joined[alike:] = [replace(joined[alike], stop=run.stop)]
        return joined

    def _is_filler(self, earlier: Match, later: Match) -> bool:
        """Whether one capture has only repeated frames between two runs of one offset, in place of lost ones."""
        between = range(earlier.stop, later.start + 1)
        if len(between) > _MAX_OVERLAP:
            return False
        repeats = max(int(each.sum()) for each in self._is_repeated(between, later.slots))
        return repeats >= max(len(between) - 2, 1)

    def _trim_ends(self, runs: list[Match]) -> Iterator[Match]:
        """Yield the runs without the fields at their ends that move otherwise. Slips in quick succession leave those."""
        if len(runs) < 2:
            yield from runs
            return
        longest = max(runs, key=lambda run: run.stop - run.start)
        noise = np.median(self._measure_misfits(range(longest.start, longest.stop)[:_MAX_OVERLAP], longest)[0])

        def count_misfits(frames: range, run: Match, order: int) -> int:
            misfits, changes = self._measure_misfits(frames, run)
            is_wrong = (misfits > _MISFIT_NOISES * noise + _MISFIT_SHARE * changes)[::order]
            return int(np.r_[0, np.cumsum(is_wrong - _RIGHT_FIELD_WEIGHT * ~is_wrong)].argmax())

        for run in runs:
            frames = range(run.start, run.stop)
            start, stop = run.start + count_misfits(frames[:_STEP], run, 1), run.stop - count_misfits(frames[-_STEP:], run, -1)
            if start < stop:
                yield replace(run, start=start, stop=stop)

    def _measure_misfits(self, frames: range, run: Match) -> tuple[Floats, Floats]:
        """Return how far the captures' changes differ, and how large they are, on the side of each frame that fits."""
        own, other = (_take_changes(each.cells) for each in self._read_pair(range(frames.start - 1, frames.stop + 1), run.slots))
        misfits, changes = (np.median(np.abs(each), axis=1) for each in (own - other, own + other))
        return np.minimum(misfits[1:], misfits[:-1]), np.minimum(changes[1:], changes[:-1]) / 2

    def _is_repeated(self, frames: range, slots: int) -> list[NDArray[np.bool_]]:
        """Return, for the first capture and for the other, which fields only repeat the frame before."""
        pair = self._read_pair(range(frames.start - 1, frames.stop + 1), slots)
        changes = [np.abs(np.diff(each.lines, axis=0)).mean(axis=1) for each in pair]
        # A quiet capture of a still scene also changes little, but it does not catch up afterwards.
        return [
            (own[:-1] < _MAX_REPEAT_SHARE * rival[:-1]) & (own[:-1] <= _MAX_REPEAT_SHARE * own[1:])
            for own, rival in (changes, changes[::-1])
        ]

    def _check_losses(self, match: Match) -> Iterator[Match]:
        """Yield a run without the fields that the other capture has lost, and with those marked that the first has."""
        losers = []
        for frames in _cut_range(range(match.start, match.stop), _MAX_OVERLAP):
            contrasts = [_measure_contrast(each.cells) for each in self._read_pair(frames, match.slots)]
            blank = [
                (own < _MAX_BLANK_SHARE * rival) & (rival > _MIN_PICTURE_CONTRAST)
                for own, rival in (contrasts, contrasts[::-1])
            ]
            repeated = self._is_repeated(frames, match.slots)
            if frames.start == match.start:  # the frame before it belongs to another run
                repeated[0][0] = repeated[1][0] = False
            losers.append(np.where(blank[1] | repeated[1], 2, blank[0] | repeated[0]).astype(np.int8))
        start = match.start
        for loser, group in groupby(np.concatenate(losers)):
            stop = start + sum(1 for _ in group)
            if loser != 2:
                yield replace(match, start=start, stop=stop, stands_in=bool(loser))
            start = stop


def _extend_path(own: _Path | None, best: _Path, offset: _Offset | None, frame: int, score: float, free: bool) -> _Path:
    """Return the better way to be at an offset in a frame: by staying there, or by leaving the best path for it."""
    cost = 0 if free else _SWITCH_COST
    if offset and best.offset:
        cost += _JUMP_COST * math.log10(max(abs(offset.slots - best.offset.slots) / 2, 1))
    if own and own.score >= best.score - cost:
        return _Path(own.score + score, offset, own.start, own.before)
    return _Path(best.score - cost + score, offset, frame, best)
