"""The 7x7 mean, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.operators.blur import smooth_plane


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (4, 4), (20, 37)])
def test_it_is_the_mean_with_mirrored_edges(shape):
    plane = np.random.default_rng(0).normal(0, 10, shape).astype(np.float32)
    np.testing.assert_allclose(smooth_plane(plane), ndimage.uniform_filter(plane, 7, mode="mirror"), atol=1e-4)
