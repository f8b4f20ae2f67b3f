"""The presets, through the public API and the stream, on the sample clip."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
from scipy import ndimage

import vidrestore
from vidrestore.config.schema import Config
from vidrestore.frames import Layout
from vidrestore.problem import Problem
from vidrestore.stream import count_margin, restore_frames

GHOST = np.array([[0, 0, 0, 0, 0, 0.2, 0.45, 0.2, -0.05, 0, 0.1, 0.1, 0]])


@pytest.fixture(scope="module")
def sample():
    with av.open(str(Path(__file__).parents[2] / "sample_data" / "sample.mkv")) as container:
        frames = [frame.to_ndarray() for frame in container.decode(video=0)][:10]
    luma = np.array([frame[32:160, 16:176] for frame in frames])
    return luma, *np.array([frame[288:].reshape(2, 144, 176)[:, 16:80, 8:88] for frame in frames]).swapaxes(0, 1)


def measure_psnr(result, truth):
    return 10 * np.log10(255**2 / np.mean((result.astype(float) - truth) ** 2))


def add_noise(clip, sigma):
    return np.rint(clip + np.random.default_rng(0).normal(0, sigma, clip.shape)).clip(0, 255).astype(np.uint8)


def interlace(clip, first=0):
    woven = clip[::2].copy()
    woven[:, 1 - first :: 2] = clip[1::2, 1 - first :: 2]
    return woven


def test_slower_presets_denoise_better(sample):
    clean = sample[0]
    damaged = add_noise(clean, 10)
    fast, balanced, best = (
        measure_psnr(vidrestore.denoise(damaged, preset=p), clean) for p in ("fast", "balanced", "best")
    )
    assert measure_psnr(damaged, clean) + 7 < fast < balanced < best


@pytest.mark.parametrize("sigma", [2, 30])
def test_every_noise_level_gains(sample, sigma):
    damaged = add_noise(sample[0], sigma)
    assert measure_psnr(vidrestore.denoise(damaged), sample[0]) > measure_psnr(damaged, sample[0]) + 2


def test_clean_footage_is_all_but_unchanged(sample):
    assert measure_psnr(vidrestore.denoise(sample[0]), sample[0]) > 46


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("order", ["tff", "bff"])
def test_deinterlacing_keeps_the_lines_and_beats_interpolation(sample, preset, order):
    clean, first = sample[0], ["tff", "bff"].index(order)
    result = vidrestore.deinterlace(interlace(clean, first), order, sigma=0, preset=preset)
    assert np.array_equal(interlace(result, first), interlace(clean, first))
    averaged = clean.astype(float)
    averaged[:, 1:-1:2] = (averaged[:, :-2:2] + averaged[:, 2::2]) / 2
    assert measure_psnr(result, clean) > measure_psnr(averaged, clean) + (2.5 if preset == "fast" else 3)


def test_a_ghosted_noisy_tape_is_restored_at_once(sample):
    damaged = add_noise(ndimage.convolve(sample[0].astype(float), GHOST[None], mode="reflect"), 5)
    assert (
        measure_psnr(vidrestore.deinterlace(interlace(damaged), "tff", GHOST), sample[0])
        > measure_psnr(damaged, sample[0]) + 4
    )


def test_enlarging_beats_cubic_interpolation(sample):
    small = add_noise(sample[0].reshape(10, 64, 2, 80, 2).mean(axis=(2, 4)), 0)
    cubic = ndimage.zoom(small.astype(float), (1, 2, 2), grid_mode=True, mode="reflect")
    assert measure_psnr(vidrestore.deconvolve(small, None, scale=2), sample[0]) > measure_psnr(cubic, sample[0]) + 1


def test_strength_keeps_its_share_of_the_grain(sample):
    damaged = add_noise(sample[0], 8)
    full, half = (vidrestore.denoise(damaged, preset="fast", strength=s).astype(float) for s in (1, 0.5))
    assert abs(half - (full + damaged) / 2).mean() < 0.5


def test_chroma_is_restored(sample):
    problem = Problem(Layout(chroma_step=(2, 2)), Config(preset="fast"))
    damaged = [add_noise(plane, 8) for plane in sample]
    restored = list(restore_frames(zip(*damaged, strict=True), problem))
    for index in (1, 2):
        result = np.array([frame[index] for frame in restored])
        assert measure_psnr(result, sample[index]) > measure_psnr(damaged[index], sample[index]) + 8


def test_nothing_crosses_a_cut(sample):
    first = add_noise(sample[0][:6], 5)
    results = [
        vidrestore.denoise(np.concatenate([first, add_noise(second, 5)]), field_order="progressive")[:6]
        for second in (sample[0][:5, ::-1], 255 - sample[0][:5, :, ::-1])
    ]
    assert np.array_equal(*results)


@pytest.mark.parametrize(("scan", "rate"), [("auto", "field"), ("progressive", "woven")])
def test_a_frame_does_not_depend_on_where_the_stream_began_or_on_threads(sample, scan, rate):
    there_and_back = sample[0][abs(np.arange(200) % 18 - 9), :48, :64]
    frames = [(frame,) for frame in add_noise(interlace(there_and_back), 6)]
    problem = Problem(config=Config(), scan=scan, flagged="tff", rate=rate)
    whole, reach, per_frame = list(restore_frames(frames, problem)), count_margin(problem), 2 if rate == "field" else 1
    assert reach < 47
    part = restore_frames(frames[49 - reach : 52 + reach], problem, first=49 - reach, wanted=range(49, 52), threads=2)
    assert np.array_equal(list(part), whole[49 * per_frame : 52 * per_frame])


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.float32])
def test_rgb_keeps_its_type_and_its_channels(kind):
    peak = 1 if kind == np.float32 else np.iinfo(kind).max
    frames = (np.ones((2, 9, 14, 3)) * [0.2, 0.5, 0.8] * peak).astype(kind)
    result = vidrestore.denoise(frames, sigma=3, preset="fast")
    assert result.dtype == kind
    np.testing.assert_allclose(result / peak, frames / peak, atol=0.01)


def test_sharp_frames_have_a_kernel_of_one_tap(sample):
    assert vidrestore.estimate_kernel(sample[0], preset="fast").max() == 1


@pytest.mark.parametrize(
    ("frames", "settings", "cause"),
    [
        (np.zeros((8, 8), np.uint8), {}, "count, rows, columns"),
        (np.zeros((1, 8, 8), np.int64), {}, "int64"),
        (np.full((1, 8, 8), np.nan), {}, "finite"),
        (np.full((1, 8, 8), 200.0), {}, "0 to 1"),
        (np.zeros((1, 8, 8), np.uint8), {"sigam": 3}, "sigma"),
    ],
)
def test_wrong_arguments_are_named(frames, settings, cause):
    with pytest.raises(vidrestore.UsageError, match=cause):
        vidrestore.denoise(frames, **settings)


@pytest.mark.parametrize("sigma", [0.8, 1.4])
def test_light_noise_on_fine_detail_comes_out_no_worse(sigma):
    detail = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(8, 96, 128)), (0.7, 0.6, 0.6))
    clean = 128 + 30 * detail / detail.std()
    damaged = add_noise(clean, sigma)
    assert (
        measure_psnr(vidrestore.denoise(damaged, sigma=sigma, preset="fast"), clean)
        > measure_psnr(damaged, clean) - 0.1
    )


def test_best_through_the_command(run):
    source = Path(__file__).parents[2] / "sample_data" / "sample.mkv"
    run("degrade", source, "-o", "clean.mkv", "--duration", 0.16)
    run("degrade", "clean.mkv", "-o", "tape.mkv", "--sigma", 6, "--interlace", "tff")
    scores = []
    for preset in ("fast", "best"):
        run("restore", "tape.mkv", "-o", f"{preset}.mkv", "--preset", preset)
        scores.append(json.loads(run("compare", "clean.mkv", f"{preset}.mkv", "--json").out)["overall"]["y"]["psnr"])
    assert 36 < scores[0] < scores[1] - 0.3
