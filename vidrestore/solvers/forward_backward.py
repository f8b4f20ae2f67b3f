"""A gradient step on the smooth terms, then a prox of the rest by dual blocks.

This is PALM (thesis algorithm 19) and, with the majorants' metric, the variable-metric method of Abboud 2019
(algorithm 2). Frames are updated one after another, unless a term of the prox joins them: updating those apart can
stall at a point that is no minimum. The step is the inverse of a curvature that majorises the smooth terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal, Observed, length
from vidrestore.solvers.dual import ANCHORED_RELAXATION, RELAXATION, DualProx, Variant
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Smooth
from vidrestore.terms.term import Objective, Term, Window

Rule = Callable[[Term], bool]
"""Which terms take the gradient step."""

LEAST_CURVATURE = 1e-3


def is_smooth(term: Term) -> bool:
    """Whether a term has a gradient."""
    return isinstance(term.penalty, Smooth)


def is_smooth_data(term: Term) -> bool:
    """Whether a term is a smooth penalty on one picture's samples."""
    return is_smooth(term) and isinstance(term.operator, Observed)


def is_plain_data(term: Term) -> bool:
    """Whether a term is a smooth penalty on a picture itself. Then the whole problem is one prox, as in denoising."""
    return is_smooth(term) and isinstance(term.operator, Observed) and term.operator.observation.is_identity


def holds_in_place(smooth: Sequence[Term], pictures: int) -> bool:
    """Whether these terms' gradient step takes each picture of a window to its samples, wherever it is."""
    return len(smooth) == pictures and all(map(is_plain_data, smooth))


class Block:
    """Some frames that are updated together. A frame with a `share` under 1 is one of several copies of itself."""

    def __init__(
        self,
        rough: Objective,
        window: Window,
        frames: Sequence[int],
        settings: Solve,
        variant: Variant = Variant.BOUNDED,
        shares: dict[int, float] | None = None,
    ) -> None:
        self.window, self._rough, self._frames, self._shares = window, rough, frames, shares or {}
        self.prox = DualProx(rough, window, frames, settings, variant)
        self._is_anchored = False

    def sweep(self) -> None:
        """Move towards the prox at the anchors."""
        self.prox.sweep(ANCHORED_RELAXATION if self._is_anchored else RELAXATION)

    def settle(self, sweeps: int, tolerance: float) -> None:
        """Sweep so many times, or until a sweep changes the frames by less than this share."""
        for _ in range(sweeps):
            before = {frame: self.window[frame].copy() for frame in self._frames if tolerance}
            self.sweep()
            if before and all(length(old - self.window[n]) <= tolerance * length(old) for n, old in before.items()):
                return

    def step_forward(self, smooth: Sequence[Term], step: float = 1.0) -> None:
        """Anchor each frame at `step` times its gradient step; with no smooth term, where it is."""
        self._is_anchored = step == 1 and holds_in_place(smooth, len(self.window)) and len(self.window[0]) == 1
        for frame in self._frames:
            current, gain = self.window[frame], self._rough.primal_step
            terms = [term for term in smooth if frame in term.frames]
            if terms:
                gradient, curvature = _tangent(terms, self.window, frame)
                gain = step / float(np.max(curvature))
                # With nothing but the bounds to apply, the prox is the same in every diagonal metric.
                gradient *= gain if self._rough.terms else step / curvature
                anchor = np.subtract(current, gradient, out=gradient)
            else:
                anchor = current.copy()
            self.prox.anchor(frame, anchor, gain / self._shares.get(frame, 1.0))


class ForwardBackward:
    """The iteration over a window, for the terms in `rough` and whatever smooth terms each step is given."""

    def __init__(self, rough: Objective, window: Floats, settings: Solve, variant: Variant = Variant.BOUNDED) -> None:
        self._settings = settings
        everything = range(len(window))
        joined = any(len(term.frames) > 1 for term in rough.terms)
        self._blocks = [
            Block(replace(rough, terms=terms_ending_in(frames, rough.terms)), window, frames, settings, variant)
            for frames in ([everything] if joined else [range(frame, frame + 1) for frame in everything])
        ]

    def step(self, smooth: Sequence[Term]) -> None:
        """Update every frame once."""
        for block in self._blocks:
            block.step_forward(smooth, 1.0 if self._settings.step == "auto" else self._settings.step)
            block.settle(self._settings.sweeps, self._settings.settled)


def split(objective: Objective, rule: Rule) -> tuple[list[Term], Objective]:
    """The terms that take the gradient step, and an objective of the rest."""
    rest = replace(objective, terms=[term for term in objective.terms if not rule(term)])
    return [term for term in objective.terms if rule(term)], rest


def terms_ending_in(frames: range, terms: Sequence[Term]) -> list[Term]:
    """The terms whose last frame is among these."""
    return [term for term in terms if max(term.frames) in frames]


def dual_blocks(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Algorithm 14. A data term with a blur or missing samples is one of its blocks, in a proximal-point loop."""
    _iterate(objective, window, settings, progress, is_plain_data, Variant.BOUNDED)


def free_dual_blocks(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Algorithm 15, in the same loop."""
    _iterate(objective, window, settings, progress, is_plain_data, Variant.FREE)


def parallel_dual_blocks(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Algorithm 17, in the same loop."""
    _iterate(objective, window, settings, progress, is_plain_data, Variant.PARALLEL)


def palm(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Algorithm 19 around algorithm 14: a gradient step on the data term, whatever its operator."""
    _iterate(objective, window, settings, progress, is_smooth_data, Variant.BOUNDED)


def variable_metric(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Abboud 2019's algorithm 2: a gradient step on every smooth term, convex or not."""
    _iterate(objective, window, settings, progress, is_smooth, Variant.BOUNDED)


def _iterate(
    objective: Objective, window: Floats, settings: Solve, progress: Progress, rule: Rule, variant: Variant
) -> None:
    smooth, rough = split(objective, rule)
    method = ForwardBackward(rough, window, settings, variant)
    while progress.continues(window):
        method.step(smooth)


def _tangent(terms: Sequence[Term], window: Window, frame: int) -> tuple[Floats, Diagonal]:
    """The gradient of smooth terms in one frame, and the curvature of their majorant there."""
    gradient = np.zeros_like(window[frame])
    curvature = sum(term.majorant(frame, term.add_gradient_in(frame, window, gradient)) for term in terms)
    return gradient, np.maximum(curvature, LEAST_CURVATURE, dtype=np.float32)
