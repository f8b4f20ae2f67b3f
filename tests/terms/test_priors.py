"""Each prior's value against the paper's formula, written out with NumPy."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import SHAPE, build_window_matrix, express_in_cvxpy, make_noise

from vidrestore.config.model import Model
from vidrestore.terms.priors import PriorInputs, build_prior
from vidrestore.terms.term import Term

PICTURE = 20 * make_noise(SHAPE)
ACROSS = np.diff(PICTURE, axis=1, append=PICTURE[:, -1:])
DOWN = np.diff(PICTURE, axis=0, append=PICTURE[-1:])
SQUARED = ACROSS**2 + DOWN**2


def build_terms(prior, **model):
    return [Term(*part, (0,)) for part in build_prior(prior, PriorInputs(SHAPE, 10.0, 10.0, Model(**model)))]


def evaluate_soot(penalty):
    slopes = np.array([ACROSS, DOWN], float)
    l1 = np.sum(np.hypot(slopes, penalty.smoothing) - penalty.smoothing)
    return np.log((l1 + penalty.l1_offset) / np.hypot(np.linalg.norm(slopes), penalty.l2_offset))


@pytest.mark.parametrize(
    ("prior", "model", "formula"),
    [
        ("tv", {}, lambda _: np.sqrt(SQUARED).sum()),
        ("tv", {"isotropic": False}, lambda _: abs(ACROSS).sum() + abs(DOWN).sum()),
        ("quadratic", {}, lambda _: SQUARED.sum() / 2),
        ("log-tv", {}, lambda p: (np.log(SQUARED + p.smoothing**2) / 2 - np.log(p.smoothing)).sum()),
        ("welsch-tv", {}, lambda p: (1 - np.exp(-SQUARED / (2 * p.width**2))).sum()),
        ("soot-tv", {}, evaluate_soot),
    ],
)
def test_priors_on_the_gradient(prior, model, formula):
    [term] = build_terms(prior, **model)
    assert term.value(PICTURE[None, None]) == pytest.approx(term.penalty.weight * formula(term.penalty), rel=1e-5)


def test_semi_local_tv_compares_each_gradient_with_six_neighbours():
    expected = 0
    for down, across in [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)]:
        squares = np.zeros(SHAPE)
        for axis in (0, 1):
            slopes = np.diff(PICTURE, axis=axis)
            for row, column in np.ndindex(slopes.shape):
                if row + down < slopes.shape[0] and 0 <= column + across < slopes.shape[1]:
                    squares[row, column] += (slopes[row, column] - slopes[row + down, column + across]) ** 2
        expected += np.sqrt(squares).sum()
    terms = build_terms("sltv")
    assert sum(term.value(PICTURE[None, None]) for term in terms) == pytest.approx(terms[0].penalty.weight * expected)


def test_tgv_is_its_two_norms():
    frame = np.array([PICTURE, make_noise(SHAPE, 1), make_noise(SHAPE, 2)])
    across, down = frame[1].copy(), frame[2].copy()
    across[:, -1] = down[-1] = 0
    along, athwart = (np.diff(frame[1:], axis=axis, prepend=np.nan) for axis in (2, 1))
    bending = np.nan_to_num([along[0], athwart[0] + along[1], athwart[1]])
    expected = [np.hypot(ACROSS - across, DOWN - down).sum(), np.linalg.norm(bending, axis=0).sum()]
    assert [term.value(frame[None]) / term.penalty.weight for term in build_terms("tgv")] == pytest.approx(expected)


def test_tvsg_is_the_dual_definition_on_the_staggered_grid():
    """The largest <D x, u> over the fields u whose three interpolations are nowhere longer than 1."""
    height, width = SHAPE
    down, across = cp.Variable((height + 2, width + 2)), cp.Variable((height + 2, width + 2))
    used = np.zeros((2, height + 2, width + 2))
    used[0, 1:height, 2:-1] = used[1, 2:-1, 1:width] = 1  # where every field that a slope needs is in the frame

    def near(field, *places):
        return sum(field[1 + r : 1 + r + height, 1 + c : 1 + c + width] for r, c in places) / len(places)

    u1, u2 = cp.multiply(used[0], down), cp.multiply(used[1], across)
    interpolations = [
        (near(u1, (0, 0)), near(u2, (0, 0), (0, -1), (1, 0), (1, -1))),
        (near(u1, (0, 0), (-1, 0), (0, 1), (-1, 1)), near(u2, (0, 0))),
        (near(u1, (0, 0), (-1, 0)), near(u2, (0, 0), (0, -1))),
    ]
    pairing = cp.sum(cp.multiply(DOWN, near(u1, (0, 0))) + cp.multiply(ACROSS, near(u2, (0, 0))))
    expected = cp.Problem(cp.Maximize(pairing), [a**2 + b**2 <= 1 for a, b in interpolations]).solve()

    terms, window = build_terms("tvsg"), np.zeros((1, 7, *SHAPE), np.float32)
    x = cp.hstack([PICTURE.ravel(), cp.Variable(6 * PICTURE.size)])
    value = sum(
        express_in_cvxpy(t.penalty, build_window_matrix(t, window.shape) @ x, t.apply(window).shape) for t in terms
    )
    assert cp.Problem(cp.Minimize(value)).solve() == pytest.approx(terms[1].penalty.weight * expected, rel=1e-4)
