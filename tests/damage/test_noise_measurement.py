"""The noise estimate, against noise that the test adds to moving texture."""

from dataclasses import replace

import numpy as np
import pytest
from drawn import pan
from scipy import ndimage, signal

from vidrestore.config.commands import apply_command_defaults
from vidrestore.config.schema import Config
from vidrestore.damage.noise.measurement import measure_noise
from vidrestore.damage.noise.tracking import track_noise
from vidrestore.engines import solve
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem


def draw_moving_texture(count, seed=0):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(160, 224)), 1.5)
    return np.array(
        [ndimage.shift(128 + 25 * texture / texture.std(), (0.4 * t, 1.3 * t), mode="wrap") for t in range(count)]
    )


def add_noise(clip, sigma, smear=0.0):
    noise = np.random.default_rng(1).normal(size=clip.shape)
    noise = ndimage.gaussian_filter1d(noise, smear, axis=-1) if smear else noise
    return clip + sigma * noise / noise.std()


def make_pictures(clip, depth=8, cuts=()):
    layout = Layout(depth)
    return [
        Picture((layout.to_stored(frame.astype(np.float32)),), range(2 * t, 2 * t + 2), cut=t in cuts)
        for t, frame in enumerate(clip)
    ]


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("sigma", [2, 10, 30])
def test_white_noise_is_measured_in_8_bit_levels(sigma, depth):
    (noise,) = measure_noise(make_pictures(add_noise(draw_moving_texture(2), sigma), depth), Layout(depth))
    assert noise.sigma == pytest.approx(sigma, rel=0.08, abs=0.3)
    assert abs(noise.across) < 0.12 and abs(noise.down) < 0.12


def test_smeared_noise_shows_in_the_spectrum():
    (noise,) = measure_noise(make_pictures(add_noise(draw_moving_texture(2), 6, smear=1.2)), Layout())
    assert noise.sigma == pytest.approx(6, rel=0.1)
    assert (noise.across, noise.across2, noise.down) == pytest.approx((0.84, 0.5, 0), abs=0.1)


def test_moving_texture_is_not_noise():
    assert measure_noise(make_pictures(draw_moving_texture(2)), Layout())[0].sigma < 1


def test_bars_and_clipped_highlights_do_not_lower_the_estimate():
    clip = add_noise(draw_moving_texture(2), 8)
    clip[:, :40], clip[:, -40:], clip[:, :, :60] = 16, add_noise(np.full((2, 40, 224), 16.0), 1), 255
    assert measure_noise(make_pictures(clip), Layout())[0].sigma == pytest.approx(8, rel=0.1)


def test_a_single_picture_is_measured_too():
    assert measure_noise(make_pictures(add_noise(np.full((1, 96, 96), 128.0), 5)), Layout())[0].sigma == pytest.approx(
        5, rel=0.1
    )


def test_each_shot_has_its_own_noise():
    clip = np.concatenate([add_noise(draw_moving_texture(7), 3), add_noise(draw_moving_texture(6, seed=5), 12)])
    sigmas = [p.noise[0].sigma for p in track_noise(make_pictures(clip, cuts=(7,)), Problem(), Workers(1))]
    assert sigmas == pytest.approx([3] * 7 + [12] * 6, rel=0.1)


def draw_fine_texture(count, speed, seed=0):
    """Texture so fine that it aliases, and vanishes from a thumbnail."""
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(320, 512)), 0.9)
    texture = 128 + 25 * texture / texture.std()
    moved = (ndimage.shift(texture, np.multiply(speed, t), mode="grid-wrap") for t in range(count))
    return np.array([picture[:192, :320] for picture in moved])


def make_fields(clip):
    return [replace(p, fields=range(t, t + 1), parity=t % 2) for t, p in enumerate(make_pictures(clip))]


def track_pictures(pictures, depth=8):
    return list(track_noise(pictures, Problem(Layout(depth)), Workers(1)))


@pytest.mark.parametrize("copies", [2, 3])
def test_repeated_frames_do_not_hide_the_noise(copies):
    clip = add_noise(draw_moving_texture(4), 5).repeat(copies, axis=0)
    assert measure_noise(make_pictures(clip), Layout())[0].sigma == pytest.approx(5, rel=0.1)


def test_a_whip_pan_is_not_noise():
    assert measure_noise(make_pictures(add_noise(draw_fine_texture(3, (5.2, 61.3)), 2)), Layout())[
        0
    ].sigma == pytest.approx(2, rel=0.25)


def test_the_aliasing_of_fields_is_not_noise():
    picture = track_pictures(make_fields(add_noise(draw_fine_texture(8, (0.45, 0.3)), 2)))[0]
    assert picture.noise[0].sigma == pytest.approx(2, rel=0.3)
    assert picture.noise_scales == ()


@pytest.mark.parametrize("share", [0.4, 0.7])
def test_noise_that_partly_repeats_is_measured_whole(share):
    noise = signal.lfilter([(1 - share**2) ** 0.5], [1, -share], add_noise(np.zeros((16, 160, 224)), 5), axis=0)[-4:]
    assert measure_noise(make_pictures(draw_moving_texture(1) + noise), Layout())[0].sigma == pytest.approx(5, rel=0.1)


def test_a_slow_drift_is_not_noise_that_repeats():
    assert measure_noise(make_pictures(add_noise(draw_fine_texture(4, (0.03, 0.05)), 2)), Layout())[
        0
    ].sigma == pytest.approx(2, rel=0.15)


def draw_uneven_noise(cause):
    """A still scene of broad patches, its noise's sigma, and the scene with that noise."""
    down, across = np.mgrid[-1:1:160j, -1:1:224j]
    scene = np.repeat([128 + 85 * np.sin(7 * across) * np.cos(4 * down)], 4, axis=0)
    sigma = 10 - scene[0] / 27 if cause == "brightness" else 2 + 5 * (down**2 + across**2)
    return scene, sigma, scene + sigma * add_noise(np.zeros(scene.shape), 1)


@pytest.mark.parametrize("cause", ["brightness", "place"])
def test_uneven_noise_is_followed(cause):
    _, sigma, clip = draw_uneven_noise(cause)
    picture = track_pictures(make_pictures(clip))[0]
    ratios = picture.noise[0].sigma * picture.resample_noise_scales(0, sigma.shape) / sigma
    assert np.quantile(ratios, [0.1, 0.9]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("config", [Config(preset="fast"), Config(), Config(preset="fast", prior="tv")])
def test_the_engines_gain_by_knowing_where_the_noise_is(config):
    truth, scales = draw_moving_texture(4)[:, :48, :64], np.tile(np.repeat(np.float32([0.25, 1.75]), 8), (12, 1))
    pictures = make_pictures(truth + np.kron(scales, np.ones((4, 4))) * add_noise(np.zeros(truth.shape), 6))
    errors = []
    for told in ((), (scales,)):
        known = [replace(picture, noise=(Noise(6),), noise_scales=told) for picture in pictures]
        restored = solve(known, Problem(config=apply_command_defaults("denoise", config)), range(8), Workers(1))
        errors.append(np.mean(([planes[0] for _, planes in restored] - truth) ** 2))
    assert errors[1] < 0.9 * errors[0]


@pytest.mark.parametrize("depth", [8, 10])
def test_sparkles_are_filled_and_marked(depth):
    truth = pan(1, 4, (160, 224))
    hit = ndimage.binary_dilation(np.random.default_rng(2).random(truth.shape) < 1e-3, np.ones((1, 1, 3)))
    picture = track_pictures(make_pictures(add_noise(truth, 3) + hit * np.where(truth > 128, -100, 100), depth), depth)[
        1
    ]
    marked = picture.get_missing(0)
    assert marked[hit[1]].mean() > 0.7 and marked[~hit[1]].sum() <= 3
    assert np.median(abs(Layout(depth).to_levels(picture.planes[0]) - truth[1])[marked]) < 4
    assert picture.repaired["noise"] == {"sparkles": marked.sum()}


def test_fine_detail_and_heavy_noise_are_no_sparkles():
    for clip in (add_noise(draw_fine_texture(4, (3.5, 7.5)), 2), add_noise(pan(1, 4, (160, 224)), 25)):
        assert not any(picture.missing for picture in track_pictures(make_fields(clip)))


def test_glints_that_crowd_on_detail_are_no_sparkles():
    rng = np.random.default_rng(3)
    clip = np.full((4, 160, 224), 100, np.float32)
    busy = np.arange(224) // 28 % 2 == 0
    clip += 40 * busy * (np.arange(224) % 4 < 2) + 120 * (rng.random(clip.shape) < np.where(busy, 0.02, 0.001))
    assert not any(picture.missing for picture in track_pictures(make_fields(add_noise(clip, 2))))


def test_snow_is_no_sparkles():
    rng = np.random.default_rng(4)
    small, large = rng.random((2, 6, 160, 224)) < 1e-3
    flakes = small | ndimage.binary_dilation(large, np.ones((1, 5, 3)))
    assert not any(picture.missing for picture in track_pictures(make_fields(add_noise(80 + 120.0 * flakes, 2))))
