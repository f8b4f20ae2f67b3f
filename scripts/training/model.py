"""The two architectures of the 8-bit networks, in PyTorch, and their loss."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.examples import Example
from training.winograd import convolve_3x3
from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.networks.evidence import DIFFERENCE_STEPS, MOTION_BYTES, ONE, PIXELS, SHARED_BYTES, ZERO
from vidrestore.operators.warp import BLOCK

WEIGHT_STEPS = 63
"""Weights take 7 bits: with 8, pairs of products overflow the 16-bit sums of processors without VNNI."""
NORM_FLOOR = 0.02
"""Added to the variance that a block is normalised by."""
PRECISION = torch.bfloat16 if torch.ops.mkldnn._is_mkldnn_bf16_supported() else torch.float32
_ANSWER_GAIN = 0.25
_NARROW = 32  # channels, up to which the plain convolution is as quick


class Network(nn.Module):
    """Convolutions over blocks: a 1x1 layer in, one layer for each of `sides`, and a 1x1 layer out.

    `shapes` are each convolution's channels out, side, and channels in. `ceilings` are the ranges of the 8-bit grids.
    """

    def __init__(self, shapes: list[tuple[int, int, int]], gains: list[float]) -> None:
        super().__init__()
        self.sides = [side for _, side, _ in shapes]
        starts = (torch.randn(after, side * side * before) for after, side, before in shapes)
        self.matrices = nn.ParameterList(m * gain / m.shape[1] ** 0.5 for m, gain in zip(starts, gains, strict=True))
        self.biases = nn.ParameterList(torch.zeros(shape[0]) for shape in shapes)
        self.ceilings: Tensor
        self.register_buffer("ceilings", torch.zeros(len(shapes) - 1))
        self.rounding = False

    def layers(self) -> list[tuple[Tensor, Tensor]]:
        """Return the weights and the bias of each convolution."""
        layers = [
            (matrix.view(len(matrix), side, side, -1).permute(0, 3, 1, 2), bias)
            for matrix, bias, side in zip(self.matrices, self.biases, self.sides, strict=True)
        ]
        return [*layers[:-1], (layers[-1][0] * _ANSWER_GAIN, layers[-1][1] * _ANSWER_GAIN)]

    @torch.no_grad()
    def adopt(self, layers: list[tuple[Tensor, Tensor]]) -> None:
        """Take the parameters for which `layers()` gives these."""
        for matrix in self.matrices:
            matrix.zero_()
        gains = [*[1.0] * (len(layers) - 1), _ANSWER_GAIN]
        for index, ((weight, bias), (fixed, _), gain) in enumerate(zip(layers, self.layers(), gains, strict=True)):
            self.matrices[index].copy_(((weight - fixed) / gain).permute(0, 2, 3, 1).flatten(1))
            self.biases[index].copy_(bias / gain)

    def convolve(self, values: Tensor, weight: Tensor, bias: Tensor, gain: float = 1) -> Tensor:
        """Apply one layer, channels last. With `rounding`, its weights are those of the exported network."""
        if self.rounding:
            steps = measure_weight_steps(weight)
            weight = weight + ((weight / steps).round() * steps - weight).detach()
        weight, bias = (weight if gain == 1 else weight * gain).to(PRECISION), bias.to(PRECISION)
        if weight.shape[-1] == 1:
            return functional.linear(values, weight[..., 0, 0], bias)
        if PRECISION is torch.float32 and len(weight) > _NARROW:
            return convolve_3x3(values, weight) + bias
        return functional.conv2d(values.permute(0, 3, 1, 2), weight, bias, padding=1).permute(0, 2, 3, 1)

    def calibrate(self, index: int, values: Tensor) -> None:
        """Let a grid clip only the very largest values."""
        self.ceilings[index] = values.flatten().float().abs().topk(values.numel() // 20_000 + 1).values[-1]


class Chain(Network):
    """The quick kind: a ReLU after each layer but the last, and nothing else.

    An inner layer starts as the identity plus a little, which trains as a residual layer does and costs nothing to run.
    """

    def __init__(self, candidates: int, width: int, sides: tuple[int, ...]) -> None:
        first, last = _shape_end_layers(candidates, width)
        super().__init__([first, *((width, side, width) for side in sides), last], [1, *[0.35] * len(sides), 0])

    def layers(self) -> list[tuple[Tensor, Tensor]]:
        first, *inner, last = super().layers()
        identity = torch.eye(len(first[1]))[..., None, None]
        return [first, *((w + functional.pad(identity, [w.shape[-1] // 2] * 4), bias) for w, bias in inner), last]

    def forward(self, packed: Tensor, calibrate: bool = False) -> Tensor:
        """Return the answer for each block; with `rounding`, on the 8-bit grids of the exported network."""
        values, (*hidden, last) = packed.to(PRECISION).sub_(ZERO), self.layers()
        for index, layer in enumerate(hidden):
            values = self.convolve(values, *layer, gain=1 if index else 1 / ONE)
            if self.rounding:
                step = float(self.ceilings[index]) / 255
                values = functional.hardtanh(values, 0, 255 * step)
                values = values + ((values.detach() / step).round_().mul_(step) - values.detach())
                continue
            values = values.relu()
            if calibrate:
                self.calibrate(index, values)
        return self.convolve(values, *last)


class Residual(Network):
    """The better kind, at twice the time: each layer reads a running sum, normalised block by block, and adds to it.

    So the gates follow the ratios among the differences rather than their size, which carries over better from made
    clips to real ones. A side of 1 stands for two 1x1 layers, with twice the channels between them.
    """

    def __init__(self, candidates: int, width: int, sides: tuple[int, ...]) -> None:
        first, last = _shape_end_layers(candidates, width)
        kinds = {3: [((width, 3, width), 0.35)], 1: [((2 * width, 1, width), 1), ((width, 1, 2 * width), 0.3)]}
        shapes, gains = zip((first, 1), *(layer for side in sides for layer in kinds[side]), (last, 0), strict=True)
        super().__init__(list(shapes), list(gains))

    def forward(self, packed: Tensor, calibrate: bool = False) -> Tensor:
        """Return the answer for each block. Nothing is rounded: normalised values lose next to nothing in 8 bits."""
        first, *inner, last = self.layers()
        total = self.convolve(packed.to(PRECISION).sub_(ZERO), *first, gain=1 / ONE)
        layers = enumerate(inner)
        for index, layer in layers:
            wide = layer[0].shape[-1] == 3
            values = (
                self.convolve(_normalise(total).relu(), *layer)
                if wide
                else self.convolve(_normalise(total), *layer).relu()
            )
            if calibrate:
                self.calibrate(index, values)
            total = total + (values if wide else self.convolve(values, *next(layers)[1]))
        return self.convolve(_normalise(total), *last)


def _shape_end_layers(candidates: int, width: int) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
    return (width, 1, candidates * PIXELS + SHARED_BYTES + MOTION_BYTES), (PIXELS + candidates * BLOCK, 1, width)


def _normalise(values: Tensor) -> Tensor:
    return functional.layer_norm(values, values.shape[-1:], eps=NORM_FLOOR)


def measure_weight_steps(weight: Tensor) -> Tensor:
    """Return the spacing of each output channel's quantised weights."""
    return weight.detach().abs().amax(dim=(1, 2, 3), keepdim=True).clamp_min(1e-8) / WEIGHT_STEPS


def measure_loss(answer: Tensor, batch: Example) -> tuple[float, Tensor]:
    """Return the error in decibels, so that quiet clips count as much as noisy ones, and its gradient in the answer."""
    gradient = np.empty(answer.shape, np.float32)
    arrays = [part.numpy() for part in batch[1:]]
    total = _compute_loss_and_gradient(answer.detach().float().contiguous().numpy(), *arrays, gradient)
    return total / len(answer), torch.from_numpy(gradient).to(answer.dtype)


@loop
def _compute_loss_and_gradient(
    answer: Floats,
    differences: np.ndarray,
    target: Floats,
    counted: Floats,
    unit: Floats,
    floor: Floats,
    gradient: Floats,
) -> float:
    """Run `Evidence.blend` and its gradient in one pass. PyTorch takes longer on it than on a small network."""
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
                            answer[n, i, j, p] + gated / np.float32(DIFFERENCE_STEPS) - target[n, i, j, p]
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
                        gradient[n, i, j, PIXELS + k * BLOCK + r] = slope / np.float32(DIFFERENCE_STEPS) * along
    return total
