"""Runs of matching fields, and what makes them exact where a capture has dropped, repeated or lost frames."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from vidrestore.frames import Floats, Mask
from vidrestore.merge.comparing import MIN_CONTRAST, STEP, Comparer, Offset, cut_range, take_changes

_MAX_SLIP = 500  # frames: a passage that the first capture really has twice is longer
_MAX_FILLER_RUNS = 8
_MISFIT_NOISES = 1.5
_MISFIT_SHARE = 0.4  # of the change, which a difference of position or gain may leave
_RIGHT_FIELD_WEIGHT = 1.5  # against a wrong one, in choosing where a run ends
_MAX_REPEAT_SHARE = 0.2  # of the change that the other capture has at that moment
_MAX_BLANK_SHARE = 0.2  # of the contrast that the other capture has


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

    @property
    def frames(self) -> range:
        return range(self.start, self.stop)

    @property
    def offset(self) -> Offset:
        return Offset(self.slots, self.down)

    def locate(self, frame: int) -> tuple[int, int]:
        """Return the other capture's frame and parity for one of the first's frames."""
        return divmod(2 * frame + self.parity + self.slots, 2)


def settle_runs(comparer: Comparer, runs: list[Match]) -> list[Match]:
    """Return the runs of one parity without the fields that have no true counterpart."""
    runs = _trim_ends(comparer, _share_overlaps(comparer, _bridge_gaps(comparer, runs)))
    return [part for run in runs for part in _mark_losses(comparer, run)]


def _bridge_gaps(comparer: Comparer, runs: list[Match]) -> list[Match]:
    """Join runs of one offset. What lies between them is a blank, or was lost by one of the captures."""
    joined: list[Match] = []
    for run in runs:
        recent = range(len(joined))[-_MAX_FILLER_RUNS - 1 :]
        alike = next((index for index in reversed(recent) if joined[index].offset == run.offset), None)
        if alike is not None and (alike == len(joined) - 1 or _is_filler(comparer, joined[alike], run)):
            joined[alike:] = [replace(joined[alike], stop=run.stop)]
        else:
            joined.append(run)
    return joined


def _is_filler(comparer: Comparer, earlier: Match, later: Match) -> bool:
    """Whether one capture has only repeated frames between two runs of one offset, in place of lost ones."""
    between = range(earlier.stop, later.start + 1)
    if len(between) > _MAX_SLIP:
        return False
    return max(int(each.sum()) for each in _find_repeats(comparer, between, later.slots)) >= max(len(between) - 2, 1)


def _share_overlaps(comparer: Comparer, runs: list[Match]) -> list[Match]:
    """Give each field that two runs claim, as where the other capture dropped frames, to the one that it fits."""
    for index in range(len(runs) - 1):
        earlier, later = runs[index : index + 2]
        claimed = earlier.locate(earlier.stop)[0] - later.locate(later.start)[0]
        count = min(claimed, len(earlier.frames), len(later.frames))
        if count <= 0 or claimed > _MAX_SLIP:
            continue
        if _find_repeats(comparer, later.frames[:1], later.slots)[0][0]:
            continue  # it is the first capture that has stored a frame twice
        before = comparer.compare(earlier.frames[-count:], earlier.offset).scores
        after = comparer.compare(later.frames[:count], later.offset).scores
        kept = int(np.r_[0, np.cumsum(before - after)].argmax())
        runs[index] = replace(earlier, stop=earlier.stop - count + kept)
        runs[index + 1] = replace(later, start=later.start + kept)
    return [run for run in runs if run.frames]


def _trim_ends(comparer: Comparer, runs: list[Match]) -> list[Match]:
    """Return the runs without the fields at their ends that move otherwise. Slips in quick succession leave those."""
    if len(runs) < 2:
        return runs
    longest = max(runs, key=lambda run: len(run.frames))
    noise = np.median(_measure_misfits(comparer, longest.frames[:_MAX_SLIP], longest.offset)[0])

    def count_misfits(frames: range, offset: Offset, direction: int) -> int:
        misfits, changes = _measure_misfits(comparer, frames, offset)
        is_wrong = (misfits > _MISFIT_NOISES * noise + _MISFIT_SHARE * changes)[::direction]
        return int(np.r_[0, np.cumsum(is_wrong - _RIGHT_FIELD_WEIGHT * ~is_wrong)].argmax())

    trimmed = []
    for run in runs:
        start = run.start + count_misfits(run.frames[:STEP], run.offset, 1)
        trimmed.append(replace(run, start=start, stop=run.stop - count_misfits(run.frames[-STEP:], run.offset, -1)))
    return [run for run in trimmed if run.frames]


def _measure_misfits(comparer: Comparer, frames: range, offset: Offset) -> tuple[Floats, Floats]:
    """Return how far the captures' changes differ, and how large they are, on the side of each frame that fits."""
    own, other = (take_changes(each.lines) for each in comparer.read_aligned_pair(frames, offset)[:2])
    misfits, changes = (np.median(np.abs(each), axis=1) for each in (own - other, (own + other) / 2))
    return np.minimum(misfits[1:], misfits[:-1]), np.minimum(changes[1:], changes[:-1])


def _find_repeats(comparer: Comparer, frames: range, slots: int) -> list[Mask]:
    """Return, for the first capture and for the other, which fields only repeat the frame before."""
    pair = comparer.read_pair(range(frames.start - 1, frames.stop + 1), slots)
    changes = [np.abs(np.diff(each.lines, axis=0)).mean(axis=1) for each in pair]
    # A quiet capture of a still scene also changes little, but it does not catch up afterwards.
    return [
        (own[:-1] < _MAX_REPEAT_SHARE * rival[:-1]) & (own[:-1] <= _MAX_REPEAT_SHARE * own[1:])
        for own, rival in (changes, changes[::-1])
    ]


def _find_blanks(comparer: Comparer, frames: range, slots: int) -> list[Mask]:
    """Return, for the first capture and for the other, which fields are blank where their counterparts are not."""
    cells = (each.cells for each in comparer.read_pair(frames, slots))
    contrasts = [np.median(np.abs(each - np.median(each, axis=1, keepdims=True)), axis=1) for each in cells]
    return [(own < _MAX_BLANK_SHARE * rival) & (rival > MIN_CONTRAST) for own, rival in (contrasts, contrasts[::-1])]


def _mark_losses(comparer: Comparer, run: Match) -> Iterator[Match]:
    """Yield a run without the fields that the other capture has lost, and with those marked that the first has."""

    def list_losses(frames: range) -> Iterator[tuple[bool, bool]]:
        repeats = np.array(_find_repeats(comparer, frames, run.slots))
        repeats[:, 0] &= frames.start != run.start  # the frame before belongs to another run
        return zip(*(repeats | _find_blanks(comparer, frames, run.slots)).tolist(), strict=True)

    start = run.start
    losses = (lost for frames in cut_range(run.frames, _MAX_SLIP) for lost in list_losses(frames))
    for (lost_by_first, lost_by_other), group in groupby(losses):
        stop = start + sum(1 for _ in group)
        if not lost_by_other:
            yield replace(run, start=start, stop=stop, stands_in=lost_by_first)
        start = stop
