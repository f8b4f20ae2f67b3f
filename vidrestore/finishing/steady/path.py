"""Splits the camera's path around one picture into what was meant, and shake."""

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]

_ROUNDS = 12
_STIFFNESS = 0.06  # of the meant path against bending, for each pixel of shake; the window's reach is the unit of time
_GENTLE_BEND = 2.0  # for each pixel of shake: under this, a bend is rounded rather than sharp
_LEAST_SHAKE = 0.02  # pixels
_VISIBLE_SPAN = (0.06, 0.15)  # pixels of shake: under it, a picture is not worth resampling


def measure_shake(times: Series, swerves: Series, own: int) -> Series:
    """Return how far picture number `own` lies from the meant path: across, down and turned, in pixels.

    `times` lie between -1 and 1, with that picture's at 0. `swerves` has a row for each: the change in speed there.

    The meant path is an L1 trend filter of the real one (Kim, Koh, Boyd and Gorinevsky, 2009), which keeps the corner
    where a pan starts. Its stiffness follows the shake that it leaves, so a path without shake is its own result.
    """
    if len(times) < 3:
        return np.zeros(3)
    gaps = np.diff(times)
    speeds = np.cumsum(np.vstack([np.zeros(3), swerves[1:-1]]), axis=0)
    path = np.vstack([np.zeros(3), np.cumsum(speeds * gaps[:, None], axis=0)]).T
    bending = np.diff(np.diff(np.eye(len(times)), axis=0) / gaps[:, None], axis=0)
    spacing = np.gradient(times)
    # The weights fade out at the window's ends, so the result does not jump as pictures enter and leave it.
    weights = (1 - times**2) ** 2 * spacing + 1e-9

    bends, shake = np.zeros((3, len(bending))), np.ones((3, 1))
    for _ in range(_ROUNDS):
        stiffness = _STIFFNESS * shake / np.hypot(bends, _GENTLE_BEND * shake * spacing[1:-1])
        system = np.diag(weights) + (bending.T * stiffness[:, None]) @ bending
        meant = np.linalg.solve(system, (weights * path)[..., None])[..., 0]
        bends = meant @ bending.T
        shake = np.maximum(abs(path - meant) @ weights / weights.sum(), _LEAST_SHAKE)[:, None]
    return np.asarray((path - meant)[:, own] * np.interp(np.linalg.norm(shake), _VISIBLE_SPAN, (0, 1)))
