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
from vidrestore.operators.linear import Diagonal, ObservationOperator, compute_norm
from vidrestore.solvers.dual import ANCHORED_RELAXATION, RELAXATION, DualProx, DualVariant
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Smooth
from vidrestore.terms.term import FrameWindow, Objective, Term

TermFilter = Callable[[Term], bool]
"""Which terms take the gradient step."""

MIN_CURVATURE = 1e-3


def is_smooth(term: Term) -> bool:
    """Whether a term has a gradient."""
    return isinstance(term.penalty, Smooth)


def is_smooth_data(term: Term) -> bool:
    """Whether a term is a smooth penalty on one picture's samples."""
    return is_smooth(term) and isinstance(term.operator, ObservationOperator)


def is_plain_data(term: Term) -> bool:
    """Whether a term is a smooth penalty on a picture itself. Then the whole problem is one prox, as in denoising."""
    return is_smooth(term) and isinstance(term.operator, ObservationOperator) and term.operator.observation.is_identity


def has_fixed_anchors(smooth: Sequence[Term], pictures: int) -> bool:
    """Whether these terms' gradient step takes each picture to its samples, so that the anchors never move."""
    return len(smooth) == pictures and all(map(is_plain_data, smooth))


class FrameBlock:
    """Frames that are updated together, under the terms of the prox.

    A frame with a share under 1 is one of several copies of itself.
    """

    def __init__(
        self,
        prox_part: Objective,
        window: FrameWindow,
        frames: Sequence[int],
        settings: Solve,
        variant: DualVariant = DualVariant.BOUNDED,
        shares: dict[int, float] | None = None,
    ) -> None:
        self.window = window
        self._prox_part = prox_part
        self._frames = frames
        self._shares = shares or {}
        self.prox = DualProx(prox_part, window, frames, settings, variant)
        self._is_anchored = False

    def sweep(self) -> None:
        """Move towards the prox at the anchors."""
        self.prox.sweep(ANCHORED_RELAXATION if self._is_anchored else RELAXATION)

    def sweep_to_tolerance(self, sweeps: int, tolerance: float) -> None:
        """Sweep `sweeps` times, or until a sweep's relative change to the frames is under `tolerance`."""
        for _ in range(sweeps):
            before = {frame: self.window[frame].copy() for frame in self._frames if tolerance}
            self.sweep()
            if before and all(
                compute_norm(old - self.window[n]) <= tolerance * compute_norm(old) for n, old in before.items()
            ):
                return

    def step_forward(self, smooth: Sequence[Term], step: float = 1.0) -> None:
        """Anchor each frame at `step` times its gradient step; with no smooth term, where it is."""
        self._is_anchored = step == 1 and has_fixed_anchors(smooth, len(self.window)) and len(self.window[0]) == 1
        for frame in self._frames:
            current, gain = self.window[frame], self._prox_part.primal_step
            terms = [term for term in smooth if frame in term.frames]
            if terms:
                gradient, curvature = _compute_tangent(terms, self.window, frame)
                gain = step / float(np.max(curvature))
                # With nothing but the bounds to apply, the prox is the same in every diagonal metric.
                gradient *= gain if self._prox_part.terms else step / curvature
                anchor = np.subtract(current, gradient, out=gradient)
            else:
                anchor = current.copy()
            self.prox.anchor(frame, anchor, gain / self._shares.get(frame, 1.0))


class ForwardBackward:
    """The iteration over a window: a gradient step on the terms given to each step, then the prox of the rest."""

    def __init__(
        self, prox_part: Objective, window: Floats, settings: Solve, variant: DualVariant = DualVariant.BOUNDED
    ) -> None:
        self._settings = settings
        everything = range(len(window))
        joined = any(len(term.frames) > 1 for term in prox_part.terms)
        self._blocks = [
            FrameBlock(
                replace(prox_part, terms=select_terms_ending_in(frames, prox_part.terms)),
                window,
                frames,
                settings,
                variant,
            )
            for frames in ([everything] if joined else [range(frame, frame + 1) for frame in everything])
        ]

    def step(self, smooth: Sequence[Term]) -> None:
        """Update every frame once."""
        for block in self._blocks:
            block.step_forward(smooth, 1.0 if self._settings.step == "auto" else self._settings.step)
            block.sweep_to_tolerance(self._settings.sweeps, self._settings.settled)


def split_objective(objective: Objective, rule: TermFilter) -> tuple[list[Term], Objective]:
    """Return the terms that `rule` picks for the gradient step, and an objective of the rest."""
    rest = replace(objective, terms=[term for term in objective.terms if not rule(term)])
    return [term for term in objective.terms if rule(term)], rest


def select_terms_ending_in(frames: range, terms: Sequence[Term]) -> list[Term]:
    """Return the terms whose last frame is in `frames`."""
    return [term for term in terms if max(term.frames) in frames]


def solve_dual_blocks(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by algorithm 14. A data term with a blur or missing samples is a block, in a proximal-point loop."""
    _run_forward_backward(objective, window, settings, progress, is_plain_data, DualVariant.BOUNDED)


def solve_free_dual_blocks(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by algorithm 15, which treats the bounds as one more block."""
    _run_forward_backward(objective, window, settings, progress, is_plain_data, DualVariant.FREE)


def solve_parallel_dual_blocks(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by algorithm 17, which updates all blocks from the same frames."""
    _run_forward_backward(objective, window, settings, progress, is_plain_data, DualVariant.PARALLEL)


def solve_palm(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by PALM (algorithm 19 around 14): a gradient step on the data term, whatever its operator."""
    _run_forward_backward(objective, window, settings, progress, is_smooth_data, DualVariant.BOUNDED)


def solve_variable_metric(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by Abboud 2019's algorithm 2: a gradient step on every smooth term, convex or not."""
    _run_forward_backward(objective, window, settings, progress, is_smooth, DualVariant.BOUNDED)


def _run_forward_backward(
    objective: Objective, window: Floats, settings: Solve, progress: Progress, rule: TermFilter, variant: DualVariant
) -> None:
    smooth, prox_part = split_objective(objective, rule)
    method = ForwardBackward(prox_part, window, settings, variant)
    while progress.continues(window):
        method.step(smooth)


def _compute_tangent(terms: Sequence[Term], window: FrameWindow, frame: int) -> tuple[Floats, Diagonal]:
    """Return the gradient of smooth terms in one frame, and the curvature of their majorant there."""
    gradient = np.zeros_like(window[frame])
    curvature = sum(term.compute_majorant(frame, term.add_gradient_in(frame, window, gradient)) for term in terms)
    return gradient, np.maximum(curvature, MIN_CURVATURE, dtype=np.float32)
