"""A stage adds to the mask of missing pixels, and keeps what earlier stages marked."""

import numpy as np
from drawn import pan
from staging import run_repair, stage_pictures

from vidrestore.damage.dropouts import Dropouts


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


def test_filling_a_dropout_keeps_earlier_marks():
    lumas = pan(1, 9)
    lumas[4, 40, 20:100] = 255
    pictures = [mark_pixel(picture, 10, 10) for picture in stage_pictures(lumas)]
    missing = run_repair(Dropouts(), pictures, mode="on")[4].get_missing(0)
    assert missing[10, 10] and missing[40, 30:90].all()
