"""Makes a film frame from the slots that show it: the mean of its copies, or what is left of undone blends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.film.model import Doubles, weigh_frames
from vidrestore.frames import Floats, Layout, Planes

_AGREEMENT_BLOCK = (5, 3)  # columns and rows
_MAX_COPY_DIFFERENCE = 4.0  # a block's squared difference, over that of the median block
_MIN_COPY_DIFFERENCE = 1.0  # squared levels
_GUESSED_ROW_WEIGHT = 0.02  # of a row that is interpolated from the other parity, beside one that was stored
_SMOOTHING = 0.002  # the weight that draws consecutive film frames together, where the slots leave them open
_MIN_COEFFICIENT = 0.002
_HALFWAY_TAPS = np.array([[-1], [9], [9], [-1]], np.float32) / 16


class Slot(NamedTuple):
    """A stored frame, the `parity` of the slot's rows if it is a field, and its `position` in the film."""

    planes: Planes
    parity: int | None
    position: float


def build_frame(slots: Sequence[Slot], position: float, layout: Layout, *, from_copies: bool) -> Planes:
    """Return what the film shows at a position, from the slots around it.

    `from_copies`, rows that some slots show at that very position come from those alone.
    """
    frame = tuple(np.empty_like(plane) for plane in slots[0].planes)
    for parity in (None,) if slots[0].parity is None else (0, 1):
        rows = slice(None) if parity is None else slice(parity, None, 2)
        copies = [slot for slot in slots if from_copies and slot.position == position and slot.parity == parity]
        coefficients = None if copies else _solve_coefficients(slots, position, parity)
        for index, plane in enumerate(frame):
            if coefficients is None:
                plane[rows] = _average_copies([slot.planes[index][rows] for slot in copies], layout)
            else:
                plane[rows] = layout.to_stored(_combine_slots(slots, coefficients, index, parity, layout))
    return frame


def _average_copies(copies: Sequence[NDArray[Any]], layout: Layout) -> NDArray[Any]:
    """Return the mean of the copies where they differ only by noise, and else the first.

    So the later stages still meet a tape's dropouts and jitter whole, as they were on one copy.
    """
    if len(copies) == 1:
        return copies[0]
    first = layout.to_levels(copies[0])
    total, count = np.zeros_like(first), np.ones_like(first)
    for copy in copies[1:]:
        difference = layout.to_levels(copy) - first
        squares = cv2.blur(difference * difference, _AGREEMENT_BLOCK)
        agrees = squares <= _MAX_COPY_DIFFERENCE * np.median(squares[::3, ::5]) + _MIN_COPY_DIFFERENCE
        total += difference * agrees
        count += agrees
    return layout.to_stored(first + total / count)


def _solve_coefficients(slots: Sequence[Slot], position: float, parity: int | None) -> Doubles:
    """Return the factor on each slot that gives one parity's rows of the film at a position, by least squares."""
    positions = np.array([slot.position for slot in slots])
    shares = weigh_frames(np.append(positions, position))
    weighted = shares[:-1].T * [1.0 if slot.parity == parity else _GUESSED_ROW_WEIGHT for slot in slots]
    changes = np.diff(np.eye(shares.shape[1]), axis=0)
    coefficients = shares[-1] @ np.linalg.solve(weighted @ shares[:-1] + _SMOOTHING * changes.T @ changes, weighted)
    coefficients[abs(coefficients) < _MIN_COEFFICIENT] = 0
    return np.asarray(coefficients / coefficients.sum())


def _combine_slots(
    slots: Sequence[Slot], coefficients: Doubles, plane: int, parity: int | None, layout: Layout
) -> Floats:
    """Return the weighted sum of the slots, in levels, on the rows of one parity of a plane."""
    total = np.zeros(slots[0].planes[plane].shape, np.float32)
    for slot, coefficient in zip(slots, coefficients.tolist(), strict=True):
        if coefficient:
            rows = slice(None) if slot.parity is None else slice(slot.parity, None, 2)
            total[rows] += np.float32(coefficient / layout.unit) * slot.planes[plane][rows]
    if parity is None:
        return total
    own, other = total[parity::2], total[1 - parity :: 2]
    padded = np.pad(other, ((0, 1), (0, 0)), mode="edge")
    guessed = cv2.filter2D(padded, -1, _HALFWAY_TAPS, anchor=(0, 2 - parity), borderType=cv2.BORDER_REPLICATE)
    return np.asarray(own + guessed[: len(own)], np.float32)
