"""Follows a slowly changing quantity through noisy evidence: on a grid by Viterbi's method, and then finely."""

import numpy as np
from numpy.typing import NDArray

from vidrestore.sound.spectra import Series

_STIFFNESSES = 10.0 ** np.arange(3, 13)  # over the variance of a second difference, in cycles


def find_best_path(scores: Series, step_cost: float, reach: int, jump_cost: float) -> NDArray[np.intp]:
    """Return the state in each frame of (frames, states) that gives the highest sum of scores, less the moves' costs.

    The states form a ring. A step of n, up to `reach`, costs `step_cost` times n squared, and any other `jump_cost`.
    """
    frames, states = scores.shape
    steps = np.arange(-reach, reach + 1)
    origins = (np.arange(states) + steps[:, None]) % states
    costs = step_cost * steps**2.0
    totals = scores.astype(np.float64)
    for frame in range(1, frames):
        last = totals[frame - 1]
        totals[frame] += np.maximum((last[origins] - costs[:, None]).max(axis=0), last.max() - jump_cost)
    path = np.empty(frames, np.intp)
    path[-1] = totals[-1].argmax()
    for frame in range(frames - 2, -1, -1):
        near = origins[:, path[frame + 1]]
        stepped, best = totals[frame, near] - costs, totals[frame].argmax()
        path[frame] = near[stepped.argmax()] if stepped.max() >= totals[frame, best] - jump_cost else best
    return path


def fit_smooth_curve(values: Series, weights: Series, jumps: NDArray[np.bool_]) -> Series:
    """Return the Whittaker smoother's curve through values whose `weights` are their inverse variances.

    The stiffness is that of the greatest marginal likelihood, so steady mains get a stiff curve and a tape's wow a
    supple one. `jumps` says, for each step between two values, whether the curve may break there.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    bends = (~(jumps[:-1] | jumps[1:])).astype(float)
    penalty = np.zeros((3, len(values)))  # the lower bands of the squared second difference
    penalty[0] = np.convolve(bends, [1, 4, 1])
    penalty[1, :-1] = np.convolve(bends, [-2, -2])
    penalty[2, :-2] = bends
    weights = weights.astype(float) + 1.0  # a curve with no evidence stays within a cycle of its values
    fits = []
    for stiffness in _STIFFNESSES:
        bands = stiffness * penalty
        bands[0] += weights
        factor = cholesky_banded(bands, lower=True)
        curve = cho_solve_banded((factor, True), weights * values)
        misfit = weights @ (values - curve) ** 2 + stiffness * bends @ np.diff(curve, 2) ** 2
        fits.append((misfit + 2 * np.log(factor[0]).sum() - bends.sum() * np.log(stiffness), curve))
    return np.asarray(min(fits, key=lambda fit: fit[0])[1])
