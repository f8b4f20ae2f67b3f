"""Solve for the shifts of all the lines of some consecutive pictures, as one least-squares problem."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from vidrestore.damage.jitter.banded import BandedEquations
from vidrestore.damage.jitter.rows import LineValues, Offsets
from vidrestore.damage.jitter.spatial import BEND, STEP, SpatialOffsets
from vidrestore.damage.jitter.temporal import TemporalOffsets

Comparisons = Mapping[tuple[int, int], TemporalOffsets]
"""By the index of a picture, and by how far away the two are that it was compared with."""

# Errors are not independent from line to line, so each kind of measurement counts for less than its variance says.
_BEND_WEIGHT = 0.2
_EDGE_WEIGHT = 0.3
_TEMPORAL_WEIGHT = 0.5
_DRIFT_FACTOR = 1.0  # times the drift between a line's halves
_MIN_DRIFT = 2e-5  # pixels squared
_WOBBLE_LINES = 20  # lines over which a wobble is alike
_ITERATIONS = 50
_PRIOR_ORDER = 4  # the lines above one that predict its shift
_EDGE_OUTLIER_WEIGHT = 0.3  # of an edge's squared distance from the first guess, which is added to its variance
_PRECONDITIONER_SHARE = 0.1  # of the temporal equations' diagonal
_PULL_TO_ZERO = 0.02  # the weight that holds each shift near zero, times the shifts' variance
_KNOWN_PULL_TO_ZERO = 0.1
_TOLERANCE = 1e-4  # the mean preconditioned residual at which the solver stops


def solve_shifts(
    pictures: Sequence[SpatialOffsets],
    comparisons: Comparisons,
    variances: LineValues,
    fields: int,
    known: bool = False,
) -> LineValues:
    """Return the likeliest shifts in pixels, of shape (pictures, lines).

    Each picture has two `variances`: that of its shifts from line to line, and that of their slow wobble. If those are
    `known`, and not just estimated from these pictures, the shifts are held to them more firmly.
    """
    guess = np.stack([picture.guess for picture in pictures])
    own = _build_prior(guess.shape, variances, fields, _KNOWN_PULL_TO_ZERO if known else _PULL_TO_ZERO)
    bends, edges = _stack_offsets(p.bends for p in pictures), _stack_offsets(p.edges for p in pictures)
    own.add(BEND, bends.pixels, _BEND_WEIGHT / bends.variance)
    own.add((1.0,), edges.pixels, _EDGE_WEIGHT / (edges.variance + _EDGE_OUTLIER_WEIGHT * (edges.pixels - guess) ** 2))
    if not comparisons:
        return own.factorise()(own.right)
    temporal = _TemporalEquations(comparisons, guess.shape)
    shifts = _run_conjugate_gradients(
        lambda shifts: own.multiply(shifts) + temporal.multiply(shifts),
        own.factorise(_PRECONDITIONER_SHARE * temporal.diagonal),
        own.right + temporal.right,
        guess,
    )
    return shifts - shifts.mean(axis=1, keepdims=True)  # a whole picture's shift may be the camera's


def _build_prior(shape: tuple[int, ...], variances: LineValues, fields: int, pull: float) -> BandedEquations:
    """Return the equations that make each field's shifts an autoregressive process of their own."""
    fine, wobble = variances.mean(axis=0)
    apart = abs(np.subtract.outer(*[np.arange(_PRIOR_ORDER + 1)] * 2))
    precision = np.linalg.inv(
        wobble * np.exp(-apart / _WOBBLE_LINES - (apart / _WOBBLE_LINES) ** 2) + fine * (apart == 0)
    )
    taps = np.zeros(_PRIOR_ORDER * fields + 1)
    taps[::fields] = precision[-1]
    power = variances.sum(axis=1, keepdims=True)
    equations = BandedEquations(shape, len(taps))
    equations.add(taps.tolist(), 0.0, (fine + wobble) / power / precision[-1, -1])
    equations.add((1.0,), 0.0, pull / power)
    return equations


class _TemporalEquations:
    """The equations that join three pictures. Besides noise they hold the true acceleration of each line, which is
    taken to drift at random down the picture, and is eliminated."""

    def __init__(self, comparisons: Comparisons, shape: tuple[int, ...]) -> None:
        self._shape, height = shape, shape[1]
        measured = _stack_offsets(comparison.offsets for comparison in comparisons.values())
        self._weights = _TEMPORAL_WEIGHT / measured.variance
        acceleration = BandedEquations(measured.pixels.shape, len(STEP))
        acceleration.add(
            STEP, 0.0, 1 / (_DRIFT_FACTOR * np.array([[c.drift] for c in comparisons.values()]) + _MIN_DRIFT)
        )
        self._acceleration = acceleration.factorise(self._weights)
        at, span = np.array(list(comparisons)).T[..., None]
        rows = np.stack([c.rows for c in comparisons.values()], axis=1).clip(0, height - 1.001)
        above, share = rows.astype(int) + height * np.stack([at - span, at + span]), rows % 1 / 2
        self._unknowns = np.concatenate([above, above + 1, [np.arange(height) + height * at]])
        self._taps = np.concatenate([share - 0.5, -share, np.ones_like(share[:1])])
        self.right, self.diagonal = (
            self._apply_adjoint(measured.pixels),
            self._sum_by_line(self._taps**2 * self._weights),
        )

    def multiply(self, shifts: LineValues) -> LineValues:
        return self._apply_adjoint((self._taps * shifts.take(self._unknowns)).sum(axis=0))

    def _apply_adjoint(self, offsets: LineValues) -> LineValues:
        return self._sum_by_line(self._taps * (self._weights * (offsets - self._acceleration(self._weights * offsets))))

    def _sum_by_line(self, terms: LineValues) -> LineValues:
        return np.bincount(self._unknowns.ravel(), terms.ravel(), self._shape[0] * self._shape[1]).reshape(self._shape)


def _stack_offsets(measurements: Iterable[Offsets]) -> Offsets:
    return Offsets(*(np.array(part, np.float64) for part in zip(*measurements, strict=True)))


def _run_conjugate_gradients(
    multiply: Callable[[LineValues], LineValues],
    precondition: Callable[[LineValues], LineValues],
    right: LineValues,
    start: LineValues,
) -> LineValues:
    solution, residual = start.copy(), right - multiply(start)
    direction, before = np.zeros_like(start), 1.0
    for _ in range(_ITERATIONS):
        step = precondition(residual)
        size = (residual * step).sum()
        if size < _TOLERANCE * residual.size:
            break
        direction = step + size / before * direction
        image = multiply(direction)
        length, before = size / (direction * image).sum(), size
        solution += length * direction
        residual -= length * image
    return solution
