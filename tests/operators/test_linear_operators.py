"""Every operator against its transpose, its step-size bounds and a plain NumPy statement."""

import numpy as np
import pytest
from oracles import GHOST, SHAPE, build_dense_matrix, make_noise
from scipy import ndimage

from vidrestore.config.model import PRIORS, Model
from vidrestore.operators.blur import apply_blur_adjoint, blur
from vidrestore.operators.linear import ObservationOperator, iterate_lattices
from vidrestore.operators.motion_difference import MotionDifference
from vidrestore.operators.observation import Observation
from vidrestore.operators.stencil import GRADIENTS, Stencil
from vidrestore.operators.warp import count_blocks
from vidrestore.operators.wavelet_frame import WaveletFrame
from vidrestore.terms.priors import PriorInputs, build_prior

OPERATORS = {
    "identity": ObservationOperator(Observation(SHAPE)),
    "field": ObservationOperator(Observation((7, 6), parity=1)),
    "ghost on a field": ObservationOperator(Observation(SHAPE, GHOST, parity=0)),
    "blur": ObservationOperator(Observation(SHAPE, make_noise((3, 4)))),
    "blur on a field": ObservationOperator(Observation((9, 6), make_noise((3, 2)), parity=1)),
    "decimation": ObservationOperator(Observation((6, 9), scale=3)),
    "decimated blur on a field": ObservationOperator(Observation((12, 8), make_noise((3, 3)), 2, 1)),
    "motion": MotionDifference(2 * make_noise((*count_blocks(SHAPE), 2)), SHAPE),
    "db2": WaveletFrame("db2", 2, (8, 5)),
    **{name: Stencil(filters, SHAPE) for name, filters in GRADIENTS.items()},
    **{
        f"{prior} {index}": operator
        for prior in PRIORS
        if prior in ("sltv", "tgv", "tvsg", "wavelet")
        for index, (operator, _) in enumerate(build_prior(prior, PriorInputs(SHAPE, 10.0, 10.0, Model())))
    },
}
every_operator = pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)


def make_frames(operator, seed=0):
    return make_noise((operator.arity, operator.depth, *operator.shape), seed)


@every_operator
def test_adjoint_adds_the_transpose_with_each_frames_gain(operator):
    before = make_frames(operator)
    values = make_noise(operator.apply(list(before)).shape, 1)
    gains = [-0.5, 2.0][: operator.arity]
    after = before.copy()
    operator.add_adjoint(values, list(after), gains)
    transposed = (build_dense_matrix(operator).T @ values.ravel()).reshape(before.shape)
    np.testing.assert_allclose(after, before + np.reshape(gains, (-1, 1, 1, 1)) * transposed, atol=1e-5)


@every_operator
def test_bounds_cover_the_operator(operator):
    matrix = build_dense_matrix(operator)
    bound = np.broadcast_to(operator.bound, operator.apply(list(make_frames(operator))).shape).ravel()
    assert np.linalg.norm(matrix / np.sqrt(bound)[:, None], 2) <= 1.001
    assert operator.squared_norm == pytest.approx(np.linalg.norm(matrix, 2) ** 2, rel=0.08)


@every_operator
def test_majorants_lie_above_the_weighted_normal_matrix(operator):
    shape = operator.apply(list(make_frames(operator))).shape
    weights = np.abs(make_noise(shape[1:]))
    scaled = np.sqrt(np.broadcast_to(weights, shape).reshape(-1, 1)) * build_dense_matrix(operator)
    for block, majorant in zip(np.hsplit(scaled, operator.arity), operator.compute_majorants(weights), strict=True):
        diagonal = np.broadcast_to(majorant, (operator.depth, *operator.shape)).ravel()
        assert np.linalg.eigvalsh(np.diag(diagonal) - block.T @ block).min() > -1e-4


@pytest.mark.parametrize("name", [name for name, operator in OPERATORS.items() if operator.period])
def test_groups_have_orthogonal_rows_of_the_stated_energy(name):
    operator = OPERATORS[name]
    matrix, energies = build_dense_matrix(operator), operator.row_energies
    for group in iterate_lattices(operator.period):
        rows = matrix[np.arange(energies.size).reshape(energies.shape)[group].ravel()]
        expected = energies[group].ravel() * rows.any(axis=1)
        np.testing.assert_allclose(rows @ rows.T, np.diag(expected), atol=1e-5)


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (4, 1), (2, 6), (5, 5), (3, 19)])
def test_blur_is_a_mirrored_convolution_even_with_a_kernel_wider_than_the_plane(size):
    plane, other, kernel = make_noise(SHAPE), make_noise(SHAPE, 1), make_noise(size, 2)
    np.testing.assert_allclose(blur(plane, kernel), ndimage.convolve(plane, kernel, mode="reflect"), atol=1e-5)
    assert np.vdot(blur(plane, kernel), other) == pytest.approx(
        np.vdot(plane, apply_blur_adjoint(other, kernel)), abs=1e-4
    )


def test_observation_blurs_then_averages_blocks_then_takes_a_field():
    plane, kernel = make_noise((12, 9)), make_noise((3, 3), 1)
    expected = ndimage.convolve(plane, kernel, mode="reflect").reshape(4, 3, 3, 3).mean(axis=(1, 3))[1::2]
    np.testing.assert_allclose(Observation((12, 9), kernel, 3, 1).apply(plane), expected, atol=1e-5)


def test_motion_difference_subtracts_the_moved_neighbour():
    frames = make_noise((2, 1, *SHAPE))
    flow = np.broadcast_to(np.float32([2, -1]), (*count_blocks(SHAPE), 2)).copy()
    expected = frames[0, 0] - ndimage.shift(frames[1, 0], (1, -2), order=0, mode="reflect")
    np.testing.assert_allclose(MotionDifference(flow, SHAPE).apply(list(frames))[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "smoothing"), [("centred", [0, 1 / 2, 0]), ("prewitt", [1 / 6] * 3), ("sobel", [1 / 8, 2 / 8, 1 / 8])]
)
def test_edge_filters_match_their_definitions(name, smoothing):
    plane, taps = make_noise(SHAPE), np.outer(smoothing, [-1, 0, 1])
    expected = np.array([ndimage.correlate(plane, taps), ndimage.correlate(plane, taps.T)])
    np.testing.assert_allclose(OPERATORS[name].apply([plane[None]])[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1], atol=1e-6)


@pytest.mark.parametrize("name", GRADIENTS)
def test_every_gradient_measures_a_ramps_slope(name):
    rows, columns = np.indices(SHAPE, np.float32)
    slopes = OPERATORS[name].apply([(3 * rows + 4 * columns)[None]])
    np.testing.assert_allclose(np.hypot(*slopes)[1:-1, 1:-1], 5, rtol=1e-5)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4"])
def test_wavelet_frame_is_tight_and_its_inside_ignores_the_borders(wavelet):
    frame, picture = WaveletFrame(wavelet, 2, (27, 32)), make_noise((1, 27, 32))
    back = np.zeros_like(picture)
    frame.add_adjoint(frame.apply([picture]), [back], [1.0])
    np.testing.assert_allclose(back, picture, atol=1e-5)
    assert frame.inside.any(axis=(1, 2)).all()
    np.testing.assert_allclose((frame.inside * frame.apply([np.ones_like(picture)]))[1:], 0, atol=1e-6)
