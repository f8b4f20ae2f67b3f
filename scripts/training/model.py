"""The one family of network, and its loss."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.examples import Example
from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.warp import BLOCK
from vidrestore.terms.learned.evidence import FINE, MOTION_BYTES, ONE, PIXELS, SHARED_BYTES, ZERO

WEIGHT_STEPS = 63
"""Weights take 7 bits: with 8, pairs of products overflow the 16-bit sums of processors without VNNI."""
_ANSWER_GAIN = 0.25


class Network(nn.Module):
    """A chain of convolutions over blocks, with a ReLU after each but the last.

    A 3x3 layer starts as the identity plus a little, which trains as a residual layer does and costs nothing to run.
    """

    def __init__(self, candidates: int, width: int, sides: tuple[int, ...]) -> None:
        super().__init__()
        channels = [
            candidates * PIXELS + SHARED_BYTES + MOTION_BYTES,
            *[width] * (len(sides) + 1),
            PIXELS + candidates * BLOCK,
        ]
        self.sides = (1, *sides, 1)
        shapes = [
            (after, side * side * before) for (before, after), side in zip(pairwise(channels), self.sides, strict=True)
        ]
        gains = [1.0, *[0.35] * len(sides), 0.0]
        self.matrices = nn.ParameterList(torch.randn(s) * g / s[1] ** 0.5 for s, g in zip(shapes, gains, strict=True))
        self.biases = nn.ParameterList(torch.zeros(shape[0]) for shape in shapes)
        self.ceilings: Tensor
        self.register_buffer("ceilings", torch.zeros(len(shapes) - 1))
        self.rounding = False

    def layers(self) -> list[tuple[Tensor, Tensor]]:
        """The weights and the bias of each convolution."""
        layers = []
        for index, (matrix, bias, side) in enumerate(zip(self.matrices, self.biases, self.sides, strict=True)):
            weight = matrix.view(len(matrix), side, side, -1)
            if index == len(self.sides) - 1:
                weight, bias = weight * _ANSWER_GAIN, bias * _ANSWER_GAIN
            elif index:
                weight = weight + functional.pad(torch.eye(len(matrix))[:, None, None], (0, 0, *[side // 2] * 4))
            layers.append((weight.permute(0, 3, 1, 2), bias))
        return layers

    def forward(self, packed: Tensor, calibrate: bool = False) -> Tensor:
        """The answer for each block. With `rounding`, it is computed on the 8-bit grids of the exported network."""
        values = packed.permute(0, 3, 1, 2).to(torch.bfloat16).sub_(ZERO)
        for index, (weight, bias) in enumerate(self.layers()):
            if self.rounding:
                steps = weight_steps(weight)
                weight = weight + ((weight / steps).round() * steps - weight).detach()
            weight = weight if index else weight / ONE
            values = functional.conv2d(values, weight.bfloat16(), bias.bfloat16(), padding=weight.shape[-1] // 2)
            if index == len(self.ceilings):
                break
            if not self.rounding:
                values = values.relu_()
                if calibrate:
                    self.ceilings[index] = values.flatten().float().topk(values.numel() // 20_000 + 1).values[-1]
                continue
            step = float(self.ceilings[index]) / 255
            values = functional.hardtanh(values, 0, 255 * step)
            values = values + ((values.detach() / step).round_().mul_(step) - values.detach())
        return values.permute(0, 2, 3, 1)


def weight_steps(weight: Tensor) -> Tensor:
    """The spacing of each output channel's quantised weights."""
    return weight.detach().abs().amax(dim=(1, 2, 3), keepdim=True).clamp_min(1e-8) / WEIGHT_STEPS


def loss(answer: Tensor, batch: Example) -> tuple[float, Tensor]:
    """The error in decibels, so that quiet clips count as much as noisy ones, and its gradient in the answer."""
    gradient = np.empty(answer.shape, np.float32)
    arrays = [part.numpy() for part in batch[1:]]
    total = _loss(answer.detach().float().contiguous().numpy(), *arrays, gradient)
    return total / len(answer), torch.from_numpy(gradient).to(answer.dtype)


@loop
def _loss(
    answer: Floats,
    differences: np.ndarray,
    target: Floats,
    counted: Floats,
    unit: Floats,
    floor: Floats,
    gradient: Floats,
) -> float:
    """`Evidence.blend` and its gradient in one pass, which takes PyTorch longer than the small networks do."""
    count, rows, columns, candidates, _ = differences.shape
    error, total = np.empty((rows, columns, PIXELS), np.float32), 0.0
    for n in range(count):
        squares = np.float32(0)
        for i in range(rows):
            for j in range(columns):
                for r in range(BLOCK):
                    for p in range(r * BLOCK, (r + 1) * BLOCK):
                        gated = np.float32(0)
                        for k in range(candidates):
                            gated += answer[n, i, j, PIXELS + k * BLOCK + r] * differences[n, i, j, k, p]
                        error[i, j, p] = counted[n, r] * (
                            answer[n, i, j, p] + gated / np.float32(FINE) - target[n, i, j, p]
                        )
                        squares += error[i, j, p] ** 2
        weight = unit[n] ** 2 / (rows * columns * PIXELS)
        total += 10 * np.log10(squares * weight + floor[n])
        slope = np.float32(20 / np.log(10) * weight / (squares * weight + floor[n]) / count)
        for i in range(rows):
            for j in range(columns):
                for p in range(PIXELS):
                    gradient[n, i, j, p] = slope * error[i, j, p]
                for k in range(candidates):
                    for r in range(BLOCK):
                        along = np.float32(0)
                        for p in range(r * BLOCK, (r + 1) * BLOCK):
                            along += error[i, j, p] * differences[n, i, j, k, p]
                        gradient[n, i, j, PIXELS + k * BLOCK + r] = slope / np.float32(FINE) * along
    return total
