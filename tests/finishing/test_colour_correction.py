"""`--enhance colour`: what it mends, what it leaves, and that each scene gets one correction."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from drawn import draw_still, weave
from media import FFV1, ffmpeg, make_video, read_raw_frames

from vidrestore.finishing.colour.curves import apply_correction, correct_pixels
from vidrestore.finishing.colour.decision import decide_correction
from vidrestore.finishing.colour.measurement import LUMA, read_picture
from vidrestore.frames import Layout
from vidrestore.problem import Correction, Problem

SHAPE = (120, 160)
ROWS, COLUMNS = np.indices(SHAPE)


def draw_scene(seed):
    """Return R, G and B from black to white: light and shade, on paint that is grey in most places."""
    light = ((draw_still(seed, SHAPE) - 30) / 190)[..., None] * 0.92 + 0.04
    paint = np.dstack([draw_still(seed + n, SHAPE) for n in (1, 2, 3)]) / 220
    return np.float32(light * np.where(draw_still(seed + 4, SHAPE)[..., None] > 170, paint, 1))


SCENE = draw_scene(0)
GREY = SCENE.max(axis=2, keepdims=True).repeat(3, axis=2)
FAULTS = {
    "faded dyes": lambda rgb: 1 - (1 - rgb) * (0.6, 0.9, 0.75),
    "a yellow cast": lambda rgb: rgb * (1, 0.9, 0.68),
    "a blue cast": lambda rgb: rgb * (0.65, 0.8, 1),
    "shifted colours": lambda rgb: 0.9 * rgb + (0.1, 0.01, 0.1),
    "lifted blacks": lambda rgb: 0.17 + 0.83 * rgb,
    "dull whites": lambda rgb: 0.7 * rgb,
    "darkness": lambda rgb: 0.35 * rgb,
}


def write_text(picture, colour, at):
    drawn = cv2.putText(np.zeros(SHAPE, np.uint8), "JUL 14 1987", at, cv2.FONT_HERSHEY_PLAIN, 0.9, 255)
    return np.where(drawn[..., None] > 127, colour, picture)


def decide(picture):
    reading = read_picture(np.float32(picture))
    return decide_correction(reading) if reading else Correction()


def correct(picture):
    return correct_pixels(np.float32(picture).reshape(-1, 3), decide(picture), LUMA).reshape(picture.shape)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_mostly_undone(fault):
    worn = FAULTS[fault](SCENE)
    assert abs(correct(worn) - SCENE).mean() < 0.3 * abs(worn - SCENE).mean()


def test_film_that_has_lost_density_in_its_cyan_dye_loses_its_pink():
    pink = GREY ** (0.5, 0.8, 0.72)
    assert np.ptp(correct(pink), axis=2).mean() < 0.3 * np.ptp(pink, axis=2).mean()


def test_weak_colours_are_raised_and_good_ones_are_not_touched():
    luma = (SCENE @ LUMA)[..., None]
    assert decide(luma + 0.3 * (SCENE - luma)).saturation > 1.2
    assert decide(SCENE) == Correction()


@pytest.mark.parametrize(
    "picture",
    [
        np.where(ROWS[..., None] < 70, (1 - ROWS / 300)[..., None], 0.4 * GREY) * (1, 0.65, 0.38),
        GREY / (1 + ((ROWS - 60) ** 2 + (COLUMNS - 80) ** 2)[..., None] / 900) * (1, 0.75, 0.5),
        (0.6 + 0.4 * GREY) * (0.4, 0.55, 0.22),
        (0.3 + 0.7 * GREY) * (0.8, 0.6, 0.5),
        write_text(np.full((*SHAPE, 3), (0.75, 0.65, 0.45)), (0.25, 0.1, 0.1), (30, 60)),
    ],
    ids=["sunset", "candlelight", "green field", "skin", "title card"],
)
def test_a_scene_keeps_a_colour_of_its_own(picture):
    assert abs(correct(picture) - picture).mean() < 0.015


def test_black_and_white_gains_no_colour():
    noisy = 0.2 + 0.5 * GREY + np.random.default_rng(0).normal(0, 0.003, GREY.shape)
    corrected = correct(noisy)
    assert np.ptp(corrected) > 0.8 and np.ptp(corrected, axis=2).mean() < 1.1 * np.ptp(noisy, axis=2).mean()


def test_bars_and_a_date_do_not_steer_it():
    worn = 0.2 + 0.6 * SCENE * (1, 0.9, 0.7)
    dated = write_text(write_text(worn, (0, 0, 0), (61, 109)), (1, 1, 1), (60, 108))
    boxed = np.where((abs(COLUMNS - 80) < 62)[..., None], worn, 0.02)
    for other in (dated, boxed):
        assert np.array(decide(other)[:2]) == pytest.approx(np.array(decide(worn)[:2]), abs=0.02)


@pytest.mark.parametrize("rgb", [False, True])
def test_planes_get_the_documented_curves_without_steps(rgb):
    correction = Correction((0.2, 0.1, 0.05), (0.9, 0.8, 0.7), (1, 1, 1), 1.2)
    colours = np.linspace((0.3, 0.3, 0.2), (0.7, 0.6, 0.6), 500)[None]
    stretched = (colours - correction.black) / np.subtract(correction.white, correction.black)
    luma = (stretched @ LUMA)[..., None]

    def encode(values):
        red, green, blue = np.moveaxis(values, 2, 0)
        y = values @ LUMA
        yuv = 16 + 219 * y, 128 + 224 * (blue - y) / 1.772, 128 + 224 * (red - y) / 1.402
        return np.float32([255 * green, 255 * blue, 255 * red] if rgb else yuv)

    problem = Problem(Layout(rgb=rgb), black=0 if rgb else 16)
    corrected = apply_correction(tuple(encode(colours)), correction, problem)
    assert np.array(corrected) == pytest.approx(encode(luma + 1.2 * (stretched - luma)), abs=0.01)


def test_a_grey_plane_gets_the_curve_too():
    levels = np.linspace(80, 180, 50, dtype=np.float32)[None]
    (corrected,) = apply_correction((levels,), Correction((0.2,) * 3, (0.8,) * 3), Problem())
    assert corrected == pytest.approx((levels - 51) / 0.6, abs=0.01)


def write_rgb(path, frames, flag="prog"):
    source = f"-f rawvideo -pix_fmt rgb24 -s {SHAPE[1]}x{SHAPE[0]} -r 10 -i pipe:"
    ffmpeg(source, f"-vf setfield={flag} -pix_fmt yuv444p {FFV1}", Path(path), data=np.uint8(255 * frames).tobytes())


def read_rgb(path):
    return (
        np.frombuffer(ffmpeg("-i", Path(path), "-f rawvideo -pix_fmt rgb24 -"), np.uint8).reshape(-1, *SHAPE, 3) / 255
    )


def test_each_scene_gets_one_correction_which_the_sidecar_holds(run):
    faded, blue, other = FAULTS["faded dyes"], FAULTS["a blue cast"], draw_scene(10)
    shots = [faded(SCENE), faded(other), np.full_like(SCENE, (0, 0, 0.9)), blue(SCENE), other]
    write_rgb("in.mkv", np.repeat(shots, 8, axis=0))
    assert "in 3 of 5 shots" in run("export", "in.mkv", "-o", "out.mkv", "--enhance", "colour").err
    record = json.loads(Path("out.mkv.json").read_text())["enhancements"]["colour"]["shots"]
    assert [(shot["first"], shot["start"], shot["frames"]) for shot in record] == [
        (8 * n, 8 * n / 10, 8) for n in range(5)
    ]
    assert record[0]["black"] == record[1]["black"] != record[3]["black"] and "a cast" in record[0]["faults"]
    given, result = read_rgb("in.mkv"), read_rgb("out.mkv")
    assert np.array_equal(result, result[::8].repeat(8, axis=0)) and np.array_equal(result[[16, 32]], given[[16, 32]])
    assert abs(result[[0, 8, 24]] - [SCENE, other, SCENE]).mean() < 0.025

    run("export", "in.mkv", "-o", "half.mkv", "--set", "enhance.colour=0.5")
    assert abs(read_rgb("half.mkv")[0] - (given[0] + result[0]) / 2).mean() < 0.02


@pytest.mark.parametrize("command", [["export"], ["deinterlace-deconv", "--sigma", 0, "--preset", "fast"]])
def test_a_cut_between_the_fields_of_a_frame_does_not_flash(run, command):
    truth = np.repeat([SCENE, draw_scene(10)], (11, 11), axis=0)
    write_rgb("in.mkv", weave(np.array([*FAULTS["faded dyes"](truth[:11]), *truth[11:]])), "tff")
    run(*command, "in.mkv", "-o", "out.mkv", "--enhance", "colour", "--field-order", "tff")
    errors = abs(read_rgb("out.mkv") - (weave(truth) if command == ["export"] else truth)).mean(axis=(1, 2, 3))
    assert errors.max() < 0.035


def test_good_colour_is_exported_bit_for_bit_and_hdr_is_refused(run):
    write_rgb("in.mkv", SCENE[None])
    assert "no shot needs" in run("export", "in.mkv", "-o", "out.mkv", "--enhance", "colour").err
    assert read_raw_frames("out.mkv") == read_raw_frames("in.mkv")
    make_video("hdr.mkv", f"-vf setparams=color_trc=smpte2084 {FFV1}", frames=1)
    run("export", "hdr.mkv", "-o", "no.mkv", "--enhance", "colour", status=None).fails_with(2, "HDR")
