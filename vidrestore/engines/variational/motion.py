"""The motion between the consecutive pictures of a window, measured on luma."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.engines.variational.tiles import Tile
from vidrestore.frames import Floats, Picture
from vidrestore.motion import flow
from vidrestore.operators.warp import BLOCK, count_blocks, expand_blocks, warp

MIN_SIGMA = 4.0
"""Clean pictures, and guesses at missing rows, still differ as if by this much noise."""
INCONSISTENT_MISMATCH = 2.0
"""The mismatch beyond the noise's at which inconsistent flow has lost most of its confidence."""
CONSISTENT_MISMATCH = 20.0
"""The mismatch at which consistent flow has lost half of its confidence."""


@dataclass(frozen=True)
class PairMotion:
    """The optical flow from one frame of a window to another, and its confidence from 0 to 1, for each 4x4 block."""

    frames: tuple[int, int]
    vectors: Floats
    confidence: Floats

    def crop_to_tile(self, step: tuple[int, int], tile: Tile) -> tuple[Floats, Floats]:
        """Return the flow and each pixel's confidence, for a tile whose samples cover `step` luma (rows, columns)."""
        vectors = flow.scale_to_plane(self.vectors, step, tile.plane)
        blocks = tile.coarsen_box(BLOCK)
        confidence = cv2.resize(self.confidence, (vectors.shape[1], vectors.shape[0]), interpolation=cv2.INTER_AREA)
        vectors = np.ascontiguousarray(vectors[blocks])
        return vectors, expand_blocks(np.where(_find_blocks_leaving(vectors, tile), 0, confidence[blocks]), tile.shape)


def estimate_motions(pictures: Sequence[Picture], guesses: Sequence[Floats]) -> list[PairMotion]:
    """Estimate the flow, forward and backward, between each picture and the next, from `guesses` at their luma."""
    found = []
    for frame in range(len(pictures) - 1):
        sigma = max(pictures[frame].noise[0].sigma, MIN_SIGMA)
        pairs = (frame, frame + 1), (frame + 1, frame)
        flows = [flow.estimate(guesses[this], guesses[other], sigma) for this, other in pairs]
        for (this, other), forward, backward in zip(pairs, flows, flows[::-1], strict=True):
            mismatch = _measure_mismatch(guesses[this] - warp(guesses[other], forward), sigma)
            found.append(
                PairMotion(
                    (this, other), forward, _compute_confidence(flow.measure_consistency(forward, backward), mismatch)
                )
            )
    return found


def _find_blocks_leaving(vectors: Floats, tile: Tile) -> NDArray[np.bool_]:
    """Mark the blocks that move into a part of the plane that the tile lacks."""
    corners = BLOCK * np.indices(vectors.shape[:2]) + np.moveaxis(vectors[..., ::-1], -1, 0)
    leaves = np.zeros(vectors.shape[:2], bool)
    for corner, span, side in zip(corners, tile.solved, tile.plane, strict=True):
        leaves |= (corner < 0) & (span.start > 0)
        leaves |= (span.start + corner + BLOCK > span.stop) & (span.stop < side)
    return leaves


def _measure_mismatch(difference: Floats, sigma: float) -> Floats:
    """Return each block's energy in a low-passed difference, scaled so that noise alone gives about 1."""
    coarse = cv2.blur(difference, (3, 3))
    energy = cv2.resize(coarse * coarse, count_blocks(difference.shape)[::-1], interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.blur(energy, (3, 3)) / (2 * sigma**2 / 9), np.float32)


def _compute_confidence(consistency: Floats, mismatch: Floats) -> Floats:
    """Return each block's confidence, from 0 to 1.

    Flow that passes the forward-backward check is trusted unless the pictures disagree. In flat areas any flow will do.
    """
    excess = np.maximum(mismatch - 1, 0)
    return np.maximum(np.exp(-excess / INCONSISTENT_MISMATCH), consistency / (1 + excess / CONSISTENT_MISMATCH))
