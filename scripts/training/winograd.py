"""A 3x3 convolution and its gradients with a quarter of the products: F(4x4, 3x3) of Lavin and Gray (2016).

Without bfloat16, PyTorch's own convolution takes most of a training step.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import LANES, add_product, fill_lanes, load, store

_TILE = 4
_POINTS = 6
_AT = np.array([0, 1, -1, 2, -2], np.float64)  # and infinity


def _make_evaluation_matrix(terms: int) -> np.ndarray:
    """Return the matrix from a polynomial's coefficients to its values at the six points."""
    return np.vstack([_AT[:, None] ** np.arange(terms), np.eye(terms)[-1]])


_INPUT = np.linalg.inv(_make_evaluation_matrix(_POINTS)).T.astype(np.float32, order="C")
_OUTPUT = _make_evaluation_matrix(_TILE).astype(np.float32)
_WEIGHTS = torch.from_numpy(np.kron(_make_evaluation_matrix(3), _make_evaluation_matrix(3)).astype(np.float32))


def convolve_3x3(values: Tensor, weight: Tensor) -> Tensor:
    """Return `conv2d` with a padding of 1, on float32 with the channels last. They must be a multiple of 16."""
    after, before = weight.shape[:2]
    return _Convolution.apply(values, (_WEIGHTS @ weight.permute(2, 3, 1, 0).reshape(9, -1)).view(-1, before, after))


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, weights: Tensor) -> Tensor:
        tiles = _transform_to_tiles(values, _INPUT)
        context.save_for_backward(tiles, weights)
        return _transform_from_tiles(tiles @ weights, _OUTPUT, values.shape[:3])

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, Tensor]:
        (tiles, weights), slopes = context.saved_tensors, _transform_to_tiles(slope, _OUTPUT)
        return _transform_from_tiles(slopes @ weights.mT, _INPUT, slope.shape[:3]), tiles.mT @ slopes


def _transform_to_tiles(values: Tensor, matrix: Floats) -> Tensor:
    count, rows, columns, channels = values.shape
    tiles = torch.empty(_POINTS**2, count * math.ceil(rows / _TILE) * math.ceil(columns / _TILE), channels)
    _gather(values.detach().contiguous().numpy(), tuple(map(tuple, matrix)), tiles.numpy())
    return tiles


def _transform_from_tiles(tiles: Tensor, matrix: Floats, shape: torch.Size) -> Tensor:
    values = torch.zeros(*shape, tiles.shape[2])
    _scatter(tiles.detach().numpy(), tuple(map(tuple, matrix)), values.numpy())
    return values


@loop
def _gather(values: Floats, matrix: tuple[tuple[float, ...], ...], tiles: Floats) -> None:
    """Apply the matrix on both sides of each tile, and of its margin if the matrix is square."""
    count, rows, columns, channels = values.shape
    side, tile = len(matrix[0]), 0
    margin = (side - _TILE) // 2
    patch, half = np.empty((side, side, channels), np.float32), np.empty((_POINTS, side, LANES), np.float32)
    for n in range(count):
        for top in range(-margin, rows - margin, _TILE):
            for left in range(-margin, columns - margin, _TILE):
                for i in range(side):
                    for j in range(side):
                        inside = 0 <= top + i < rows and 0 <= left + j < columns
                        at = ((n * rows + top + i) * columns + left + j) * channels
                        for c in range(0, channels, LANES):
                            store(
                                patch, (i * side + j) * channels + c, load(values, at + c) if inside else fill_lanes(0)
                            )
                for c in range(0, channels, LANES):
                    for a in range(_POINTS):
                        for j in range(side):
                            total = fill_lanes(0)
                            for i in range(side):
                                total = add_product(total, matrix[a][i], load(patch, (i * side + j) * channels + c))
                            store(half, (a * side + j) * LANES, total)
                    for b in range(_POINTS):
                        for a in range(_POINTS):
                            total = fill_lanes(0)
                            for j in range(side):
                                total = add_product(total, matrix[b][j], load(half, (a * side + j) * LANES))
                            store(tiles, ((a * _POINTS + b) * tiles.shape[1] + tile) * channels + c, total)
                tile += 1


@loop
def _scatter(tiles: Floats, matrix: tuple[tuple[float, ...], ...], values: Floats) -> None:
    """Apply the adjoint of `_gather`."""
    count, rows, columns, channels = values.shape
    side, tile = len(matrix[0]), 0
    margin, half = (side - _TILE) // 2, np.empty((_POINTS, side, LANES), np.float32)
    for n in range(count):
        for top in range(-margin, rows - margin, _TILE):
            for left in range(-margin, columns - margin, _TILE):
                for c in range(0, channels, LANES):
                    for a in range(_POINTS):
                        for j in range(side):
                            total = fill_lanes(0)
                            for b in range(_POINTS):
                                point = load(tiles, ((a * _POINTS + b) * tiles.shape[1] + tile) * channels + c)
                                total = add_product(total, matrix[b][j], point)
                            store(half, (a * side + j) * LANES, total)
                    for i in range(max(0, -top), min(side, rows - top)):
                        for j in range(max(0, -left), min(side, columns - left)):
                            at = ((n * rows + top + i) * columns + left + j) * channels + c
                            total = load(values, at)
                            for a in range(_POINTS):
                                total = add_product(total, matrix[a][i], load(half, (a * side + j) * LANES))
                            store(values, at, total)
                tile += 1
