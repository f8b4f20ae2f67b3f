"""The motion between the consecutive pictures of a window, measured on luma."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.engines.variational.tiles import Tile
from vidrestore.frames import Floats, Picture
from vidrestore.motion import flow
from vidrestore.operators.warp import BLOCK, block_shape, per_pixel, warp

LEAST_SIGMA = 4.0
"""Clean pictures, and guesses at missing rows, still differ as if by this much noise."""
FLAT = 2.0
"""The mismatch beyond the noise's at which flow that does not return has lost most of its trust."""
DOUBT = 20.0
"""The mismatch at which flow that does return has lost half."""


@dataclass(frozen=True)
class Motion:
    """Where each block of the first of two frames lies in the second, and how far that is to be trusted."""

    frames: tuple[int, int]
    moves: Floats
    confidence: Floats

    def on_tile(self, step: tuple[int, int], tile: Tile) -> tuple[Floats, Floats]:
        """The flow, and each pixel's confidence, for a tile whose samples cover `step` luma (rows, columns)."""
        moves, blocks = flow.for_plane(self.moves, step, tile.plane), tile.coarser(BLOCK)
        confidence = cv2.resize(self.confidence, (moves.shape[1], moves.shape[0]), interpolation=cv2.INTER_AREA)
        moves = np.ascontiguousarray(moves[blocks])
        return moves, per_pixel(np.where(_leaves(moves, tile), 0, confidence[blocks]), tile.shape)


def motions(pictures: Sequence[Picture], guesses: Sequence[Floats]) -> list[Motion]:
    """The motion each way between each picture and the next."""
    found = []
    for frame in range(len(pictures) - 1):
        sigma = max(pictures[frame].noise[0].sigma, LEAST_SIGMA)
        pairs = (frame, frame + 1), (frame + 1, frame)
        flows = [flow.estimate(guesses[this], guesses[other], sigma) for this, other in pairs]
        for (this, other), there, back in zip(pairs, flows, flows[::-1], strict=True):
            mismatch = _mismatch(guesses[this] - warp(guesses[other], there), sigma)
            found.append(Motion((this, other), there, _trust(flow.confidence(there, back), mismatch)))
    return found


def _leaves(moves: Floats, tile: Tile) -> NDArray[np.bool_]:
    """Which blocks move into a part of the plane that the tile lacks."""
    corners = BLOCK * np.indices(moves.shape[:2]) + np.moveaxis(moves[..., ::-1], -1, 0)
    leaves = np.zeros(moves.shape[:2], bool)
    for corner, span, side in zip(corners, tile.solved, tile.plane, strict=True):
        leaves |= (corner < 0) & (span.start > 0)
        leaves |= (span.start + corner + BLOCK > span.stop) & (span.stop < side)
    return leaves


def _mismatch(difference: Floats, sigma: float) -> Floats:
    """For each block, the energy in the coarser part of a difference, where noise alone gives about 1."""
    coarse = cv2.blur(difference, (3, 3))
    energy = cv2.resize(coarse * coarse, block_shape(difference.shape)[::-1], interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.blur(energy, (3, 3)) / (2 * sigma**2 / 9), np.float32)


def _trust(consistency: Floats, mismatch: Floats) -> Floats:
    """Flow that returns to its start is trusted unless the pictures disagree. On flat ground any flow will do."""
    excess = np.maximum(mismatch - 1, 0)
    return np.maximum(np.exp(-excess / FLAT), consistency / (1 + excess / DOUBT))
