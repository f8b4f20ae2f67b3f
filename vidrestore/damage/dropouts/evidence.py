"""What the networks that find dropouts and dirt are shown, and how their output is laid out.

They read mostly the sizes of differences, on a scale that is nearly logarithmic, since what marks damage is a ratio:
the picture is far from neighbours that are near each other. A change here needs new weights.
"""

from collections.abc import Mapping

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.damage.dropouts.mosaic import Mosaic
from vidrestore.damage.dropouts.prediction import PaddedPicture, Prediction, average_adjacent_rows
from vidrestore.frames import Floats
from vidrestore.networks.evidence import ONE, PIXELS, ZERO
from vidrestore.operators.simd import (
    add_product,
    approximate_log2,
    copy_sign,
    fill_lanes,
    load,
    load_block,
    prefetch,
    store,
    take_abs,
)
from vidrestore.operators.warp import BLOCK, count_blocks

GATES = 14
"""An output has the odds of damage for each pixel of a block, and then so many figures for each of its rows."""
FILLS = 6
"""The first so many figures prefer one source of the fill to another. The next is the odds that colour is damaged."""
_LONG_RUN = 41  # pixels
_NEARBY = np.ones((5, 5), np.uint8), np.ones((17, 17), np.uint8)
_SIZE = False
_SIGNED = True
_Difference = tuple[bool, Floats, Floats]
_OCTAVE = 0.7 * ONE  # bytes


def pack_network_input(
    shot: Mapping[int, PaddedPicture], prediction: Prediction, mosaic: Mosaic | None = None
) -> NDArray[np.uint8]:
    """Return a network's input for the picture at offset 0, or for a mosaic of it.

    It is bytes, of shape (block rows, block columns, channels).
    """
    whole = shot[0].planes[0], prediction.medians[0], prediction.colour_distance, *prediction.neighbours[0]
    own, median, colour_distance, *neighbours = map(mosaic.gather, whole) if mosaic else whole
    first, second = (
        _list_dirt_differences(own, neighbours)
        if shot[0].picture.parity is None
        else _list_streak_differences(own, median)
    )
    signed, planes, others = zip(
        *((_SIZE, own, other) for other in neighbours),
        *((_SIZE, median, other) for other in neighbours),
        (_SIZE, own, median),
        first,
        (_SIZE, median, _shift_down(median)),
        (_SIGNED, own, median),
        second,
        (_SIGNED, own, np.full_like(own, 128)),
        (_SIZE, colour_distance, np.zeros_like(own)),
        strict=True,
    )
    blocks = np.empty((*count_blocks(own.shape), (len(planes) + 1) * PIXELS), np.uint8)
    absent_flags = np.full(PIXELS, ZERO, np.float32)
    absent_flags[:4] += [ONE * (offset not in shot) for offset in (-1, 1, -2, 2)]
    _pack(*(tuple(map(np.ascontiguousarray, side)) for side in (planes, others)), signed, absent_flags, blocks)
    return blocks


@loop
def _pack(
    planes: tuple[Floats, ...],
    others: tuple[Floats, ...],
    signed: tuple[bool, ...],
    absent_flags: Floats,
    blocks: NDArray[np.uint8],
) -> None:
    """Write into `blocks` the difference of each pair of planes, with or without its sign, and then the flags."""
    rows, columns, channels = blocks.shape
    width = columns * BLOCK
    for i in range(rows):
        for k in range(len(planes)):
            plane, other, keep = planes[k], others[k], signed[k]
            slope, start = (1 / 4, ZERO) if keep else (1 / 3, ZERO - ONE)
            for j in range(columns):
                at = (i * width + j) * BLOCK
                prefetch(other, (i + 1) * BLOCK * width + j * PIXELS)
                difference = add_product(load_block(plane, at, width), -1, load_block(other, at, width))
                octaves = approximate_log2(add_product(fill_lanes(1), slope, take_abs(difference)))
                octaves = copy_sign(octaves, difference) if keep else octaves
                store(
                    blocks, (i * columns + j) * channels + k * PIXELS, add_product(fill_lanes(start), _OCTAVE, octaves)
                )
        for j in range(columns):
            store(blocks, (i * columns + j + 1) * channels - PIXELS, load(absent_flags, 0))


def _shift_down(plane: Floats) -> Floats:
    return np.concatenate([plane[1:2], plane[:-1]])


def _list_streak_differences(own: Floats, median: Floats) -> list[_Difference]:
    """Return the pairs that show if a row repeats the one above, or misses the prediction by more than those around."""
    residuals = cv2.absdiff(own, median)
    along = np.asarray(cv2.blur(residuals + residuals, (_LONG_RUN, 1)), np.float32)
    return [(_SIZE, own, _shift_down(own)), (_SIGNED, along, average_adjacent_rows(along))]


def _list_dirt_differences(own: Floats, neighbours: list[Floats]) -> list[_Difference]:
    """Return how far a pixel lies outside all the shades near it just before and after.

    What only moved lies within them.
    """
    highest, lowest = np.maximum(*neighbours[:2]), np.minimum(*neighbours[:2])
    return [(_SIGNED, own, own.clip(cv2.erode(lowest, near), cv2.dilate(highest, near))) for near in _NEARBY]
