"""`--enhance steady`: shake goes, and pans, zooms, subjects, dates, bars and the framing stay."""

import cv2
import numpy as np
import pytest
from drawn import draw_still
from scipy import ndimage

from vidrestore.config.reading import from_mapping
from vidrestore.finishing.steady import steady_pictures
from vidrestore.finishing.steady.path import measure_shake
from vidrestore.frames import wrap_frame
from vidrestore.operators.warp import warp_finely
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

SHAPE = (120, 160)
COUNT = 20
SCENE = draw_still(0, (200, 280))
SUBJECT = draw_still(1, SHAPE)
TIMES = np.arange(COUNT)
NONE = np.zeros((COUNT, 3))
SHAKE = np.random.default_rng(0).normal(0, (2, 2, 0.4), (COUNT, 3))
SHAKE -= np.vander(TIMES, 4) @ np.polyfit(TIMES, SHAKE, 3)  # a slow drift would count as meant


def film(path, zoom=0.0):
    """Return the scene through a camera that is moved across, down, and by degrees."""
    frames = []
    for time, (across, down, turn) in enumerate(path):
        matrix = cv2.getRotationMatrix2D((79.5, 59.5), turn, 1 + zoom * time)
        matrix[:, 2] += 30 + across, 40 + down
        frames.append(cv2.warpAffine(SCENE, matrix, SHAPE[::-1], flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP))
    return np.array(frames)


def steady(frames, amount=1):
    problem = Problem(config=from_mapping({"enhance": {"steady": amount}}))
    pictures = ((wrap_frame((frame,), number), (frame,)) for number, frame in enumerate(frames))
    return np.array([planes[0] for _, planes in steady_pictures(pictures, problem, range(2 * COUNT), Workers(1))])


def measure_error(frames, truth, window=np.s_[:, :]):
    return abs(frames - truth)[:, window[0], window[1]].mean()


def test_shake_goes_while_a_pan_and_a_zoom_stay_and_the_edges_are_filled_with_the_scene():
    pan = TIMES[:, None] * (1.5, 0, 0)
    truth, shaken = film(pan, 0.004), film(pan + SHAKE, 0.004)
    result = steady(shaken)
    for window in (np.s_[:, :], np.s_[:2, :], np.s_[-2:, :], np.s_[:, :2], np.s_[:, -2:]):
        assert measure_error(result, truth, window) < 0.25 * measure_error(shaken, truth, window)


def test_the_resampling_is_a_quintic_spline():
    flow = np.full((30, 40, 2), (0.375, -1.5), np.float32)
    expected = ndimage.shift(SUBJECT, (1.5, -0.375), order=5, mode="reflect")
    assert warp_finely(SUBJECT, flow) == pytest.approx(expected, abs=0.05)


def test_half_the_amount_leaves_half_the_shake():
    shaken, half = film(SHAKE), film(SHAKE / 2)
    assert measure_error(steady(shaken, 0.5), half) < 0.25 * measure_error(shaken, half)


@pytest.mark.parametrize("speed", [0.5, 8])
def test_a_pan_that_starts_at_once_keeps_its_start(speed):
    times = np.arange(-17, 18) / 18
    for start in range(1, 34, 2):
        swerves = np.zeros((35, 3))
        swerves[start, 0] = 18 * speed
        assert abs(measure_shake(times, swerves, 17)).max() < 0.3 + speed / 4


def test_a_large_subject_that_jerks_about_leaves_a_tripod_shot_bit_for_bit():
    frames = film(NONE)
    for frame, (across, down, _) in zip(frames, SHAKE.round().astype(int), strict=True):
        frame[20 + down : 112 + down, 25 + across : 135 + across] = SUBJECT[:92, :110]
    assert np.array_equal(steady(frames), frames)


def test_a_subject_that_crosses_a_shaking_frame_does_not_drag_it():
    def add_subject(frames, path):
        for time, (frame, (across, down, _)) in enumerate(zip(frames, path, strict=True)):
            matrix = np.float32([[1, 0, 2 * time - across], [0, 1, 30 - down]])
            cv2.warpAffine(SUBJECT[:, :110], matrix, SHAPE[::-1], frame, cv2.INTER_CUBIC, cv2.BORDER_TRANSPARENT)
        return frames

    shake = SHAKE * (1, 1, 0)
    truth, shaken, top = add_subject(film(NONE), NONE), add_subject(film(shake), shake), np.s_[4:24, :]
    assert measure_error(steady(shaken), truth, top) < 0.2 * measure_error(shaken, truth, top)


def test_a_date_and_black_bars_stay_where_they_are():
    def add_date_and_bars(frames):
        frames[:, :10] = frames[:, -10:] = 16
        frames[:, outline > 0] = 20
        frames[:, letters > 127] = 235
        return frames

    letters = cv2.putText(np.zeros(SHAPE, np.uint8), "14.7.87", (90, 98), cv2.FONT_HERSHEY_PLAIN, 1, 255)
    outline = cv2.dilate(letters, np.ones((3, 3), np.uint8))
    truth, shaken = add_date_and_bars(film(NONE)), add_date_and_bars(film(SHAKE))
    result = steady(shaken)
    assert np.array_equal(result[:, letters > 127], shaken[:, letters > 127])
    assert (result[:, :10] == 16).all() and (result[:, -10:] == 16).all()
    assert (result[:, 12:-12] < 22).sum() < 1.05 * (shaken[:, 12:-12] < 22).sum()  # no second date, and no bar
    assert measure_error(result, truth) < 0.35 * measure_error(shaken, truth)


def test_formless_motion_is_left_alone():
    frames = np.array([draw_still(seed, SHAPE) for seed in range(6)])
    assert np.array_equal(steady(frames), frames)
