"""The prox (proximity operator) of a sum of terms, by dual block forward-backward (thesis algorithms 14, 15, 17).

Such a sum has no prox in closed form. Each term gets a dual variable, and a sweep updates those one at a time.
"""

from collections import Counter
from collections.abc import Sequence
from enum import Enum

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal
from vidrestore.terms.penalties import Convex
from vidrestore.terms.term import FrameWindow, Objective, Term

RELAXATION = 1.25
"""The algorithms' gamma where the anchors follow the frames, which needs it under 4/3."""
ANCHORED_RELAXATION = 1.9
"""Their gamma where the anchors stay, which needs it under 2."""


class DualVariant(Enum):
    """The thesis's algorithms, by number."""

    BOUNDED = 14
    """Blocks in turn; the bounds are applied to the frames."""
    FREE = 15
    """Blocks in turn; the bounds are one more block."""
    PARALLEL = 17
    """All blocks from the same frames, with the bounds among them and one step size."""


class DualBlock:
    """A convex term with its dual variable y, and a diagonal `bound` that is at least A A^T."""

    def __init__(self, term: Term, settings: Solve) -> None:
        assert isinstance(term.penalty, Convex)
        self.term = term
        self._penalty = term.penalty
        self.bound: Diagonal = term.operator.squared_norm if settings.preconditioner == "norm" else term.operator.bound
        if settings.preconditioner == "bound":
            self.bound = float(np.max(self.bound))
        self._dual: Floats | None = None

    def ascend(self, window: FrameWindow, rate: float) -> Floats:
        """Take one projected ascent step on y, of size `rate / bound`, and return the change in y."""
        change = self.term.apply(window)
        if self._dual is None:
            self._dual = np.zeros_like(change)
        self._penalty.ascend(self._dual, change, rate / self.bound)
        return change


def count_most_terms_on_a_frame(terms: Sequence[Term]) -> int:
    """Count the most terms that share one frame. Terms on different frames do not compete for a step."""
    return max(Counter(frame for term in terms for frame in term.frames).values(), default=1)


class DualProx:
    """Moves some `frames` of a window towards the minimiser of the objective + sum |x - anchor|^2 / (2 gain).

    Throughout, x = anchor - gain A^T y, within the bounds. The anchors start at the frames and may be moved between
    sweeps; the dual variables are kept, which is a warm start.
    """

    def __init__(
        self, objective: Objective, window: FrameWindow, frames: Sequence[int], settings: Solve, variant: DualVariant
    ) -> None:
        self._objective = objective
        self._window = window
        self._frames = frames
        self._variant = variant
        terms = [*objective.terms, *(objective.build_bound_terms(frames) if variant is not DualVariant.BOUNDED else [])]
        self._blocks = [DualBlock(term, settings) for term in terms]
        self._shuffle = np.random.default_rng(0).shuffle if settings.order == "shuffled" else None
        self._anchors = {frame: window[frame].copy() for frame in frames}
        self._gains = [1.0] * len(window)
        self._unbounded = list(window)
        if variant is DualVariant.BOUNDED:
            for frame in frames:
                self._unbounded[frame] = window[frame].copy()
        if variant is DualVariant.PARALLEL:
            shared = count_most_terms_on_a_frame(terms) * max(float(np.max(block.bound)) for block in self._blocks)
            for block in self._blocks:
                block.bound = shared

    def anchor(self, frame: int, anchor: Floats, gain: float) -> None:
        """Give a frame a new anchor, which is kept and not copied, and a new gain."""
        unbounded = self._unbounded[frame]
        unbounded -= self._anchors[frame]
        if gain != self._gains[frame]:
            unbounded *= gain / self._gains[frame]
        unbounded += anchor
        self._anchors[frame], self._gains[frame] = anchor, gain
        self._apply_bounds([frame])

    def push(self, frame: int, change: Floats) -> None:
        """Move a frame's picture on behalf of a dual variable that is held elsewhere."""
        self._unbounded[frame][0] += change
        self._apply_bounds([frame], depth=1)

    def sweep(self, relaxation: float = RELAXATION) -> None:
        """Visit every block once."""
        if self._shuffle:
            self._shuffle(self._blocks)  # type: ignore[arg-type]
        source = self._window
        if self._variant is DualVariant.PARALLEL:
            source = [frame.copy() if index in self._frames else frame for index, frame in enumerate(self._window)]
        descents = [-gain for gain in self._gains]
        for block in self._blocks:
            frames = block.term.frames
            change = block.ascend(source, relaxation / max(self._gains[frame] for frame in frames))
            block.term.add_adjoint(change, self._unbounded, descents)
            self._apply_bounds(frames, block.term.operator.depth)

    def _apply_bounds(self, frames: Sequence[int], depth: int | None = None) -> None:
        """Bring the window up to date with the first `depth` planes of some frames."""
        if self._variant is DualVariant.BOUNDED:
            bounds = self._objective.bounds
            for frame in frames:
                unbounded, bounded = self._unbounded[frame], self._window[frame]
                unbounded[0].clip(bounds.low, bounds.high, out=bounded[0])
                bounded[1:depth] = unbounded[1:depth]
