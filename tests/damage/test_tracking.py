"""Each tracking error is undone, and what only looks like one keeps every bit."""

import json
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from clips import write_clip
from drawn import draw_still, pan, store_frames, weave
from scipy import ndimage
from staging import GREY, list_changed, measure_rms_error, stage_pictures

from vidrestore.config.reading import from_mapping
from vidrestore.damage.edges.finding import find_guard_rows
from vidrestore.damage.edges.tears import find_tear
from vidrestore.damage.tracking import Tracking, TrackingFinding
from vidrestore.frames import Layout
from vidrestore.parallel.threads import Workers
from vidrestore.plan import Footage, make_plan
from vidrestore.problem import Problem
from vidrestore.stream import repair_frames

SHAPE = (128, 256)


@cache
def film(count=14, speed=(0.3, 1.3), shape=SHAPE):
    return pan(2, count, shape, speed)


def mend(pictures, layout=GREY, threads=1, **found):
    problem = Problem(layout, from_mapping({"preset": "fast"}), findings={"tracking": TrackingFinding(True, **found)})
    with Workers(threads) as workers:
        return list(Tracking().repair(pictures, problem, workers))


def plan(moments, **settings):
    frames = store_frames(weave(moments), 1.5)
    config = from_mapping({"preset": "fast", "kernel": "none"} | settings)
    return frames, make_plan("restore", Footage.from_frames(frames, GREY, "tff"), config).problem


def shift_rows(picture, shifts):
    rows, columns = np.indices(picture.shape, np.float32)
    moved = columns - np.float32(shifts)[:, None]
    return cv2.remap(picture, moved, rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def add_band(moments, drift, cover=0.3):
    """16 rows that are torn, and in part snow."""
    rng, banded = np.random.default_rng(0), []
    for time, moment in enumerate(moments):
        inside = abs(np.arange(len(moment)) - 30.5 - drift * time) < 8
        noise = ndimage.gaussian_filter1d(rng.standard_normal((2, *moment.shape)), 3) * 3.3
        is_snow = inside[:, None] & (noise[0] > np.quantile(noise[0], 1 - cover))
        torn = shift_rows(moment, inside * rng.normal(0, 4, len(moment)))
        banded.append(np.where(is_snow, np.clip(190 + 60 * noise[1], 16, 240), torn))
    return np.float32(banded)


def tear_last_rows(moments, rows, skew, ragged=1.0):
    rng, torn = np.random.default_rng(0), []
    for moment in moments:
        shifts = np.zeros(len(moment))
        shifts[-rows:] = skew * rng.uniform(0.7, 1.3) + rng.normal(0, ragged, rows)
        torn.append(shift_rows(moment, shifts))
    return np.float32(torn)


def jump(moment, rows):
    return ndimage.shift(moment, (rows, 0), order=0, mode="nearest")


@pytest.mark.parametrize(("fields", "cover"), [(True, 0.3), (True, 1), (False, 0.3)])
def test_a_drifting_band_is_filled_and_other_rows_keep_every_bit(fields, cover):
    truth, banded = (stage_pictures(each, fields=fields) for each in (film(), add_band(film(), 5, cover)))
    mended = mend(banded)
    assert measure_rms_error(mended, truth) < measure_rms_error(banded, truth) / 4
    assert np.array_equal(mended[2].planes[0][64:], banded[2].planes[0][64:])
    assert mended[2].get_missing(0)[32:48].any() and not mended[2].get_missing(0)[64:].any()


@pytest.mark.parametrize("layout", [Layout(10, (2, 2)), Layout(8, (1, 4)), Layout(16, rgb=True)], ids=str)
def test_colour_comes_back_in_any_layout_of_odd_size(layout):
    def stage(lumas, colours):
        (down, across), pairs = layout.chroma_step, zip(lumas[:, :99, :131], colours[:, :99, :131], strict=True)
        return stage_pictures([(y, c[::down, ::across], c[::down, ::across]) for y, c in pairs], layout)

    banded = add_band(film(10), 6)
    truth = stage(film(10), film(10) / 2 + 30)
    worn = stage(banded, np.where(abs(banded - film(10)).max(axis=2, keepdims=True) > 30, 128, film(10) / 2 + 30))
    mended = mend(worn, layout, torn_rows=4, flagging=10)
    assert (
        measure_rms_error(mended[::2], truth[::2], 1, layout) < measure_rms_error(worn[::2], truth[::2], 1, layout) / 2
    )


def test_a_band_that_stays_put_is_left_and_said_to_be_unfillable(run):
    banded = add_band(film(8), 0)
    assert list_changed(mend(stage_pictures(banded)), stage_pictures(banded)) == []
    said = run("restore", write_clip("in.mkv", weave(banded), 1, flag="tff"), "-o", "out.mkv", "--preset", "fast").err
    assert "stays put" in said and "could not be filled" in said
    with open("out.mkv.json") as sidecar:
        assert json.load(sidecar)["estimates"]["repairs"]["tracking"]["unfilled"] > 40


@pytest.mark.parametrize("jumps", [{5: 2}, {4: -6, 7: -6}, {6: 4, 7: 4}, {6: -2, 7: 2}], ids=str)
def test_jumps_are_taken_back_exactly(jumps):
    jumped = stage_pictures([jump(moment, jumps.get(time, 0)) for time, moment in enumerate(film())], sigma=0)
    mended, truth = mend(jumped), stage_pictures(film(), sigma=0)
    assert list_changed(mended, jumped) == sorted(jumps)
    for time in jumps:
        rows = slice(8 + time % 2, -8, 2)
        assert np.array_equal(mended[time].planes[0][rows], truth[time].planes[0][rows])


def test_a_jump_is_no_cut_but_a_cut_stays_one():
    moments = np.concatenate([film(), pan(5, 6, SHAPE)])
    moments[6] = jump(moments[6], 20)

    def list_cuts(mode):
        frames, problem = plan(moments, repair={"tracking": mode, "dropouts": "off"}, field_order="tff")
        return [picture.fields.start for picture in repair_frames(frames, problem, Workers(1)) if picture.cut]

    assert 6 in list_cuts("off")
    assert [time for time in list_cuts("auto") if time] == [14]


@pytest.mark.parametrize(("pixels", "blanking"), [(24, 0), (-16, 8), (16, 8)])
def test_a_steady_flag_is_found_and_straightened(pixels, blanking):
    truth = ndimage.gaussian_filter1d(film(8), 3, axis=1)
    truth[..., :blanking] = truth[..., SHAPE[1] - blanking :] = 16
    flagged = np.float32([shift_rows(each, pixels * np.exp(-np.arange(SHAPE[0]) / 14)) for each in truth])
    found = plan(flagged, repair={"tracking": "auto" if blanking else "on"})[1].findings["tracking"].flagging
    assert found == pytest.approx(abs(pixels), rel=0.25)
    worn, truth = stage_pictures(flagged), stage_pictures(truth)
    assert measure_rms_error(mend(worn, flagging=found), truth) < measure_rms_error(worn, truth) / 2


def test_one_scene_whose_uprights_all_curve_at_the_top_is_no_flag():
    arches = shift_rows(ndimage.gaussian_filter1d(film(8)[0], 3, axis=0), 14 * np.exp(-np.arange(SHAPE[0]) / 14))
    assert plan(np.tile(arches, (8, 1, 1)))[1].findings["tracking"].flagging is None


@pytest.mark.parametrize(
    ("settings", "guard_rows"),
    [({}, 0), ({"edges": "crop"}, 8), ({"guard_rows": [0, 8]}, 8), ({"repair": {"tracking": "off"}}, 8)],
)
def test_torn_rows_are_put_back_unless_they_are_set_aside(settings, guard_rows):
    truth = film(4, shape=(480, 192))
    torn = tear_last_rows(truth, 8, -14)
    frames, problem = plan(torn, field_order="tff", **settings)
    assert problem.guard_rows == (0, guard_rows)
    if not guard_rows:
        assert problem.config.guard_rows == "auto"  # so that the sidecar repeats the run
        mended = next(repair_frames(frames, problem, Workers(1))).planes[0]
        before, after = (np.std((each - truth[0])[-8::2, 20:-20]) for each in (torn[0], mended))
        assert after < before / 3


@pytest.mark.parametrize(("skew", "ragged", "sigma"), [(6, 1, 3), (15, 8, 5), (0, 60, 8)])
def test_the_ragged_tear_of_a_noisy_copy_is_found(skew, ragged, sigma):
    soft = ndimage.gaussian_filter(film(12, (0.3, 9), (96, 704)), (0, 1, 2))
    whole, torn = (np.pad(each, ((0, 0), (384, 0), (0, 0))) for each in (soft, tear_last_rows(soft, 10, skew, ragged)))
    noise = ndimage.gaussian_filter1d(np.random.default_rng(1).normal(0, 2 * sigma, (12, 96, 704)), 1.2)
    for frames, rows in ((whole, 0), (torn, 10)):
        frames[:, 384:] += noise
        assert find_guard_rows(list(frames), GREY)[1] == rows


def write_words(moments, left, bottom):
    written = moments.copy()
    for time, moment in enumerate(written):
        ink = np.zeros(SHAPE, np.uint8)
        place = round(left(time)), round(bottom(time))
        cv2.putText(ink, "Sound by Joseph Okafor and Anna Lindqvist, 1987", place, 0, 0.45, 255, 1, cv2.LINE_AA)
        moment += (240 - moment) * ink / np.float32(255)
    return written


def shake(places):
    return np.float32([ndimage.shift(draw_still(2, SHAPE), (place, 0), mode="reflect") for place in places])


def add_surf(moments):
    foam = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(moments.shape), (1.2, 0.9, 3))
    crest = abs(np.arange(SHAPE[0]) - 40 - 3 * np.arange(len(moments))[:, None]) < 8
    return moments + (240 - moments) * np.clip(foam / foam.std(), 0, 1) * crest[..., None]


LOOKALIKES = {
    "ticker": lambda: write_words(film() / 3, lambda time: -7 * time, lambda _: 110),
    "credits": lambda: write_words(film() / 3, lambda _: 0, lambda time: 110 - 5 * time),
    "caption in the last rows": lambda: write_words(film(), lambda _: 0, lambda _: 125),
    "wipe": lambda: np.float32(
        [np.vstack([255 - each[: 9 * time], each[9 * time :]]) for time, each in enumerate(film())]
    ),
    "bump": lambda: shake([0, 0, 0, 0, 0, 4.6, 2.9, -1.2, -0.8, 0.3, 0, 0]),
    "step": lambda: shake([0] * 6 + [4] * 6),
    "tremor": lambda: shake(np.random.default_rng(0).normal(0, 1, 12)),
    "tilt on twos": lambda: shake(4 * (np.arange(12) // 2)),
    "surf": lambda: add_surf(film()),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_a_lookalike_is_not_found_and_keeps_every_bit(name):
    moments = LOOKALIKES[name]()
    off = dict.fromkeys(("jitter", "dropouts", "flicker", "composite"), "off")
    assert plan(moments, repair=off)[1].findings["tracking"].found is False
    assert not any(picture.repaired for picture in mend(stage_pictures(moments)))


def test_threads_and_a_late_start_change_no_bit():
    found = {"band_rows": 16, "torn_rows": 6}
    reach = Tracking().count_neighbours(replace(Problem(), findings={"tracking": TrackingFinding(True, **found)}))
    moments = tear_last_rows(film(reach + 10, shape=(96, 128)), 6, 9)
    moments[-12:] = add_band(moments[-12:], 4)
    pictures = stage_pictures(moments)
    whole, late = mend(pictures, **found), mend(pictures[4:], threads=3, **found)
    assert "bands" in whole[-5].repaired["tracking"] and list_changed(whole[-6:], late[-6:]) == []


def test_torn_rows_take_their_colour_from_above_even_beside_blank_rows():
    lumas, colour = tear_last_rows(film(6), 8, -14), np.full((64, 128), 170.0)
    lumas[:, -2:], colour[-4:] = 16, 90
    layout = Layout(chroma_step=(2, 2))
    mended = mend(
        stage_pictures([(y, colour, colour) for y in lumas], layout, sigma=0), layout, torn_rows=8, blank_rows=2
    )
    assert all((picture.planes[1][picture.parity :: 2] == 170).all() for picture in mended)


def test_a_skew_in_one_field_alone_is_no_tear():
    lumas = weave(film(8))
    lumas[:, -7::2] = np.roll(lumas[:, -7::2], 14, axis=-1)
    assert not find_tear(list(lumas), GREY).is_traceable
