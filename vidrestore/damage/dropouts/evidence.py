"""What the networks that find dropouts and dirt are shown, and how their answer is laid out.

They read mostly the sizes of differences, on a scale that is nearly logarithmic, since what marks damage is a ratio:
the picture is far from neighbours that are near each other. A change here needs new weights.
"""

from collections.abc import Mapping
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.damage.dropouts.prediction import Prediction, Subject, between
from vidrestore.frames import Floats
from vidrestore.networks.evidence import ONE, PIXELS, ZERO
from vidrestore.operators.simd import (
    add_product,
    approximate_log2,
    copy_sign,
    fill_lanes,
    load,
    load_block,
    store,
    take_abs,
)
from vidrestore.operators.warp import BLOCK, count_blocks

GATES = 14
"""An answer has the odds of damage for each pixel of a block, and then so many figures for each of its rows."""
FILLS = 6
"""The first so many figures prefer one source of the fill to another. The next is the odds that colour is damaged."""
_LONG_RUN = 41  # pixels
_TWICE_THE_MEAN = np.full((1, 3), 2 / 3, np.float32)
_NEARBY = np.ones((5, 5), np.uint8), np.ones((17, 17), np.uint8)
_SIZE, _SIGNED = False, True
_Difference = tuple[bool, Floats, Floats]
_OCTAVE = 0.7 * ONE  # bytes


def packed(shot: Mapping[int, Subject], prediction: Prediction) -> NDArray[np.uint8]:
    """A network's input: block rows, block columns and channels."""
    own, median, neighbours = shot[0].planes[0], prediction.medians[0], prediction.neighbours[0]
    first, second = _of_dirt(own, neighbours) if shot[0].picture.parity is None else _of_streaks(own, median)
    signed, planes, others = zip(
        *((_SIZE, own, other) for other in neighbours),
        *((_SIZE, median, other) for other in neighbours),
        (_SIZE, own, median),
        first,
        (_SIZE, median, _above(median)),
        (_SIGNED, own, median),
        second,
        (_SIGNED, own, _flat(own.shape, 128)),
        (_SIZE, _colour_distance(shot[0], prediction), _flat(own.shape, 0)),
        strict=True,
    )
    blocks = np.empty((*count_blocks(own.shape), (len(planes) + 1) * PIXELS), np.uint8)
    facts = np.full(PIXELS, ZERO, np.float32)
    facts[:4] += [ONE * (offset not in shot) for offset in (-1, 1, -2, 2)]
    _pack(*(tuple(map(np.ascontiguousarray, side)) for side in (planes, others)), signed, facts, blocks)
    return blocks


@loop
def _pack(
    planes: tuple[Floats, ...],
    others: tuple[Floats, ...],
    signed: tuple[bool, ...],
    facts: Floats,
    blocks: NDArray[np.uint8],
) -> None:
    """The difference of each pair of planes, with or without its sign, and then the facts."""
    rows, columns, channels = blocks.shape
    width = columns * BLOCK
    for i in range(rows):
        for k in range(len(planes)):
            plane, other, keep = planes[k], others[k], signed[k]
            slope, start = (1 / 4, ZERO) if keep else (1 / 3, ZERO - ONE)
            for j in range(columns):
                at = (i * width + j) * BLOCK
                difference = add_product(load_block(plane, at, width), -1, load_block(other, at, width))
                octaves = approximate_log2(add_product(fill_lanes(1), slope, take_abs(difference)))
                octaves = copy_sign(octaves, difference) if keep else octaves
                store(
                    blocks, (i * columns + j) * channels + k * PIXELS, add_product(fill_lanes(start), _OCTAVE, octaves)
                )
        for j in range(columns):
            store(blocks, (i * columns + j + 1) * channels - PIXELS, load(facts, 0))


@lru_cache(maxsize=4)
def _flat(shape: tuple[int, ...], level: float) -> Floats:
    return np.full(shape, level, np.float32)


def _above(plane: Floats) -> Floats:
    return np.concatenate([plane[1:2], plane[:-1]])


def _of_streaks(own: Floats, median: Floats) -> list[_Difference]:
    """Whether a row repeats the one above, and whether it is further from the prediction than the rows around."""
    misses = cv2.absdiff(own, median)
    along = np.asarray(cv2.blur(misses + misses, (_LONG_RUN, 1)), np.float32)
    return [(_SIZE, own, _above(own)), (_SIGNED, along, between(along))]


def _of_dirt(own: Floats, neighbours: list[Floats]) -> list[_Difference]:
    """How far a pixel lies outside all the shades near it just before and after. What only moved lies within them."""
    highest, lowest = np.maximum(*neighbours[:2]), np.minimum(*neighbours[:2])
    return [(_SIGNED, own, own.clip(cv2.erode(lowest, near), cv2.dilate(highest, near))) for near in _NEARBY]


def _colour_distance(subject: Subject, prediction: Prediction) -> Floats:
    """Twice the distance of chroma from its prediction, at luma's size."""
    (height, width), (down, across) = subject.planes[0].shape, subject.layout.chroma_step
    if len(subject.planes) == 1:
        return _flat((height, width), 0)
    misses = [own - median for own, median in zip(subject.planes[1:], prediction.medians[1:], strict=True)]
    if subject.layout.rgb:
        misses = [miss - (subject.planes[0] - prediction.medians[0]) for miss in misses]
    distance = cv2.magnitude(*(cv2.filter2D(miss, -1, _TWICE_THE_MEAN) for miss in misses))
    larger = cv2.resize(distance, None, fx=across, fy=down, interpolation=cv2.INTER_NEAREST)
    return np.asarray(larger[:height, :width], np.float32)
