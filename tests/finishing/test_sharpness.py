"""`--sharpness` gives back the source's crispness without its halos, and `strength` gives back luma's grain alone."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from clips import write_clip
from drawn import pan
from media import FFV1, make_video, read_raw_frames
from scipy import ndimage, special

from vidrestore.finishing.sharpness import sharpen

ROWS, COLUMNS = 96, 240
STEPS, CLOTH = np.s_[:40], np.s_[56:]


def draw_scene():
    """Soft steps of 100 levels above, and faint cloth below."""
    picture = np.tile(70 + 100 * special.ndtr((40 - abs(np.arange(COLUMNS) - 120.3)) / 1.5), (ROWS, 1))
    cloth = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((ROWS // 2, COLUMNS)), 1.2)
    picture[ROWS // 2 :] = 120 + 3 * cloth / cloth.std()
    return picture.astype(np.float32)


def add_halos(picture):
    return picture + 0.7 * (picture - ndimage.gaussian_filter1d(picture, 2.5))


def measure_steepest_step(picture):
    return abs(np.diff(picture[STEPS])).max()


def test_at_one_texture_and_edges_are_as_crisp_as_the_source_s_and_nothing_overshoots():
    clean, source = draw_scene(), add_halos(draw_scene())
    result = sharpen(clean, source, 0, 1)
    assert clean[CLOTH].std() < 0.8 * source[CLOTH].std()
    assert result[CLOTH].std() == pytest.approx(source[CLOTH].std(), rel=0.08)
    assert 1 < measure_steepest_step(result) / measure_steepest_step(source) < 1.2
    assert source[STEPS].max() > 176 and result[STEPS].max() < 171 and result[STEPS].min() > 69


def test_the_texture_that_half_the_width_loses_is_made_up_for():
    clean = draw_scene()
    wide, narrow = (sharpen(clean, (clean + add_halos(clean)) / 2, 2, 1, narrow) for narrow in (False, True))
    assert 1.02 < narrow[CLOTH].std() / wide[CLOTH].std() < 1.1


def test_it_grows_with_the_setting():
    results = [sharpen(draw_scene(), add_halos(draw_scene()), 2, amount) for amount in (0, 0.5, 1, 1.5, 2)]
    np.testing.assert_array_equal(results[0], draw_scene())
    assert np.all(np.diff([[measure_steepest_step(each), each[CLOTH].std()] for each in results], axis=0) > 0)
    assert all(np.all(np.diff(each[STEPS][:, 74:87]) > -0.2) for each in results)


@pytest.mark.parametrize("blur", [0, 1.5])
def test_a_result_that_is_as_crisp_as_its_source_is_left_alone(blur):
    clean = draw_scene()
    np.testing.assert_array_equal(sharpen(clean, ndimage.gaussian_filter(clean, blur) if blur else clean, 0, 1), clean)


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (9, 9), (200, 12)])
def test_any_size_and_a_blank_picture_will_do(shape):
    blank = np.full(shape, 16, np.float32)
    np.testing.assert_allclose(sharpen(blank, blank.copy(), 3, 2), blank, atol=1e-3)


@pytest.mark.parametrize(("command", "default"), [("restore", 1), ("denoise", 0), ("deinterlace-deconv", 0)])
def test_each_command_has_its_default_and_the_sidecar_keeps_it(run, command, default):
    write_clip("in.mkv", pan(1, 2), 3)
    run(command, "in.mkv", "-o", "out.mkv", "--preset", "fast")
    assert json.loads(Path("out.mkv.json").read_text())["config"]["sharpness"] == default
    assert yaml.safe_load(run("restore", "-c", "out.mkv.json", "--print-config").out)["sharpness"] == default
    run(command, "in.mkv", "-o", "no.mkv", "--sharpness", 2.5, status=None).fails_with(2, "--sharpness", "limit of 2")


def test_it_works_beside_a_kernel_and_brings_no_halo_back(run):
    run(
        "degrade",
        write_clip("clean.mkv", [draw_scene()] * 3),
        "-o",
        "worn.mkv",
        "--kernel",
        "halo:2.4,0.8",
        "--sigma",
        1,
    )
    results = []
    for amount in (0, 2):
        run("restore", "worn.mkv", "-o", f"{amount}.mkv", "--kernel", "halo:2.4,0.8", "--sharpness", amount)
        luma = np.frombuffer(read_raw_frames(f"{amount}.mkv")[1], np.uint8)[: ROWS * COLUMNS].reshape(ROWS, COLUMNS)
        results.append(luma[STEPS].mean(axis=0)[None])
    assert measure_steepest_step(results[1]) > 1.25 * measure_steepest_step(results[0]) and np.ptp(results[1]) < 104


def test_strength_keeps_luma_s_grain_and_not_the_colour_noise(run):
    make_video("in.mkv", f"-vf noise=alls=20:allf=t {FFV1}", frames=3, pix_fmt="yuv444p")
    for strength in (1, 0.4):
        run("denoise", "in.mkv", "-o", f"{strength}.mkv", "--preset", "fast", "--set", f"strength={strength}")
    source, whole, part = (
        np.frombuffer(read_raw_frames(f"{name}.mkv")[1], np.uint8).reshape(3, -1).astype(float)
        for name in ("in", 1, 0.4)
    )
    np.testing.assert_allclose(source[0] - part[0], 0.4 * (source[0] - whole[0]), atol=0.71)
    np.testing.assert_array_equal(part[1:], whole[1:])
