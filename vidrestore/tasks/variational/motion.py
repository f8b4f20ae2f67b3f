"""The motion between the consecutive pictures of a window, measured on luma."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vidrestore.frames import Floats, Picture
from vidrestore.motion import flow
from vidrestore.operators.warp import per_pixel


@dataclass(frozen=True)
class Motion:
    """Where each block of the first of two frames lies in the second, and how far that is to be trusted."""

    frames: tuple[int, int]
    moves: Floats
    confidence: Floats

    def on_plane(self, step: tuple[int, int], shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """The flow, and each pixel's confidence, for a plane whose samples cover `step` luma (rows, columns)."""
        moves = flow.for_plane(self.moves, step, shape)
        confidence = cv2.resize(self.confidence, (moves.shape[1], moves.shape[0]), interpolation=cv2.INTER_AREA)
        return moves, per_pixel(np.asarray(confidence, np.float32), shape)


def motions(pictures: Sequence[Picture], guesses: Sequence[Floats]) -> list[Motion]:
    """The motion each way between each picture and the next."""
    found = []
    for frame in range(len(pictures) - 1):
        sigma = max(pictures[frame].noise[0].sigma, 2.0)
        forward = flow.estimate(guesses[frame], guesses[frame + 1], sigma)
        backward = flow.estimate(guesses[frame + 1], guesses[frame], sigma)
        found.append(Motion((frame, frame + 1), forward, flow.confidence(forward, backward)))
        found.append(Motion((frame + 1, frame), backward, flow.confidence(backward, forward)))
    return found
