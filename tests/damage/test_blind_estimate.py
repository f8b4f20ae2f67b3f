import numpy as np
import pytest
from drawn import draw_still, store_frames
from scipy import ndimage

from vidrestore.config.kernels import read_kernel
from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import estimate_kernel, matching, taps
from vidrestore.frames import Layout, Picture

SHAPE = (150, 220)


def draw_shake_kernel():
    angles = np.linspace(0, 4, 60)
    path = np.zeros((15, 15), np.float32)
    np.add.at(path, (np.rint(7 + 4 * np.sin(angles)).astype(int), np.rint(2 + 2.4 * angles).astype(int)), 1)
    return taps.normalise(ndimage.gaussian_filter(path, 0.4))


def draw_blurred_still(kernel, seed=1, shape=SHAPE):
    return ndimage.convolve(draw_still(seed, shape), kernel, mode="reflect")


def make_run(picture, sigma=1.5, parity=None):
    return [
        Picture(frame, range(2 * n, 2 * n + 2), parity) for n, frame in enumerate(store_frames([picture] * 2, sigma))
    ]


def estimate_from_stills(*pictures, size=None, threads=1, **options):
    return estimate_kernel([make_run(picture, **options) for picture in pictures], Layout(), Config(), size, threads)


def measure_share_of_gain(found, kernel):
    """A Wiener filter's gain in dB with the estimate, over that with the true kernel, for a 1/f picture."""
    grid = (64, 256)
    roughness = np.fft.fftfreq(grid[0])[:, None] ** 2 + np.fft.rfftfreq(grid[1]) ** 2 + 1e-3
    true = matching.compute_transfer_function(kernel, grid)

    def gain(assumed):
        wiener = assumed.conj() / (abs(assumed) ** 2 + 0.2 * roughness)
        after = abs(wiener * true - 1) ** 2 / roughness + 0.2 * abs(wiener) ** 2
        return np.log(np.mean(abs(true - 1) ** 2 / roughness + 0.2) / after.mean())

    return gain(matching.compute_transfer_function(matching.align_kernel(found, kernel), grid)) / gain(true)


@pytest.mark.parametrize(
    ("kernel", "size", "words"),
    [
        (read_kernel("gaussian:1.6"), (15, 15), "soft focus"),
        (read_kernel("disk:3.5"), (14, 16), "defocus"),
        (read_kernel("echo:14,0.18,1.3"), (1, 53), "at +14 px"),
        (read_kernel("echo:-31,-0.2,1.1"), None, "at -31 px"),
        (read_kernel("echo:20,0.25"), None, "at +20 px"),
        (read_kernel("motion:9"), None, "horizontal smear"),
        (read_kernel("motion:8,30"), None, "straight streak"),
        (draw_shake_kernel(), None, "camera shake"),
    ],
)
def test_a_blur_is_found_and_named(kernel, size, words):
    found = estimate_from_stills(draw_blurred_still(kernel), size=size)
    assert found.blurred and words in found.description and found.confidence > 0.5
    assert found.kernel.sum() == pytest.approx(1, abs=1e-5)
    assert found.kernel.shape == size if size else all(np.less_equal(found.kernel.shape, np.add(kernel.shape, 8)))
    assert measure_share_of_gain(found.kernel, kernel) > 0.7


@pytest.mark.parametrize("parity", [0, 1])
def test_a_field_gives_the_kernel_of_the_frame_grid(parity):
    picture = draw_blurred_still(draw_shake_kernel())
    picture[1 - parity :: 2] = draw_still(2, SHAPE)[1 - parity :: 2]
    assert (
        measure_share_of_gain(estimate_from_stills(picture, size=(17, 17), parity=parity).kernel, draw_shake_kernel())
        > 0.7
    )


@pytest.mark.parametrize(("sigma", "parity"), [(0, None), (10, None), (5, 0)])
def test_sharp_footage_has_no_blur(sigma, parity):
    found = estimate_from_stills(draw_still(1, SHAPE), sigma=sigma, parity=parity)
    assert not found.blurred and found.kernel.tolist() == [[1]] and "as sharp as" in found.description


def test_a_repeating_pattern_is_not_an_echo():
    fence = draw_still(1, SHAPE) * 0.6 + 60 * (np.arange(SHAPE[1]) % 13 < 3)
    assert not estimate_from_stills(fence, size=(1, 53)).blurred


@pytest.mark.parametrize(
    ("picture", "sigma", "reason"),
    [
        (np.full(SHAPE, 16), 0, "blank"),
        (np.full(SHAPE, 128), 20, "noise"),
        (np.tile(ndimage.gaussian_filter1d(np.repeat([235.0, 170, 106, 41], 55), 2), (150, 1)), 2, "bars"),
        (draw_still(1, (16, 16)), 0, "too small"),
    ],
)
def test_pictures_without_evidence_say_so(picture, sigma, reason):
    found = estimate_from_stills(picture, sigma=sigma, size=(3, 4))
    assert not found.blurred and reason in found.description
    assert found.kernel.shape == (3, 4) and found.kernel[1, 2] == 1


def test_black_frames_sharp_bars_and_clipped_light_do_not_mislead():
    kernel = read_kernel("gaussian:1.6")
    boxed = np.pad(np.minimum(1.35 * draw_blurred_still(kernel), 255), ((30, 30), (12, 12)), constant_values=16)
    assert (
        measure_share_of_gain(estimate_from_stills(np.full_like(boxed, 16), boxed, size=(15, 15)).kernel, kernel) > 0.8
    )


@pytest.mark.parametrize("added_later", [False, True])
def test_a_blur_that_missed_the_logo_is_left_alone(added_later):
    kernel = read_kernel("gaussian:1.6")
    logo = ndimage.gaussian_filter(1.0 * (abs(np.hypot(*np.ogrid[-40:110, -40:180]) - 8) < 1.5), 0.5)
    pictures = []
    for seed in (1, 2):
        scene = draw_still(seed, SHAPE) * np.linspace(0.2, 1, SHAPE[1])
        scene = ndimage.convolve(scene, kernel) if added_later else scene
        marked = scene + logo * (150 - scene)
        pictures.append(marked if added_later else ndimage.convolve(marked, kernel))
    found = estimate_from_stills(*pictures, size=(13, 13))
    assert found.blurred != added_later and ("logo" in found.description) == added_later


def test_a_blur_that_missed_the_grain_is_left_alone():
    # Grain that compression carries from frame to frame is not measured as noise.
    grain = 2.5 * np.random.default_rng(1).standard_normal(SHAPE)
    found = estimate_from_stills(draw_blurred_still(read_kernel("gaussian:2")) + grain, size=(15, 15), sigma=0.5)
    assert not found.blurred and "grain" in found.description


def test_samples_that_disagree_lower_the_confidence():
    shape, size = (112, 150), (15, 15)
    same = estimate_from_stills(
        draw_blurred_still(draw_shake_kernel(), 1, shape), draw_blurred_still(draw_shake_kernel(), 2, shape), size=size
    )
    different = estimate_from_stills(draw_blurred_still(draw_shake_kernel(), 1, shape), draw_still(2, shape), size=size)
    assert same.confidence > 0.5
    assert not different.blurred or different.confidence < 0.5


def test_threads_do_not_change_the_kernel():
    picture = draw_blurred_still(read_kernel("echo:9,0.2,1.3"), shape=(64, 96))
    np.testing.assert_array_equal(estimate_from_stills(picture).kernel, estimate_from_stills(picture, threads=2).kernel)


@pytest.mark.parametrize("seed", range(8))
def test_any_size_of_picture_and_kernel_gives_a_kernel(seed):
    rng = np.random.default_rng(seed)
    shape, size = tuple(rng.integers(30, 70, 2)), tuple(rng.choice([1, 2, 3, 9, 28], 2).tolist())
    found = estimate_from_stills(
        draw_blurred_still(read_kernel("gaussian:1.5"), seed, shape), size=size, parity=[None, 0, 1][seed % 3]
    )
    assert found.kernel.shape == size and found.kernel.sum() == pytest.approx(1, abs=1e-5)


def test_a_paper_s_prior_selects_the_paper_s_method():
    run = make_run(draw_blurred_still(read_kernel("gaussian:1.5"), shape=(40, 40)))
    found = estimate_kernel([run], Layout(), Config(prior="log-tv", preset="fast"), (3, 3))
    assert "log-tv" in found.description and found.kernel.shape == (3, 3)


def test_a_smear_that_a_pan_explains_is_left_alone():
    picture = draw_blurred_still(read_kernel("motion:9"))
    frames = store_frames([picture, np.roll(picture, 12, axis=1)], 1.5)
    found = estimate_kernel(
        [[Picture(frame, range(2 * n, 2 * n + 2)) for n, frame in enumerate(frames)]], Layout(), Config()
    )
    assert not found.blurred and "own motion" in found.description
