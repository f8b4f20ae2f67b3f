"""Finds the tape's own frames in a screen recording, which stores each woven frame about twice."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.fields import copy_fields
from vidrestore.damage.scan.repeats import MAX_REPEAT_CHANGE, MIN_MOTION
from vidrestore.damage.scan.resized import find_grid
from vidrestore.damage.scan.survey import survey_scan
from vidrestore.frames import FieldOrder, Layout, Run

_TAPE_RATES = (Fraction(25), Fraction(30000, 1001))
_OFF_TIME_COST = 1e-3  # the cost, for each stored frame, of picking one away from its time
_QUICK_SAMPLING = (2, 8)  # runs, and frames in each
_FULL_SAMPLING = (5, 25)  # the same: two whole cycles of 25 frames in 60
_NEW_SHARE_TOLERANCE = 0.15  # above the share of new frames that the tape's rate predicts


def find_tape_rate(
    sample: Callable[[int, int], list[Run]], layout: Layout, rate: Fraction, flagged: FieldOrder | None
) -> Fraction | None:
    """Return the rate of an interlaced tape whose frames are stored over and over at `rate`, or None."""
    for run in sample(*_QUICK_SAMPLING):  # most files have no repeats, and show it at once
        if _measure_share_new(measure_changes((frame[0] for frame in run.frames), layout)[1:]) == 1:
            return None
    shares, moving = [], []
    for run in sample(*_FULL_SAMPLING):
        changed = measure_changes((frame[0] for frame in run.frames), layout)
        if (share := _measure_share_new(changed[1:])) is not None:
            shares.append(share)
            moving.append((run.frames, changed))
    if not (tape_rate := _match_tape_rate(shares, rate)):
        return None
    runs = [[frames[n] for n in pick_frames(changed, rate / tape_rate)] for frames, changed in moving]
    is_woven = survey_scan(runs, layout, flagged).fallback != "progressive" or find_grid(runs, layout)
    return tape_rate if is_woven else None


def measure_changes(lumas: Iterable[NDArray[Any]], layout: Layout) -> list[float]:
    """Return how much each frame differs from the one before, in the parts that change most.

    The first counts as new.
    """
    copies = (np.add(*copy_fields(luma, layout).fine) / 2 for luma in lumas)
    squares = (cv2.resize((new - old) ** 2, (8, 6), interpolation=cv2.INTER_AREA) for old, new in pairwise(copies))
    return [255.0**2, *(float(np.sqrt((square**2).mean())) for square in squares)]


def _measure_share_new(run: Sequence[float]) -> float | None:
    """Return the part of some consecutive `measure_changes` that are no repeats, if things move all through them."""
    largest = [max(run[max(index - 2, 0) : index + 3]) for index in range(len(run))]
    if len(run) < 6 or min(largest[2:-2]) < MIN_MOTION / 3:
        return None
    return float(np.mean([change > MAX_REPEAT_CHANGE * most for change, most in zip(run, largest, strict=True)]))


def _match_tape_rate(shares: Sequence[float], rate: Fraction) -> Fraction | None:
    """Return the rate of a tape, if that explains each run's share of new frames."""
    ntsc = Fraction(30) if rate % 30 == 0 else _TAPE_RATES[1]  # a little too fast holds a frame; too slow loses one
    if not shares:
        return None
    found = min((_TAPE_RATES[0], ntsc), key=lambda true: abs(true / rate - float(np.median(shares))))
    return found if max(shares) < found / rate + _NEW_SHARE_TOLERANCE else None


def pick_frames(changed: Sequence[float], step: Fraction) -> tuple[int, ...]:
    """Return one stored frame for about each `step`, such that as few true changes as can be fall between the same two.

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
        totals = {pick: total - _OFF_TIME_COST * abs(pick - due) for pick, (total, _) in best.items()}
        origins.append({pick: last for pick, (_, last) in best.items()})
    path = [max(totals, key=totals.__getitem__)]
    for origin in reversed(origins[1:]):
        path.append(origin[path[-1]])
    return tuple(reversed(path))
