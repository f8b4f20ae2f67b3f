"""The last check against combing, on planes whose neighbours are known."""

import numpy as np
from drawn import draw_still

from vidrestore.engines.learned.combing import remove_combing

SCENE = np.float32(0.4) * draw_still(0, (32, 48))
NO_FLOW = dict.fromkeys((-1, 1), np.zeros((8, 12, 2), np.float32))


def draw_white_rows(rows):
    plane = SCENE.copy()
    plane[rows, 10:30] = 235
    return plane


def test_teeth_that_only_one_adjacent_field_shows_are_taken_out():
    around = {-2: SCENE, -1: draw_white_rows(np.s_[9:18]), 1: SCENE, 2: SCENE}
    result = remove_combing(draw_white_rows(np.s_[9:18:2]), 0, around, NO_FLOW)
    left, drawn = (abs(plane - SCENE) for plane in (result, draw_white_rows(np.s_[9:18:2])))
    assert left.sum() < drawn.sum() / 6 and left.max() < drawn.max() / 3
    np.testing.assert_array_equal(result[::2], SCENE[::2])


def test_still_rules_of_one_row_stay():
    ruled = draw_white_rows(np.s_[9:18:2])
    np.testing.assert_allclose(remove_combing(ruled, 0, dict.fromkeys((-2, -1, 1, 2), ruled), NO_FLOW), ruled, atol=0.1)


def test_a_thin_line_that_moves_with_the_flow_stays():
    flows = {offset: NO_FLOW[1] + np.float32([0, 2 * offset]) for offset in (-1, 1)}
    ruled = draw_white_rows(15)
    around = {offset: np.roll(ruled, 2 * offset, axis=0) for offset in (-2, -1, 1, 2)}
    np.testing.assert_allclose(remove_combing(ruled, 0, around, flows)[15], ruled[15], atol=0.1)
