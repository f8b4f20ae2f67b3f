"""Distributed dual block forward-backward (thesis algorithm 23).

Each unit owns a run of a window's frames, in nodes of a few frames. A node also keeps a copy of the frame before its
first, so that it can step on its own terms alone; the two copies of a frame each have half its weight. Copies within
a unit are averaged after every sweep, and those in neighbouring units every `exchange` sweeps.
"""

import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.frames import Floats
from vidrestore.parallel.link import Link
from vidrestore.solvers.forward_backward import (
    FrameBlock,
    has_fixed_anchors,
    is_plain_data,
    select_terms_ending_in,
    split_objective,
)
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

_AGREEMENT_GAIN = 1.5  # times the sweeps of an iteration over the sweeps between exchanges
NODE_FRAMES = 5


class ComputingUnit:
    """One computing unit's part of a window. It changes only the frames that it `owns`."""

    def __init__(self, objective: Objective, window: Floats, owns: range, settings: Solve, tolerance: float) -> None:
        self._smooth, prox_part = split_objective(objective, is_plain_data)
        self._owns = owns
        self._sweeps = settings.sweeps
        self._exchange = settings.exchange
        self._is_anchored = has_fixed_anchors(self._smooth, len(window))
        self._runs = [owns[first : first + NODE_FRAMES] for first in range(0, len(owns), NODE_FRAMES)]
        self._nodes = [_build_node(prox_part, window, run, settings) for run in self._runs]
        self._frames = window[owns.start : owns.stop]
        self._progress = Progress(sys.maxsize, tolerance)
        self.has_converged = False

    def iterate(self) -> None:
        """Do one iteration: a gradient step on each node, then sweeps, each followed by averaging between nodes."""
        for node in self._nodes:
            node.step_forward(self._smooth)
        for _ in range(self._sweeps):
            for node in self._nodes:
                node.sweep()
            for run, (node, following) in zip(self._runs, pairwise(self._nodes), strict=False):
                change = (following.window[run[-1]][0] - node.window[run[-1]][0]) * np.float32(0.5)
                node.prox.push(run[-1], change)
                following.prox.push(run[-1], -change)
        self.has_converged = not self._progress.continues(self._frames)

    @property
    def last_picture(self) -> Floats:
        """The picture that is shared with the next unit."""
        return self._nodes[-1].window[self._owns[-1]][0]

    def average_with_previous(self, theirs: Floats) -> Floats:
        """Average our copy of the previous unit's last picture with `theirs`, and return the change to theirs."""
        node, shared = self._nodes[0], self._owns[0] - 1
        change = (node.window[shared][0] - theirs) * (self._mixing_fraction / 2)
        node.prox.push(shared, -change)
        return change

    def apply_change_from_next(self, change: Floats) -> None:
        """Make the change that the next unit asked for."""
        self._nodes[-1].prox.push(self._owns[-1], change)

    @property
    def _mixing_fraction(self) -> float:
        """The fraction of the way to the two copies' mean that one exchange moves them.

        Where the anchors follow the frames, a push acts again at each of them, and the whole way would overshoot.
        """
        return 1.0 if self._is_anchored else min(1.0, _AGREEMENT_GAIN * self._sweeps / self._exchange)


def split_in_halves(length: int) -> list[range]:
    """Return the frame ranges of the two units that share a window, or one range for a single frame."""
    return [run for run in (range(length // 2), range(length // 2, length)) if run]


def solve_distributed(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Run both units in one process, with the same result, bit for bit, as two ranks get."""
    units = [
        ComputingUnit(objective, window, owns, settings, progress.tolerance) for owns in split_in_halves(len(window))
    ]
    progress.tolerance = 0.0  # the units judge that, each for its own frames
    while progress.continues(window):
        for unit in units:
            unit.iterate()
        if _is_exchange_due(progress, settings):
            for unit, following in pairwise(units):
                unit.apply_change_from_next(following.average_with_previous(unit.last_picture))
            if all(unit.has_converged for unit in units):
                return


def solve_part(
    objective: Objective, window: Floats, owns: range, settings: Solve, progress: Progress, link: Link
) -> None:
    """Run one unit, while its neighbours run theirs on the same objective and start."""
    unit = ComputingUnit(objective, window, owns, settings, progress.tolerance)
    progress.tolerance = 0.0
    while progress.continues(window):
        unit.iterate()
        if _is_exchange_due(progress, settings) and _exchange_borders(unit, link):
            return


def _exchange_borders(unit: ComputingUnit, link: Link) -> bool:
    """Average the shared pictures with the neighbouring ranks, and return whether all units have converged.

    Pictures go down the chain of ranks, and changes come back up.
    """
    converged = unit.has_converged
    if link.previous:
        theirs, earlier_converged = link.previous.receive()
        their_change = unit.average_with_previous(theirs)
        converged = converged and earlier_converged
    if link.next:
        link.next.send((unit.last_picture.copy(), converged))
        change, converged = link.next.receive()
        unit.apply_change_from_next(change)
    if link.previous:
        link.previous.send((their_change, converged))
    return converged


def _is_exchange_due(progress: Progress, settings: Solve) -> bool:
    """Whether the iteration just done completes another `exchange` sweeps."""
    return (progress.done + 1) * settings.sweeps % settings.exchange < settings.sweeps


def _build_node(prox_part: Objective, window: Floats, run: range, settings: Solve) -> FrameBlock:
    """Build the block for a run of frames, with its own copy of the frame before them."""
    frames = list(window)
    shares = {}
    if run.start:
        frames[run.start - 1] = window[run.start - 1].copy()
        shares[run.start - 1] = 0.5
    if run.stop < len(window):
        shares[run[-1]] = 0.5
    own = replace(prox_part, terms=select_terms_ending_in(run, prox_part.terms))
    return FrameBlock(own, frames, range(max(run.start - 1, 0), run.stop), settings, shares=shares)
