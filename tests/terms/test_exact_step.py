"""The presets' data step, against a dense solve of the problem that it states."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.frames import Noise
from vidrestore.operators.observation import Observation
from vidrestore.terms.exact import FLATNESS, apply_data_step, deblur_rows, summarise_data_step

SHAPE = (36, 36)
ROUND = np.outer([1, 2, 1], [1, 4, 6, 4, 1]) / 64
ECHO = np.array([[0, 0, 0.15, 0.6, 0.1, -0.05, 0.2]])
SKEW = np.array([[0.1, 0, 0], [0.1, 0.5, 0.1], [0, 0, 0.2]])


def solve_step_densely(estimate, samples, kernel, scale, parity, damping):
    basis = np.eye(estimate.size).reshape(-1, *SHAPE)
    seen = ndimage.convolve(basis, kernel[None], mode="reflect")
    seen = seen.reshape(len(basis), SHAPE[0] // scale, scale, -1, scale).mean(axis=(2, 4))
    matrix = (seen if parity is None else seen[:, parity::2]).reshape(len(basis), -1).T
    axes = (2,) if len(kernel) == 1 and scale == 1 else (1, 2)
    gradient = np.hstack([np.diff(basis, axis=axis).reshape(len(basis), -1) for axis in axes]).T
    normal = matrix.T @ matrix + damping * (gradient.T @ gradient + FLATNESS * np.eye(len(basis)))
    return estimate + np.linalg.solve(normal, matrix.T @ (samples.ravel() - matrix @ estimate.ravel())).reshape(SHAPE)


def test_sharpened_rows_are_the_minimiser_from_the_rows_under_the_reversed_kernel():
    samples = np.random.default_rng(0).normal(128, 10, SHAPE).astype(np.float32)
    expected = solve_step_densely(ndimage.correlate(samples, ECHO, mode="reflect"), samples, ECHO, 1, None, 0.03)
    assert abs(deblur_rows(samples, ECHO.astype(np.float32), 0.03) - expected)[:, 14:-14].max() < 0.3


@pytest.mark.parametrize(
    ("kernel", "scale", "parity", "border", "tolerance"),
    [
        (ROUND, 1, None, 10, 0.02),
        (ROUND, 2, None, 10, 0.02),
        (ROUND, 3, None, 10, 0.02),
        (ROUND[1:2] * 2, 1, 1, 10, 0.02),
        (ROUND, 1, 0, 10, 0.4),
        (ROUND, 1, 1, 10, 0.4),
        (ECHO, 1, 0, 14, 0.4),
        (SKEW, 1, None, 10, 0.4),
        (SKEW, 2, 1, 14, 0.4),
    ],
)
def test_the_step_is_the_minimiser(kernel, scale, parity, border, tolerance):
    """Away from the borders, which the dense solve takes for mirrors."""
    rng = np.random.default_rng(0)
    truth, estimate = rng.normal(128, 10, (2, *SHAPE)).astype(np.float32)
    observation = Observation(SHAPE, kernel.astype(np.float32), scale, parity)
    samples = observation.apply(truth)
    difference = apply_data_step(estimate, samples, observation, 0.03) - solve_step_densely(
        estimate, samples, kernel, scale, parity, 0.03
    )
    assert abs(difference[border : SHAPE[0] - border, border : SHAPE[1] - border]).max() < tolerance


def test_unlike_sides_send_no_stripes_across_the_picture():
    """A smear of 7 pixels stops a period of 7, so nothing in the samples would hold such stripes back."""
    ramp = np.tile(np.linspace(30, 220, 128, dtype=np.float32), (4, 1))
    assert abs(deblur_rows(ramp, np.full((1, 7), 1 / 7, np.float32), 1e-3) - ramp)[:, 8:-8].max() < 5


def test_with_no_blur_the_samples_replace_their_rows():
    estimate, samples = np.zeros((8, 8), np.float32), np.ones((4, 8), np.float32)
    result = apply_data_step(estimate, samples, Observation((8, 8), parity=1), 1.0)
    assert (result[1::2] == 1).all() and (result[::2] == 0).all() and (estimate == 0).all()


@pytest.mark.parametrize("scale", [1, 2])
def test_the_summary_gives_the_noise_that_the_step_lets_through(scale):
    observation = Observation((240, 240), ROUND.astype(np.float32), scale)
    noise = np.random.default_rng(0).normal(0, 3, (240 // scale, 240 // scale)).astype(np.float32)
    passed = apply_data_step(np.zeros((240, 240), np.float32), noise, observation, 0.01)
    assert summarise_data_step(observation, 0.01, Noise(3)).noise_sigma == pytest.approx(passed.std(), rel=0.05)
