"""Finds rolling credits and the edges of wipes: flat marks that the flow has lost, but that climb or sink steadily.

A dropout has a new pattern each time. So a spot is picture if its own pixels, and the rows that touch them, are found
again in two other pictures along one upright course.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import inline_loop, loop
from vidrestore.damage.dropouts.prediction import PaddedPicture
from vidrestore.damage.dropouts.spots import Indices, Spots
from vidrestore.frames import Floats, Mask

_OFFSETS = (-2, -1, 1, 2)
_MAX_SPEED_SHARE = 0.15  # of the height, in two pictures
_MAX_MISMATCH = 0.45  # of the spot's squared residual
_MIN_PIXELS = 48  # fewer match anywhere
_MAX_PIXELS = 64  # that are compared
_TOUCHING_WEIGHT = 0.5
_FAINT_SHARE = 0.5  # of the spot's root mean square residual
_MIN_INSIDE_SHARE = 0.5  # of a spot's pixels, for a picture to tell anything


def find_rolling_spots(spots: Spots, asked: Mask, shot: Mapping[int, PaddedPicture]) -> Mask:
    """Return which of the spots `asked` about, of the picture at offset 0, roll up or down through its neighbours."""
    found, luma, own = np.zeros(len(asked), bool), spots.patches[0], shot[0]
    kept = np.flatnonzero(asked[luma.spots])
    if len(kept) < _MIN_PIXELS:
        return found
    kept = kept[np.argsort(luma.spots[kept], kind="stable")]
    others = [shot.get(offset, own) for offset in _OFFSETS]
    # Where a still point lies among each neighbour's rows, less its own row; not a number if that picture is lacking.
    leads = [
        ((own.picture.parity or 0) - (other.picture.parity or 0)) / 2
        if other is not own and other.planes[0].shape == own.planes[0].shape
        else np.nan
        for other in others
    ]
    starts = np.searchsorted(luma.spots[kept], np.arange(len(asked) + 1))
    planes = tuple(picture.planes[0] for picture in (*others, own))
    _mark_rolling(starts, luma.rows[kept], luma.columns[kept], spots.residual, planes, np.array(leads), found)
    if found.any():  # the other letters of a line go with those that are found
        is_beside = np.isin(luma.rows, luma.rows[found[luma.spots]])
        found |= np.bincount(luma.spots, is_beside - 0.5, len(found)) > 0
    return found


@loop
def _mark_rolling(
    starts: Indices,
    rows: Indices,
    columns: Indices,
    residual: Floats,
    planes: tuple[Floats, ...],
    leads: NDArray[np.float64],
    found: Mask,
) -> None:
    """Mark each spot that matches on both sides, or twice on one side where the other cannot show it.

    A spot's pixels run from its entry in `starts` to the next. `planes` are the neighbours, and then its own picture.
    """
    reach, verdicts = int(2 * _MAX_SPEED_SHARE * len(residual)), np.zeros(len(_OFFSETS), np.intp)
    for spot in range(len(found)):
        count = starts[spot + 1] - starts[spot]
        if count < _MIN_PIXELS:
            continue
        some = slice(starts[spot], starts[spot + 1], 1 + count // _MAX_PIXELS)
        ys, xs = rows[some], columns[some]
        limit, faint, sign = _measure_spot(ys, xs, residual)
        for speed in range(-reach, reach + 1):  # in quarters of a row
            for side in range(len(_OFFSETS)):
                shift = leads[side] + speed * _OFFSETS[side] / 4
                is_ruled_out = side > 1 and verdicts[0] < 0 and verdicts[1] < 0
                spot_facts = ys, xs, planes[4], residual, limit, faint, sign
                verdicts[side] = -1 if is_ruled_out else _compare_spot(spot_facts, planes[side], shift)
            far_before, before, after, far_after = verdicts[0], verdicts[1], verdicts[2], verdicts[3]
            found[spot] |= max(far_before, before) > 0 and max(far_after, after) > 0
            found[spot] |= (far_before + before == 2 and not far_after) or (far_after + after == 2 and not far_before)
            if found[spot]:
                break


@inline_loop
def _measure_spot(rows: Indices, columns: Indices, residual: Floats) -> tuple[float, float, float]:
    """Return the mismatch that a spot may have, the residual under which a pixel is background, and the spot's sign."""
    own = around = total = 0.0
    for n in range(len(rows)):
        y, x = rows[n], columns[n]
        own, total = own + residual[y, x] ** 2, total + residual[y, x]
        around += residual[max(y - 1, 0), x] ** 2 + residual[min(y + 1, len(residual) - 1), x] ** 2
    return _MAX_MISMATCH * (own + _TOUCHING_WEIGHT * around), _FAINT_SHARE * (own / len(rows)) ** 0.5, np.sign(total)


@inline_loop
def _compare_spot(
    spot: tuple[Indices, Indices, Floats, Floats, float, float, float], other: Floats, shift: float
) -> int:
    """Return 1 if another picture holds a spot `shift` rows lower, -1 if it does not, and 0 if it cannot tell.

    The background does not roll with it, and so may differ, except towards the spot's own shade.
    """
    if np.isnan(shift):
        return 0
    rows, columns, own, residual, limit, faint, sign = spot
    whole, last, mismatch, inside = int(np.floor(shift)), len(own) - 1, 0.0, 0
    for n in range(len(rows)):
        if 0 <= rows[n] + shift <= last:
            inside, x = inside + 1, columns[n]
            for y in range(max(rows[n] - 1, 0), min(rows[n] + 1, last) + 1):
                upper, lower = other[min(max(y + whole, 0), last), x], other[min(max(y + whole + 1, 0), last), x]
                miss = upper + (shift - whole) * (lower - upper) - own[y, x]
                is_counted = miss * sign > 0 or abs(residual[y, x]) >= faint
                mismatch += is_counted * (1 if y == rows[n] else _TOUCHING_WEIGHT) * miss * miss
            if mismatch > limit:
                return -1
    if inside < _MIN_INSIDE_SHARE * len(rows):
        return 0
    return 1 if mismatch * len(rows) <= limit * inside else -1
