"""A stage adds to the mask of missing pixels, and keeps what earlier stages marked."""

import numpy as np
from drawn import pan
from staging import run_repair, stage_pictures

from vidrestore.damage.dropouts import Dropouts
from vidrestore.damage.rows import share_frames
from vidrestore.frames import Picture


def mark_pixel(picture, row, column, plane=0):
    mask = np.zeros(picture.planes[plane].shape, bool)
    mask[row, column] = True
    return picture.mark_missing({plane: mask})


def test_marks_add_up_plane_by_plane_and_leave_the_earlier_picture_alone():
    (picture,) = stage_pictures([(np.zeros((4, 4)),) * 3])
    first = mark_pixel(mark_pixel(picture, 0, 1), 2, 2, plane=2)
    second = mark_pixel(first, 2, 3)
    assert np.argwhere(second.get_missing(0)).tolist() == [[0, 1], [2, 3]]
    assert second.get_missing(1) is None and second.get_missing(2)[2, 2]
    assert first.get_missing(0).sum() == 1


def test_a_mask_of_any_width_comes_back_whole():
    for width in range(1, 18):
        mask = np.random.default_rng(width).random((3, width)) < 0.5
        picture = Picture((np.zeros(mask.shape, np.uint8),), range(2))
        assert np.array_equal(picture.mark_missing({0: mask}).get_missing(0), mask)
        assert picture.mark_missing({0: mask}).mark_missing({0: ~mask}).is_rebuilt


def test_the_mended_fields_of_one_frame_share_planes_and_keep_their_own_rows():
    fields = [Picture((np.full((4, 4), time, np.uint8),), range(time, time + 1), 1 - time % 2) for time in range(1, 6)]
    shared = list(share_frames(fields))
    assert [np.unique(field.planes[0][field.parity :: 2]).tolist() for field in shared] == [[1], [2], [3], [4], [5]]
    assert shared[0] is fields[0] and shared[1].planes[0] is shared[2].planes[0]
    assert (fields[1].planes[0] == 2).all()


def test_filling_a_dropout_keeps_earlier_marks():
    lumas = pan(1, 9)
    lumas[4, 40, 20:100] = 255
    pictures = [mark_pixel(picture, 10, 10) for picture in stage_pictures(lumas)]
    missing = run_repair(Dropouts(), pictures, mode="on")[4].get_missing(0)
    assert missing[10, 10] and missing[40, 30:90].all()
