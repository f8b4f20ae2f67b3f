"""Flashes, strobes and switched lamps. They go back and forth as flicker does, but between jumps the light holds."""

from collections.abc import Sequence

import numpy as np

from vidrestore.damage.flicker.steps import Values

REACH = 16
"""Pictures on each side. A volley of flashes must be watched for longer than flicker, to see the light between them."""

_HELD_SHARE_OF_JUMP = 0.17  # a smaller change than this counts as none
_MIN_HELD_SHARE = 0.05  # of the steps
_MIN_AMBIENT_SHARE = 0.23  # of the pictures, besides the two that any line passes through
_MIN_BRIGHTNESS_SHARE = 0.15  # of the whole change
_MIN_TINT_SHARE = 0.4  # of the change in luma


def is_lit_by_lamps(changes: Sequence[Values], jump: float) -> bool:
    """Return whether the scene's own lamps explain light that seems to flicker by `jump` levels.

    `changes` has an array for each channel, of steps by blocks: what each step does to each block, in levels.
    """
    sizes = np.sqrt(sum(np.square(abs(channel)).mean(axis=1) for channel in changes))
    tolerance = _HELD_SHARE_OF_JUMP * max(np.sort(sizes)[3 * len(sizes) // 4], jump)
    brightness, tint = _split_changes(changes)
    # A tape's hue wavers without its brightness, and no lamp does that.
    if np.mean(sizes < tolerance) < _MIN_HELD_SHARE or abs(brightness).sum() < _MIN_BRIGHTNESS_SHARE * sizes.sum():
        return False
    return bool(tint.mean() > _MIN_TINT_SHARE * abs(brightness).mean()) or _has_ambient_level(brightness, tolerance)


def _split_changes(changes: Sequence[Values]) -> tuple[Values, Values]:
    """Return each step's change of brightness, and the size of its change of colour, over the whole picture."""
    means = np.array([channel.mean(axis=1) for channel in changes])
    if np.iscomplexobj(means):
        return means[0].real, abs(means[1])
    return means.mean(axis=0), means.std(axis=0)  # grey, or RGB


def _has_ambient_level(steps: Values, tolerance: float) -> bool:
    """Return whether many pictures, some in a row, share a level that may drift, and none is darker: flashes only
    add."""
    levels = np.concatenate([[0], steps.cumsum()])
    first, last = (ends[:, None] for ends in np.triu_indices(len(levels), 1))
    lines = levels[first] + (levels[last] - levels[first]) * (np.arange(len(levels)) - first) / (last - first)
    heights = levels - lines
    ambient = heights[heights.min(axis=1) > -tolerance] < tolerance
    is_shared = ambient.sum(axis=1) - 2 >= _MIN_AMBIENT_SHARE * (len(levels) - 2)
    is_held = (ambient[:, 1:] & ambient[:, :-1]).mean(axis=1) >= _MIN_HELD_SHARE
    return bool((is_shared & is_held).any())
