"""Runs the composite repair along a stream. The subcarrier belongs to fields, so a whole frame passes as two."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import cv2
import numpy as np

from vidrestore.damage.composite import separation
from vidrestore.damage.composite.edges import mend_line_ends
from vidrestore.damage.composite.locking import MAX_WIDTH, MIN_LINES, MIN_WIDTH, find_lock
from vidrestore.damage.composite.rejoining import rejoin_signal
from vidrestore.damage.composite.subcarrier import Lock, list_standards
from vidrestore.frames import Floats, Layout, Picture, Planes
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers

Expectation = Literal["unexpected", "expected", "forced"]
REACH = 7
"""The pictures on each side that a result depends on: two fields to decode, two to confirm a lock, three to a probe."""
_PROBE_INTERVAL = 4  # field times
_PAIR_ODDS = {"unexpected": 40.0, "expected": 20.0, "forced": 16.0}
_PHASE_ERROR = 0.7  # radians


@dataclass(frozen=True)
class CompositeField:
    """One field of a picture, and what has been found of it. `ahead` is the flow to the next with the same parity."""

    picture: Picture
    parity: int
    lock: Lock | None = None
    mixture: separation.Mixture | None = None
    ahead: Floats | None = None

    @property
    def rows(self) -> Planes:
        """The field's stored rows."""
        return tuple(get_field_rows(plane, self.parity) for plane in self.picture.planes)

    @property
    def is_probe(self) -> bool:
        """Whether it is tested even where nothing suggests a subcarrier."""
        due = any(time % _PROBE_INTERVAL == 0 for time in self.picture.fields)
        return due and self.parity == list_parities(self.picture)[0]

    @property
    def starts_shot(self) -> bool:
        """Whether a cut comes before it."""
        return self.picture.cut and self.parity == list_parities(self.picture)[0]


def list_parities(picture: Picture) -> tuple[int, ...]:
    """Return the parities of the fields that a picture holds."""
    return (0, 1) if picture.parity is None else (picture.parity,)


def can_carry_subcarrier(planes: Planes, layout: Layout) -> bool:
    """Return whether frames of this kind and size can show a subcarrier."""
    height, width = planes[0].shape
    return len(planes) == 3 and not layout.rgb and MIN_WIDTH <= width <= MAX_WIDTH and height >= 2 * MIN_LINES


def expand_chroma_rows(levels: Planes) -> tuple[Floats, Floats, Floats]:
    """Return a field's luma, and its U and V about zero with a row for each line."""
    luma, u, v = levels
    return luma, resize_rows(u - 128, len(luma)), resize_rows(v - 128, len(luma))


def resize_rows(plane: Floats, rows: int) -> Floats:
    """Return a plane with so many rows."""
    return plane if len(plane) == rows else np.asarray(cv2.resize(plane, (plane.shape[1], rows)), np.float32)


def lock_fields(
    pictures: Iterable[Picture], layout: Layout, expectation: Expectation, workers: Workers
) -> Iterator[CompositeField]:
    """Yield the pictures' fields, each with its subcarrier if it has one.

    A still pattern can look like one, so unless the repair is forced, its phase must also turn from frame to frame.
    Where none is expected, a field is tested only if it is a probe, or near a probe that has one.
    """

    def attach_lock(field: CompositeField) -> CompositeField:
        if not can_carry_subcarrier(field.picture.planes, layout):
            return field
        standards = list_standards(len(field.picture.planes[0]))
        return replace(
            field, lock=find_lock(field.rows, layout, standards, expectation == "unexpected" and field.is_probe)
        )

    def lock_near_probe(window: tuple[list[CompositeField], CompositeField, list[CompositeField]]) -> CompositeField:
        before, field, after = window
        return attach_lock(field) if not field.is_probe and any(other.lock for other in before + after) else field

    fields = (CompositeField(picture, parity) for picture in pictures for parity in list_parities(picture))
    if expectation == "unexpected":
        probed = workers.map(lambda field: attach_lock(field) if field.is_probe else field, fields)
        stream = workers.map(lock_near_probe, attach_neighbours(probed, 3))
    else:
        stream = workers.map(attach_lock, fields)
    for before, field, after in attach_neighbours(stream, 2):
        others = [other.lock for other in before + after if other.lock and other.parity == field.parity]
        yield field if field.lock and _is_confirmed(field.lock, others, expectation) else replace(field, lock=None)


def decode_fields(
    stream: Iterable[CompositeField], layout: Layout, workers: Workers
) -> Iterator[tuple[Picture, dict[str, float]]]:
    """Yield the pictures with their locked fields decoded again, each with the root mean square of the changes, if
    any."""
    mixed = workers.map(lambda field: _attach_mixture(field, layout), stream)
    tracked = workers.map(_attach_flow, _group_neighbours(mixed))
    results: dict[int, Planes] = {}
    for field, rows in workers.map(lambda near: (near[0], _decode_field(near, layout)), _group_neighbours(tracked)):
        if rows:
            results[field.parity] = rows
        if field.parity == list_parities(field.picture)[-1]:
            yield _replace_fields(field.picture, results, layout)
            results = {}


def _is_confirmed(lock: Lock, others: list[Lock], expectation: Expectation) -> bool:
    """Return whether another field's lock bears this one out.

    From frame to frame a subcarrier turns by half a cycle in NTSC, and by quarters in PAL.
    """
    turn = np.pi / len(lock.standard.switches)
    for other in others:
        turns = (lock.phase - other.phase) % (2 * np.pi) / turn
        in_step = abs(turns - round(turns)) * turn < _PHASE_ERROR and round(turns) % (2 * len(lock.standard.switches))
        if in_step and lock.standard == other.standard and lock.odds + other.odds > _PAIR_ODDS[expectation]:
            return True
    return expectation == "forced" and lock.odds > _PAIR_ODDS[expectation] / 2


def _group_neighbours(stream: Iterable[CompositeField]) -> Iterator[dict[int, CompositeField]]:
    """Yield each field at offset 0, with those within two that carry on its shot and its subcarrier."""
    for before, field, after in attach_neighbours(stream, 2):
        near = {0: field}
        for side, others in ((-1, before[::-1]), (1, after)):
            for distance, other in enumerate(others, 1):
                last = near[side * (distance - 1)]
                if not (field.lock and other.lock) or other.parity == last.parity:
                    break
                if (other if side > 0 else last).starts_shot:
                    break
                near[side * distance] = other
        yield near


def _attach_mixture(field: CompositeField, layout: Layout) -> CompositeField:
    if not field.lock:
        return field
    luma, u, v = expand_chroma_rows(tuple(map(layout.to_levels, field.rows)))
    signal = rejoin_signal(luma, u, v, layout.chroma_step[1], field.lock)
    return replace(field, mixture=separation.build_mixture(signal, luma, field.parity))


def _attach_flow(near: dict[int, CompositeField]) -> CompositeField:
    field = near[0]
    if field.mixture and 2 in near and (later := near[2].mixture):
        return replace(field, ahead=separation.estimate_flow(field.mixture, later))
    return field


def _decode_field(near: dict[int, CompositeField], layout: Layout) -> Planes | None:
    field = near[0]
    if not field.mixture:
        return None
    mixtures = {offset: other.mixture for offset, other in near.items() if other.mixture}
    colour = separation.separate_colour(mixtures, field.ahead, near[-2].ahead if -2 in near else None)
    change, *chroma = field.mixture.signal.split(colour, layout.chroma_step[1])
    luma, chroma_rows = layout.to_levels(field.rows[0]), len(field.rows[1])
    mend_line_ends(luma, change, chroma, layout.chroma_step[1])
    return tuple(map(layout.to_stored, (luma + change, *(resize_rows(plane, chroma_rows) + 128 for plane in chroma))))


def _replace_fields(picture: Picture, fields: dict[int, Planes], layout: Layout) -> tuple[Picture, dict[str, float]]:
    if not fields:
        return picture, {}
    planes, squares = tuple(plane.copy() for plane in picture.planes), np.zeros(3)
    for parity, rows in fields.items():
        for index, new in enumerate(rows):
            old = get_field_rows(planes[index], parity)
            squares[index] += cv2.norm(old, new, cv2.NORM_L2SQR) / new.size / len(fields)
            old[:] = new
    chroma, luma = np.sqrt([squares[1:].mean(), squares[0]]) / layout.unit
    return replace(picture, planes=planes), {"chroma": float(chroma), "luma": float(luma)}
