"""Blur that the scene's own motion explains. It changes with the motion, so no one kernel undoes it."""

from collections.abc import Sequence

import numpy as np

from vidrestore.frames import Floats, Layout, Picture
from vidrestore.motion import flow as flows
from vidrestore.tasks.blind import taps
from vidrestore.tasks.start import first_guess

_ELONGATION = 1.5  # the variance along a streak over that across it
_EXPLAINED = 0.8  # of the streak's length


def is_motion_blur(runs: Sequence[Sequence[Picture]], layout: Layout, kernel: Floats) -> bool:
    """Whether the kernel is a streak that most samples travel along, end to end, from one picture to the next."""
    (across, along), axes = np.linalg.eigh(taps.covariance(np.maximum(kernel, 0)))
    steps = [step for run in runs if (step := _step(run, layout)) is not None]
    if not steps or along < _ELONGATION * across:
        return False
    return bool(np.median(abs(np.array(steps) @ axes[:, 1])) >= _EXPLAINED * np.sqrt(12 * (along - across)))


def _step(run: Sequence[Picture], layout: Layout) -> Floats | None:
    """The motion of most of the picture, down and across."""
    if len(run) < 2 or run[1].cut:
        return None
    first, second = (first_guess(None, picture, None, 0, layout) for picture in run[:2])
    return np.median(flows.estimate(first, second), axis=(0, 1))[::-1]
