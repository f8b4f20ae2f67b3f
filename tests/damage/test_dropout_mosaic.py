"""The network is shown only the marked parts of a field, each with the picture around it."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.damage.dropouts.marking import mark_blocks
from vidrestore.damage.dropouts.mosaic import lay_mosaic
from vidrestore.damage.dropouts.prediction import Prediction
from vidrestore.damage.dropouts.spots import Patch
from vidrestore.operators.half_width import double_width

SHAPE = (120, 240)


def predict(residual, disagreement=0.0, colour=0.0):
    zeros = np.zeros(SHAPE, np.float32)
    noise = 2 * np.random.default_rng(0).standard_normal(SHAPE, np.float32)
    return Prediction([[zeros, zeros, zeros, zeros + disagreement]], [], residual + noise, zeros + colour)


def draw_streak(levels, length):
    streak = np.zeros(SHAPE, np.float32)
    streak[41, 80 : 80 + length] = levels
    return streak


@pytest.mark.parametrize(("levels", "length"), [(60, 4), (-60, 4), (14, 40)])
def test_a_short_bright_streak_and_a_long_faint_one_are_marked_and_nothing_else(levels, length):
    marked = mark_blocks(predict(draw_streak(levels, length)), 1)
    assert marked[10, 20 : 20 + length // 4].all() and marked.sum() == marked[10, 12:38].sum()


def test_lost_colour_is_marked_though_luma_is_whole():
    assert mark_blocks(predict(0, colour=draw_streak(40, 20)), 1)[10, 20:25].all()


def test_noise_and_a_miss_that_the_neighbours_share_are_not_marked():
    assert not mark_blocks(predict(0), 1).any()
    assert not mark_blocks(predict(draw_streak(60, 40), disagreement=draw_streak(60, 40)), 1).any()


@pytest.mark.parametrize("seed", range(12))
def test_each_marked_block_is_judged_once_among_its_own_neighbours(seed):
    rng = np.random.default_rng(seed)
    marked, context = rng.random((30, 60)) < rng.uniform(0.001, 0.012), 1 + seed % 2
    plane = np.arange(SHAPE[0] * SHAPE[1], dtype=np.float32).reshape(SHAPE)
    mosaic = lay_mosaic(marked, context)
    laid = mosaic.gather(plane)
    assert sorted(mosaic.sources[mosaic.judged]) == list(np.flatnonzero(marked))
    assert len(laid) < len(plane)
    for row, column in np.argwhere(mosaic.judged):
        y, x = mosaic.locate(4 * row, 4 * column)
        rows, columns = (
            np.arange(max(-4 * context, -at), min(4 * context + 4, side - at))
            for at, side in zip((y, x), SHAPE, strict=True)
        )
        assert np.array_equal(laid[np.ix_(4 * row + rows, 4 * column + columns)], plane[np.ix_(y + rows, x + columns)])


def test_a_field_that_is_marked_all_over_is_shown_as_it_is():
    marked = ndimage.binary_dilation(np.random.default_rng(0).random((30, 60)) < 0.2)
    plane = np.ones(SHAPE, np.float32)
    assert lay_mosaic(marked, 2).gather(plane) is plane


def test_a_patch_made_at_half_width_gives_what_widening_the_patched_plane_would():
    narrow = np.random.default_rng(0).uniform(0, 255, (6, 40)).astype(np.float32)
    patch = Patch(np.array([1, 1, 4]), np.array([7, 8, 39]), np.float32([10, 20, 30]), np.array([0, 0, 1]))
    patched = narrow.copy()
    patched[patch.rows, patch.columns] = patch.values
    wide = patch.widen(narrow)
    assert wide.columns.tolist() == [14, 15, 16, 17, 78, 79] and wide.spots.tolist() == [0, 0, 0, 0, 1, 1]
    assert np.allclose(wide.values, double_width(patched)[wide.rows, wide.columns])
