"""A frame minus its motion-compensated neighbour."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal, Operator
from vidrestore.operators.warp import apply_warp_adjoint, warp


class MotionDifference(Operator):
    """x - M z for the frames (x, z), where M moves z onto x along `flow`."""

    arity = 2

    def __init__(self, flow: Floats, shape: tuple[int, int]) -> None:
        self.flow = flow
        self.shape = shape

    def apply(self, frames: Sequence[Floats]) -> Floats:
        moved = warp(frames[1][0], self.flow)
        return np.subtract(frames[0][0], moved, out=moved)[np.newaxis]

    def add_adjoint(self, values: Floats, frames: Sequence[Floats], gains: Sequence[float]) -> None:
        scaled = values[0] * np.float32(gains[0] or gains[1])
        if gains[0]:
            frames[0][0] += scaled
        if gains[1]:
            if gains[0] not in (0, gains[1]):
                scaled *= np.float32(gains[1] / gains[0])
            frames[1][0] -= apply_warp_adjoint(scaled, self.flow)

    @cached_property
    def bound(self) -> Diagonal:
        """|A| |A|^T 1 (thesis 5.20)."""
        columns = apply_warp_adjoint(np.ones(self.shape, np.float32), self.flow, absolute=True)
        return 1 + warp(columns, self.flow, absolute=True)

    def compute_majorants(self, weights: Diagonal) -> list[Diagonal]:
        rows = warp(np.ones(self.shape, np.float32), self.flow, absolute=True)
        return [weights, apply_warp_adjoint(rows * weights, self.flow, absolute=True)]
