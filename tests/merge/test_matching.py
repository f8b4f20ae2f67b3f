"""Each field is found in another capture, and nothing else is."""

import numpy as np
import pytest
from captures import SHAPE, SNOW, STILL, play_tape, record_tape
from drawn import pan, store_frames

from vidrestore.frames import Layout
from vidrestore.merge import anchors, matching
from vidrestore.merge.comparing import Capture
from vidrestore.merge.signatures import take_signature

WHOLE = np.arange(300)


def sign_frames(frames):
    records = np.stack([take_signature(frame, Layout()) for frame in store_frames(frames)])
    return Capture(range(len(records)), lambda part: records[part.start : part.stop])


def match_captures(first, other):
    """Return the time that each field of the first is matched with, or -1, and the runs."""
    runs, _ = matching.match_fields(sign_frames(first[0]), sign_frames(other[0]), 1.0, 0, whole=True)
    found = np.full(first[1].shape, -1)
    for run in runs:
        for frame in range(run.start, run.stop):
            found[frame, run.parity] = other[1][run.locate(frame)]
    return found, runs


@pytest.mark.parametrize(
    ("first", "other"),
    [
        (WHOLE[20:], np.delete(WHOLE[:280], [40, 41, 140, 141, 220, 221, 222, 223])),
        (np.delete(WHOLE, [30, 31, 230, 231]), WHOLE[80:]),
        (WHOLE, WHOLE[11:-1]),
        (WHOLE, np.r_[:40, 210:300]),
    ],
    ids=["dropped frames", "starting in a still", "the other field order", "a piece missing"],
)
def test_each_field_is_matched_with_its_own_moment_or_with_none(first, other):
    first, other = play_tape(first, 1), play_tape(other, 2)
    found, runs = match_captures(first, (0.9 * np.roll(other[0], (2, 2), axis=(1, 2)) + 6, other[1]))
    times, pictured = first[1], ~np.isin(first[1], SNOW)
    assert np.array_equal(found[pictured], np.where(np.isin(times, other[1]), times, -1)[pictured])
    assert {run.down for run in runs} == {1}


def test_a_start_beyond_the_near_search_is_found_and_followed_back(monkeypatch):
    monkeypatch.setattr(anchors, "_NEAR", 10)
    monkeypatch.setattr(anchors, "_MIN_SEARCHES", 1)
    first = play_tape(WHOLE, 1)
    found, _ = match_captures(first, play_tape(np.r_[210:230, 232:300], 2))
    assert np.array_equal(found, np.where((first[1] >= 210) & (first[1] // 2 != 115), first[1], -1))


def test_frames_that_one_capture_has_lost_come_from_the_other():
    filled = WHOLE[:60].copy()
    filled[20:26] = [18, 19] * 3
    lossy, sound = play_tape(filled, 1), play_tape(WHOLE[:60], 2)
    lossy[0][20:23] = 41
    found, runs = match_captures(lossy, sound)
    assert np.array_equal(found, sound[1])
    assert {(run.start, run.stop) for run in runs if run.stands_in} == {(10, 13), (20, 23)}
    found, _ = match_captures(sound, lossy)
    assert np.flatnonzero((found < 0).all(axis=1)).tolist() == [10, 11, 12, 20, 21, 22]


def test_another_tape_with_the_same_still_and_snow_is_not_matched():
    tape = record_tape(1).copy()
    tape[STILL] = record_tape()[STILL].mean(axis=0)
    assert match_captures(play_tape(WHOLE, 1), play_tape(WHOLE, 2, tape=tape))[1] == []


def test_in_a_steady_pan_a_capture_that_lies_to_one_side_is_not_taken_to_be_late():
    tape = pan(3, 40, (96, 130), (0, 1)) + np.random.default_rng(0).normal(0, 2, (40, 96, 130))
    first, other = play_tape(WHOLE[:40], 1, tape=tape[..., 2:]), play_tape(WHOLE[:40], 2, tape=tape[..., :-2])
    assert np.array_equal(match_captures(first, other)[0], first[1])


def test_captures_of_a_still_are_matched_but_not_two_times_of_a_scene_in_which_something_moves():
    tape = pan(4, 1, SHAPE).repeat(80, axis=0)
    first, other = (play_tape(WHOLE[:40], seed, tape=tape) for seed in (1, 2))
    assert np.mean(match_captures(first, other)[0] >= 0) > 0.8
    tape[:, 10:40, 10:40] = pan(5, 80, (30, 30))
    assert match_captures(play_tape(WHOLE[:32], 1, tape=tape), play_tape(WHOLE[48:80], 2, tape=tape))[1] == []
