import numpy as np
import pytest
from drawn import pan, store_frames
from scipy import ndimage

from vidrestore.damage.kind import Damage
from vidrestore.degrade import degrade_frames
from vidrestore.frames import Layout

FLAT = [(np.full((200, 300), 100, np.uint8),)] * 2


def apply_damage(frames, layout=None, **damage):
    return list(degrade_frames(frames, layout or Layout(), Damage(**damage)))


def draw_noise(**damage):
    return apply_damage(FLAT, **damage)[0][0] - 100.0


def test_blur_then_decimation_match_scipy_and_spare_chroma():
    luma, kernel = store_frames(pan(0, 1, (34, 50)))[0][0], np.float32([[0.5, 0.3, 0], [0, 0, 0.2], [0, 0, 0]])
    chroma = luma[::2, ::2]
    [(small, blue, _)] = apply_damage([(luma, chroma, chroma)], Layout(chroma_step=(2, 2)), kernel=kernel, scale=2)
    expected = ndimage.convolve(luma.astype(float), kernel, mode="reflect").reshape(17, 2, 25, 2).mean((1, 3))
    np.testing.assert_allclose(small, expected, atol=0.501)
    assert blue.shape == (9, 13)
    np.testing.assert_allclose(blue[:8, :12], chroma[:16, :24].reshape(8, 2, 12, 2).mean((1, 3)), atol=0.501)


@pytest.mark.parametrize(("smear", "correlation"), [(0, 0), (1, np.exp(-1 / 4))])
def test_gaussian_noise_has_its_sigma_and_is_smeared_along_rows_only(smear, correlation):
    noise = draw_noise(sigma=6, smear=smear)
    assert noise.std() == pytest.approx(6, rel=0.02)
    assert np.mean(noise[:, 1:] * noise[:, :-1]) / 36 == pytest.approx(correlation, abs=0.03)
    assert np.mean(noise[1:] * noise[:-1]) / 36 == pytest.approx(0, abs=0.03)


def test_sigma_is_in_eight_bit_levels_at_any_depth():
    [(plane,)] = apply_damage([(np.full((200, 300), 400, np.uint16),)], Layout(depth=10), sigma=5)
    assert plane.std() == pytest.approx(20, rel=0.02)


def test_poisson_noise_comes_in_photons():
    noise = draw_noise(gain=4)
    assert (noise % 4 == 0).all()
    assert (noise.mean(), noise.var()) == pytest.approx((0, 400), rel=0.03, abs=0.3)


def test_impulses_are_black_or_white():
    levels, counts = np.unique(draw_noise(impulses=0.1) + 100, return_counts=True)
    assert levels.tolist() == [0, 100, 255]
    assert counts / counts.sum() == pytest.approx([0.05, 0.9, 0.05], abs=0.005)


def test_noise_follows_the_seed_and_differs_between_frames():
    first, again, other = (np.array(apply_damage(FLAT, sigma=5, seed=seed)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    assert (first[0] != first[1]).any()


@pytest.mark.parametrize(("order", "rows"), [("tff", [0, 1, 0, 1]), ("bff", [1, 0, 1, 0])])
def test_interlacing_weaves_pairs_and_keeps_a_last_odd_frame(order, rows):
    frames = apply_damage([(np.full((4, 1), number, np.uint8),) for number in range(3)], interlace=order)
    assert [frame[0].ravel().tolist() for frame in frames] == [rows, [2] * 4]
