"""Finds woven frames that a grabber has stored again, now and then, to keep up with its clock.

Played field by field, a repeated frame steps back in time. A still scene does not change either, but it does not comb.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vidrestore.damage.scan.fields import FieldCopies, match_contrast, measure_tile_variances
from vidrestore.frames import Floats

MAX_REPEAT_CHANGE = 0.15  # of a true step's change: what an encoder adds to a repeat
MIN_MOTION = 3.0  # squared levels
_MIN_COMBING_SHARE = 0.4  # of the combing of the moving frames around a repeat
_MIN_VIDEO_COMBING = 0.1  # of the change from frame to frame: steady motion gives a quarter or more
_MIN_FILM_COMBING = 0.5  # the same, where a frame's fields are a whole film frame apart
_PEAK_CHANGE_RATIO = 3  # the change that a single tile may have, over that of the whole repeat


class TileDifferences(NamedTuple):
    """For each tile: how much a frame differs from the one before, and how much its own fields differ."""

    changed: Floats
    combed: Floats


def measure_differences(old: FieldCopies, new: FieldCopies) -> TileDifferences:
    old_top, old_bottom, top, bottom = match_contrast(old, new)
    changed = np.maximum(measure_tile_variances(top - old_top), measure_tile_variances(bottom - old_bottom))
    return TileDifferences(changed, measure_tile_variances(top - bottom))


def is_repeat(frame: TileDifferences, others: Iterable[TileDifferences], film: bool) -> bool:
    """Return whether a frame combs, where `others` of its shot show motion, and yet is everywhere like the one
    before."""
    weights = frame.combed / (frame.combed.sum() + 1e-6)
    combing = frame.combed @ weights
    if (
        combing < MIN_MOTION
        or frame.changed @ weights > MAX_REPEAT_CHANGE * combing
        or frame.changed.max() > _PEAK_CHANGE_RATIO * MAX_REPEAT_CHANGE * combing
    ):
        return False
    moving = [other for other in others if other.changed @ weights > combing]
    if not moving:
        return False
    # Fine detail makes a still picture comb a little too, but far less than it does in motion.
    if combing <= _MIN_COMBING_SHARE * np.median([other.combed @ weights for other in moving]):
        return False
    # A cartoon's held drawing combs no less than the drawings around it, but hardly at all where they change.
    motion = np.median([other.changed for other in moving], axis=0)
    least_share = _MIN_FILM_COMBING if film else _MIN_VIDEO_COMBING
    return bool(frame.combed @ motion > least_share * (motion @ motion))
