"""The block warp, against a plain NumPy statement and against true motion."""

import numpy as np
import pytest

from vidrestore.operators.warp import PHASES, apply_warp_adjoint, count_blocks, expand_blocks, warp

SHAPES = [(1, 1), (3, 18), (16, 16), (37, 50)]


def make_random_case(shape):
    rng = np.random.default_rng(shape)
    flow = np.round(rng.normal(0, 4, (*count_blocks(shape), 2)) * PHASES) / PHASES
    return *rng.normal(0, 1, (2, *shape)).astype(np.float32), flow.astype(np.float32)


def warp_with_numpy(plane, flow, absolute):
    margin = 40
    padded = np.pad(plane, margin, mode="symmetric")
    shifts, out = expand_blocks(flow, plane.shape), np.empty(plane.shape)
    for y, x in np.ndindex(plane.shape):
        taps, indices = [], []
        for position in (y + float(shifts[y, x, 1]), x + float(shifts[y, x, 0])):
            near = np.floor(position) + np.arange(-2, 4)
            weights = np.sinc(near - position) * np.sinc((near - position) / 3)
            taps.append(abs(weights / weights.sum()) if absolute else weights / weights.sum())
            indices.append(near.astype(int) + margin)
        out[y, x] = taps[0] @ padded[np.ix_(*indices)] @ taps[1]
    return out


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_warp_matches_its_statement_and_its_adjoint(shape, absolute):
    plane, other, flow = make_random_case(shape)
    moved = warp(plane, flow, absolute=absolute)
    np.testing.assert_allclose(moved, warp_with_numpy(plane, flow, absolute), atol=1e-5)
    assert np.vdot(moved, other) == pytest.approx(
        np.vdot(plane, apply_warp_adjoint(other, flow, absolute=absolute)), abs=1e-3
    )


def test_no_motion_changes_no_bit():
    plane, _, flow = make_random_case((37, 50))
    assert np.array_equal(warp(plane, 0 * flow), plane)


def test_a_flow_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        warp(np.zeros((16, 16), np.float32), np.zeros((5, 4, 2), np.float32))
