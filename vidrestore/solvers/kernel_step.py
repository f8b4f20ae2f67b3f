"""The proximal step on the kernel in blind deconvolution, by PPXA (Abboud 2019, 3.4)."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from vidrestore.frames import Floats
from vidrestore.operators.blur import pad_mirrored
from vidrestore.operators.linear import ObservationOperator
from vidrestore.operators.sampling import get_field_rows
from vidrestore.solvers.ppxa import Array, ProxFunction, iterate_ppxa
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Interval, Squares
from vidrestore.terms.term import FrameWindow, Term

_MIN_UNIT_WEIGHT_SHARE = 0.6  # with fewer weights of 1, summing every patch is quicker than correcting an FFT
PROXIMITY = 255.0**2
"""The weight on the kernel's change: the paper's 1 / mu, which is 1 for pictures from 0 to 1."""
STEP = 0.3
"""PPXA's gamma, times the geometric mean of the curvatures."""
ITERATIONS = 100
TOLERANCE = 1e-6
"""PPXA stops early when an iteration changes the taps by less than this fraction."""


def build_normal_equations(data: Sequence[Term], window: FrameWindow, size: tuple[int, ...]) -> tuple[Array, Array]:
    """Return X^T W X (taps, taps) and X^T W y (taps,), for a kernel of `size`.

    X h is what the data terms would observe of the window through a kernel h, W their weights and y their samples.
    """
    gram = np.zeros((np.prod(size),) * 2)
    target = np.zeros(np.prod(size))
    for term in data:
        assert isinstance(term.operator, ObservationOperator) and isinstance(term.penalty, Squares)
        picture, parity = window[term.frames[0]][0], term.operator.observation.parity
        # A kernel that sums to 1 passes a constant, and without it single precision is enough.
        mean = picture.mean()
        padded = pad_mirrored(picture - mean, size)
        weights, samples = (np.zeros(picture.shape, np.float32) for _ in range(2))
        get_field_rows(weights, parity)[:] = term.penalty.weight
        get_field_rows(samples, parity)[:] = term.penalty.weight * (term.penalty.target - mean)
        gram += _compute_gram(padded, weights, size)
        target += cv2.matchTemplate(padded, samples, cv2.TM_CCORR)[::-1, ::-1].ravel()
    return gram, target


def _compute_gram(padded: Floats, weights: Floats, size: tuple[int, ...]) -> Array:
    """Return the weighted sum of each patch's outer product with itself.

    Over every patch that touches the picture, with zeros beyond it, that sum is the autocorrelation. So where most
    weights are 1, only the few other patches are visited, to correct it.
    """
    around = [(side - 1, side - 1) for side in size]
    weights = np.pad(weights, around)
    patches = sliding_window_view(np.pad(padded, around), size)[:, :, ::-1, ::-1]
    if np.mean(weights == 1) < _MIN_UNIT_WEIGHT_SHARE:
        return _sum_outer_products(patches, weights)
    grid = [fft.next_fast_len(side, real=True) for side in weights.shape]
    lags = fft.irfft2(abs(fft.rfft2(padded.astype(np.float64), grid)) ** 2, grid)
    down, across = (places[:, None] - places for places in np.indices(size).reshape(2, -1))
    return lags[down, across] + _sum_outer_products(patches, weights - 1)


def _sum_outer_products(patches: Floats, weights: Floats) -> Array:
    used = weights != 0
    rows = patches[used].reshape(-1, patches[0, 0].size)
    return (rows.T * weights[used]) @ rows


class KernelStep:
    """Updates a kernel towards the h that minimises h^T gram h / 2 - target^T h + PROXIMITY |h - kernel|^2 / 2.

    Its taps lie within the bounds and sum to 1. The problem is ill-conditioned and changes little from one step to the
    next, so PPXA goes on from where it was.
    """

    def __init__(self, kernel: Floats, bounds: Interval) -> None:
        self._kernel = kernel
        self._bounds = bounds
        self._iterates: Iterator[Array] | None = None

    def __call__(self, gram: Array, target: Array, iterations: int = ITERATIONS) -> Floats:
        """Return the next kernel, by a line search towards PPXA's iterate, so that it is no worse than the last."""
        last = self._kernel.astype(np.float64)
        self._curvatures, self._axes = linalg.eigh(gram + PROXIMITY * np.eye(last.size))
        self._rotated_target = self._axes.T @ (target + PROXIMITY * last.ravel())
        if self._iterates is None:
            step = STEP / float(np.exp(np.log(self._curvatures).mean()))
            proxes = [self._apply_quadratic_prox, self._bounds.prox, _project_to_unit_sum]
            self._iterates = iterate_ppxa([ProxFunction(prox, 1 / len(proxes), step, last) for prox in proxes], last)
        progress = Progress(iterations, TOLERANCE)
        taps = self._bounds.prox(next(iterate for iterate in self._iterates if not progress.continues(iterate)))
        change = taps / taps.sum() - last
        self._kernel = (last + self._search_line(last, change) * change).astype(np.float32)
        return self._kernel

    def _apply_quadratic_prox(self, point: Array, step: float) -> Array:
        """Return the prox of the quadratic, solved along its eigenvectors."""
        nearest = (self._axes.T @ point.ravel() + step * self._rotated_target) / (1 + step * self._curvatures)
        return (self._axes @ nearest).reshape(point.shape)

    def _search_line(self, last: Array, change: Array) -> float:
        """Return the fraction of a change, from 0 to 1, that lowers the quadratic most."""
        position = self._axes.T @ last.ravel()
        direction = self._axes.T @ change.ravel()
        slope, bend = direction @ (self._curvatures * position - self._rotated_target), direction**2 @ self._curvatures
        return float(np.clip(-slope / bend, 0, 1)) if bend else 0.0


def _project_to_unit_sum(point: Array, _: float) -> Array:
    return point + (1 - point.sum()) / point.size
