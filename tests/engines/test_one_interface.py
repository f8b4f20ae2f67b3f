"""Missing pixels and `strength` mean the same in both engines."""

from dataclasses import replace

import numpy as np
import pytest
from drawn import pan, store_frames

import vidrestore
from vidrestore.config.reading import from_mapping
from vidrestore.engines import solve
from vidrestore.finishing import finish_pictures
from vidrestore.frames import Noise, wrap_frame
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

for_both_engines = pytest.mark.parametrize("prior", ["learned", "tv"])
CLEAN = pan(2, 7, (48, 64), speed=(0, 1))
HOLE = np.s_[20:22, 10:50]


def restore_luma(pictures, **settings):
    problem = Problem(config=from_mapping(settings, "the test"))
    return np.array(
        [
            planes[0]
            for _, planes in finish_pictures(solve(pictures, problem, range(14), Workers(1)), problem, Workers(1))
        ]
    )


def add_noise(sigma):
    return [replace(wrap_frame(frame, n), noise=(Noise(sigma),)) for n, frame in enumerate(store_frames(CLEAN, sigma))]


@for_both_engines
@pytest.mark.parametrize("strength", [1, 0.3])
def test_missing_pixels_have_no_weight(prior, strength):
    pictures, missing = add_noise(3), np.zeros(CLEAN.shape[1:], bool)
    missing[HOLE] = True
    pictures[3].planes[0][HOLE] += 12
    trusted = restore_luma(pictures, prior=prior, strength=strength)
    pictures[3] = pictures[3].mark_missing({0: missing})
    marked = restore_luma(pictures, prior=prior, strength=strength)
    assert abs((marked - CLEAN)[3][HOLE].mean()) < 0.8 * (trusted - CLEAN)[3][HOLE].mean()


@for_both_engines
def test_strength_is_the_share_of_the_noise_that_stays_removed(prior):
    pictures = add_noise(8)
    given = np.array([picture.planes[0] for picture in pictures])
    whole, part = (restore_luma(pictures, prior=prior, strength=strength) for strength in (1, 0.25))
    np.testing.assert_allclose(given - part, 0.25 * (given - whole), atol=0.01)


def test_the_api_restores_fields_with_nothing_given():
    from drawn import weave

    fields = pan(1, 12)
    frames = np.array([frame[0] for frame in store_frames(weave(fields), 5)])
    result = vidrestore.restore(frames, preset="fast")
    assert result.shape == fields.shape and result.dtype == np.uint8
    assert np.std(result - fields) < 4
