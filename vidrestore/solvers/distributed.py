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
from vidrestore.solvers.forward_backward import Block, holds_in_place, is_plain_data, split, terms_ending_in
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

NODE_FRAMES = 5


class Unit:
    """One computing unit's part of a window. It changes only the frames that it `owns`."""

    def __init__(self, objective: Objective, window: Floats, owns: range, settings: Solve, tolerance: float) -> None:
        self._smooth, rough = split(objective, is_plain_data)
        self._owns, self._sweeps, self._exchange = owns, settings.sweeps, settings.exchange
        self._is_anchored = holds_in_place(self._smooth, len(window))
        self._runs = [owns[first : first + NODE_FRAMES] for first in range(0, len(owns), NODE_FRAMES)]
        self._nodes = [_node(rough, window, run, settings) for run in self._runs]
        self._frames, self._progress = window[owns.start : owns.stop], Progress(sys.maxsize, tolerance)
        self.has_settled = False

    def iterate(self) -> None:
        """Local steps, each followed by local averaging."""
        for node in self._nodes:
            node.step_forward(self._smooth)
        for _ in range(self._sweeps):
            for node in self._nodes:
                node.sweep()
            for run, (node, following) in zip(self._runs, pairwise(self._nodes), strict=False):
                change = (following.window[run[-1]][0] - node.window[run[-1]][0]) * np.float32(0.5)
                node.prox.push(run[-1], change)
                following.prox.push(run[-1], -change)
        self.has_settled = not self._progress.continues(self._frames)

    @property
    def last(self) -> Floats:
        """The picture that is shared with the next unit."""
        return self._nodes[-1].window[self._owns[-1]][0]

    def meet_previous(self, theirs: Floats) -> Floats:
        """Average the copy of the previous unit's last picture with it. Returns the change that its own must make."""
        node, shared = self._nodes[0], self._owns[0] - 1
        change = (node.window[shared][0] - theirs) * (self._agreement / 2)
        node.prox.push(shared, -change)
        return change

    def meet_next(self, change: Floats) -> None:
        """Make the change that the next unit asked for."""
        self._nodes[-1].prox.push(self._owns[-1], change)

    @property
    def _agreement(self) -> float:
        """The share of the way to the mean that is gone.

        Where the anchors follow the frames, a push acts again at each of them, and the whole way would overshoot.
        """
        return 1.0 if self._is_anchored else min(1.0, 1.5 * self._sweeps / self._exchange)


def halves(length: int) -> list[range]:
    """The runs of the two units that share a window; one run for a single frame."""
    return [run for run in (range(length // 2), range(length // 2, length)) if run]


def distributed(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Both units in one process, with the very results that two ranks get."""
    units = [Unit(objective, window, owns, settings, progress.tolerance) for owns in halves(len(window))]
    progress.tolerance = 0.0  # the units judge that, each for its own frames
    while progress.continues(window):
        for unit in units:
            unit.iterate()
        if _is_exchange(progress, settings):
            for unit, following in pairwise(units):
                unit.meet_next(following.meet_previous(unit.last))
            if all(unit.has_settled for unit in units):
                return


def solve_part(
    objective: Objective, window: Floats, owns: range, settings: Solve, progress: Progress, link: Link
) -> None:
    """Run one unit, while its neighbours run theirs on the same objective and start."""
    unit = Unit(objective, window, owns, settings, progress.tolerance)
    progress.tolerance = 0.0
    while progress.continues(window):
        unit.iterate()
        if _is_exchange(progress, settings) and _exchange(unit, link):
            return


def _exchange(unit: Unit, link: Link) -> bool:
    """Pictures go down the chain and changes come back up. With them goes whether all units have settled."""
    settled = unit.has_settled
    if link.previous:
        theirs, earlier_settled = link.previous.receive()
        their_change, settled = unit.meet_previous(theirs), settled and earlier_settled
    if link.next:
        link.next.send((unit.last.copy(), settled))
        change, settled = link.next.receive()
        unit.meet_next(change)
    if link.previous:
        link.previous.send((their_change, settled))
    return settled


def _is_exchange(progress: Progress, settings: Solve) -> bool:
    """Whether the iteration just done completes another `exchange` sweeps."""
    return (progress.done + 1) * settings.sweeps % settings.exchange < settings.sweeps


def _node(rough: Objective, window: Floats, run: range, settings: Solve) -> Block:
    frames, shares = list(window), {}
    if run.start:
        frames[run.start - 1] = window[run.start - 1].copy()
        shares[run.start - 1] = 0.5
    if run.stop < len(window):
        shares[run[-1]] = 0.5
    own = replace(rough, terms=terms_ending_in(run, rough.terms))
    return Block(own, frames, range(max(run.start - 1, 0), run.stop), settings, shares=shares)
