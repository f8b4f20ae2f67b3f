import numpy as np
import pytest
from drawn import draw_still
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from vidrestore.jobs.tools.metrics import measure_psnr, score_plane

CLEAN = draw_still(0, (48, 64)).astype(float)
NOISY = CLEAN + 8 * np.random.default_rng(0).standard_normal(CLEAN.shape)


def test_scores_match_scikit_image():
    found = score_plane(CLEAN, NOISY)
    ssim = structural_similarity(CLEAN, NOISY, data_range=255, gaussian_weights=True, use_sample_covariance=False)
    assert found.ssim == pytest.approx(ssim, abs=1e-9)
    assert [found.psnr, measure_psnr(CLEAN, NOISY)] == pytest.approx(
        [peak_signal_noise_ratio(CLEAN, NOISY, data_range=255)] * 2
    )
    assert found.snr == pytest.approx(20 * np.log10(np.linalg.norm(CLEAN) / np.linalg.norm(NOISY - CLEAN)))


def test_scores_add_up_by_their_errors_and_not_by_their_decibels():
    whole = score_plane(CLEAN, NOISY) + score_plane(CLEAN, CLEAN)
    assert whole.psnr == pytest.approx(measure_psnr(CLEAN, NOISY) + 10 * np.log10(2))


def test_a_plane_smaller_than_the_window_has_a_score():
    assert score_plane(CLEAN[:4, :4], CLEAN[:4, :4]).ssim == pytest.approx(1)
