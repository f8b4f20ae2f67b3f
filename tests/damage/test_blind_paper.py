"""The published blind method: its kernel step against CVXPY, its descent, and its estimates."""

from itertools import islice

import cvxpy as cp
import drawn
import numpy as np
import pytest
from oracles import SHAPE, make_noise

from vidrestore.config.model import Model, Solve
from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind.matching import measure_agreement
from vidrestore.damage.blur.blind.paper import Alternation, build_sharpest_kernel, run_alternation
from vidrestore.errors import UsageError
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.operators.blur import blur
from vidrestore.operators.linear import ObservationOperator
from vidrestore.operators.observation import Observation
from vidrestore.problem import Problem
from vidrestore.solvers.kernel_step import PROXIMITY, KernelStep, build_normal_equations
from vidrestore.terms.penalties import Interval, Squares
from vidrestore.terms.term import Term

KERNEL = np.float32([[0, 0.05, 0.05, 0, 0], [0.1, 0.2, 0.25, 0.15, 0], [0, 0, 0.1, 0.1, 0]])


def make_blurred_run(side, interlaced=False):
    frames = drawn.store_frames([blur(np.float32(frame), KERNEL) for frame in drawn.pan(2, 2, (side, side))], 1.0)
    return [
        Picture(tuple(frame), range(n, n + 1), n if interlaced else None, noise=(Noise(1.0),))
        for n, frame in enumerate(frames)
    ]


@pytest.mark.parametrize("parity", [None, 1])
def test_kernel_step_is_the_constrained_minimum(parity):
    window, size = 100 + 100 * make_noise((1, 1, *SHAPE)), (2, 3)
    samples = Observation(SHAPE, np.float32([[-0.4, 0.2, 0], [0.1, 0.9, 0.2]]), parity=parity).apply(window[0, 0])
    weights, start = abs(make_noise(samples.shape, 1)), np.full(size, 1 / 6, np.float32)
    term = Term(ObservationOperator(Observation(SHAPE, start, parity=parity)), Squares(weights, samples), (0,))
    found = KernelStep(start, Interval(0.05, 0.4))(*build_normal_equations([term], window, size), iterations=1000)

    taps = cp.Variable(6)
    matrix = np.array(
        [Observation(SHAPE, tap.reshape(size), parity=parity).apply(window[0, 0]).ravel() for tap in np.eye(6)]
    )
    fit = weights.ravel() @ cp.square(matrix.T @ taps - samples.ravel()) / PROXIMITY + cp.sum_squares(taps - 1 / 6)
    cp.Problem(cp.Minimize(fit), [cp.sum(taps) == 1, taps >= 0.05, taps <= 0.4]).solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(found.ravel(), taps.value, atol=1e-4)
    assert (found.min(), found.max()) == pytest.approx((0.05, 0.4), abs=1e-5)


@pytest.mark.parametrize("size", [(3, 5), (4, 1)])
def test_normal_equations_of_a_large_frame_are_those_of_its_matrix(size):
    shape = (50, 60)
    window, samples, weights = (
        100 + 30 * make_noise((1, 1, *shape)),
        100 + 30 * make_noise(shape, 1),
        np.ones(shape, np.float32),
    )
    weights[:2], weights[20, 30] = 0, 0.5
    term = Term(ObservationOperator(Observation(shape, np.ones(size, np.float32))), Squares(weights, samples), (0,))
    gram, target = build_normal_equations([term], window, size)
    mean = window.mean()
    matrix = np.array([blur(window[0, 0] - mean, np.float32(tap).reshape(size)).ravel() for tap in np.eye(len(target))])
    np.testing.assert_allclose(gram, matrix * weights.ravel() @ matrix.T, atol=1e-5 * gram.max())
    np.testing.assert_allclose(target, matrix @ (weights * (samples - mean)).ravel(), atol=1e-5 * gram.max())


@pytest.mark.parametrize("prior", ["tv", "sltv", "tgv", "tvsg", "soot-tv", "log-tv", "welsch-tv"])
def test_the_objective_never_rises(prior):
    problem = Problem(config=Config(prior=prior, model=Model(spatial=30), solve=Solve(sweeps=60)))
    method = Alternation([make_blurred_run(24)], problem, build_sharpest_kernel(KERNEL.shape, 0.5), Interval(0, 0.5))
    values = np.array([method.value() for _ in islice(method.kernels(), 8)])
    assert np.diff(values).max() <= 1e-5 * abs(values).max()
    assert values[-1] < values[0]


@pytest.mark.parametrize(
    ("prior", "interlaced"), [("log-tv", False), ("log-tv", True), ("welsch-tv", False), ("soot-tv", False)]
)
def test_priors_that_are_not_convex_find_the_blur(prior, interlaced):
    found = run_alternation(
        [make_blurred_run(64, interlaced)], Layout(), Config(prior=prior, preset="fast"), KERNEL.shape
    )
    assert found.sum() == pytest.approx(1)
    assert np.sum((found - KERNEL) ** 2) < 0.05  # no blur would give 0.66


def test_a_large_kernel_moves_towards_the_blur_in_few_iterations():
    size, config = (17, 17), Config(prior="log-tv", solve=Solve(iterations=12))
    truth, no_blur = np.pad(KERNEL, ((7, 7), (6, 6))), np.pad([[1]], 8)
    found = run_alternation([make_blurred_run(64)], Layout(), config, size)
    assert np.sum((found - truth) ** 2) < 0.8 * np.sum((no_blur - truth) ** 2)


def test_tall_kernels_agree_whatever_their_shift():
    column = np.pad(np.float32([[0.25], [0.5], [0.25]]), ((64, 64), (0, 0)))
    assert measure_agreement(column, np.roll(column, 40, axis=0)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("size", "taps", "cause"),
    [((3, 30), None, "too large"), ((3, 3), (0, 0.1), "sums to 1"), ((255, 255), None, "up to 3600 taps")],
)
def test_an_impossible_kernel_is_refused(size, taps, cause):
    with pytest.raises(UsageError, match=cause):
        run_alternation([make_blurred_run(24)], Layout(), Config(prior="tv", model=Model(taps=taps)), size)


@pytest.mark.parametrize("prior", ["tv", "tgv"])
def test_a_convex_prior_stays_at_no_blur_and_so_starts_from_an_estimate(prior):
    config, rough = Config(prior=prior, solve=Solve(iterations=20)), KERNEL**1.3 / np.sum(KERNEL**1.3)
    assert run_alternation([make_blurred_run(48)], Layout(), config, KERNEL.shape).max() > 0.95
    found = run_alternation([make_blurred_run(48)], Layout(), config, KERNEL.shape, rough)
    assert np.sum((found - KERNEL) ** 2) < 0.06 and not np.allclose(found, rough, atol=1e-3)
