"""The fallback to a field's own rows, and the still lines that are kept, on planes whose neighbours are known."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.engines.learned.fallback import blend_interpolation, find_unmatched_areas
from vidrestore.engines.learned.still_lines import keep_still_lines

SHAPE = (64, 96)
NO_FLOW = dict.fromkeys((-1, 1), np.zeros((16, 24, 2), np.float32))
both_parities = pytest.mark.parametrize("parity", [0, 1])


def draw_texture(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 3)
    return (100 + 20 * noise / noise.std()).astype(np.float32)


def draw_unrelated_fields():
    return {offset: draw_texture(offset + 2) for offset in range(-2, 3)}


@both_parities
def test_faint_combing_from_fields_that_do_not_match_is_taken_out(parity):
    planes = draw_unrelated_fields()
    combed = planes[0].copy()
    combed[1 - parity :: 2] += 0.2 * (planes[1] - planes[0])[1 - parity :: 2]
    result = blend_interpolation(combed, parity, find_unmatched_areas(combed, parity, planes, NO_FLOW, 0.5))
    assert (result - planes[0]).std() < 0.2 * (combed - planes[0]).std()
    np.testing.assert_array_equal(result[parity::2], combed[parity::2])


def test_still_stripes_of_one_row_are_no_combing():
    striped = draw_texture(0)
    striped[1::2] += 20
    assert find_unmatched_areas(striped, 0, dict.fromkeys(range(-2, 3), striped), NO_FLOW, 0.5) is None


def test_smooth_areas_that_do_not_comb_are_interpolated_only_among_blended_fields():
    planes = draw_unrelated_fields()
    assert find_unmatched_areas(planes[0], 0, planes, NO_FLOW, 0.5) is None
    assert find_unmatched_areas(planes[0], 0, planes, NO_FLOW, 0.5, blended=True).mean() > 0.9


@both_parities
def test_a_still_line_over_a_moving_picture_keeps_to_its_row(parity):
    planes = {offset: np.roll(draw_texture(0), offset, axis=1) for offset in range(-2, 3)}
    for plane in planes.values():
        plane[20, 10:70] = 230
    estimate = planes[0].copy()
    estimate[[20] if parity else [19, 21], 10:70] = 170
    assert abs(keep_still_lines(estimate, parity, planes) - planes[0]).max() < 15


def test_the_flashes_of_a_strobe_are_no_still_lines():
    scene = draw_texture(0)
    planes = {offset: scene + np.float32(60 * (offset % 2)) for offset in range(-2, 3)}
    np.testing.assert_array_equal(keep_still_lines(scene, 0, planes), scene)
