"""One term g(A x) of an objective, and the objective as a list of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal, ObservationOperator, Operator
from vidrestore.operators.observation import Observation
from vidrestore.terms.penalties import Convex, Interval, Smooth, SmoothConvex

FrameWindow = Floats | list[Floats]
"""Frames, each a stack of planes of which the first is the picture."""


@dataclass(frozen=True, eq=False)
class Term:
    """A penalty on what an operator makes of some `frames` of a window."""

    operator: Operator
    penalty: Convex | Smooth
    frames: tuple[int, ...]

    def apply(self, window: FrameWindow) -> Floats:
        """Return A x, as (planes, rows, columns)."""
        return self.operator.apply([window[frame] for frame in self.frames])

    def add_adjoint(self, values: Floats, window: FrameWindow, gain: float | Sequence[float] = 1.0) -> None:
        """Add gain A^T values to a window. The gain is one number, or one for each frame of the window."""
        gains = [gain[frame] if isinstance(gain, Sequence) else gain for frame in self.frames]
        self.operator.add_adjoint(values, [window[frame] for frame in self.frames], gains)

    def value(self, window: FrameWindow) -> float:
        """Return g(A x)."""
        return self.penalty.value(self.apply(window))

    def add_gradient(self, window: FrameWindow, out: FrameWindow, gain: float | Sequence[float] = 1.0) -> Diagonal:
        """Add a smooth term's gradient at `window` to `out`, and return its penalty's curvature there."""
        assert isinstance(self.penalty, Smooth)
        slope, curvature = self.penalty.compute_tangent(self.apply(window))
        self.add_adjoint(slope, out, gain)
        return curvature

    def add_gradient_in(self, frame: int, window: FrameWindow, out: Floats, gain: float = 1.0) -> Diagonal:
        """Add one frame's part of the gradient to `out`, and return the penalty's curvature."""
        gains = [gain if index == frame else 0.0 for index in range(len(window))]
        return self.add_gradient(window, [out] * len(window), gains)

    def compute_majorant(self, frame: int, curvature: Diagonal) -> Diagonal:
        """Return a diagonal curvature in one frame that keeps a smooth term's tangent quadratic above it."""
        majorants = self._fixed_majorants or self.operator.compute_majorants(curvature)
        return majorants[self.frames.index(frame)]

    @cached_property
    def _fixed_majorants(self) -> list[Diagonal] | None:
        return self.operator.compute_majorants(self.penalty.weight) if isinstance(self.penalty, SmoothConvex) else None


@dataclass(frozen=True, eq=False)
class Objective:
    """A sum of terms, with every picture held within `bounds`.

    `primal_step` is the primal step that suits the terms' weights, for the solvers that are free to choose theirs.
    """

    terms: Sequence[Term]
    bounds: Interval
    primal_step: float = 1.0

    def value(self, window: FrameWindow) -> float:
        """Return the sum of the terms."""
        return sum(term.value(window) for term in self.terms)

    def make_window(self, pictures: Sequence[Floats]) -> Floats:
        """Return a window (frames, planes, rows, columns) of these pictures, with any auxiliary planes at zero."""
        depth = max(term.operator.depth for term in self.terms)
        window = np.zeros((len(pictures), depth, *pictures[0].shape), np.float32)
        window[:, 0] = pictures
        return window

    def build_bound_terms(self, frames: Sequence[int]) -> list[Term]:
        """Return the bounds of some frames as terms."""
        identity = ObservationOperator(Observation(self.terms[0].operator.shape))
        return [Term(identity, self.bounds, (frame,)) for frame in frames]

    def clip(self, frame: Floats) -> None:
        """Bring a frame's picture within the bounds."""
        np.clip(frame[0], self.bounds.low, self.bounds.high, out=frame[0])
