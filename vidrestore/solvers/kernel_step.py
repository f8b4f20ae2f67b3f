"""The proximal step on the kernel in blind deconvolution, by PPXA (Abboud 2019, 3.4)."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from vidrestore.frames import Floats
from vidrestore.operators.blur import mirrored
from vidrestore.operators.linear import Observed
from vidrestore.operators.sampling import field_rows
from vidrestore.solvers.ppxa import Array, Function, ppxa
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Interval, Squares
from vidrestore.terms.term import Term, Window

PROXIMITY = 255.0**2
"""The weight on the kernel's change: the paper's 1 / mu, which is 1 for pictures from 0 to 1."""
STEP = 0.3
"""PPXA's gamma, times the geometric mean of the curvatures."""
ITERATIONS, SETTLED = 100, 1e-6
"""PPXA stops after so many iterations, or when one changes the taps by less than this share."""


def normal_equations(data: Sequence[Term], window: Window, size: tuple[int, ...]) -> tuple[Array, Array]:
    """X^T W X and X^T W y, where X h is what the data terms would see of the window through a kernel h."""
    gram, target = np.zeros((np.prod(size),) * 2), np.zeros(np.prod(size))
    for term in data:
        assert isinstance(term.operator, Observed) and isinstance(term.penalty, Squares)
        picture, parity = window[term.frames[0]][0], term.operator.observation.parity
        # A kernel that sums to 1 passes a constant, and without it single precision is enough.
        mean = picture.mean()
        padded = mirrored(picture - mean, size)
        weights, samples = (np.zeros(picture.shape, np.float32) for _ in range(2))
        field_rows(weights, parity)[:] = term.penalty.weight
        field_rows(samples, parity)[:] = term.penalty.weight * (term.penalty.target - mean)
        gram += _gram(padded, weights, size)
        target += cv2.matchTemplate(padded, samples, cv2.TM_CCORR)[::-1, ::-1].ravel()
    return gram, target


def _gram(padded: Floats, weights: Floats, size: tuple[int, ...]) -> Array:
    """The weighted sum of each patch's outer product with itself.

    Over every patch that touches the picture, with zeros beyond it, that sum is the autocorrelation. So where most
    weights are 1, only the few other patches are visited, to correct it.
    """
    around = [(side - 1, side - 1) for side in size]
    weights, patches = np.pad(weights, around), sliding_window_view(np.pad(padded, around), size)[:, :, ::-1, ::-1]
    if np.mean(weights == 1) < 0.6:
        return _outer_products(patches, weights)
    grid = [fft.next_fast_len(side, real=True) for side in weights.shape]
    lags = fft.irfft2(abs(fft.rfft2(padded.astype(np.float64), grid)) ** 2, grid)
    down, across = (places[:, None] - places for places in np.indices(size).reshape(2, -1))
    return lags[down, across] + _outer_products(patches, weights - 1)


def _outer_products(patches: Floats, weights: Floats) -> Array:
    used = weights != 0
    rows = patches[used].reshape(-1, patches[0, 0].size)
    return (rows.T * weights[used]) @ rows


class KernelStep:
    """Towards the h that minimises h^T gram h / 2 - target^T h + PROXIMITY |h - kernel|^2 / 2.

    Its taps lie within the bounds and sum to 1. The problem is ill-conditioned and changes little from one step to the
    next, so PPXA goes on from where it was.
    """

    def __init__(self, kernel: Floats, bounds: Interval) -> None:
        self._kernel, self._bounds = kernel, bounds
        self._iterates: Iterator[Array] | None = None

    def __call__(self, gram: Array, target: Array, iterations: int = ITERATIONS) -> Floats:
        """The next kernel: the best on the way to where PPXA has come, so no worse than the last."""
        last = self._kernel.astype(np.float64)
        self._curvatures, self._axes = linalg.eigh(gram + PROXIMITY * np.eye(last.size))
        self._pull = self._axes.T @ (target + PROXIMITY * last.ravel())
        if self._iterates is None:
            step = STEP / float(np.exp(np.log(self._curvatures).mean()))
            proxes = [self._fit, self._bounds.prox, _sum_to_one]
            self._iterates = ppxa([Function(prox, 1 / len(proxes), step, last) for prox in proxes], last)
        progress = Progress(iterations, SETTLED)
        taps = self._bounds.prox(next(iterate for iterate in self._iterates if not progress.continues(iterate)))
        change = taps / taps.sum() - last
        self._kernel = (last + self._best_share(last, change) * change).astype(np.float32)
        return self._kernel

    def _fit(self, point: Array, step: float) -> Array:
        nearest = (self._axes.T @ point.ravel() + step * self._pull) / (1 + step * self._curvatures)
        return (self._axes @ nearest).reshape(point.shape)

    def _best_share(self, last: Array, change: Array) -> float:
        """The share of a change, from 0 to 1, that lowers the quadratic most."""
        position, direction = self._axes.T @ last.ravel(), self._axes.T @ change.ravel()
        slope, bend = direction @ (self._curvatures * position - self._pull), direction**2 @ self._curvatures
        return float(np.clip(-slope / bend, 0, 1)) if bend else 0.0


def _sum_to_one(point: Array, _: float) -> Array:
    return point + (1 - point.sum()) / point.size
