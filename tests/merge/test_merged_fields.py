"""Captures of one frame are lined up and weighed so that the result is nearer the tape than any of them."""

import cv2
import numpy as np
import pytest
from drawn import draw_still
from scipy import ndimage

from vidrestore.frames import CodedPlanes, Coding, Layout, LostBlocks, MergedPlanes
from vidrestore.merge.calibration import calibrate_capture
from vidrestore.merge.combining import take_median
from vidrestore.merge.fields import Counterpart, merge_frame
from vidrestore.merge.placing import Calibration, take_field

GREY = Layout()
TRUTH = cv2.GaussianBlur(draw_still(1, (96, 128)), (0, 0), 0.8)


def play(seed, sigma=3.0, jitter=0.0, truth=TRUTH):
    rng = np.random.default_rng(seed)
    shifts = rng.normal(0, jitter, len(truth))
    lines = [ndimage.shift(line, shift, mode="nearest") for line, shift in zip(truth, shifts, strict=True)]
    return (np.array(lines) + rng.normal(0, sigma, truth.shape)).astype(np.float32)


def merge(first, *others):
    stored = [(GREY.to_stored(luma),) for luma in (first, *others)]
    counterparts = [[], []]
    for frame in stored[1:]:
        fields = [Counterpart(frame, parity, GREY, Calibration()) for parity in (0, 1)]
        calibration = calibrate_capture([(take_field(stored[0], f.parity, GREY, False), f) for f in fields], GREY)
        for field in fields:
            counterparts[field.parity].append(field._replace(calibration=calibration))
    return merge_frame(stored[0], GREY, counterparts)


def measure_error(luma):
    return float(np.square(luma - TRUTH)[:, 6:-6].mean())


@pytest.mark.parametrize("sigmas", [(3, 3), (9, 2), (2, 9), (3, 6, 3), (4,) * 9])
def test_the_noise_left_is_that_of_the_mean_by_inverse_variance(sigmas):
    merged = merge(*(play(seed, sigma) for seed, sigma in enumerate(sigmas)))
    assert measure_error(merged[0]) < 1.2 / sum(sigma**-2 for sigma in sigmas) + 0.2


def test_two_captures_mend_the_dropouts_that_either_has():
    first, second = play(0), play(1)
    first[20, 10:70], first[41:49:2, 60:110], first[70, 30:90] = 245, 5, first[70, 30:90] + 40
    second[30, 20:100], second[60:66:2, :50] = 5, 245
    merged = merge(first, second)
    assert np.abs(merged[0] - TRUTH).max() < 16
    assert merged.dropouts in range(3, 7)


def test_dv_blocks_come_from_the_capture_that_could_read_them_and_the_rest_stay_marked():
    def lose_blocks(*places):
        cells = np.zeros((12, 8), bool)
        cells[tuple(zip(*places, strict=True))] = True
        # The deck conceals them with picture that is nearly right, so only the marks can tell.
        frame = CodedPlanes([GREY.to_stored(TRUTH + 6 * LostBlocks.enlarge_cells(cells, TRUTH.shape))])
        frame.coding, frame.lost = Coding("dvvideo", True, None), LostBlocks(len(places), cells, cells)
        return frame

    other = lose_blocks((7, 1), (5, 5))
    fields = [[Counterpart(other, parity, GREY, Calibration(levels=((0, 1, 0),)))] for parity in (0, 1)]
    merged = merge_frame(lose_blocks((2, 3), (5, 5)), GREY, fields)
    assert np.argwhere(merged.lost.cells).tolist() == [[5, 5]]
    assert np.array_equal(merged[0], lose_blocks((5, 5))[0])


def test_the_jitter_of_the_captures_is_averaged_and_what_is_left_is_stated():
    captures = [play(seed, 1, 0.8) for seed in range(4)]
    merged = merge(*captures)
    assert measure_error(merged[0]) < 0.35 * measure_error(captures[0])
    assert isinstance(merged, MergedPlanes)
    assert np.sum(merged.jitter, axis=1) == pytest.approx(0.8**2 / 4, rel=0.3)


def test_a_steady_capture_gets_no_jitter_from_a_ragged_one():
    assert measure_error(merge(play(0), play(1, jitter=2.5))[0]) < 7


def test_the_result_has_the_width_position_levels_and_sharpness_of_the_first():
    stretched = cv2.warpAffine(
        TRUTH, np.float32([[1.1, 0, 4], [0, 1, 0]]), (141, 96), flags=cv2.INTER_CUBIC, borderMode=1
    )
    other = 255 * (cv2.GaussianBlur(stretched, (5, 1), 0.7) / 255) ** 1.2 * 0.9 + 12
    assert measure_error(merge(play(0), play(1, 2, truth=other))[0]) < 6


def test_a_field_that_shows_another_picture_is_left_out():
    first, other = ((GREY.to_stored(luma),) for luma in (play(0), draw_still(2, TRUTH.shape)))
    fields = [[Counterpart(other, parity, GREY, Calibration(levels=((0, 1, 0),)))] for parity in (0, 1)]
    assert np.array_equal(merge_frame(first, GREY, fields)[0], first[0])


@pytest.mark.parametrize("count", range(3, 10))
def test_the_median_is_numpys(count):
    stack = np.random.default_rng(count).normal(size=(count, 4, 50)).astype(np.float32)
    assert np.allclose(take_median(list(stack)), np.median(stack, axis=0))
