"""The shifts of all the lines of some consecutive pictures, as one least-squares problem."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from vidrestore.damage.jitter.banded import Equations
from vidrestore.damage.jitter.between import Between
from vidrestore.damage.jitter.rows import Offsets, Series
from vidrestore.damage.jitter.within import BEND, STEP, Within

Comparisons = Mapping[tuple[int, int], Between]
"""By the index of a picture, and by how far away the two are that it was compared with."""

# Errors are not independent from line to line, so each kind of measurement counts for less than its variance says.
_BENDS, _EDGES, _COMPARISONS = 0.2, 0.3, 0.5
_DRIFT, _LEAST_DRIFT = 1.0, 2e-5  # times the drift between a line's halves; pixels squared
_WOBBLE = 20  # lines over which a wobble is alike
_ITERATIONS = 50
_ORDER = 4  # the lines above one that predict its shift


def solve(pictures: Sequence[Within], comparisons: Comparisons, variances: Series, fields: int) -> Series:
    """The likeliest shifts, if each picture's have these two `variances`: from line to line, and as a slow wobble."""
    guess = np.stack([picture.guess for picture in pictures])
    own = _prior(guess.shape, variances, fields)
    bends, edges = _stacked(p.bends for p in pictures), _stacked(p.edges for p in pictures)
    own.add(BEND, bends.pixels, _BENDS / bends.variance)
    own.add((1.0,), edges.pixels, _EDGES / (edges.variance + 0.3 * (edges.pixels - guess) ** 2))
    if not comparisons:
        return own.inverse()(own.right)
    shared = _Shared(comparisons, guess.shape)
    shifts = _conjugate_gradients(
        lambda shifts: own.times(shifts) + shared.times(shifts),
        own.inverse(0.1 * shared.diagonal),
        own.right + shared.right,
        guess,
    )
    return shifts - shifts.mean(axis=1, keepdims=True)  # a whole picture's shift may be the camera's


def _prior(shape: tuple[int, ...], variances: Series, fields: int) -> Equations:
    """Each field's shifts as an autoregressive process of their own."""
    fine, wobble = variances.mean(axis=0)
    apart = abs(np.subtract.outer(*[np.arange(_ORDER + 1)] * 2))
    precision = np.linalg.inv(wobble * np.exp(-apart / _WOBBLE - (apart / _WOBBLE) ** 2) + fine * (apart == 0))
    taps = np.zeros(_ORDER * fields + 1)
    taps[::fields] = precision[-1]
    power = variances.sum(axis=1, keepdims=True)
    equations = Equations(shape, len(taps))
    equations.add(taps.tolist(), 0.0, (fine + wobble) / power / precision[-1, -1])
    equations.add((1.0,), 0.0, 0.02 / power)
    return equations


class _Shared:
    """The equations that join three pictures. Besides noise they hold the true acceleration of each line, which is
    taken to drift at random down the picture, and is eliminated."""

    def __init__(self, comparisons: Comparisons, shape: tuple[int, ...]) -> None:
        self._shape, height = shape, shape[1]
        seen = _stacked(comparison.offsets for comparison in comparisons.values())
        self._weights = _COMPARISONS / seen.variance
        acceleration = Equations(seen.pixels.shape, len(STEP))
        acceleration.add(STEP, 0.0, 1 / (_DRIFT * np.array([[c.drift] for c in comparisons.values()]) + _LEAST_DRIFT))
        self._acceleration = acceleration.inverse(self._weights)
        at, span = np.array(list(comparisons)).T[..., None]
        rows = np.stack([c.rows for c in comparisons.values()], axis=1).clip(0, height - 1.001)
        above, share = rows.astype(int) + height * np.stack([at - span, at + span]), rows % 1 / 2
        self._unknowns = np.concatenate([above, above + 1, [np.arange(height) + height * at]])
        self._taps = np.concatenate([share - 0.5, -share, np.ones_like(share[:1])])
        self.right, self.diagonal = self._back(seen.pixels), self._gathered(self._taps**2 * self._weights)

    def times(self, shifts: Series) -> Series:
        return self._back((self._taps * shifts.take(self._unknowns)).sum(axis=0))

    def _back(self, offsets: Series) -> Series:
        return self._gathered(self._taps * (self._weights * (offsets - self._acceleration(self._weights * offsets))))

    def _gathered(self, terms: Series) -> Series:
        return np.bincount(self._unknowns.ravel(), terms.ravel(), self._shape[0] * self._shape[1]).reshape(self._shape)


def _stacked(measurements: Iterable[Offsets]) -> Offsets:
    return Offsets(*(np.array(part, np.float64) for part in zip(*measurements, strict=True)))


def _conjugate_gradients(
    times: Callable[[Series], Series], precondition: Callable[[Series], Series], right: Series, start: Series
) -> Series:
    solution, residual = start.copy(), right - times(start)
    direction, before = np.zeros_like(start), 1.0
    for _ in range(_ITERATIONS):
        step = precondition(residual)
        size = (residual * step).sum()
        if size < 1e-4 * residual.size:
            break
        direction = step + size / before * direction
        image = times(direction)
        length, before = size / (direction * image).sum(), size
        solution += length * direction
        residual -= length * image
    return solution
