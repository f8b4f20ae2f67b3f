"""Compares the signatures of the first capture's fields with those of another capture, at a given offset.

Fields are counted as they are stored: frame n holds slots 2n (top) and 2n + 1 (bottom).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.merge.signatures import CELLS, Signatures, measure_agreement

STEP = 16
"""The frames that are compared at a time."""

MIN_CONTRAST = 4.0  # levels, of a picture that is no blank
_CHANGE_FLOOR = 0.1  # levels
_MAX_DOWN = 16  # lines, beyond any difference in height
_MAX_SIDEWAYS = 6  # hundredths of the width
_SIDEWAYS_COST = 0.08  # for each of those, so that of two equal fits the plainer wins
_OUTLIER_MISFITS = 3
_MAX_GAIN = 2
_MIN_LAYOUT_AGREEMENT = 0.45  # of the thumbnails, under which the lines agree only by chance
_LAYOUT_WEIGHT = 3
_MOTION_WEIGHT = 2
_CELL_SHARE = 0.3
_MAX_JERK_AGREEMENT = 0.5  # thumbnails cannot be moved into place, so a closer fit would only favour the wrong time


class Capture(NamedTuple):
    """The `frames` of a capture that may be looked at, and what gives the records of a range inside them."""

    frames: range
    read_records: Callable[[range], NDArray[np.uint16]]

    def read_signatures(self, frames: range, parity: int) -> Signatures:
        """Return the signatures of one parity. The first and the last frame stand for those beyond them."""
        numbers = np.clip(np.arange(frames.start, frames.stop), self.frames.start, self.frames.stop - 1)
        return Signatures.unpack(self.read_records(range(numbers[0], numbers[-1] + 1))[numbers - numbers[0], parity])


class Offset(NamedTuple):
    """The other capture has a field so many `slots` later, and `down` lines lower."""

    slots: int
    down: int

    def realigns(self, other: "Offset") -> bool:
        """Whether this differs from another in height or in field order, which a capture seldom changes."""
        return self.down != other.down or (self.slots - other.slots) % 2 == 1


class Agreement(NamedTuple):
    """For each frame, how well the `picture` agrees and how well its `motion` does, each over about so many `values`.

    The picture's is minus infinity where the other capture has no such frame.
    """

    picture: Floats
    motion: Floats
    values: int

    @property
    def scores(self) -> Floats:
        return self.picture + _MOTION_WEIGHT * self.motion


@dataclass(frozen=True)
class Comparer:
    """Compares the first capture's fields of one parity. Each of their lines is `line_pitch` lines of the other."""

    first: Capture
    other: Capture
    parity: int
    line_pitch: float

    def read_pair(self, frames: range, slots: int) -> tuple[Signatures, Signatures]:
        """Return the signatures of some of the first's fields, and of their counterparts with lines of that pitch."""
        later, parity = divmod(self.parity + slots, 2)
        cells, *lines = self.other.read_signatures(range(frames.start + later, frames.stop + later), parity)
        if self.line_pitch != 1:
            lines = [
                np.asarray(cv2.resize(each, (round(each.shape[1] / self.line_pitch), len(each)))) for each in lines
            ]
        return self.first.read_signatures(frames, self.parity), Signatures(cells, *lines)

    def read_aligned_pair(self, frames: range, offset: Offset) -> tuple[Signatures, Signatures, float]:
        """Return the same with one more frame on each side, only the lines that both have, and one gain and position.

        In a pan, a capture that lies to one side would otherwise fit best at the wrong time. The hundredths of the
        width by which it was moved come last.
        """
        own, other = self.read_pair(range(frames.start - 1, frames.stop + 1), offset.slots)
        top, bottom = max(-offset.down, 0), min(own.lines.shape[1], other.lines.shape[1] - offset.down)
        lines, drifts = own.lines[:, top:bottom], own.drifts[:, top:bottom]
        theirs, their_drifts = (each[:, top + offset.down : bottom + offset.down] for each in other[1:])
        gain, sideways = _fit_gain_and_position(lines, theirs, (drifts + their_drifts) / 2)
        moved = gain * theirs + sideways * (drifts + gain * their_drifts) / 2
        return Signatures(own.cells, lines, drifts), Signatures(gain * other.cells, moved, drifts), sideways

    def find_height(self, frames: range, slots: int) -> Offset:
        """Return an offset with the number of lines by which the other capture's picture lies lower."""
        own, other = (soften_signs(np.diff(each.lines)) for each in self.read_pair(frames, slots))
        spare, reach = other.shape[1] - own.shape[1], min(_MAX_DOWN, own.shape[1] // 4)
        lowest, highest = min(spare, 0) - reach, max(spare, 0) + reach
        padded = np.pad(other, ((0, 0), (-lowest, highest - spare)))
        scores = np.einsum("fdl,fl->d", sliding_window_view(padded, own.shape[1], axis=1), own)
        return Offset(slots, lowest + int(scores.argmax()))

    def compare(self, frames: range, offset: Offset) -> Agreement:
        """Return how well some of the first's fields agree with the other capture's at an offset."""
        *pair, sideways = self.read_aligned_pair(frames, offset)

        def measure(values: Callable[[Signatures], Floats]) -> Floats:
            return measure_agreement(values(pair[0]), values(pair[1]), _CHANGE_FLOOR)

        picture = measure(lambda each: np.diff(each.lines[1:-1])) - np.float32(_SIDEWAYS_COST * abs(sideways))
        layout = measure(lambda each: _take_steps(each.cells[1:-1]))
        picture -= _LAYOUT_WEIGHT * np.maximum(_MIN_LAYOUT_AGREEMENT - layout, 0)
        numbers = np.arange(frames.start, frames.stop) + (self.parity + offset.slots) // 2
        picture[(numbers < self.other.frames.start) | (numbers >= self.other.frames.stop)] = -np.inf
        changes = measure(lambda each: take_changes(each.lines))
        # A steady pan has no second difference, so here the position of a capture cannot pass for a time.
        jerks = measure(lambda each: np.diff(take_changes(each.cells), axis=0))
        motion = (1 - _CELL_SHARE) * (changes[1:] + changes[:-1]) / 2 + _CELL_SHARE * np.minimum(
            jerks, _MAX_JERK_AGREEMENT
        )
        return Agreement(picture, motion.astype(np.float32), pair[0].lines.shape[1] + CELLS**2)


def cut_range(frames: range, length: int) -> list[range]:
    return [frames[start : start + length] for start in range(0, len(frames), length)]


def take_changes(values: Floats) -> Floats:
    """Return each value's change from frame to frame, less that of the whole field: any two fades are alike."""
    changes = np.diff(values, axis=0)
    middle = changes.shape[-1] // 2
    return np.asarray(changes - np.partition(changes, middle, axis=-1)[..., middle, None])


def soften_signs(changes: Floats) -> Floats:
    """Return about the sign of each change, in which neither levels nor a few wild values show."""
    return np.asarray(changes / (np.abs(changes) + np.float32(_CHANGE_FLOOR)))


def _fit_gain_and_position(lines: Floats, theirs: Floats, drifts: Floats) -> tuple[float, float]:
    """Return the gain and the shift that take some line means to others, by those frames that show the same picture."""
    spreads = [each.std(axis=1, keepdims=True) + MIN_CONTRAST for each in (lines, theirs)]
    gains = np.clip(spreads[0] / spreads[1], 1 / _MAX_GAIN, _MAX_GAIN)
    detail, misfits = (np.abs(np.diff(each)).mean(axis=1, keepdims=True) for each in (lines, lines - gains * theirs))
    weights = (detail / (misfits + _CHANGE_FLOOR)) ** 4 + 1e-6
    gain = float(np.average(gains, weights=weights))
    gaps, slopes = np.diff(lines - gain * theirs), np.diff(drifts)
    weighted = weights / weights.max() * slopes / (1 + np.square(gaps / (_OUTLIER_MISFITS * misfits + _CHANGE_FLOOR)))
    sideways = (weighted * gaps).sum() / ((weighted * slopes).sum() + _CHANGE_FLOOR)
    return gain, float(np.clip(sideways, -_MAX_SIDEWAYS, _MAX_SIDEWAYS))


def _take_steps(cells: Floats) -> Floats:
    """Return the steps between a thumbnail's cells, along its rows and down its columns."""
    return np.hstack([np.diff(cells), cells[:, CELLS:] - cells[:, :-CELLS]])
