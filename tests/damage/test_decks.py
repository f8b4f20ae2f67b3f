"""A deck that is not linear is read at each contrast, checked on its result, and stored so that its run repeats."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from clips import write_clip
from drawn import draw_still, pan, store_frames
from media import read_raw_frames
from scipy import ndimage, signal

import vidrestore
from vidrestore.config.kernels import read_kernel
from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import checks, edge_profiles, estimate_kernel
from vidrestore.frames import DeckInverse, Layout, Picture
from vidrestore.jobs.tools.metrics import measure_psnr
from vidrestore.operators.deck import CONTRASTS, read_deck, undo_deck, write_deck

SHAPE = (200, 320)


def draw_cloth(seed, count):
    """Strong discs under a faint weave."""
    weave = pan(seed + 50, count, (3 * SHAPE[0], 3 * SHAPE[1]), (1.2, 3.9))
    return pan(seed, count, SHAPE) + 0.12 * (ndimage.uniform_filter(weave, (0, 3, 3))[:, ::3, ::3] - 128)


def play_on_coring_deck(pictures):
    """Butterworth's filter, and a delay-line sharpener that takes off detail under 5 levels and doubles the rest."""
    narrow = signal.filtfilt(*signal.butter(3, 0.48), pictures, axis=-1)
    detail = ndimage.convolve1d(narrow, np.array([-1, -1, -1, 6, -1, -1, -1]) / 7, axis=-1)
    faint = detail.clip(-5, 5)
    return narrow - 0.3 * faint + 1.1 * (detail - faint)


def play_on_long_play_deck(pictures):
    """Long play: three poles, a sharpener with a long trail, and a limiter at the legal levels."""
    soft = signal.lfilter([0.5**3], np.poly([0.5] * 3), np.pad(pictures, ((0, 0), (0, 0), (40, 9)), "edge"))
    trail = signal.lfilter([0.3], [1, -0.7], soft)
    return ndimage.gaussian_filter1d(soft + 1.4 * (soft - trail), 1)[..., 41:-8].clip(16, 235)


def estimate_from_pictures(pictures, sigma=2):
    run = [Picture(frame, range(2 * n, 2 * n + 2)) for n, frame in enumerate(store_frames(pictures, sigma))]
    return estimate_kernel([run], Layout(), Config())


def draw_random_inverse():
    rng = np.random.default_rng(0)
    return DeckInverse(*(rng.normal(0, 0.1, shape).astype(np.float32) for shape in (45, 13, (4, 19))), 40.0, 200.0)


def test_the_inverse_is_the_sum_of_its_filters():
    plane, inverse = draw_still(1, (20, 90)), draw_random_inverse()

    def correlate(values, taps):
        return ndimage.correlate1d(values.astype(float), taps, mode="nearest")

    detail = correlate(plane, inverse.detail)
    clipped = np.interp(plane, (40, 48, 192, 200), (-1, 0, 0, 1)) * correlate(abs(detail), np.full(11, 1 / 11))
    parts = [*(detail.clip(-contrast, contrast) for contrast in CONTRASTS), clipped]
    wanted = plane + correlate(plane, inverse.linear) + sum(map(correlate, parts, inverse.by_contrast))
    np.testing.assert_allclose(undo_deck(plane, inverse), wanted, atol=2e-3)


def test_an_inverse_keeps_its_bits_through_json():
    inverse = draw_random_inverse()
    for before, after in zip(inverse, read_deck(json.loads(json.dumps(write_deck(inverse)))), strict=True):
        np.testing.assert_array_equal(before, after)


def test_faint_detail_is_raised_while_strong_edges_lose_their_halos():
    inverse = estimate_from_pictures(play_on_coring_deck(draw_cloth(1, 2))).deck
    wave = np.sin(2 * np.pi * np.arange(200) / 8, dtype=np.float32)[None]
    faint, strong = (undo_deck(128 + size * wave, inverse)[0, 40:-40].std() / (size * wave.std()) for size in (2, 40))
    assert faint > 0.95 and strong < 0.75


def test_it_beats_the_nearest_linear_kernel():
    clean = draw_cloth(2, 2)
    worn, truth = (np.array(store_frames(*given))[:, 0] for given in ((play_on_coring_deck(clean), 2), (clean,)))
    kernels = ("none", vidrestore.estimate_kernel(worn), None)
    without, linear, found = (measure_psnr(truth, vidrestore.restore(worn, kernel=k, sharpness=0)) for k in kernels)
    assert found > linear + 0.5 and found > without + 3


def test_a_narrow_deck_that_clips_is_no_ghost_and_draws_no_ripples():
    clean = (1.25 * pan(3, 2, SHAPE) - 30).clip(16, 235)
    found = estimate_from_pictures(play_on_long_play_deck(clean))
    assert found.deck and "echo" not in found.description
    step = np.where(np.arange(120) < 60, 60.0, 228.0)[None, None]
    result = undo_deck(play_on_long_play_deck(step)[0].astype(np.float32), found.deck)[0]
    assert abs(result[:52] - 60).max() < 10 and abs(result[68:] - 228).max() < 10


@pytest.mark.parametrize("amount", [0, 0.6, 1.2])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_camera_s_own_sharpening_is_no_deck(seed, amount):
    clean = pan(seed, 2, SHAPE)
    assert not estimate_from_pictures(clean + amount * (clean - ndimage.gaussian_filter(clean, (0, 1, 1)))).blurred


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_halos_along_the_rows_are_the_camera_s_where_the_band_is_wider_than_any_tape_s(seed):
    clean = np.array([draw_still(seed, SHAPE)] * 2)
    assert not estimate_from_pictures(ndimage.convolve1d(clean, [-0.15, 0, 1.5, 0, -0.35])).blurred


@pytest.mark.parametrize("period", [9, 14, 23])
def test_windows_and_fences_are_no_ghost_and_no_halo(period):
    columns, rows = np.arange(SHAPE[1]), np.arange(SHAPE[0])[:, None]
    pairs = (columns % (3 * period) < 3) + 0.4 * ((columns - period) % (3 * period) < 3)
    picture = 0.7 * draw_still(4, SHAPE) + 70 * ndimage.gaussian_filter(pairs * (rows % 60 < 25), 0.6)
    assert not estimate_from_pictures([picture] * 2).blurred


@pytest.mark.parametrize(("gain", "shares"), [(-0.5, {1}), (0.25, {0.25, 0.5, 0.75}), (4, {0})])
def test_an_inverse_that_adds_ringing_is_weakened_or_dropped(gain, shares):
    picture = draw_still(1, SHAPE)
    seen = edge_profiles.extract_edge_profiles(picture + 0.5 * (picture - ndimage.gaussian_filter1d(picture, 2)))
    sharpener = gain * (np.eye(45)[22] - ndimage.gaussian_filter1d(np.eye(45)[22], 2))
    inverse = draw_random_inverse()._replace(
        linear=sharpener.astype(np.float32), by_contrast=np.zeros((4, 19), np.float32)
    )
    assert checks.back_off_ringing(seen, inverse)[1] in shares


def test_only_a_true_ghost_clears_the_picture_when_it_is_taken_out():
    clean, ghost = draw_still(1, SHAPE), read_kernel("echo:15,0.15")[0]

    def take_out(picture):
        return signal.lfilter([1], np.r_[1, np.zeros(14), 0.15], picture)

    ghosted = ndimage.convolve1d(clean, ghost)
    assert checks.measure_share_cleared([ghosted], [take_out(ghosted)]) > 0.8
    assert checks.measure_share_cleared([clean], [take_out(clean)]) < 0.1


def test_the_sidecar_repeats_the_run_and_another_kernel_sets_its_deck_aside(run):
    job = ("restore", write_clip("tape.mkv", play_on_coring_deck(draw_cloth(1, 2)), 2), "--preset", "fast", "-o")
    run(*job, "first.mkv")
    assert json.loads(Path("first.mkv.json").read_text())["config"]["deck"]
    run(*job, "again.mkv", "-c", "first.mkv.json")
    assert read_raw_frames("again.mkv") == read_raw_frames("first.mkv")
    run(*job, "aside.mkv", "-c", "first.mkv.json", "--kernel", "none")
    run(*job, "none.mkv", "--kernel", "none")
    assert read_raw_frames("aside.mkv") == read_raw_frames("none.mkv") != read_raw_frames("first.mkv")


def test_a_deck_that_was_edited_out_of_shape_is_refused(run):
    Path("c.yaml").write_text(yaml.safe_dump({"kernel": [[1, 2, 1]], "deck": [[0.1, 0.2], [16, 235]]}))
    run("restore", write_clip("in.mkv", pan(1, 1)), "-o", "out.mkv", "-c", "c.yaml", status=None).fails_with(2, "deck")
    assert not Path("out.mkv").exists()
