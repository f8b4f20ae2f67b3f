"""Follows each line from one picture to the next, and measures how the scene around it moves meanwhile."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scratches.lines import BAND_HEIGHTS, BANDS, BandedPicture, Trace

_MAX_STEP = 3.5  # columns that a scratch may move between two pictures
_MIN_CONTRAST = 2.0  # levels, for a band to show where a line is
_MIN_SHARED_BANDS = 5
_MAD_TO_SIGMA = 1.48
# A band's change of contrast is put down to the scene up to the sum of these three.
_SIDE_CHANGE_FACTOR = 2.0
_CONTRAST_SHARE = 0.08
_NOISE_LEVELS = 0.5
_MAX_UNBLURRED_SHIFT = 0.7  # columns
_THUMBNAIL_COLUMNS = 360
_WIPED_COLUMNS = 4  # on each side of a line
_MAX_CORNERS = 120
_MIN_CORNERS = 6
_MIN_CORNER_STRENGTH = 2e-4  # OpenCV's least eigenvalue: above that of noise
_CORNER_WINDOW = (11, 11)
_NEAR_SHARE = 0.15  # of the width: the scene on one side of a line


class Step(NamedTuple):
    """How a line differs in the next picture.

    It has moved right by `shift` columns, give or take `error`. A `flicker` over 1 says that its contrast has changed
    by more than the scene beside it can explain.
    """

    shift: float
    error: float
    flicker: float


class _Corners(NamedTuple):
    """Points of the scene, as columns and heights, and how far right they move. `plane` fits that for most of them."""

    columns: NDArray[np.float64]
    heights: NDArray[np.float64]
    shifts: NDArray[np.float64]
    plane: NDArray[np.float64]


@dataclass
class PicturePair:
    """A picture and the next. All that is derived from them is worked out when it is first needed."""

    own: BandedPicture
    later: BandedPicture
    _steps: dict[int, Step | None] = field(default_factory=dict)

    @cached_property
    def successors(self) -> dict[int, int]:
        """The number that each line has in the later picture, by its own number, if it is found again."""
        if not (self.own.traces and self.later.traces):
            return {}
        own, later = (np.array([(t.column, t.lean, t.sign) for t in p.traces]) for p in (self.own, self.later))
        gaps = abs(own[:, None] - later)
        distances = gaps[..., 0] + gaps[..., 1] / 4 + gaps[..., 2] * _MAX_STEP
        numbers, nearest = np.arange(len(own)), distances.argmin(axis=1)
        is_mutual = (distances.argmin(axis=0)[nearest] == numbers) & (distances[numbers, nearest] <= _MAX_STEP)
        return dict(zip(numbers[is_mutual].tolist(), nearest[is_mutual].tolist(), strict=True))

    @cached_property
    def predecessors(self) -> dict[int, int]:
        """The inverse of `successors`."""
        return {successor: number for number, successor in self.successors.items()}

    def find_step(self, number: int) -> Step | None:
        """Return how a line differs in the later picture, if it shows well enough in both."""
        if number not in self._steps:
            self._steps[number] = self._measure_step(number) if number in self.successors else None
        return self._steps[number]

    def measure_scene_shifts(self, trace: Trace) -> tuple[float, float, float] | None:
        """Return how far right the scene moves at a line: as a whole, on its left and on its right.

        It is None where the scene is too bare to tell.
        """
        if (corners := self._corners) is None:
            return None
        height = np.average(BAND_HEIGHTS, weights=trace.contrasts + 1e-3)
        whole = float(corners.plane @ (1, trace.column, height))
        offsets = (corners.columns - trace.column) / (_NEAR_SHARE * self.own.bands.shape[1])
        sides = (corners.shifts[abs(offsets - middle) < 0.5] for middle in (-0.5, 0.5))
        left, right = (take_median(side) if len(side) >= _MIN_CORNERS else whole for side in sides)
        return whole, left, right

    def _measure_step(self, number: int) -> Step | None:
        trace, other = self.own.traces[number], self.later.traces[self.successors[number]]
        shown = np.flatnonzero(np.minimum(trace.contrasts, other.contrasts) > _MIN_CONTRAST)
        if len(shown) < _MIN_SHARED_BANDS:
            return None
        shifts = (other.centres - trace.centres)[shown]
        shift = take_median(shifts)
        error = _MAD_TO_SIGMA * take_median(abs(shifts - shift)) / len(shown) ** 0.5
        before, after = trace.contrasts[shown], other.contrasts[shown]
        own_sides, later_sides = self.own.read_sides(trace)[shown], self.later.read_sides(other)[shown]
        side_change = abs(later_sides - own_sides).mean(axis=1)
        explained = _SIDE_CHANGE_FACTOR * side_change + _CONTRAST_SHARE * before + _NOISE_LEVELS
        gain = take_median(after / before)
        flicker = take_median(abs(after - gain * before) / explained)
        if abs(shift) < _MAX_UNBLURRED_SHIFT:  # a faster line may fade as a whole by motion blur
            flicker = max(flicker, take_median(abs(gain - 1) * before / (explained + _CONTRAST_SHARE * before)))
        return Step(shift, error, flicker)

    @cached_property
    def _corners(self) -> _Corners | None:
        """Corners are tracked, because an upright line has none, and so cannot pass for the scene."""
        own = _draw_scene(self.own)
        later = cv2.resize(_draw_scene(self.later), own.shape[::-1])  # the fields of an odd height differ by a row
        later = cv2.add(later, float(own.mean() - later.mean()))  # type: ignore[call-overload]
        found, strengths = cv2.goodFeaturesToTrackWithQuality(own, _MAX_CORNERS, 0.01, 10, None)  # type: ignore[call-overload]
        if found is None or len(points := found[strengths.ravel() > _MIN_CORNER_STRENGTH]) < _MIN_CORNERS:
            return None
        moved, tracked, _ = cv2.calcOpticalFlowPyrLK(own, later, points, None, winSize=_CORNER_WINDOW)  # type: ignore[call-overload]
        points, moved = (each.reshape(-1, 2)[tracked.ravel() > 0].astype(float) for each in (points, moved))
        if len(points) < _MIN_CORNERS:
            return None
        scale = self.own.bands.shape[1] / own.shape[1]
        columns, heights, shifts = scale * points[:, 0], points[:, 1] / len(own) - 0.5, scale * (moved - points)[:, 0]
        return _Corners(columns, heights, shifts, _fit_plane(columns, heights, shifts))


class Link(NamedTuple):
    """One `step` in the course of a line, whose `number` is that in the earlier picture of the `pair`."""

    pair: PicturePair
    number: int
    step: Step

    @property
    def trace(self) -> Trace:
        return self.pair.own.traces[self.number]

    @property
    def crowd(self) -> list[int]:
        """The numbers of the like lines close by, if they are enough for a fence or a curtain."""
        return self.pair.own.crowds[self.number]

    def measure_crowd_shift(self) -> float:
        """Return how far right the line's crowd moves, or 0 if it has none. One that is lost counts as its own."""
        steps = map(self.pair.find_step, self.crowd)
        return take_median(np.array([(step or self.step).shift for step in steps])) if self.crowd else 0.0


def follow_line(pairs: Mapping[int, PicturePair], number: int) -> list[Link]:
    """Return in order the steps of a line of the picture at offset 0, as far back and ahead as it is found.

    `pairs` are by the offset of their earlier picture.
    """
    course = []
    offset, at = -1, number
    while offset in pairs and (earlier := pairs[offset].predecessors.get(at)) is not None:
        if not (step := pairs[offset].find_step(earlier)):
            break
        course.append(Link(pairs[offset], earlier, step))
        offset, at = offset - 1, earlier
    course.reverse()
    offset, at = 0, number
    while offset in pairs and (step := pairs[offset].find_step(at)):
        course.append(Link(pairs[offset], at, step))
        offset, at = offset + 1, pairs[offset].successors[at]
    return course


def take_median(values: NDArray[np.floating]) -> float:
    """Return the median of a few values, many times faster than NumPy does."""
    ordered = sorted(values.tolist())
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _draw_scene(picture: BandedPicture) -> NDArray[np.uint8]:
    """Return a small 8-bit copy of a picture, with its lines painted out."""
    columns = picture.bands.shape[1]
    rows = picture.rows[:, : columns * picture.shrink]
    halving = max(round(columns / _THUMBNAIL_COLUMNS), 1)
    row_step = picture.shrink * halving / (1 if picture.picture.parity is None else 2)
    size = columns // halving, max(round(len(rows) / max(row_step, 1)), BANDS)
    scene = cv2.convertScaleAbs(cv2.resize(rows, size, interpolation=cv2.INTER_AREA), alpha=1 / picture.layout.unit)
    for trace in picture.traces:
        reach = _WIPED_COLUMNS + abs(trace.lean) / 2
        left, right = (int(np.clip((trace.column + side) / halving + 0.5, 0, size[0] - 1)) for side in (-reach, reach))
        ramp = np.linspace(0, 1, right - left + 1, dtype=np.float32)
        scene[:, left : right + 1] = scene[:, left, None] * (1 - ramp) + scene[:, right, None] * ramp + 0.5
    return np.asarray(scene, np.uint8)


def _fit_plane(
    columns: NDArray[np.float64], heights: NDArray[np.float64], shifts: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the constant and the two slopes that explain most shifts: a pan, a zoom and a roll."""
    terms = np.column_stack([np.ones_like(columns), columns, heights])
    plane = np.array([take_median(shifts), 0, 0])
    for _ in range(4):
        misses = abs(shifts - terms @ plane)
        weighted = terms.T / (1 + np.square(misses / (2 * take_median(misses) + 0.02))) ** 2
        plane = np.linalg.solve(weighted @ terms + np.diag([1e-6, 1.0, 1e-3]), weighted @ shifts)
    return plane
