"""The noise estimate, against noise that the test adds to moving texture."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.damage.noise.measurement import measure
from vidrestore.damage.noise.tracking import with_noise
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem


def moving(count, seed=0):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(160, 224)), 1.5)
    return np.array(
        [ndimage.shift(128 + 25 * texture / texture.std(), (0.4 * t, 1.3 * t), mode="wrap") for t in range(count)]
    )


def noisy(clip, sigma, smear=0.0):
    noise = np.random.default_rng(1).normal(size=clip.shape)
    noise = ndimage.gaussian_filter1d(noise, smear, axis=-1) if smear else noise
    return clip + sigma * noise / noise.std()


def as_pictures(clip, depth=8, cuts=()):
    layout = Layout(depth)
    return [
        Picture((layout.to_stored(frame.astype(np.float32)),), range(2 * t, 2 * t + 2), cut=t in cuts)
        for t, frame in enumerate(clip)
    ]


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("sigma", [2, 10, 30])
def test_white_noise_is_measured_in_8_bit_levels(sigma, depth):
    (noise,) = measure(as_pictures(noisy(moving(2), sigma), depth), Layout(depth))
    assert noise.sigma == pytest.approx(sigma, rel=0.08, abs=0.3)
    assert abs(noise.across) < 0.12 and abs(noise.down) < 0.12


def test_smeared_noise_shows_in_the_spectrum():
    (noise,) = measure(as_pictures(noisy(moving(2), 6, smear=1.2)), Layout())
    assert noise.sigma == pytest.approx(6, rel=0.1)
    assert (noise.across, noise.across2, noise.down) == pytest.approx((0.84, 0.5, 0), abs=0.1)


def test_moving_texture_is_not_noise():
    assert measure(as_pictures(moving(2)), Layout())[0].sigma < 1


def test_bars_and_clipped_highlights_do_not_lower_the_estimate():
    clip = noisy(moving(2), 8)
    clip[:, :40], clip[:, -40:], clip[:, :, :60] = 16, noisy(np.full((2, 40, 224), 16.0), 1), 255
    assert measure(as_pictures(clip), Layout())[0].sigma == pytest.approx(8, rel=0.1)


def test_a_single_picture_is_measured_too():
    assert measure(as_pictures(noisy(np.full((1, 96, 96), 128.0), 5)), Layout())[0].sigma == pytest.approx(5, rel=0.1)


def test_each_shot_has_its_own_noise():
    clip = np.concatenate([noisy(moving(7), 3), noisy(moving(6, seed=5), 12)])
    sigmas = [p.noise[0].sigma for p in with_noise(as_pictures(clip, cuts=(7,)), Problem(), Workers(1))]
    assert sigmas == pytest.approx([3] * 7 + [12] * 6, rel=0.1)
