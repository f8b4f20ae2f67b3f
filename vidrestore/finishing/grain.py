"""The noise that an engine removed, of which `strength` under 1 puts some back."""

import cv2
import numpy as np

from vidrestore.engines.interpolation import interpolate_plane
from vidrestore.frames import Floats, Picture
from vidrestore.operators.observation import Observation
from vidrestore.operators.sampling import get_field_rows
from vidrestore.problem import Problem

_BLOCK_COLUMN_WEIGHTS = np.array([0, 0.8, 1, 1, 1, 1, 0.8, 0], np.float32)


def measure_grain(picture: Picture, index: int, restored: Floats, problem: Problem) -> Floats:
    """Return what a plane's samples hold beyond the engine's result, in levels on the result's grid.

    Missing pixels have none, and the pattern of a codec's blocks is left out.
    """
    (height, width), stored = restored.shape, picture.planes[index]
    shape = len(stored) * problem.scale, stored.shape[1] * problem.scale
    whole = np.pad(restored, ((0, shape[0] - height), (0, shape[1] - width)), mode="edge")
    observation = Observation(shape, problem.get_kernel(index, picture), problem.scale, picture.parity)
    grain = problem.layout.to_levels(get_field_rows(stored, picture.parity)) - observation.apply(whole)
    if (missing := picture.get_missing(index)) is not None:
        grain[get_field_rows(missing, picture.parity)] = 0
    if picture.quantiser and grain.size:
        grain = _remove_block_pattern(grain)
    return interpolate_plane(grain, observation)[:height, :width] if grain.size else np.zeros_like(restored)


def _remove_block_pattern(grain: Floats) -> Floats:
    """Keep only the fine detail along the rows, and none of it at the sides of a block, where the jumps were."""
    fine = grain - cv2.blur(grain, (5, 1))
    return np.asarray(fine * np.resize(_BLOCK_COLUMN_WEIGHTS, grain.shape[1]), np.float32)
