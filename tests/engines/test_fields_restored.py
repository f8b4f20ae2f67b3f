"""What the reading of fields promises, seen in restored frames."""

import numpy as np
import pytest
from drawn import pan, store_frames, weave
from scipy import ndimage

from vidrestore.config.kernels import read_kernel
from vidrestore.config.schema import Config
from vidrestore.frames import Layout
from vidrestore.problem import Problem
from vidrestore.stream import restore_frames

FAST = Config(preset="fast", sigma=0.0, chroma_sigma=0.0)


@pytest.mark.parametrize("first", [0, 1])
def test_a_moving_red_object_keeps_its_colour_in_interlaced_420(first):
    # 54 rows, like 486, give the chroma's two fields different heights.
    shapes, background, red = [(54, 96), (27, 48), (27, 48)], (150, 128, 128), (81, 90, 240)
    truth = [np.full((10, *shape), level, np.uint8) for shape, level in zip(shapes, background, strict=True)]
    for plane, level, step in zip(truth, red, (1, 2, 2), strict=True):
        for time in range(10):
            plane[time, 12 // step : 44 // step, 6 * time // step : (6 * time + 24) // step] = level
    frames = list(zip(*(weave(plane, first) for plane in truth), strict=True))
    problem = Problem(Layout(8, (2, 2)), FAST, scan="auto", flagged="tff", rate="field")
    redness = np.array([frame[2] for frame in restore_frames(frames, problem)], float)
    # Chroma rows from the other field would put 6% of these samples on the wrong side of the object's edges.
    assert np.mean((redness > 184) != (truth[2] > 184), axis=(0, 2))[8:20].mean() < 0.01


def test_what_guard_rows_hold_does_not_reach_the_picture():
    quiet = weave(pan(1, 8, (48, 64)))
    loud = quiet.copy()
    loud[:, :3] = loud[:, -6:] = 255 * (np.arange(64) // 4 % 2)
    problem = Problem(
        config=Config(preset="fast"), kernel=read_kernel("gaussian:1"), scan="auto", rate="field", guard_rows=(3, 6)
    )
    first, second = (np.array(list(restore_frames(store_frames(frames, 2), problem))) for frames in (quiet, loud))
    np.testing.assert_array_equal(first[:, 0, 3:-6], second[:, 0, 3:-6])


def measure_chroma_error(luma, chroma):
    frames = list(zip(weave(np.rint(luma).astype(np.uint8)), weave(chroma), weave(chroma), strict=True))
    restored = restore_frames(frames, Problem(Layout(8, (2, 2)), FAST, scan="tff", rate="field"))
    return np.mean((np.array([frame[1] for frame in restored], float) - chroma)[1:-1] ** 2)


def test_chroma_takes_detail_from_other_fields_but_less_of_their_errors(monkeypatch):
    moving, sliding = pan(1, 8), pan(1, 8, speed=(0, 2))
    # As in a master made of JPEG pictures: soft, and with coding errors of its own in every picture.
    errors = ndimage.gaussian_filter(np.random.default_rng(2).normal(0, 14, (8, 48, 64)), (0, 2, 2))
    soft = ndimage.gaussian_filter(pan(5, 8)[:, ::2, ::2], (0, 2, 2)) / 4 + 96 + errors
    clips = [(moving, np.rint(soft).astype(np.uint8)), (sliding, np.rint(sliding[:, ::2, ::2] / 2).astype(np.uint8))]
    ours = [measure_chroma_error(*clip) for clip in clips]
    monkeypatch.setattr("vidrestore.engines.learned.chroma._FIELD_ERROR_SHARE", 0)
    unchecked = [measure_chroma_error(*clip) for clip in clips]
    assert ours[0] < 0.7 * unchecked[0] and 0 < ours[1] < 1.05 * unchecked[1]
