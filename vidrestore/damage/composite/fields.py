"""The repair along a stream. The subcarrier belongs to fields, so a whole frame passes as two of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import cv2
import numpy as np

from vidrestore.damage.composite import separation
from vidrestore.damage.composite.edges import mend_line_ends
from vidrestore.damage.composite.locking import FEWEST_LINES, NARROWEST, WIDEST, find_lock
from vidrestore.damage.composite.rejoining import rejoined
from vidrestore.damage.composite.subcarrier import Lock, standards_for
from vidrestore.frames import Floats, Layout, Picture, Planes
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers

Belief = Literal["unexpected", "expected", "forced"]
REACH = 7
"""The pictures on each side that a result depends on: two fields to decode, two to confirm a lock, three to a probe."""
_PROBE_INTERVAL = 4  # field times
_PAIR_ODDS = {"unexpected": 40.0, "expected": 20.0, "forced": 16.0}
_PHASE_ERROR = 0.7  # radians


@dataclass(frozen=True)
class Half:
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
        return due and self.parity == parities(self.picture)[0]

    @property
    def starts_shot(self) -> bool:
        """Whether a cut comes before it."""
        return self.picture.cut and self.parity == parities(self.picture)[0]


def parities(picture: Picture) -> tuple[int, ...]:
    """Those of the fields that a picture holds."""
    return (0, 1) if picture.parity is None else (picture.parity,)


def can_carry(planes: Planes, layout: Layout) -> bool:
    """Whether frames of this kind and size can show a subcarrier."""
    height, width = planes[0].shape
    return len(planes) == 3 and not layout.rgb and NARROWEST <= width <= WIDEST and height >= 2 * FEWEST_LINES


def by_lines(levels: Planes) -> tuple[Floats, Floats, Floats]:
    """A field's luma, and its U and V about zero with a row for each line."""
    luma, u, v = levels
    return luma, resized(u - 128, len(luma)), resized(v - 128, len(luma))


def resized(plane: Floats, rows: int) -> Floats:
    """A plane with so many rows."""
    return plane if len(plane) == rows else np.asarray(cv2.resize(plane, (plane.shape[1], rows)), np.float32)


def locked(pictures: Iterable[Picture], layout: Layout, belief: Belief, workers: Workers) -> Iterator[Half]:
    """The pictures' fields, each with its subcarrier if it has one.

    A still pattern can look like one, so unless the repair is forced, its phase must also turn from frame to frame.
    Where none is expected, a field is tested only if it is a probe, or near a probe that has one.
    """

    def with_lock(half: Half) -> Half:
        if not can_carry(half.picture.planes, layout):
            return half
        standards = standards_for(len(half.picture.planes[0]))
        return replace(half, lock=find_lock(half.rows, layout, standards, belief == "unexpected" and half.is_probe))

    def followed_up(window: tuple[list[Half], Half, list[Half]]) -> Half:
        before, half, after = window
        return with_lock(half) if not half.is_probe and any(other.lock for other in before + after) else half

    fields = (Half(picture, parity) for picture in pictures for parity in parities(picture))
    if belief == "unexpected":
        probed = workers.map(lambda half: with_lock(half) if half.is_probe else half, fields)
        halves = workers.map(followed_up, attach_neighbours(probed, 3))
    else:
        halves = workers.map(with_lock, fields)
    for before, half, after in attach_neighbours(halves, 2):
        others = [other.lock for other in before + after if other.lock and other.parity == half.parity]
        yield half if half.lock and _is_believed(half.lock, others, belief) else replace(half, lock=None)


def decoded(halves: Iterable[Half], layout: Layout, workers: Workers) -> Iterator[tuple[Picture, dict[str, float]]]:
    """The pictures with their locked fields decoded again, each with the root mean square of the changes, if any."""
    mixed = workers.map(lambda half: _mixed(half, layout), halves)
    tracked = workers.map(_tracked, _shots(mixed))
    results: dict[int, Planes] = {}
    for half, rows in workers.map(lambda near: (near[0], _decoded(near, layout)), _shots(tracked)):
        if rows:
            results[half.parity] = rows
        if half.parity == parities(half.picture)[-1]:
            yield _with_fields(half.picture, results, layout)
            results = {}


def _is_believed(lock: Lock, others: list[Lock], belief: Belief) -> bool:
    """From frame to frame a subcarrier turns by half a cycle in NTSC, and by quarters in PAL."""
    turn = np.pi / len(lock.standard.switches)
    for other in others:
        turns = (lock.phase - other.phase) % (2 * np.pi) / turn
        in_step = abs(turns - round(turns)) * turn < _PHASE_ERROR and round(turns) % (2 * len(lock.standard.switches))
        if in_step and lock.standard == other.standard and lock.odds + other.odds > _PAIR_ODDS[belief]:
            return True
    return belief == "forced" and lock.odds > _PAIR_ODDS[belief] / 2


def _shots(halves: Iterable[Half]) -> Iterator[dict[int, Half]]:
    """Each field at offset 0, with those within two that carry on its shot and its subcarrier."""
    for before, half, after in attach_neighbours(halves, 2):
        near = {0: half}
        for side, others in ((-1, before[::-1]), (1, after)):
            for distance, other in enumerate(others, 1):
                last = near[side * (distance - 1)]
                if not (half.lock and other.lock) or other.parity == last.parity:
                    break
                if (other if side > 0 else last).starts_shot:
                    break
                near[side * distance] = other
        yield near


def _mixed(half: Half, layout: Layout) -> Half:
    if not half.lock:
        return half
    luma, u, v = by_lines(tuple(map(layout.to_levels, half.rows)))
    signal = rejoined(luma, u, v, layout.chroma_step[1], half.lock)
    return replace(half, mixture=separation.mixture(signal, luma, half.parity))


def _tracked(near: dict[int, Half]) -> Half:
    half = near[0]
    if half.mixture and 2 in near and (later := near[2].mixture):
        return replace(half, ahead=separation.flow_between(half.mixture, later))
    return half


def _decoded(near: dict[int, Half], layout: Layout) -> Planes | None:
    half = near[0]
    if not half.mixture:
        return None
    mixtures = {offset: other.mixture for offset, other in near.items() if other.mixture}
    colour = separation.separated(mixtures, half.ahead, near[-2].ahead if -2 in near else None)
    change, *chroma = half.mixture.signal.parted(colour, layout.chroma_step[1])
    luma, chroma_rows = layout.to_levels(half.rows[0]), len(half.rows[1])
    mend_line_ends(luma, change, chroma, layout.chroma_step[1])
    return tuple(map(layout.to_stored, (luma + change, *(resized(plane, chroma_rows) + 128 for plane in chroma))))


def _with_fields(picture: Picture, fields: dict[int, Planes], layout: Layout) -> tuple[Picture, dict[str, float]]:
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
