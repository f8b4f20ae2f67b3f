"""What the networks that find dropouts and dirt are shown, and how their answer is laid out.

They read mostly the sizes of differences, on a scale that is nearly logarithmic, since what marks damage is a ratio:
the picture is far from neighbours that are near each other. A change here needs new weights.
"""

from collections.abc import Mapping

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.dropouts.prediction import Prediction, Subject, between
from vidrestore.frames import Floats
from vidrestore.operators.warp import BLOCK
from vidrestore.terms.learned.evidence import ONE, PIXELS, ZERO

GATES = 14
"""An answer has the odds of damage for each pixel of a block, and then so many figures for each of its rows."""
FILLS = 6
"""The first so many figures prefer one source of the fill to another. The next is the odds that colour is damaged."""
_LONG_RUN = 41  # pixels
_NEARBY = np.ones((5, 5), np.uint8), np.ones((17, 17), np.uint8)
_LEVELS = np.arange(256)
_SIZE = np.rint(ZERO + ONE * (np.log1p(_LEVELS / 3) - 1)).astype(np.uint8)
_SIGNED = np.rint(ZERO + ONE * np.sign(_LEVELS - 128) * np.log1p(abs(_LEVELS - 128) / 4)).astype(np.uint8)


def packed(shot: Mapping[int, Subject], prediction: Prediction) -> NDArray[np.uint8]:
    """A network's input: block rows, block columns and channels."""
    own, median, neighbours = shot[0].planes[0], prediction.medians[0], prediction.neighbours[0]
    first, second = _of_dirt(own, neighbours) if shot[0].picture.parity is None else _of_streaks(own, median)
    planes = [
        *(_size(own, other) for other in neighbours),
        *(_size(median, other) for other in neighbours),
        _size(own, median),
        first,
        _size(median, np.concatenate([median[1:2], median[:-1]])),
        _signed(own - median),
        second,
        _signed(own - 128),
        cv2.LUT(_colour_distance(shot[0], prediction), _SIZE),
    ]
    height, width = own.shape
    blocks = np.empty((height // BLOCK, width // BLOCK, len(planes) + 1, BLOCK), np.uint32)
    for index, plane in enumerate(planes):
        blocks[:, :, index] = plane.view(np.uint32).reshape(-1, BLOCK, width // BLOCK).swapaxes(1, 2)
    facts = np.full(PIXELS, ZERO, np.uint8)
    facts[:4] += np.array([ONE * (offset not in shot) for offset in (-1, 1, -2, 2)], np.uint8)
    blocks[:, :, -1] = facts.view(np.uint32)
    return blocks.view(np.uint8).reshape(*blocks.shape[:2], -1)


def _of_streaks(own: Floats, median: Floats) -> list[NDArray[np.uint8]]:
    """Whether a row repeats the one above, and whether it is further from the prediction than the rows around."""
    along = np.asarray(cv2.blur(cv2.absdiff(own, median), (_LONG_RUN, 1)), np.float32)
    return [_size(own, np.concatenate([own[1:2], own[:-1]])), _signed(2 * (along - between(along)))]


def _of_dirt(own: Floats, neighbours: list[Floats]) -> list[NDArray[np.uint8]]:
    """How far a pixel lies outside all the shades near it just before and after. What only moved lies within them."""
    highest, lowest = np.maximum(*neighbours[:2]), np.minimum(*neighbours[:2])
    return [_signed(own - own.clip(cv2.erode(lowest, near), cv2.dilate(highest, near))) for near in _NEARBY]


def _size(first: Floats, second: Floats) -> NDArray[np.uint8]:
    return np.asarray(cv2.LUT(cv2.convertScaleAbs(cv2.subtract(first, second)), _SIZE), np.uint8)


def _signed(levels: Floats) -> NDArray[np.uint8]:
    return np.asarray(cv2.LUT(cv2.convertScaleAbs(np.maximum(levels, -128), beta=128), _SIGNED), np.uint8)


def _colour_distance(subject: Subject, prediction: Prediction) -> NDArray[np.uint8]:
    """How far chroma is from its prediction, at luma's size."""
    misses = [own - median for own, median in zip(subject.planes, prediction.medians, strict=True)]
    height, width = misses[0].shape
    if len(misses) == 1:
        return np.zeros((height, width), np.uint8)
    u, v = (cv2.blur(miss - misses[0] if subject.layout.rgb else miss, (3, 1)) for miss in misses[1:])
    distance, (down, across) = cv2.convertScaleAbs(cv2.magnitude(u, v), alpha=2), subject.layout.chroma_step
    larger = cv2.resize(distance, None, fx=across, fy=down, interpolation=cv2.INTER_NEAREST)
    return np.asarray(larger[:height, :width], np.uint8)
