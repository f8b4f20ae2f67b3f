"""The collaborative Wiener filter, against a plain statement with SciPy's DCT."""

import numpy as np
import pytest
from scipy import fft, ndimage

from vidrestore.operators.warp import warp
from vidrestore.terms.collaborative import TAPER, apply_wiener_filter, build_dct_matrix, compute_patch_power


def filter_with_scipy(noisy, estimates, own, power):
    total, weights = np.zeros((2, *noisy.shape[1:]))
    share = build_dct_matrix(len(noisy))[:, own, None, None]
    for top in range(0, noisy.shape[1] - 4, 4):
        for left in range(0, noisy.shape[2] - 4, 4):
            patch = np.s_[..., top : top + 8, left : left + 8]
            energy = fft.dctn(estimates[patch], norm="ortho") ** 2
            gain = energy / (energy + power)
            weight = TAPER / (np.sum((gain * share) ** 2) + 0.01)
            total[patch] += weight * fft.idctn(gain * fft.dctn(noisy[patch], norm="ortho"), norm="ortho")[own]
            weights[patch] += weight
    return total / weights


@pytest.mark.parametrize(
    ("count", "own", "shape"), [(1, 0, (8, 8)), (4, 3, (12, 64)), (9, 1, (8, 68)), (15, 7, (20, 132))]
)
def test_the_filter_matches_its_statement(count, own, shape):
    rng = np.random.default_rng(count)
    noisy, estimates = rng.normal(100, 10, (2, count, *shape)).astype(np.float32)
    flows = rng.normal(0, 2, (count, shape[0] // 4, shape[1] // 4, 2)).astype(np.float32)
    power = rng.uniform(10, 200, (8, 8))
    moved = (np.array(list(map(warp, stack, flows))) for stack in (2 * noisy - estimates, estimates))
    np.testing.assert_allclose(
        apply_wiener_filter(noisy, estimates, flows, own, power, boost=2),
        filter_with_scipy(*moved, own, power),
        atol=2e-3,
    )


def test_patch_power_is_the_variance_of_smeared_noise_in_each_frequency():
    noise = ndimage.convolve1d(np.random.default_rng(0).normal(size=(8, 40_000)), [0.3, 0.4, 0.3])
    measured = fft.dctn(noise.reshape(8, -1, 8), axes=(0, 2), norm="ortho").var(axis=1)
    power = np.tile((0.4 + 0.6 * np.cos(2 * np.pi * np.fft.fftfreq(48))) ** 2, (48, 1))
    np.testing.assert_allclose(compute_patch_power(power), measured, rtol=0.08)
