"""Cartoons, shifted film and standards conversions, and the video that must not be taken for them."""

import json
from itertools import count

import cv2
import numpy as np
import pytest
from clips import write_clip
from drawn import pan, store_frames, weave

from vidrestore.damage.scan.detection import scan_frames
from vidrestore.damage.scan.pictures import split_into_pictures
from vidrestore.damage.scan.survey import survey_scan
from vidrestore.frames import Layout, wrap_frame
from vidrestore.problem import Problem

FIELDS = np.arange(48)


def draw_cartoon(drawings):
    """Return a figure with thin outlines before a ruled background, in the pose that each of `drawings` numbers."""
    fields = np.full((len(drawings), 144, 192), 150, np.uint8)
    fields[:, 10::31] = 30
    for field, pose in zip(fields, drawings, strict=True):
        centre = 40 + 5 * int(pose), round(60 + 14 * np.sin(1.3 * pose))
        cv2.circle(field, centre, 22, 210, -1)
        cv2.circle(field, centre, 22, 20, 2, cv2.LINE_AA)
    return fields


def plan_pictures(fields):
    """Return the survey of a tape of these fields that is flagged top field first, and the pictures that follow."""
    frames = store_frames(weave(fields), 2)
    survey = survey_scan([frames], Layout(), "tff")
    problem = Problem(Layout(), scan="auto", flagged=survey.fallback, pulldown=survey.pulldown)
    return survey, list(split_into_pictures(map(wrap_frame, frames, count()), problem))


def convert_standard(ratio):
    source, times = pan(1, 60, speed=(0.5, 3)), FIELDS * ratio + 0.3
    later = (times % 1)[:, None, None]
    return (1 - later) * source[times.astype(int)] + later * source[times.astype(int) + 1]


@pytest.mark.parametrize("hold", [1, 2, 3])
@pytest.mark.parametrize(
    ("length", "shift", "expected"), [(2.5, 0, "3:2"), (2.5, 3, "3:2"), (2, 1, "2:2"), (2, 0, "progressive")]
)
def test_a_cartoon_is_matched_as_film_with_no_repeats(hold, length, shift, expected):
    drawings = ((FIELDS + shift) / length).astype(int) // hold
    survey, pictures = plan_pictures(draw_cartoon(drawings))
    assert (survey.pulldown or survey.scan, survey.blended) == (expected, False)
    assert all(len(set(drawings[picture.fields])) == 1 and not picture.repeat for picture in pictures)
    assert all(picture.parity is None for picture in pictures[2:-2])


def test_a_smooth_pan_on_shifted_film_is_matched_against_the_flag():
    rows, columns = np.ogrid[:144, :176]
    film = [130 + 50 * np.sin((columns + 3 * time) / 15) * np.cos((rows + time) / 11) for time in (FIELDS + 1) // 2]
    scans = scan_frames((luma for (luma,) in store_frames(weave(np.array(film)))), Layout(), flagged="tff")
    assert {scan.cadence.kind for scan in scans} == {"2:2"}


def test_a_ticker_over_a_cartoon_is_not_woven():
    fields = draw_cartoon(FIELDS // 5)
    for time, field in enumerate(fields):
        cv2.putText(field, "NEWS at nine, rain and sport tonight", (5 - 2 * time, 130), 0, 0.5, 250, 1, cv2.LINE_AA)
    assert all(picture.parity is not None for picture in plan_pictures(fields)[1])


def test_a_field_between_two_held_pictures_is_not_woven_into_either():
    times = 3 * (FIELDS // 4) + 2 * (FIELDS % 4 == 3)
    _, pictures = plan_pictures(pan(1, 40, speed=(0.2, 1))[times])
    assert all(len(set(times[picture.fields])) == 1 for picture in pictures)


@pytest.mark.parametrize("ratio", [25 / 59.94, 23.976 / 50, 50 / 59.94, 59.94 / 50])
def test_a_standards_conversion_is_named_and_left_as_video(ratio):
    survey, pictures = plan_pictures(convert_standard(ratio))
    assert survey.blended and all(picture.parity is not None for picture in pictures)


@pytest.mark.parametrize(
    "make",
    [
        lambda video: video,
        lambda video: video + (pan(2, 48) - video) * FIELDS[:, None, None] / 48,
        lambda video: (video[:-2] + video[1:-1] + video[2:]) / 3,
        lambda video: video[FIELDS * 5 // 6],
        lambda video: video[0] + np.random.default_rng(1).normal(0, 15, video.shape),
        lambda _: pan(1, 48, speed=(0.1, 0.3)),
    ],
    ids=["video", "dissolve", "motion blur", "repeated fields", "noise", "slow pan"],
)
def test_other_mixtures_are_not_blended_fields(make):
    assert not plan_pictures(make(pan(1, 48, speed=(0.5, 3))))[0].blended


def test_inspect_names_blended_fields(run):
    tape = write_clip("converted.mkv", weave(convert_standard(25 / 59.94)), 2, flag="tff")
    assert json.loads(run("inspect", tape, "--json").out)["damage"]["scan"]["blended"] is True
    assert "blended fields" in run("inspect", tape).out


@pytest.mark.parametrize("seed", range(3))
def test_flashes_change_no_field_order_and_make_no_repeats(seed):
    rng = np.random.default_rng(seed)
    gains = np.where(rng.random(48) < 0.4, rng.uniform(1.08, 1.35, 48), 1)
    fields = 0.75 * pan(seed, 48, speed=(0.05, 0.2)) * gains[:, None, None]
    scans = list(scan_frames((luma for (luma,) in store_frames(weave(fields))), Layout(), flagged="tff"))
    assert {scan.cadence.kind for scan in scans} == {"tff"}
    assert not any(scan.repeat for scan in scans)
