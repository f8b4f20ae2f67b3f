"""Woven frames that are stored again: now and then by a grabber, or all of them by a screen recorder.

Played field by field, a repeated frame steps back in time. A still scene does not change either, but it does not comb.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.fields import FieldCopies, copy_fields, tile_energy
from vidrestore.frames import Floats, Layout

_SAME = 0.15  # of a true step's change: what an encoder adds to a repeat
_LEAST_MOTION = 3.0  # squared levels
_COMBED_ALIKE = 0.4
_MIN_VIDEO_COMBING = 0.1  # of the change from frame to frame: steady motion gives a quarter or more
_MIN_FILM_COMBING = 0.5  # the same, where a frame's fields are a whole film frame apart
_TAPE_RATES = (Fraction(25), Fraction(30000, 1001))
_OFF_TIME = 1e-3  # the cost, for each stored frame, of picking one away from its time


class Likeness(NamedTuple):
    """For each tile: how much a frame differs from the one before, and how much its own fields differ."""

    changed: Floats
    combed: Floats


def likeness(old: FieldCopies, new: FieldCopies) -> Likeness:
    top, bottom = (tile_energy(after - before) for before, after in zip(old.fine, new.fine, strict=True))
    return Likeness(np.maximum(top, bottom), tile_energy(new.fine[0] - new.fine[1]))


def is_repeat(frame: Likeness, others: Iterable[Likeness], film: bool) -> bool:
    """Whether a frame combs, where `others` of its shot show motion, and yet is everywhere like the one before."""
    weights = frame.combed / (frame.combed.sum() + 1e-6)
    combing = frame.combed @ weights
    if (
        combing < _LEAST_MOTION
        or frame.changed @ weights > _SAME * combing
        or frame.changed.max() > 3 * _SAME * combing
    ):
        return False
    moving = [other for other in others if other.changed @ weights > combing]
    if not moving:
        return False
    # Fine detail makes a still picture comb a little too, but far less than it does in motion.
    if combing <= _COMBED_ALIKE * np.median([other.combed @ weights for other in moving]):
        return False
    # A cartoon's held drawing combs no less than the drawings around it, but hardly at all where they change.
    motion = np.median([other.changed for other in moving], axis=0)
    least_share = _MIN_FILM_COMBING if film else _MIN_VIDEO_COMBING
    return bool(frame.combed @ motion > least_share * (motion @ motion))


def changes(lumas: Iterable[NDArray[Any]], layout: Layout) -> list[float]:
    """How much each frame differs from the one before, in the parts that change most. The first counts as new."""
    copies = (np.add(*copy_fields(luma, layout).fine) / 2 for luma in lumas)
    squares = (cv2.resize((new - old) ** 2, (8, 6), interpolation=cv2.INTER_AREA) for old, new in pairwise(copies))
    return [255.0**2, *(float(np.sqrt((square**2).mean())) for square in squares)]


def share_of_new(run: Sequence[float]) -> float | None:
    """The part of some consecutive `changes` that are no repeats, if things move all through them."""
    largest = [max(run[max(index - 2, 0) : index + 3]) for index in range(len(run))]
    if len(run) < 6 or min(largest[2:-2]) < _LEAST_MOTION / 3:
        return None
    return float(np.mean([change > _SAME * most for change, most in zip(run, largest, strict=True)]))


def true_rate(shares: Sequence[float], rate: Fraction) -> Fraction | None:
    """The rate of a tape, if that explains each run's share of new frames."""
    ntsc = Fraction(30) if rate % 30 == 0 else _TAPE_RATES[1]  # a little too fast holds a frame; too slow loses one
    if not shares:
        return None
    found = min((_TAPE_RATES[0], ntsc), key=lambda true: abs(true / rate - float(np.median(shares))))
    return found if max(shares) < found / rate + 0.15 else None


def picks(changed: Sequence[float], step: Fraction) -> tuple[int, ...]:
    """One stored frame for about each `step`, such that as few true changes as can be fall between the same two.

    It is the best path through the frames near each due time. So drift between the two clocks costs one frame where
    it has added up to one, and a still scene is simply taken at the due times.
    """
    gains, pitch = np.log1p(changed).tolist(), float(step)
    totals: dict[int, float] = {-1: 0.0}
    origins: list[dict[int, int]] = []
    for slot in range(max(round(len(gains) / pitch), 1)):
        due = (slot + 0.5) * pitch - 0.5
        near = range(max(math.ceil(due - pitch), 0), min(math.floor(due + pitch) + 1, len(gains)))
        best = {
            pick: max((total + max(gains[last + 1 : pick + 1]), last) for last, total in totals.items() if last < pick)
            for pick in near
            if pick > min(totals)
        }
        totals = {pick: total - _OFF_TIME * abs(pick - due) for pick, (total, _) in best.items()}
        origins.append({pick: last for pick, (_, last) in best.items()})
    path = [max(totals, key=totals.__getitem__)]
    for origin in reversed(origins[1:]):
        path.append(origin[path[-1]])
    return tuple(reversed(path))
