"""Light that jumps back and forth is evened out, and the light of the scene stays."""

import json
from dataclasses import replace

import numpy as np
import pytest
from clips import write_clip
from drawn import pan, weave
from media import read_raw_frames
from staging import list_changed, measure_rms_error, run_repair, stage_pictures

from vidrestore.damage.flicker import Flicker
from vidrestore.frames import Layout
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

SHOT = 0.7 * pan(2, 24) + 20
TIME = np.arange(24)[:, None, None]
FLUTTER = np.random.default_rng(4).normal(0, 1, (2, 24, 1, 1))


def measure_remaining_flicker(worn, clean, plane=0, layout=Layout(), fields=True):  # noqa: B008
    truth, worn = (stage_pictures(moments, layout, fields=fields, sigma=0) for moments in (clean, worn))
    mended = run_repair(Flicker(), worn, layout, found=False)
    return measure_rms_error(mended, truth, plane, layout) / measure_rms_error(worn, truth, plane, layout)


def test_a_step_between_the_fields_goes_up_to_the_ends_of_a_shot():
    assert measure_remaining_flicker(SHOT + 3 * (TIME % 2 - 0.5), SHOT, layout=Layout(10)) < 0.15


def test_a_step_between_the_fields_of_progressive_frames_goes():
    assert (
        measure_remaining_flicker(SHOT + 4 * (np.arange(96)[:, None] % 2 - 0.5), SHOT, layout=Layout(10), fields=False)
        < 0.15
    )


def test_uneven_exposure_is_steadied():
    exposure = 1 + 0.04 * FLUTTER[0] + 0.02 * FLUTTER[1] * np.linspace(-1, 1, 128)
    assert measure_remaining_flicker(SHOT * exposure, SHOT, fields=False) < 0.5


def test_hue_is_steadied_and_luma_is_left_alone():
    layout, colour = Layout(8, (1, 2)), (SHOT[..., ::2] - 90) * 0.5 + 1j * (SHOT[:, ::-1, ::2] - 100) * 0.6
    clean, worn = (
        list(zip(SHOT, 128 + z.real, 128 + z.imag, strict=True)) for z in (colour, colour * np.exp(0.15j * FLUTTER[0]))
    )
    assert max(measure_remaining_flicker(worn, clean, plane, layout) for plane in (1, 2)) < 0.5
    worn = stage_pictures(worn, layout)
    assert measure_rms_error(run_repair(Flicker(), worn, layout), worn) == 0


SCENES = {
    "a fade": 16 + (SHOT - 16) * np.clip((18 - TIME) / 12, 0, 1),
    "a fade drawn on twos": SHOT * (1 - TIME // 2 * 0.05),
    "a dip to black": SHOT * np.minimum(abs(TIME - 12) / 5, 1),
    "a flash": SHOT + 30 * (TIME == 11),
    "a flash that dies away": SHOT + 40 * (TIME >= 9) * 0.5 ** (TIME - 9.0),
    "two flashes": SHOT + 20 * np.isin(TIME, (9, 14)),
    "a volley of flashes": SHOT * (1 + (FLUTTER[0] > 0.2) * (0.1 + 0.1 * abs(FLUTTER[1]))),
    "a strobe": SHOT + 25 * (TIME % 3 == 0),
    "a strobe on every other picture": SHOT + 60 * (TIME % 2),
    "unequal flashes on most pictures": SHOT + 30 * (TIME % 2) + 3 * FLUTTER[0],
    "a lamp that blinks": SHOT + 15 * (TIME // 2 % 2),
    "a lamp": SHOT + 12 * (TIME > 10),
    "a blinking sign": SHOT + 60 * (TIME % 2) * np.pad(np.ones((24, 40)), ((8, 64), (8, 80))),
    "a shaking camera": [np.roll(SHOT[0], np.int_(2 * shift), (0, 1)) for shift in FLUTTER[..., 0, 0].T],
}


@pytest.mark.parametrize("fields", [True, False])
@pytest.mark.parametrize("name", SCENES)
def test_the_light_of_the_scene_keeps_every_bit(name, fields):
    pictures = stage_pictures(SCENES[name], fields=fields)
    assert not list_changed(run_repair(Flicker(), pictures), pictures)


@pytest.mark.parametrize("layout", [Layout(8, (1, 1)), Layout(rgb=True)], ids=["yuv", "rgb"])
def test_switched_coloured_lights_keep_every_bit(layout):
    red, green, blue = (SHOT * (0.6 + 0.3 * (np.sin(rate * TIME + rate) > 0)) for rate in (0.6, 0.9, 1.2))
    luma = 0.3 * red + 0.6 * green + 0.1 * blue
    planes = (red, green, blue) if layout.rgb else (luma, 128 + 0.56 * (blue - luma), 128 + 0.71 * (red - luma))
    pictures = stage_pictures(zip(*planes, strict=True), layout)
    assert not list_changed(run_repair(Flicker(), pictures, layout), pictures)


def test_a_gain_that_hunts_is_steadied():
    assert measure_remaining_flicker(SHOT * (1 + 0.04 * np.sin(1.9 * TIME) + 0.02 * (-1) ** TIME), SHOT) < 0.4


def test_a_flash_and_a_cut_stay_in_a_film_that_flutters():
    scene = SHOT + 45 * (TIME == 6) - 9 * (TIME >= 16)
    pictures = stage_pictures(scene + 2 * FLUTTER[0], fields=False)
    pictures[16] = replace(pictures[16], cut=True)
    left = np.array([picture.planes[0].mean() for picture in run_repair(Flicker(), pictures)]) - scene.mean(axis=(1, 2))
    assert abs(left).max() < 4.5 and np.median(abs(np.diff(left))) < 0.5


def test_steady_bars_stay_steady():
    worn = SHOT + 4 * FLUTTER[0]
    worn[:, :12] = worn[:, -12:] = 16
    problem = Problem(bars=(12, 12, 0, 0))
    mended = np.array(
        [p.planes[0] for p in Flicker().repair(stage_pictures(worn, fields=False, sigma=0), problem, Workers(1))]
    )
    assert (mended[:, :12] == 16).all() and (mended[:, -12:] == 16).all()
    assert np.diff((mended - SHOT)[:, 12:-12].mean(axis=(1, 2))).std() < 1


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (5, 40)])
def test_tiny_pictures_are_steadied_too(shape):
    pictures = stage_pictures(np.full((12, *shape), 100.0) + 6 * (TIME[:12] % 2), fields=False, sigma=0)
    assert np.ptp([picture.planes[0] for picture in run_repair(Flicker(), pictures)[3:-3]]) <= 1


def test_a_picture_depends_only_on_those_within_reach():
    worn, reach = (
        stage_pictures(np.concatenate([SHOT + 3 * FLUTTER[0], SHOT[::-1] + 3 * FLUTTER[1]])),
        Flicker.neighbours,
    )
    whole, part = run_repair(Flicker(), worn), run_repair(Flicker(), worn[2:43], threads=2)
    assert not list_changed(part[reach:-reach], whole[2 + reach : 43 - reach])


def test_the_command_finds_what_degrade_adds(run):
    run("degrade", write_clip("clean.mkv", SHOT, 1), "-o", "worn.mkv", "--flicker", 5)
    found = {name: json.loads(run("inspect", f"{name}.mkv", "--json").out)["damage"] for name in ("clean", "worn")}
    assert not found["clean"]["flicker"]["found"]
    assert found["worn"]["flicker"]["brightness"] == pytest.approx(5, rel=0.5)


def test_deinterlaced_frames_do_not_alternate(run):
    tape = write_clip("tape.mkv", weave(SHOT + 3 * (TIME % 2)), 1, flag="tff")
    assert "brightness jumps by about 3" in run("restore", tape, "-o", "out.mkv", "--preset", "fast").err
    means = np.array([np.frombuffer(frame, np.uint8).mean() for frame in read_raw_frames("out.mkv", "gray")])
    assert abs((np.diff(means, 2) * (-1) ** np.arange(22)).mean()) / 2 < 0.4
