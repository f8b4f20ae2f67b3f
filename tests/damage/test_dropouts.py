"""Dropouts and dirt go, and picture that resembles them stays. The damage here is drawn by the tests themselves."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from clips import write_clip
from drawn import pan, pull_down, weave
from media import read_raw_frames
from scipy import ndimage
from staging import run_repair, stage_pictures

from vidrestore.damage.dropouts import Dropouts
from vidrestore.damage.dropouts.evidence import pack_network_input
from vidrestore.damage.dropouts.prediction import PaddedPicture, predict_picture, take_median_of_five
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

SHAPE, COUNT = (96, 160), 12
both_scans = pytest.mark.parametrize("fields", [True, False], ids=["fields", "frames"])


def draw_scene(speed=(0.4, 1.3), count=COUNT):
    return pan(4, count, SHAPE, speed)


def repair_lumas(lumas, fields, layout=Layout(), colour=None):  # noqa: B008
    """Return the pictures after the stage, with a light noise added first."""
    noise = np.random.default_rng(0).normal(0, 2, lumas.shape)
    pictures = [
        Picture(tuple(map(layout.to_stored, [luma + noise[t], *(colour[t] if colour else ())])), range(t, t + 1))
        for t, luma in enumerate(lumas)
    ]
    if fields:
        pictures = [replace(picture, parity=t % 2) for t, picture in enumerate(pictures)]
    return list(Dropouts().repair(pictures, Problem(layout), Workers(1)))


def test_the_median_of_five():
    planes = np.random.default_rng(0).integers(5, size=(5, 40, 40)).astype(np.float32)
    assert np.array_equal(take_median_of_five(*planes), np.median(planes, axis=0))


STREAKS = {
    "comet": lambda row: row + (240 - row) * np.exp(-np.arange(len(row)) / 35),
    "dash": lambda row: np.full(len(row), 12.0),
    "static": lambda row: np.random.default_rng(1).choice([20.0, 235.0], len(row) // 4).repeat(4),
}


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("lines", [1, 4])
@pytest.mark.parametrize("sort", STREAKS)
def test_a_lone_dropout_is_filled_and_marked_and_nothing_else_changes(sort, lines, depth):
    clean, layout = draw_scene(), Layout(depth)
    worn, rows = clean.copy(), slice(40, 40 + 2 * lines, 2)
    worn[6, rows, 40:120] = [STREAKS[sort](row) for row in clean[6, rows, 40:120]]
    pictures = repair_lumas(worn, True, layout)
    assert [t for t, picture in enumerate(pictures) if picture.repaired] == [6]
    left = (layout.to_levels(pictures[6].planes[0]) - clean[6])[rows, 40:120]
    assert np.mean(left**2) < 0.06 * np.mean((worn - clean)[6, rows, 40:120] ** 2)
    missing = pictures[6].get_missing(0)
    assert missing[rows, 40:120].mean() > 0.7 and missing.sum() < 2 * 80 * lines


@pytest.mark.parametrize("step", [(1, 2), (2, 2), (1, 4)])
def test_a_streak_of_colour_alone_is_filled(step):
    size = SHAPE[0] // step[0], SHAPE[1] // step[1]
    colour = [[np.full(size, 120.0), np.full(size, 140.0)] for _ in range(COUNT)]
    colour[6][0][20:24:2, 8:-8] += 45
    picture = repair_lumas(draw_scene(), True, Layout(chroma_step=step), colour)[6]
    assert np.mean(abs(picture.planes[1][20:24:2, 8:-8] - 120.0)) < 6


def test_a_dropout_at_the_end_of_a_shot_is_filled():
    clean = draw_scene(count=7)
    worn = clean.copy()
    worn[6, 40, 30:130] = 245
    assert np.mean(abs(repair_lumas(worn, True)[6].planes[0] - clean[6])[40, 30:130]) < 12


def test_a_field_of_static_is_rebuilt_whole():
    clean = draw_scene()
    worn = clean.copy()
    worn[6, 10:] = np.random.default_rng(2).uniform(0, 255, worn[6, 10:].shape)
    picture = repair_lumas(worn, True)[6]
    assert picture.repaired["dropouts"]["rebuilt"] == 1
    assert np.std((picture.planes[0] - clean[6])[::2]) < 10


def test_a_band_in_one_field_of_a_lone_frame_is_filled_and_a_rule_is_not():
    clean = pan(4, 1, (160, 240))
    worn = clean.copy()
    worn[0, 60:66:2], worn[0, 110] = np.array([[20], [240], [30]]), 250
    result = repair_lumas(worn, False)[0].planes[0]
    assert np.mean(abs(result - clean[0])[60:66]) < 6 and result[110].min() > 235


def test_film_dirt_goes_under_pulldown(run, here):
    film = draw_scene((0.3, 1), 16)
    dirty = film.copy()
    for number, centre in ((5, (50, 30)), (8, (110, 60))):
        cv2.circle(dirty[number], centre, 4, 250, -1)
    write_clip("film.mkv", weave(pull_down(dirty)), 2, flag="tff", rate="30000/1001")
    assert "Repaired dropouts: 2 filled" in run("restore", "film.mkv", "-o", "out.mkv", "--preset", "fast").err
    frames = np.array([np.frombuffer(f, np.uint8)[: film[0].size].reshape(SHAPE) for f in read_raw_frames("out.mkv")])
    assert np.mean(abs(frames - film)[dirty != film]) < 8
    assert json.loads((here / "out.mkv.json").read_text())["estimates"]["repairs"]["dropouts"]["count"] == 2


def add_flash(clip):
    clip[6] = np.minimum(1.5 * clip[6] + 30, 255)


def draw_text(picture, text, place, size, thickness):
    letters = cv2.putText(np.zeros(SHAPE, np.uint8), text, place, cv2.FONT_HERSHEY_SIMPLEX, size, 255, thickness)
    picture += letters / 255 * (235 - picture)


def add_subtitle(clip):
    for picture in clip[4:8]:
        draw_text(picture, "Hello there", (12, 80), 0.6, 2)


def add_ticker(clip):
    for t, picture in enumerate(clip):
        picture[76:92] = 30
        draw_text(picture, "NEWS - AT - TEN - NEWS - AT", (-5 * t, 88), 0.4, 1)


def add_rule(clip):
    clip[:, 50, 20:140] = 235


def add_confetti(clip):
    random = np.random.default_rng(3)
    for start, speed in zip(random.uniform(0, 90, (10, 2)), random.uniform([-3, 4], [6, 9], (10, 2)), strict=True):
        for t, picture in enumerate(clip):
            cv2.circle(picture, ((start + t * speed) % (160, 96)).astype(int).tolist(), 2, 240, -1)


def add_ball(clip):
    for t, picture in enumerate(clip):
        cv2.circle(picture, (6 + 13 * t, 20 + 5 * t), 4, 245, -1)


def add_cursor(clip):
    clip[np.arange(len(clip)) // 4 % 2 == 1, 60:63, 70:82] = 240


def add_inset(clip):
    clip[6, 20:60, 50:120] = 255 - clip[0, 40:80, 10:80]


def add_clock(clip):
    for t, picture in enumerate(clip):
        draw_text(picture, f"{t * 37 % 100:02}", (20, 40), 0.8, 2)


def add_credits_roll(clip):
    for t, picture in enumerate(clip):
        draw_text(picture, "THE TEETH", (20, 80 - 3 * t), 0.6, 1)


def add_wide_credits(clip):
    """The letters are seeded strokes, since OpenCV's font differs between its releases."""
    letters = np.kron(np.random.default_rng(0).random((3, SHAPE[1] // 4)) < 0.6, np.ones((3, 4))) > 0
    for t, picture in enumerate(clip):
        picture[84 - 7 * t : 93 - 7 * t][letters] = 235


def add_wipe_bar(clip):
    for t, picture in enumerate(clip):
        picture[6 + 7 * t : 10 + 7 * t] = 235


def add_rain(clip):
    random = np.random.default_rng(6)
    for picture in clip:
        for x, y in random.integers((150, 70), size=(8, 2)).tolist():
            cv2.line(picture, (x, y), (x + 5, y + 24), 220)


def test_speed_lines_and_a_star_in_one_drawing_of_a_cartoon_on_twos_stay():
    clip = draw_scene()
    clip[1::2] = clip[::2]
    clip[4:6, 30:60:8, 40:90] = clip[4:6, 31:60:8, 40:90] = 20
    for picture in clip[8:10]:
        cv2.drawMarker(picture, (110, 50), 240, cv2.MARKER_STAR, 20, 2)
    assert not any(picture.repaired for picture in repair_lumas(clip, fields=False))


def draw_cartoon(hold):
    """A walker in flat paint and ink, whose drawings are each held for so many frames. One has speed lines."""
    clip = np.full((COUNT, *SHAPE), 170, np.float32)
    for t, cel in enumerate(clip):
        pose = t // hold
        cv2.rectangle(cel, (8, 8), (150, 86), 25, 2)
        for limb in (0.4, 1.3, 2.6):
            end = (50 + 3 * pose + 40j) + 34 * np.exp(1j * (limb + 0.7 * np.sin(2 * pose + 3 * limb)))
            cv2.line(cel, (50 + 3 * pose, 40), (int(end.real), int(end.imag)), 25, 2)
        for shade, pen in ((110, -1), (25, 2)):
            cv2.circle(cel, (50 + 3 * pose, 40), 14, shade, pen)
        if pose == 3:
            cv2.line(cel, (112, 22), (140, 30), 25, 2)
    return ndimage.gaussian_filter(clip, (0, 0.6, 0.6))


def test_the_limbs_and_speed_lines_of_a_cartoon_on_ones_stay():
    assert not any(picture.repaired for picture in repair_lumas(draw_cartoon(1), fields=False))


def test_a_hair_on_a_held_drawing_is_still_removed():
    clip = draw_cartoon(2)
    cv2.line(clip[4], (112, 52), (136, 66), 25, 2)
    pictures = repair_lumas(clip, fields=False)
    assert [t for t, picture in enumerate(pictures) if picture.repaired] == [4]
    assert pictures[4].planes[0][50:70, 110:140].min() > 120


@pytest.mark.parametrize("sigma", [0, 50], ids=["blank", "snow"])
def test_every_field_of_a_clogged_head_is_rebuilt(sigma):
    clean = draw_scene()
    worn = clean.copy()
    worn[1::2] = np.random.default_rng(2).normal(100, sigma, worn[1::2].shape)
    pictures = repair_lumas(worn, fields=True)
    assert [t for t, picture in enumerate(pictures) if picture.repaired] == list(range(1, COUNT, 2))
    assert max(abs(pictures[t].planes[0] - clean[t])[1::2].mean() for t in range(1, COUNT, 2)) < 7


def test_a_lamp_that_lights_every_other_field_is_no_clogged_head():
    clip = draw_scene()
    clip[1::2] *= 0.2
    assert not any("rebuilt" in picture.repaired.get("dropouts", {}) for picture in repair_lumas(clip, fields=True))


@both_scans
@pytest.mark.parametrize(
    "decoy",
    [
        add_flash,
        add_subtitle,
        add_ticker,
        add_rule,
        add_confetti,
        add_ball,
        add_cursor,
        add_inset,
        add_clock,
        add_credits_roll,
        add_wide_credits,
        add_wipe_bar,
        add_rain,
    ],
)
def test_picture_that_resembles_damage_stays(decoy, fields):
    clip = draw_scene()
    decoy(clip)
    assert [t for t, picture in enumerate(repair_lumas(clip, fields)) if picture.repaired] == []


@pytest.mark.parametrize(("decoy", "most_harmed"), [(add_wide_credits, 1), (add_wipe_bar, 0)])
def test_what_rolls_seldom_loses_a_part_even_on_a_worn_tape_whose_dropouts_go(decoy, most_harmed):
    clip = draw_scene()
    decoy(clip)
    clip[2, 50, 30:130] = 250
    mended = run_repair(Dropouts(), stage_pictures(clip), mode="on")[:-1]  # the last is predicted from one side
    assert sum(bool(picture.repaired) for picture in mended[:2] + mended[3:]) <= most_harmed
    assert set(np.nonzero(mended[2].get_missing(0))[0]) == {50}


def add_flakes(flakes):
    """Three white specks a frame, which fall anywhere, amid so many flakes that fly straight."""
    clip, random = 0.4 * draw_scene(count=24) + 40, np.random.default_rng(7)
    starts, speeds = random.uniform(0, 160, (flakes, 2)), random.uniform([-9, 14], [9, 22], (flakes, 2))
    for t, picture in enumerate(clip):
        for centre in np.vstack([random.uniform(0, 480, (3, 2)), starts + t * speeds]) % SHAPE[::-1]:
            cv2.circle(picture, centre.astype(int).tolist(), 2, 250, -1)
    return clip


def test_very_many_specks_are_believed_if_they_fall_anywhere(run):
    facts = json.loads(run("inspect", write_clip("film.mkv", add_flakes(0), 2), "--json").out)["damage"]["dropouts"]
    assert facts["found"] and facts["per_minute"] > 2000 and "stood_down" not in facts


def test_the_repair_stands_down_among_spots_that_fly_and_says_so(run, here):
    write_clip("snow.mkv", add_flakes(14), 2)
    said = run("restore", "snow.mkv", "-o", "left.mkv", "--preset", "fast").err
    assert "stand down" in said and "Stood down on dropouts" in said and "Repaired dropouts" not in said
    assert json.loads((here / "left.mkv.json").read_text())["estimates"]["damage"]["dropouts"]["stood_down"]
    said = run("restore", "snow.mkv", "-o", "filled.mkv", "--preset", "fast", "--repair", "dropouts").err
    assert "Repaired dropouts" in said and "Stood down" not in said


def test_long_dropouts_over_restless_water_are_believed(run):
    rng = np.random.default_rng(3)
    water = (
        draw_scene(count=16) / 2 + 60 + 70 * ndimage.gaussian_filter(rng.standard_normal((16, *SHAPE)), (0.5, 1.5, 3))
    )
    for t, field in enumerate(water):
        for row, left in rng.integers([4, 0], [44, 60], (3, 2)):
            field[2 * row + t % 2, left : left + 90] = 245
    facts = json.loads(run("inspect", write_clip("sea.mkv", weave(water), 2, flag="tff"), "--json").out)["damage"]
    assert facts["dropouts"]["found"] and "stood_down" not in facts["dropouts"], facts["dropouts"]


def test_formless_motion_is_not_dirt():
    rng = np.random.default_rng(5)
    clouds = ndimage.gaussian_filter(rng.normal(size=(COUNT, *SHAPE)), (0.6, 7, 7))
    drops = ndimage.gaussian_filter(1.0 * (rng.random(clouds.shape) < 6e-4), (0, 2.5, 2.5))
    clip = (128 + 35 * clouds / clouds.std() - 2000 * drops).clip(16, 235)
    assert not any(picture.repaired for picture in repair_lumas(clip, fields=False))


@both_scans
def test_the_networks_are_shown_the_logarithms_of_the_differences(fields):
    pictures = stage_pictures(draw_scene(count=5), fields=fields, sigma=12)
    shot = {offset: PaddedPicture(picture, Layout()) for offset, picture in enumerate(pictures, -2)}
    prediction = predict_picture(shot)
    own, blocks = shot[0].planes[0], pack_network_input(shot, prediction)
    planes = blocks.reshape(*blocks.shape[:2], -1, 4, 4).transpose(2, 0, 3, 1, 4).reshape(-1, *own.shape)
    size, signed = abs(own - prediction.neighbours[0][1]), own - prediction.medians[0]
    np.testing.assert_allclose(planes[1], 108 + 20 * np.log1p(size / 3), atol=1.7)
    np.testing.assert_allclose(planes[11], 128 + 20 * np.sign(signed) * np.log1p(abs(signed) / 4), atol=1.7)


def test_a_caption_that_shows_for_one_frame_stays():
    lumas = 0.4 * draw_scene()
    for luma in lumas[6:8]:
        text = cv2.putText(np.zeros(SHAPE, np.uint8), "Sport 3-1", (10, 50), cv2.FONT_HERSHEY_SIMPLEX, 0.6, 1, 2)
        luma[text > 0] = 220
    assert not any(picture.repaired for picture in repair_lumas(lumas, fields=True))
