"""`strength`: the share of the noise that stays removed, whichever engine removed it."""

import cv2
import numpy as np

from vidrestore.engines.start import filled
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.operators.observation import Observation
from vidrestore.operators.sampling import field_rows
from vidrestore.problem import Problem

_IN_A_BLOCK = np.array([0, 0.8, 1, 1, 1, 1, 0.8, 0], np.float32)


def with_grain(picture: Picture, restored: Planes, problem: Problem) -> Planes:
    """The restored planes, with part of what their samples hold beyond them."""
    share = np.float32(1 - problem.config.strength)
    return tuple(plane + share * _grain(picture, index, plane, problem) for index, plane in enumerate(restored))


def _grain(picture: Picture, index: int, restored: Floats, problem: Problem) -> Floats:
    (height, width), stored = restored.shape, picture.planes[index]
    shape = len(stored) * problem.scale, stored.shape[1] * problem.scale
    whole = np.pad(restored, ((0, shape[0] - height), (0, shape[1] - width)), mode="edge")
    observation = Observation(shape, problem.kernel_of(index, picture), problem.scale, picture.parity)
    grain = problem.layout.to_levels(field_rows(stored, picture.parity)) - observation.apply(whole)
    if (missing := picture.missing_in(index)) is not None:
        grain[field_rows(missing, picture.parity)] = 0
    if picture.quantiser and grain.size:
        grain = _without_blocks(grain)
    return filled(grain, observation)[:height, :width] if grain.size else np.zeros_like(restored)


def _without_blocks(grain: Floats) -> Floats:
    """Only the fine detail along the rows, and none of it at the sides of a block, where the jumps were."""
    fine = grain - cv2.blur(grain, (5, 1))
    return np.asarray(fine * np.resize(_IN_A_BLOCK, grain.shape[1]), np.float32)
