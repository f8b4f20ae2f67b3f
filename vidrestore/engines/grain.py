"""`strength`: the share of the noise that stays removed, whichever engine removed it."""

import numpy as np

from vidrestore.engines.start import filled
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.operators.observation import Observation
from vidrestore.operators.sampling import field_rows
from vidrestore.problem import Problem

_BLOCK = 8
_COSINES = np.cos(np.outer(np.arange(_BLOCK) + 0.5, np.arange(3, _BLOCK)) * np.pi / _BLOCK) / 2
_FINE = (_COSINES @ _COSINES.T).astype(np.float32)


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
    if picture.quantiser:
        grain = _without_blocks(grain)
    return filled(grain, observation)[:height, :width] if grain.size else np.zeros_like(restored)


def _without_blocks(grain: Floats) -> Floats:
    """Only the finer frequencies of each row of each block. The three coarsest are what makes a block show."""
    padded = np.pad(grain, ((0, 0), (0, -grain.shape[1] % _BLOCK)))
    return (padded.reshape(-1, _BLOCK) @ _FINE).reshape(padded.shape)[:, : grain.shape[1]]
