"""Flow, against motion that the test makes."""

import numpy as np
import pytest
from scipy import ndimage

from vidrestore.motion import flow as flows
from vidrestore.motion.refine import sharpen_motion_edges


def make_texture(seed, shape=(96, 128)):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return (128 + 35 * smooth / smooth.std()).astype(np.float32)


@pytest.mark.parametrize("shift", [(0, 0), (0.3, -0.6), (5.25, 2.5)])
def test_a_shift_is_found_to_a_small_part_of_a_pixel(shift):
    frame = make_texture(0)
    flow = flows.estimate(frame, ndimage.shift(frame, shift[::-1], mode="reflect"))
    assert abs(flow[4:-4, 4:-4] - shift).mean() < 0.04


@pytest.mark.parametrize("stride", [4, 8])
def test_a_pan_beyond_the_reach_of_the_pyramid_is_found(stride):
    scene = flows.make_thumbnail(make_texture(0, (140, 220)), 1)
    flow = flows.search(scene[:120, 30:206].copy(), scene[6:126, :176].copy(), (120, 176), stride)
    assert abs(flow[4:-4, 4:-12] - (30, -6)).mean() < 0.1


def test_derived_flows_follow_a_zoom():
    centres = np.dstack(np.meshgrid(np.arange(32), np.arange(24))).astype(np.float32) * 4 - (62, 46)
    flow = (0.05 * centres).astype(np.float32)
    inner = np.s_[4:-4, 4:-4]
    np.testing.assert_allclose(flows.compose(flow, flow)[inner], (1.05**2 - 1) * centres[inner], atol=0.02)
    np.testing.assert_allclose(flows.invert(flow)[inner], (1 / 1.05 - 1) * centres[inner], atol=0.02)


def test_chroma_gets_the_motion_in_its_own_samples():
    flow = flows.make_zero_flow((48, 64)) + np.float32([8, 2])
    np.testing.assert_allclose(flows.scale_to_plane(flow, (1, 4), (48, 16)), np.broadcast_to([2, 2], (12, 4, 2)))


def test_confidence_is_high_within_a_shot_and_low_across_a_cut():
    frame = make_texture(0)

    def confidence(other):
        return flows.measure_consistency(flows.estimate(frame, other), flows.estimate(other, frame)).mean()

    assert confidence(ndimage.shift(frame, (1, 2), mode="reflect")) > 0.9
    assert confidence(make_texture(1)) < 0.4


def test_sharpening_moves_a_motion_edge_to_where_it_is():
    frame = make_texture(0)
    other = frame.copy()
    other[48:] = np.roll(frame[48:], 3, axis=1)
    flow = flows.make_zero_flow(frame.shape)
    flow[14:, :, 0] = 3
    assert (sharpen_motion_edges(frame, other, flow, (2, 1))[12:14, :-2, 0] == 3).mean() > 0.9
