"""Marks the blocks of a field that its prediction misses by more than noise and doubtful motion explain."""

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.damage.dropouts.prediction import Prediction
from vidrestore.frames import Floats, Mask
from vidrestore.operators.warp import BLOCK

_LONG_RUN = 6  # blocks
_MIN_SHORT_MISS = 20.0  # levels, along one block
_MIN_LONG_MISS = 5.0  # levels, along a long run
_MIN_BAND_MISS = 20.0  # the same, for a band of any height
_MIN_COLOUR_MISS = 24.0  # as `Prediction.colour_distance` counts it
_USUAL_MISS_RATIO = 3.0  # times the field's mean miss, on top of those, for one block
_BAND = np.ones((9, 1), np.uint8)  # rows
_TAILS = np.ones((1, 5), np.uint8)  # blocks: a streak fades out along its row


def mark_blocks(prediction: Prediction, tolerance: float) -> Mask:
    """Return which 4x4 blocks of a field the network should judge. A `tolerance` over 1 passes over fainter streaks."""
    height, width = prediction.residual.shape
    misses, colours = np.empty((2, height, width // BLOCK), np.float32)
    before, after = prediction.neighbours[0][2:]  # the fields with the same rows
    usual = _measure_misses(prediction.residual, before, after, prediction.colour_distance, misses, colours)
    along = np.asarray(cv2.blur(misses, (_LONG_RUN, 1)), np.float32)
    rows = _keep_thin(misses) > tolerance * _MIN_SHORT_MISS + _USUAL_MISS_RATIO * usual
    rows |= _keep_thin(along) > tolerance * _MIN_LONG_MISS + usual
    rows |= along > tolerance * _MIN_BAND_MISS
    rows |= colours > tolerance * _MIN_COLOUR_MISS + _USUAL_MISS_RATIO * cv2.mean(colours)[0]
    blocks = rows.reshape(-1, BLOCK, rows.shape[1]).any(axis=1)
    return np.asarray(cv2.dilate(blocks.view(np.uint8), _TAILS)).view(bool)


def _keep_thin(misses: Floats) -> Floats:
    """Return by how much each row misses more than those around. Wrong motion spans many rows."""
    return np.asarray(cv2.morphologyEx(cv2.max(misses, 0.0), cv2.MORPH_TOPHAT, _BAND), np.float32)


@loop
def _measure_misses(
    residual: Floats, before: Floats, after: Floats, colour: Floats, misses: Floats, colours: Floats
) -> float:
    """Write the means over each row of each block, and return the mean size of the residual, in levels.

    A miss is the residual's size, less the distance between the neighbours.
    """
    line, total = np.empty(residual.shape[1], np.float32), np.float64(0)
    for y in range(len(residual)):
        sizes = np.float32(0)
        for x in range(len(line)):
            sizes += abs(residual[y, x])
            line[x] = abs(residual[y, x]) - abs(before[y, x] - after[y, x])
        total += sizes
        row = colour[y]
        for j in range(misses.shape[1]):
            misses[y, j] = np.float32(0.25) * (line[4 * j] + line[4 * j + 1] + line[4 * j + 2] + line[4 * j + 3])
            colours[y, j] = np.float32(0.5) * (row[4 * j] + row[4 * j + 2])
    return total / residual.size
