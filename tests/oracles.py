"""Independent statements of the model: dense matrices, and the priors' formulas in NumPy and CVXPY."""

import cvxpy as cp
import numpy as np
from scipy import ndimage

from vidrestore.config.model import Model
from vidrestore.operators.linear import ObservationOperator
from vidrestore.operators.motion_difference import MotionDifference
from vidrestore.operators.observation import Observation
from vidrestore.operators.warp import count_blocks
from vidrestore.terms.data import Laplace, Poisson
from vidrestore.terms.penalties import Huber, Interval, Norm, Squares
from vidrestore.terms.priors import PriorInputs, build_prior
from vidrestore.terms.term import Objective, Term

SHAPE = (6, 7)
GHOST = np.array([[0.1, 0.7, -0.1, 0.0, 0.3]], np.float32)
DEFOCUS = (np.outer([1, 4, 1], [1, 4, 1]) / 36).astype(np.float32)


def make_noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def build_dense_matrix(operator):
    """Return an operator's matrix, from its responses to single pixels."""
    shape = (operator.arity, operator.depth, *operator.shape)
    pixels = np.eye(np.prod(shape), dtype=np.float32)
    return np.array([operator.apply(list(pixel.reshape(shape))).ravel() for pixel in pixels], np.float64).T


def build_window_matrix(term, shape):
    """Return a term's matrix on a whole flattened window."""
    columns = np.arange(np.prod(shape)).reshape(shape)[list(term.frames), : term.operator.depth].ravel()
    own = build_dense_matrix(term.operator)
    matrix = np.zeros((len(own), np.prod(shape)))
    matrix[:, columns] = own
    return matrix


def make_tiny_problem(prior="tv", frames=3, kernel=None, fields=False, data="gaussian", temporal="l1", **model):
    """Return a small objective with active bounds and a weight for each pixel, and the window to start from."""
    rng = np.random.default_rng(3)
    truth = ndimage.uniform_filter(rng.uniform(0, 200, SHAPE), 2).astype(np.float32)
    terms = []
    for frame in range(frames):
        observation = Observation(SHAPE, kernel, parity=frame % 2 if fields else None)
        samples = observation.apply(truth)[None]
        samples = np.abs(samples + 10 * make_noise(samples.shape, frame))
        weight = rng.choice([0, 0.5, 1, 1, 1, 1], samples.shape[1:]).astype(np.float32) if fields else 1.0
        penalty = {
            "gaussian": Squares(weight, samples),
            "poisson": Poisson(100 * weight, samples),
            "laplace": Laplace(10 * weight, samples),
        }[data]
        terms.append(Term(ObservationOperator(observation), penalty, (frame,)))
        terms += [Term(*part, (frame,)) for part in build_prior(prior, PriorInputs(SHAPE, 10.0, 10.0, Model(**model)))]
        if frame and temporal:
            motion = MotionDifference(0.4 * make_noise((*count_blocks(SHAPE), 2), frame), SHAPE)
            confidence = rng.uniform(0, 1, SHAPE).astype(np.float32)
            penalty = Norm(4.0, pattern=confidence) if temporal == "l1" else Squares(0.5 * confidence)
            terms.append(Term(motion, penalty, (frame - 1, frame)))
    objective = Objective(terms, Interval(70.0, 130.0), primal_step=1.0)
    return objective, objective.make_window([np.full(SHAPE, 100, np.float32)] * frames)


def express_in_cvxpy(penalty, values, shape):
    """Return a convex penalty of the flattened stack `values`, as a CVXPY expression."""

    def spread(diagonal):
        return np.broadcast_to(diagonal, shape).ravel().astype(float)

    match penalty:
        case Squares():
            return spread(penalty.weight) @ cp.square(values - spread(penalty.target)) / 2
        case Huber():
            return spread(penalty.weight) @ cp.huber(values, penalty.threshold) / 2
        case Laplace():
            return spread(penalty.weight) @ cp.abs(values - spread(penalty.target))
        case Poisson():
            return spread(penalty.weight) @ cp.kl_div(spread(penalty.target), values)
        case Norm(isotropic=True):
            lengths = cp.norm(cp.reshape(values, (shape[0], -1), order="C"), axis=0)
            return penalty.weight * spread(penalty.pattern)[: lengths.size] @ lengths
        case Norm():
            return penalty.weight * spread(penalty.pattern) @ cp.abs(values)


def minimise_with_cvxpy(objective, window, bounded=True):
    """Return the least value of a convex objective."""
    x = cp.Variable(window.size)
    value = sum(
        express_in_cvxpy(term.penalty, build_window_matrix(term, window.shape) @ x, term.apply(window).shape)
        for term in objective.terms
    )
    pictures = x[np.arange(window.size).reshape(window.shape)[:, 0].ravel()]
    low, high = (np.broadcast_to(side, window[:, 0].shape).ravel() for side in vars(objective.bounds).values())
    constraints = [pictures >= low, pictures <= high] if bounded else []
    return cp.Problem(cp.Minimize(value), constraints).solve(solver=cp.CLARABEL)
