"""PPXA on an objective's terms (Pustelnik, algorithms 2 and 3).

A term whose operator has a period splits into groups of orthogonal rows A, with A A^T = D diagonal, and each group's
prox is exact: x + A^T D^-1 (prox_Dg(A x) - A x). The remaining terms make one function, whose prox is approached by
dual blocks. With a wavelet term the unknowns are the coefficients F x of its tight frame.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.errors import UsageError
from vidrestore.frames import Floats
from vidrestore.operators.linear import iterate_lattices
from vidrestore.operators.wavelet_frame import WaveletFrame
from vidrestore.solvers.dual import DualProx, DualVariant
from vidrestore.solvers.ppxa import RELAXATION, OperandSum, ProxFunction, ProxOperand, iterate_ppxa
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Convex
from vidrestore.terms.term import Objective, Term

STEP = 0.4
"""The algorithms' gamma, over the objective's primal_step."""
MAX_BYTES = 2**31
"""What the plain algorithm's points may take: it keeps one for every group."""

Prox = Callable[[Floats, float], Floats]


class OrthogonalGroups:
    """All the groups of a layer of terms, at the cost of one group.

    A group's point only ever differs from a part s common to all by some A^T w, so only s and w are stored, and one
    pass of each operator serves every group.
    """

    def __init__(self, layer: Sequence[Term], weight: float, step: float, start: Floats) -> None:
        self._layer = layer
        self._weight = weight
        self._count = _count_groups(layer)
        self._step = step * self._count / weight
        self._common = start.copy()
        self._offsets = [np.zeros_like(term.operator.row_energies) for term in layer]

    def sum_weighted_proxes(self) -> Floats:
        total = self._common * self._weight
        for term, offset in zip(self._layer, self._offsets, strict=True):
            values = term.apply(self._common) + term.operator.row_energies * offset
            moved = offset + _compute_correction(term, values, self._step)
            term.add_adjoint(moved, total, self._weight / self._count)
            offset -= RELAXATION * moved
        return total

    def reflect(self, reflection: Floats) -> None:
        self._common += RELAXATION * (reflection - self._common)


class WaveletTransform:
    """The tight frame of a layer of wavelet terms, on a whole window. With no such terms it is the identity."""

    def __init__(self, layer: Sequence[Term], window: Floats) -> None:
        self.layer = layer
        self._shape = window.shape

    def analyse(self, window: Floats) -> Floats:
        """Return the wavelet coefficients F x of a window."""
        return np.array([term.apply(window) for term in self.layer]) if self.layer else window

    def synthesise(self, coefficients: Floats) -> Floats:
        """Return the window F^T c that has these coefficients."""
        if not self.layer:
            return coefficients
        window = np.zeros(self._shape, np.float32)
        for term, values in zip(self.layer, coefficients, strict=True):
            term.add_adjoint(values, window)
        return window

    def prox(self, coefficients: Floats, step: float) -> Floats:
        """Return the prox of the wavelet terms' penalties."""
        return np.array([_get_penalty(term).prox(c, step) for term, c in zip(self.layer, coefficients, strict=True)])


class WaveletOperand:
    """Adapts functions of pictures to wavelet coefficients, with one transform each way an iteration."""

    def __init__(self, operand: ProxOperand, frame: WaveletTransform) -> None:
        self._operand = operand
        self._frame = frame

    def sum_weighted_proxes(self) -> Floats:
        return self._frame.analyse(self._operand.sum_weighted_proxes())

    def reflect(self, reflection: Floats) -> None:
        self._operand.reflect(self._frame.synthesise(reflection))


class Splitting:
    """An objective as PPXA's functions. As in the paper, each layer of terms has an equal weight."""

    def __init__(self, objective: Objective, window: Floats, settings: Solve) -> None:
        wavelets = [term for term in objective.terms if isinstance(term.operator, WaveletFrame)]
        rest = [term for term in objective.terms if not term.operator.period and term not in wavelets]
        self.frame = WaveletTransform(wavelets, window)
        self.layers = _sort_into_layers([term for term in objective.terms if term.operator.period])
        self.remainder = _build_approximate_prox(replace(objective, terms=rest), window, settings)
        self.weight = 1 / (len(self.layers) + 1 + bool(wavelets))
        self.step = STEP * objective.primal_step

    def solve(self, on_pictures: Sequence[ProxOperand], window: Floats, progress: Progress) -> None:
        """Run PPXA on these functions of pictures and on the wavelet terms, updating `window` in place."""
        start = self.frame.analyse(window)
        own = [ProxFunction(self.frame.prox, self.weight, self.step, start)] if self.frame.layer else []
        for iterate in iterate_ppxa([*on_pictures, *own], start):
            window[...] = self.frame.synthesise(iterate)
            if not progress.continues(window):
                return


def solve_accelerated(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by algorithm 3: the functions of pictures share their transforms, three in an iteration."""
    parts = Splitting(objective, window, settings)
    operands: list[ProxOperand] = [OrthogonalGroups(layer, parts.weight, parts.step, window) for layer in parts.layers]
    operands.append(ProxFunction(parts.remainder, parts.weight, parts.step, window))
    parts.solve([WaveletOperand(OperandSum(operands), parts.frame)], window, progress)


def solve_plain(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by algorithm 2: the same iterates as algorithm 3, with two transforms for every group."""
    parts = Splitting(objective, window, settings)
    parts.solve(
        [WaveletOperand(operand, parts.frame) for operand in _build_group_functions(parts, window)], window, progress
    )


def solve_as_published(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by algorithm 3 without `OrthogonalGroups`, to time the paper's idea alone against algorithm 2."""
    parts = Splitting(objective, window, settings)
    parts.solve([WaveletOperand(OperandSum(_build_group_functions(parts, window)), parts.frame)], window, progress)


def _build_group_functions(parts: Splitting, window: Floats) -> list[ProxOperand]:
    functions: list[tuple[Prox, float]] = [(parts.remainder, parts.weight)]
    for layer in parts.layers:
        count = _count_groups(layer)
        functions += [(partial(_apply_group_prox, layer, group), parts.weight / count) for group in range(count)]
    if 2 * len(functions) * window.nbytes > MAX_BYTES:
        raise UsageError(f"solver ppxa-plain needs too much memory for {len(functions)} groups; ppxa gives the same")
    return [ProxFunction(prox, weight, parts.step, window) for prox, weight in functions]


def _sort_into_layers(terms: Sequence[Term]) -> list[list[Term]]:
    """Sort terms so that no two in a layer share a frame: each frame's first, each frame's second, and so on."""
    layers: dict[int, list[Term]] = defaultdict(list)
    taken: dict[tuple[int, ...], int] = defaultdict(int)
    for term in terms:
        layers[taken[term.frames]].append(term)
        taken[term.frames] += 1
    return list(layers.values())


def _count_groups(layer: Sequence[Term]) -> int:
    return max(prod(term.operator.period or ()) for term in layer)


def _get_penalty(term: Term) -> Convex:
    assert isinstance(term.penalty, Convex)
    return term.penalty


def _compute_correction(term: Term, values: Floats, step: float) -> Floats:
    """Return D^-1 (prox_Dg(values) - values)."""
    energies = term.operator.row_energies
    return (_get_penalty(term).prox(values, step * energies) - values) / energies


def _apply_group_prox(layer: Sequence[Term], group: int, window: Floats, step: float) -> Floats:
    """Return the exact prox of one group of each term in a layer."""
    nearest = window.copy()
    for term in layer:
        assert term.operator.period
        correction = _compute_correction(term, term.apply(window), step)
        for index, lattice in enumerate(iterate_lattices(term.operator.period)):
            if index != group:
                correction[lattice] = 0
        term.add_adjoint(correction, nearest)
    return nearest


def _build_approximate_prox(objective: Objective, start: Floats, settings: Solve) -> Prox:
    """Build the prox of an objective and its bounds from a few sweeps, each call going on from the last."""
    nearest = start.copy()
    dual = DualProx(objective, nearest, range(len(start)), settings, DualVariant.BOUNDED)

    def prox(window: Floats, step: float) -> Floats:
        for index, frame in enumerate(window):
            dual.anchor(index, frame.copy(), step)
        for _ in range(settings.sweeps + 1):
            dual.sweep()
        return nearest

    return prox
