"""Every prox against a brute-force minimiser, and every majorant against its function."""

import numpy as np
import pytest
from oracles import SHAPE, make_noise

from vidrestore.config.model import Model
from vidrestore.terms.data import Laplace, Poisson
from vidrestore.terms.penalties import Huber, Interval, Norm, Squares
from vidrestore.terms.priors import PriorInputs, build_prior
from vidrestore.terms.term import Term

PIXELS = (2, 3)
WEIGHTS = np.float32([[0, 0.3, 1], [2, 0.7, 5]])
STEPS = np.float32([[1, 0.2, 3], [0.5, 2, 1]])
SAMPLES = np.float32([[[0, 1, 2], [3, 0.5, 0]]] * 2)

# Each penalty beside its formula for the pixel `at`, whose two planes hold u[0] and u[1].
PENALTIES = {
    "squares": (Squares(WEIGHTS, SAMPLES), lambda u, at: WEIGHTS[at] * ((u - SAMPLES[0][at]) ** 2).sum(0) / 2),
    "huber": (Huber(2.0, 0.8), lambda u, at: np.where(abs(u) < 0.8, u**2, 1.6 * abs(u) - 0.64).sum(0)),
    "isotropic": (Norm(1.5, pattern=WEIGHTS), lambda u, at: 1.5 * WEIGHTS[at] * np.hypot(*u)),
    "anisotropic": (Norm(1.5, False, WEIGHTS), lambda u, at: 1.5 * WEIGHTS[at] * abs(u).sum(0)),
    "interval": (Interval(-1.0, 2.0), lambda u, at: np.where((u >= -1) & (u <= 2), 0, np.inf).sum(0)),
    "laplace": (Laplace(WEIGHTS, SAMPLES), lambda u, at: WEIGHTS[at] * abs(u - SAMPLES[0][at]).sum(0)),
    "poisson": (
        Poisson(WEIGHTS, SAMPLES),
        lambda u, at: np.where(u >= 0, WEIGHTS[at] * (u - SAMPLES[0][at] * np.log(abs(u) + 1e-30)), np.inf).sum(0),
    ),
}
every_penalty = pytest.mark.parametrize(("penalty", "formula"), PENALTIES.values(), ids=PENALTIES)


def find_prox_by_brute_force(formula, values, steps):
    """For each pixel, the best point of ever finer grids."""
    nearest = np.zeros_like(values)
    for at in np.ndindex(PIXELS):
        start, best = values[:, *at, None].astype(float), np.zeros((2, 1))
        for reach in 16 / 4.0 ** np.arange(9):
            grid = best + reach * np.mgrid[-1:1:33j, -1:1:33j].reshape(2, -1)
            best = grid[:, [np.argmin(formula(grid, at) + ((grid - start) ** 2).sum(0) / (2 * steps[at]))]]
        nearest[:, *at] = best[:, 0]
    return nearest


@every_penalty
def test_prox_is_the_minimiser(penalty, formula):
    values = 3 * make_noise((2, *PIXELS))
    np.testing.assert_allclose(penalty.prox(values, STEPS), find_prox_by_brute_force(formula, values, STEPS), atol=1e-3)


@every_penalty
@pytest.mark.parametrize("step", [STEPS, 0.5], ids=["diagonal", "number"])
def test_dual_ascent_agrees_with_the_minimiser(penalty, formula, step):
    dual, values, steps = make_noise((2, *PIXELS), 1), 2 * make_noise((2, *PIXELS), 2), np.broadcast_to(step, PIXELS)
    moved = dual + steps * values
    expected, before = moved - steps * find_prox_by_brute_force(formula, moved / steps, 1 / steps), dual.copy()
    penalty.ascend(dual, values, step)
    np.testing.assert_allclose(dual, expected, atol=2e-3)
    np.testing.assert_allclose(values, expected - before, atol=2e-3)


@every_penalty
def test_value_follows_the_formula_up_to_a_constant(penalty, formula):
    first, second = (np.clip(abs(make_noise((2, *PIXELS), seed)), 0.1, 2) for seed in (1, 2))
    expected = sum(formula(first[:, *at], at) - formula(second[:, *at], at) for at in np.ndindex(PIXELS))
    assert penalty.value(first) - penalty.value(second) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("prior", ["soot-tv", "log-tv", "welsch-tv", "huber", "quadratic"])
@pytest.mark.parametrize("contrast", [0.5, 8, 100])
def test_majorant_lies_above_the_prior(prior, contrast):
    [part] = build_prior(prior, PriorInputs(SHAPE, 10.0, 10.0, Model()))
    term, point = Term(*part, (0,)), contrast * make_noise((1, 1, *SHAPE))
    gradient = np.zeros_like(point)
    curvature = term.compute_majorant(0, term.add_gradient(point, gradient))
    chequer = (-1) ** np.indices(SHAPE).sum(axis=0)
    moves = [-point, -2 * point, *(size * np.float32(chequer) for size in (0.1, 3, 50))]
    moves += [size * make_noise(point.shape, seed) for size in (0.03, 0.3, 3, 30, 300) for seed in range(1, 20)]
    for move in moves:
        majorant = term.value(point) + np.sum(gradient * move + curvature * move**2 / 2, dtype=float)
        assert term.value(point + move) <= majorant + 1e-6 * abs(majorant) + 1e-3
