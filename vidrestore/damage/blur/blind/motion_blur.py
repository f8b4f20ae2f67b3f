"""Blur that the scene's own motion explains. It changes with the motion, so no one kernel undoes it."""

from collections.abc import Sequence

import numpy as np

from vidrestore.damage.blur.blind import taps
from vidrestore.engines.interpolation import guess_full_plane
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.motion import flow as flows

_MIN_ELONGATION = 1.5  # the variance along a streak over that across it
_MIN_TRAVEL_SHARE = 0.8  # of the streak's length
_MIN_STREAK_BESIDE_GHOST = 7.0  # pixels: beside an echo, a shorter streak is television's own softness


def measure_global_motions(runs: Sequence[Sequence[Picture]], layout: Layout) -> list[Floats]:
    """Return each run's median motion from its first picture to its second, in pixels, down and across."""
    pairs = (
        [guess_full_plane(None, p, None, 0, layout) for p in run[:2]] for run in runs if run[1:] and not run[1].cut
    )
    return [np.median(flows.estimate(first, second), axis=(0, 1))[::-1] for first, second in pairs]


def is_motion_blur(motions: Sequence[Floats], psf: Floats, echoed: bool) -> bool:
    """Say whether the blur is a streak that most samples travel along, end to end, from one picture to the next."""
    (across, along), axes = np.linalg.eigh(taps.measure_covariance(psf))
    length = np.sqrt(12 * (along - across))
    if along < _MIN_ELONGATION * across or (echoed and length < _MIN_STREAK_BESIDE_GHOST):
        return False
    return is_streak_from_motion(motions, axes[:, 1], length)


def is_streak_from_motion(motions: Sequence[Floats], direction: np.ndarray, length: float) -> bool:
    """Say whether most samples travel about `length` pixels in this direction, which is down and across."""
    return bool(motions) and bool(np.median(abs(np.array(motions) @ direction)) >= _MIN_TRAVEL_SHARE * length)
