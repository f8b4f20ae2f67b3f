"""Every solver against an independent minimum: CVXPY's, or a dense solve."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from oracles import DEFOCUS, GHOST, SHAPE, build_window_matrix, make_tiny_problem, minimise_with_cvxpy

from vidrestore.config.model import SOLVERS, FunctionClass, Solve
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.parallel.link import make_local_links
from vidrestore.solvers import load_solver
from vidrestore.solvers.distributed import solve_part, split_in_halves
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Interval

PROBLEMS = {
    "denoise": {},
    "archive": {"kernel": GHOST, "fields": True},
    "quadratic motion": {"kernel": DEFOCUS, "temporal": "quadratic"},
    "poisson": {"prior": "hybrid", "gradient": "roberts", "kernel": DEFOCUS, "data": "poisson", "frames": 1},
    "laplace": {"gradient": "sobel", "isotropic": False, "kernel": GHOST, "data": "laplace", "frames": 2},
    "huber": {"prior": "huber", "kernel": GHOST, "fields": True, "temporal": "quadratic"},
    "long": {"frames": 13},
    **{prior: {"prior": prior, "frames": 2} for prior in ("sltv", "tgv", "tvsg", "wavelet")},
}
CONVEX = [name for name, entry in SOLVERS.items() if entry.kind >= FunctionClass.CONVEX]
QUADRATIC = [name for name, entry in SOLVERS.items() if not entry.constraints and name != "direct"]


@cache
def find_minimum(problem, bounded=True):
    return minimise_with_cvxpy(*make_tiny_problem(**PROBLEMS[problem]), bounded)


def run_solver(name, objective, window, iterations=600, **settings):
    load_solver(name)(objective, window, Solve(**settings), Progress(iterations))
    return window


def assert_at_minimum(problem, objective, window):
    assert objective.value(window) == pytest.approx(find_minimum(problem), rel=1e-3)
    np.testing.assert_allclose(window[:, 0], objective.bounds.prox(window[:, 0]), atol=0.05)


@pytest.mark.parametrize(
    ("problem", "solver"),
    [
        *((problem, solver) for problem in ("denoise", "archive") for solver in CONVEX if solver != "ppxa-plain"),
        *(("quadratic motion", solver) for solver in ("vmfb", "palm", "condat", "distributed")),
        *((problem, solver) for problem in ("poisson", "laplace") for solver in ("distributed", "condat", "ppxa")),
        *((problem, "distributed") for problem in ("sltv", "tgv", "tvsg", "wavelet", "huber")),
        *(("tgv", solver) for solver in ("condat", "ppxa", "dbfb")),
        ("huber", "admm"),
        ("long", "distributed"),
    ],
)
def test_solver_reaches_the_minimum(problem, solver):
    objective, window = make_tiny_problem(**PROBLEMS[problem])
    assert_at_minimum(problem, objective, run_solver(solver, objective, window, 1000 if problem == "laplace" else 500))


@pytest.mark.parametrize(
    "settings", [{"order": "shuffled"}, {"preconditioner": "norm"}, {"preconditioner": "bound"}, {"sweeps": 3}], ids=str
)
def test_dual_blocks_reach_the_minimum_with_any_setting(settings):
    objective, window = make_tiny_problem()
    assert_at_minimum("denoise", objective, run_solver("dbfb", objective, window, 300, **settings))


def test_half_quadratic_reaches_the_unconstrained_minimum():
    objective, window = make_tiny_problem(**PROBLEMS["huber"])
    value = objective.value(run_solver("half-quadratic", objective, window, 200))
    assert value == pytest.approx(find_minimum("huber", bounded=False), rel=1e-4)


def test_admm_keeps_to_a_support():
    objective, window = make_tiny_problem("quadratic", kernel=DEFOCUS, temporal="quadratic")
    objective = replace(objective, bounds=Interval(0.0, np.pad(np.full((4, 5), 255, np.float32), 1)))
    run_solver("admm", objective, window, 200)
    assert objective.value(window) == pytest.approx(minimise_with_cvxpy(objective, window), rel=1e-4)
    assert not window[:, 0, 0].any()


@pytest.mark.parametrize("problem", ["poisson", "laplace"])
def test_accelerated_ppxa_takes_the_same_steps_as_the_plain_one(problem):
    fast, slow = (run_solver(name, *make_tiny_problem(**PROBLEMS[problem]), 15) for name in ("ppxa", "ppxa-plain"))
    np.testing.assert_allclose(fast, slow, atol=0.01)


def solve_densely(objective, window):
    normal, target = 0, 0
    for term in objective.terms:
        matrix, shape = build_window_matrix(term, window.shape), term.apply(window).shape
        weighted = matrix.T * np.broadcast_to(term.penalty.weight, shape).ravel()
        normal += weighted @ matrix
        target += weighted @ np.broadcast_to(term.penalty.target, shape).ravel()
    return np.linalg.solve(normal, target).reshape(window.shape)


@pytest.mark.parametrize("solver", QUADRATIC)
@pytest.mark.parametrize("damage", [{"kernel": DEFOCUS}, {"kernel": GHOST, "fields": True}], ids=["blur", "archive"])
def test_quadratic_solvers_agree_with_a_dense_solve(solver, damage):
    objective, window = make_tiny_problem("quadratic", frames=2, temporal="quadratic", **damage)
    expected = solve_densely(objective, window)
    np.testing.assert_allclose(run_solver(solver, objective, window, 120), expected, atol=0.01)


def test_direct_solver_is_exact_or_refuses():
    objective, window = make_tiny_problem("quadratic", kernel=DEFOCUS, temporal=None)
    expected = solve_densely(objective, window)
    np.testing.assert_allclose(run_solver("direct", objective, window), expected, atol=0.001)
    with pytest.raises(UsageError, match=r"symmetric kernel; try cg"):
        run_solver("direct", *make_tiny_problem("quadratic", kernel=GHOST, temporal=None))


def test_gauss_seidel_is_the_textbook_iteration():
    objective, window = make_tiny_problem("quadratic", frames=1, kernel=DEFOCUS)
    data, prior = (build_window_matrix(term, window.shape) for term in objective.terms)
    normal = data.T @ data + objective.terms[1].penalty.weight * prior.T @ prior
    target = data.T @ objective.terms[0].penalty.target.ravel()
    expected = np.linalg.solve(np.tril(normal), target - np.triu(normal, 1) @ window.ravel())
    np.testing.assert_allclose(
        run_solver("gauss-seidel", objective, window, 1)[0, 0], expected.reshape(SHAPE), atol=1e-3
    )


@pytest.mark.parametrize("prior", ["soot-tv", "log-tv", "welsch-tv", "tv", "sltv", "tgv", "tvsg"])
def test_variable_metric_objective_never_rises(prior):
    objective, window = make_tiny_problem(prior, frames=2, kernel=GHOST, fields=True, temporal="quadratic")
    progress = Progress(15, objective=objective.value)
    load_solver("vmfb")(objective, window, Solve(sweeps=40), progress)
    values = np.array([record.value for record in progress.history])
    assert len(values) == 16
    assert np.diff(values).max() <= 1e-6 * abs(values).max()
    assert values[-1] < values[0] - 100


def solve_on_ranks(runs, iterations, tolerance=0.0):
    def on_rank(owns, link):
        objective, window = make_tiny_problem(**PROBLEMS["long"])
        solve_part(objective, window, owns, Solve(), Progress(iterations, tolerance), link)
        return window[owns]

    with ThreadPoolExecutor(len(runs)) as pool:
        return np.concatenate(list(pool.map(on_rank, runs, make_local_links(len(runs)))))


def test_linked_units_reach_the_one_process_minimum():
    objective, _ = make_tiny_problem(**PROBLEMS["long"])
    assert_at_minimum("long", objective, solve_on_ranks([range(6), range(6, 7), range(7, 13)], 400))


def test_linked_units_and_their_twin_stop_together_and_agree_bit_for_bit():
    (objective, twin), progress = make_tiny_problem(**PROBLEMS["long"]), Progress(200, 1e-4)
    load_solver("distributed")(objective, twin, Solve(), progress)
    assert 4 < progress.done < 100
    np.testing.assert_array_equal(solve_on_ranks(split_in_halves(13), 200, 1e-4), twin)


def test_solver_stops_at_its_tolerance():
    objective, window = make_tiny_problem()
    progress = Progress(5000, tolerance=1e-6)
    load_solver("dbfb")(objective, window, Solve(), progress)
    assert progress.done < 1000
    assert_at_minimum("denoise", objective, window)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "direct"])
def test_a_nan_stops_every_solver_with_a_clear_error(solver):
    objective, window = make_tiny_problem("quadratic", temporal="quadratic")
    objective.terms[0].penalty.target[0, 2, 2] = np.nan
    with pytest.raises(VidrestoreError, match="NaN or an infinity"):
        run_solver(solver, objective, window)
