"""The normal equations of smooth convex terms, and cheap approximations to their matrix."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse
from scipy.sparse import linalg

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal, iterate_lattices
from vidrestore.terms.penalties import SmoothConvex
from vidrestore.terms.term import Term

_CG_TOLERANCE = 1e-6  # the relative residual at which conjugate gradients stop


class Hessian:
    """Q = sum A^T weight A + shift I, over windows of `shape`: the Hessian, if every penalty is quadratic."""

    def __init__(self, terms: Sequence[Term], shape: tuple[int, ...], shift: float = 0.0) -> None:
        self.terms = terms
        self.shape = shape
        self.shift = shift
        self._terms_of = [[term for term in terms if frame in term.frames] for frame in range(shape[0])]
        rows, columns = np.max([term.operator.footprint for term in terms], axis=0)
        self.footprint = (min(int(rows), shape[2]), min(int(columns), shape[3]))
        """Pixels this many rows or columns apart share no term of their own frame."""

    def __call__(self, window: Floats) -> Floats:
        """Return Q x for a window x."""
        product = self.shift * window
        for term in self.terms:
            term.add_adjoint(_get_weight(term) * term.apply(window), product)
        return product

    def compute_descent(self, window: Floats) -> Floats:
        """Return minus the gradient of the terms, in the window's shape."""
        descent = np.zeros_like(window)
        for term in self.terms:
            term.add_gradient(window, descent, -1.0)
        return descent

    def compute_frame_descent(self, frame: int, window: Floats) -> Floats:
        """Return one frame of minus the gradient, as (planes, rows, columns)."""
        descent = np.zeros_like(window[frame])
        for term in self._terms_of[frame]:
            term.add_gradient_in(frame, window, descent, -1.0)
        return descent

    def solve_circulant(self, window: Floats) -> Floats:
        """Return C^-1 x, where C is the nearest matrix to Q that the DCT of each frame diagonalises."""
        spectra = fft.dctn(window, axes=(-2, -1), norm="ortho") / self._eigenvalues
        return fft.idctn(spectra, axes=(-2, -1), norm="ortho", overwrite_x=True)

    def solve(self, target: Floats, iterations: int, visit: Callable[[Floats], None] | None = None) -> Floats:
        """Return Q^-1 target by conjugate gradients, preconditioned with C. `visit` is called with each iterate."""
        solution, _ = linalg.cg(
            self._flatten_operator(self),
            target.ravel(),
            rtol=_CG_TOLERANCE,
            maxiter=iterations,
            M=self._flatten_operator(self.solve_circulant),
            callback=visit and (lambda iterate: visit(iterate.reshape(self.shape))),
        )
        return solution.reshape(self.shape)

    def compute_diagonal(self, frame: int) -> Floats:
        """Return one frame of Q's diagonal. A term that joins frames counts with its majorant."""
        diagonal = np.empty(self.shape[1:], np.float32)
        for lattice in iterate_lattices(self.footprint):
            diagonal[lattice] = self._multiply_comb(frame, lattice)[lattice]
        return diagonal

    def count_entries(self) -> int:
        """Estimate how many entries one frame's lower triangle holds."""
        return 2 * self.footprint[0] * self.footprint[1] * self.shape[2] * self.shape[3]

    def build_lower_triangle(self, frame: int) -> sparse.csr_array:
        """Return the lower triangle of one frame's block of Q, diagonal included, as a sparse matrix."""
        height, width = self.shape[2:]
        reach = np.array(self.footprint)[:, None] - 1
        period = 2 * reach + 1
        rows, columns, values = [], [], []
        for lattice in iterate_lattices((int(period[0, 0]), int(period[1, 0]))):
            response = self._multiply_comb(frame, lattice)[0]
            pixels = np.array(np.nonzero(response))
            offsets = np.array([[lattice[1].start], [lattice[2].start]]) - pixels
            sources = pixels + (offsets + reach) % period - reach
            row, column = (np.ravel_multi_index(tuple(at), (height, width)) for at in (pixels, sources))
            lower = column <= row
            rows.append(row[lower])
            columns.append(column[lower])
            values.append(response[tuple(pixels)][lower])
        places = np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32)
        return sparse.csr_array((np.concatenate(values), places), shape=(height * width,) * 2)

    def _multiply_comb(self, frame: int, lattice: tuple[slice, ...]) -> Floats:
        """Multiply one frame's block of Q by a comb: ones on a lattice, and zeros elsewhere."""
        comb = np.zeros(self.shape[1:], np.float32)
        comb[lattice] = 1
        product = self.shift * comb
        for term in self._terms_of[frame]:
            if len(term.frames) > 1:
                product += term.compute_majorant(frame, _get_weight(term)) * comb
            else:
                term.operator.add_adjoint(_get_weight(term) * term.operator.apply([comb]), [product], [1.0])
        return product

    @cached_property
    def _eigenvalues(self) -> Floats:
        eigenvalues = np.full(self.shape, self.shift, np.float32)
        for term in self.terms:
            eigenvalues[list(term.frames)] += float(np.mean(_get_weight(term))) * term.operator.compute_spectrum()
        return eigenvalues

    def _flatten_operator(self, function: Callable[[Floats], Floats]) -> linalg.LinearOperator:
        size = int(np.prod(self.shape))
        return linalg.LinearOperator((size, size), lambda x: function(x.reshape(self.shape)).ravel(), dtype=np.float32)


def _get_weight(term: Term) -> Diagonal:
    assert isinstance(term.penalty, SmoothConvex)
    return term.penalty.weight
