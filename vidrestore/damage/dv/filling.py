"""Fills the lost blocks of one field from the same field of the frames around.

Motion is measured where both fields are sound, and spread into the holes. Each source counts by how well it matches
around a hole, so one from beyond a cut counts for nothing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.frames import Floats, Layout, Mask
from vidrestore.motion import flow as flows
from vidrestore.operators.warp import count_blocks, warp

_MIN_MISMATCH = 2.0  # levels: noise
_GUESS_MISMATCH = 50.0  # levels: a source that matches worse than this is no better than a smooth guess
_UNKNOWN_MISMATCH = 10.0  # levels, where nothing sound is left to match
_ENOUGH_SOURCES = 3
_MIDWAY_WORTH = 2.0  # of two sources at once
_MIN_WEIGHT = 1e-6


@dataclass
class HoledField:
    """A field's planes in levels, the luma samples that are `lost`, and those of them that are `concealed`."""

    planes: list[Floats]
    lost: Mask
    concealed: Mask

    @cached_property
    def guesses(self) -> list[Floats]:
        """The planes with their rubbish smoothed over. What the deck has concealed stays."""
        is_rubbish = self.lost & ~self.concealed
        return [spread_into_holes(plane, 1 - _resize(is_rubbish, plane.shape)) for plane in self.planes]


class _Source(NamedTuple):
    """Other fields' planes, moved into place; how far each luma sample of them is `sound`; and their `worth`."""

    planes: list[Floats]
    sound: Floats
    worth: float


def fill_field(fields: Mapping[int, HoledField], layout: Layout) -> tuple[list[Floats], Mask]:
    """Return the planes of the field at offset 0 with its lost samples filled, and the luma that no other field had."""
    own = fields[0]
    sound = 1 - _resize(own.lost, own.lost.shape)
    total = np.full(own.lost.shape, _GUESS_MISMATCH**-4, np.float32)
    sums = [guess * _resize(total, guess.shape) for guess in own.guesses]
    good_sources = np.zeros(own.lost.shape, np.uint8)
    for source in _list_sources(fields, good_sources, layout):
        compared = sound * source.sound
        squares = _resize(np.square(own.planes[0] - source.planes[0]) * compared, count_blocks(sound.shape))
        shares = _resize(compared, squares.shape)
        mismatch = spread_into_holes(squares / (shares + _MIN_WEIGHT), shares, _UNKNOWN_MISMATCH**2)
        mismatch = _resize(mismatch, sound.shape, cv2.INTER_LINEAR)
        weights = source.worth * source.sound / np.square(mismatch + _MIN_MISMATCH**2)
        total += weights
        for plane, moved in zip(sums, source.planes, strict=True):
            plane += moved * _resize(weights, plane.shape)
        good_sources += (source.sound > 0.5) & (mismatch < _GUESS_MISMATCH**2)
    filled = [
        np.where(_resize(own.lost, plane.shape) > 0, summed / _resize(total, plane.shape), plane)
        for plane, summed in zip(own.planes, sums, strict=True)
    ]
    return filled, own.lost & (total < 1.01 * _GUESS_MISMATCH**-4)


def spread_into_holes(values: Floats, known: Floats, default: float = 128.0) -> Floats:
    """Return values in which those that are not `known` (0 to 1) are interpolated from a pyramid of the others."""
    if known.min() >= 1:
        return values
    if max(known.shape) == 1:
        return values if known.any() else np.full_like(values, default)
    half = (len(known) + 1) // 2, (known.shape[1] + 1) // 2
    weights = _resize(known, half)
    coarse = spread_into_holes(
        _resize(values * known, half) / (weights + _MIN_WEIGHT), np.minimum(4 * weights, 1), default
    )
    return np.asarray(known * values + (1 - known) * _resize(coarse, known.shape, cv2.INTER_LINEAR), np.float32)


def _list_sources(fields: Mapping[int, HoledField], good_sources: np.ndarray, layout: Layout) -> Iterator[_Source]:
    """Yield the other fields, nearest first, while they have what the caller's count of `good_sources` lacks."""
    own = fields[0]
    if -1 in fields and 1 in fields:  # these two can see what moves inside a hole
        half = _measure_flow(fields[-1], fields[1]) * np.float32(0.5)
        earlier, later = _move_field(fields[-1], -half, layout), _move_field(fields[1], half, layout)
        means = [(one + other) / 2 for one, other in zip(earlier.planes, later.planes, strict=True)]
        yield _Source(means, earlier.sound * later.sound, _MIDWAY_WORTH)
    for offset in sorted(fields, key=abs)[1:]:
        lacking = own.lost & (good_sources < (1 if own.lost.all() else _ENOUGH_SOURCES))
        if (lacking & ~fields[offset].lost).any():
            yield _move_field(fields[offset], _measure_flow(own, fields[offset]), layout)._replace(
                worth=1 / abs(offset)
            )


def _measure_flow(field: HoledField, other: HoledField) -> Floats:
    """Return the flow from one field to another, taken only from where both are sound."""
    flow = flows.estimate(field.guesses[0], other.guesses[0])
    is_doubtful = (_resize(field.lost | other.lost, flow.shape[:2]) > 0).astype(np.uint8)
    # Beside a hole the flow is poor, but between close holes it is all that there is.
    known = np.where(cv2.dilate(is_doubtful, np.ones((3, 3), np.uint8)), 0.05, 1) * (1 - is_doubtful)
    return np.dstack([spread_into_holes(flow[..., axis], known.astype(np.float32), 0) for axis in range(2)])


def _move_field(field: HoledField, flow: Floats, layout: Layout) -> _Source:
    planes = [
        warp(plane, flows.scale_to_plane(flow, layout.step(index), plane.shape))
        for index, plane in enumerate(field.guesses)
    ]
    lost = abs(warp(_resize(field.lost, field.lost.shape), flow))
    return _Source(planes, np.clip(1 - 4 * lost, 0, 1), 1.0)


def _resize(values: np.ndarray, shape: tuple[int, ...], method: int = cv2.INTER_AREA) -> Floats:
    floats = values.astype(np.float32, copy=False)
    return (
        floats
        if floats.shape == shape
        else np.asarray(cv2.resize(floats, shape[::-1], interpolation=method), np.float32)
    )
