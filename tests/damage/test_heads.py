"""A worn head's fields are mended from the good head's."""

import json

import numpy as np
import pytest
from clips import write_clip
from drawn import pan, weave
from media import read_raw_frames
from staging import stage_pictures

from vidrestore.damage.noise import SignalNoise
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

CLEAN = pan(3, 16, (96, 128), (0.1, 0.6))


def add_head_noise(sigmas):
    return CLEAN + np.resize(sigmas, len(CLEAN))[:, None, None] * np.random.default_rng(0).standard_normal(CLEAN.shape)


def track_noise(pictures):
    return list(SignalNoise().repair(pictures, Problem(scan="tff"), Workers(1)))


@pytest.mark.parametrize("bad", [0, 1])
def test_only_the_bad_heads_fields_change_and_they_lose_most_of_their_noise(bad):
    worn = stage_pictures(add_head_noise(np.roll([14, 2], bad)), sigma=0)
    for t, picture in enumerate(track_noise(worn)):
        if t % 2 == bad:
            assert np.std((picture.planes[0] - CLEAN[t])[bad::2]) < 8
            assert picture.repaired["noise"]["bad_sigma"] == pytest.approx(14, rel=0.2)
        else:
            assert np.array_equal(picture.planes[0], worn[t].planes[0])
            assert picture.noise[0].sigma == pytest.approx(2, abs=0.7)


def test_heads_that_are_alike_are_left_to_the_engine():
    assert not any(p.repaired for p in track_noise(stage_pictures(add_head_noise([8, 9]), sigma=0)))


def test_restore_names_the_bad_head_and_evens_the_fields_out(run, here):
    write_clip("worn.mkv", weave(add_head_noise([2, 14])), flag="tff")
    said = run("restore", "worn.mkv", "-o", "out.mkv", "--preset", "fast", "--kernel", "none").err
    assert "one head is bad" in said and "mended 8 fields of a bad head" in said and "blend" not in said
    top, bottom = json.loads((here / "out.mkv.json").read_text())["estimates"]["damage"]["noise"]["head_sigmas"]
    assert bottom > 4 * top
    errors = (
        np.array([np.frombuffer(frame, np.uint8, 96 * 128).reshape(96, 128) for frame in read_raw_frames("out.mkv")])
        - CLEAN
    )
    assert errors[1::2].std() < min(6, 1.6 * errors[::2].std())
