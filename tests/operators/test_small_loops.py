"""The compiled stand-ins for NumPy's and SciPy's routines give their answers."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.operators.lines import MARGIN, blur_row
from vidrestore.operators.small import find_median, solve_in_place


def test_the_median_is_numpys_with_any_count_and_with_ties():
    rng = np.random.default_rng(0)
    for count in range(1, 60):
        for values in (rng.standard_normal(count), rng.integers(0, 3, count).astype(float)):
            before = values.copy()
            assert find_median(values) == np.median(before) and np.array_equal(values, before)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_a_positive_definite_system_is_solved(size):
    rng = np.random.default_rng(size)
    design, right = rng.standard_normal((20, size)), rng.standard_normal((size, 3))
    matrix = design.T @ design
    expected = np.linalg.solve(matrix, right)
    solve_in_place(matrix, right)
    assert np.allclose(right, expected)


@pytest.mark.parametrize("width", [3, 64, 101])
def test_each_blurred_row_is_scipys_up_to_the_edges(width):
    rng = np.random.default_rng(width)
    plane, taps = rng.random((9, width), np.float32), rng.random(7, np.float32)
    expected = ndimage.correlate(plane, np.outer(taps, taps), mode="nearest")
    scratch, out = np.zeros((2, width + 4 * MARGIN + 64), np.float32)
    for y in range(len(plane)):
        blur_row(plane, y, taps, scratch, out)
        assert np.allclose(out[MARGIN : MARGIN + width], expected[y], rtol=1e-5)
