"""Trying an estimate on the pictures that it came from, and backing off where the result is worse than they are."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.damage.blur.blind.edge_profiles import ACROSS, MARGIN, EdgeProfiles
from vidrestore.frames import DeckInverse, Floats
from vidrestore.operators.deck import undo_deck

_INVERSE_SHARES = (1.0, 0.75, 0.5, 0.25)  # of a deck's inverse, in the order in which they are tried
_MIN_STEP_HEIGHT = 30.0  # levels: a lower edge shows its ringing less than its texture
_MIN_STEP_COUNT = 12
_PROFILE_REACH = 10  # pixels on each side of an edge
_MAX_ADDED_RINGING = 0.06  # of an edge's height: what any sharper edge may add
_TILE_GRID = (6, 6)
_MIN_STEP_SHARE = 0.5  # of a cut's range, which a lone step spans
_PLAIN_HALO = 0.1  # of an edge's height: one that is read as larger must show on the bright side of the median edge
_MIN_SHARE_OF_HALO = 0.3


def back_off_ringing(profiles: EdgeProfiles, inverse: DeckInverse) -> tuple[DeckInverse, float]:
    """Return as much of an inverse as leaves the typical edge ringing no more than it did, and that share, or 0."""
    allowed = measure_ringing(profiles.rows, profiles.rows) + _MAX_ADDED_RINGING
    for share in _INVERSE_SHARES:
        weaker = inverse._replace(linear=share * inverse.linear, by_contrast=share * inverse.by_contrast)
        if measure_ringing(undo_deck(profiles.rows, weaker), profiles.rows) <= allowed:
            return weaker, share
    return inverse, 0.0


def measure_ringing(cuts: Floats, source_cuts: Floats) -> float:
    """Return how far the median of the source's lone steps runs backwards in `cuts`, as a share of its height."""
    middle = np.s_[:, ACROSS + MARGIN - _PROFILE_REACH : ACROSS + MARGIN + _PROFILE_REACH + 2]
    source = source_cuts[middle]
    heights = source[:, -3:].mean(axis=1) - source[:, :3].mean(axis=1)
    steps = (abs(heights) > _MIN_STEP_HEIGHT) & (abs(heights) > _MIN_STEP_SHARE * np.ptp(source, axis=1))
    if steps.sum() < _MIN_STEP_COUNT:
        return 0.0
    slopes = np.median(np.diff(cuts[middle][steps]) / heights[steps, None], axis=0)
    return float(np.maximum(-slopes, 0).sum())


def has_outlines_for_halos(profiles: EdgeProfiles, halo: float) -> bool:
    """Return whether a `halo` that was read, as a share of an edge's height, is missing on the bright side."""
    overshoot = measure_bright_overshoot(profiles.rows)
    return halo > _PLAIN_HALO and overshoot is not None and overshoot < _MIN_SHARE_OF_HALO * halo


def measure_bright_overshoot(cuts: Floats) -> float | None:
    """Return how far the median edge falls back on its bright side, as a share of its rise; None if edges are few.

    A sharpener draws a halo on both sides of an edge. A cartoon's outline looks like the dark one alone.
    """
    profiles = cuts[:, ACROSS + MARGIN - _PROFILE_REACH : ACROSS + MARGIN + _PROFILE_REACH + 2]
    overshoots = []
    for oriented in (profiles, profiles[:, ::-1]):  # rising edges, and then falling ones
        rises = oriented[:, _PROFILE_REACH + 2] - oriented[:, _PROFILE_REACH - 1]
        if (steep := rises > _MIN_STEP_HEIGHT / 2).sum() >= _MIN_STEP_COUNT:
            bright = oriented[steep, _PROFILE_REACH + 1 :]
            typical = np.median((bright - bright[:, :1]) / rises[steep, None], axis=0)
            overshoots.append(float((np.maximum.accumulate(typical) - typical).max()))
    return max(overshoots, default=None)


def measure_share_cleared(before: Sequence[Floats], after: Sequence[Floats]) -> float:
    """Return the share of the pictures' tiles in which fewer edges are left `after` than `before`.

    A ghost copies every edge, so taking it out clears the whole picture. Taking out the repeat of a fence or of a row
    of windows clears those alone, and draws a false copy of every other edge.
    """
    changes = [_count_edges(new) - _count_edges(old) for old, new in zip(before, after, strict=True)]
    return float((np.array(changes) < 0).sum() / max(np.count_nonzero(changes), 1))


def _count_edges(levels: Floats) -> Floats:
    """Return each tile's mean root of the slopes, which a faint edge raises nearly as much as a strong one."""
    slopes = np.diff(cv2.GaussianBlur(levels.astype(np.float32), (5, 3), 0.8))
    return np.asarray(cv2.resize(np.sqrt(abs(slopes) + 1), _TILE_GRID, interpolation=cv2.INTER_AREA), np.float32)
