"""Improve a flow on the full-size pictures."""

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.warp import BLOCK, warp

WIDE, NARROW = 5, 3  # the windows' sides, in blocks
WIDE_ANCHOR, NARROW_ANCHOR = 0.02, 0.25
FLOOR = 1.0


def polish(frame: Floats, other: Floats, flow: Floats, noise_sigma: float) -> Floats:
    """One Lucas-Kanade step, in a wide window and then in a narrow one.

    The wide window is precise where things move as one, and the narrow one departs from it only as far as its own
    texture bears out. Blocks that match badly count for little in either.
    """
    equations = np.empty((*flow.shape[:2], 5), np.float32)
    _normal_equations(frame, warp(other, flow), flow, np.float32(FLOOR + 2 * noise_sigma**2), equations)
    narrow = cv2.GaussianBlur(equations, (NARROW, NARROW), 0)
    polished = flow.copy()
    _solve(cv2.blur(narrow, (WIDE, WIDE)), np.float32(WIDE_ANCHOR), polished)
    _solve(narrow, np.float32(NARROW_ANCHOR), polished)
    return polished


def sharpen(frame: Floats, other: Floats, flow: Floats, distances: tuple[int, ...]) -> Floats:
    """Let each block take a nearby block's vector where that matches better, which tightens the edges of objects."""
    flow = flow.copy()
    cost = _mismatch(frame, other, flow)
    rows, columns = flow.shape[:2]
    for distance in distances:
        padded = cv2.copyMakeBorder(flow, distance, distance, distance, distance, cv2.BORDER_REPLICATE)
        for top, left in ((0, 1), (2, 1), (1, 0), (1, 2)):
            trial = np.ascontiguousarray(padded[top * distance :, left * distance :][:rows, :columns], np.float32)
            _keep_better(flow, cost, trial, _mismatch(frame, other, trial))
    return flow


def _mismatch(frame: Floats, other: Floats, flow: Floats) -> Floats:
    cost = np.empty(flow.shape[:2], np.float32)
    _block_differences(frame, warp(other, flow), cost)
    return np.asarray(cv2.GaussianBlur(cost, (3, 3), 0.7), np.float32)


@loop
def _block_differences(frame: Floats, moved: Floats, cost: Floats) -> None:
    height, width = frame.shape
    sums = np.empty(cost.shape[1] * BLOCK, np.float32)
    for i in range(cost.shape[0]):
        sums[:] = 0
        for y in range(i * BLOCK, min(height, (i + 1) * BLOCK)):
            for x in range(width):
                sums[x] += abs(frame[y, x] - moved[y, x])
        for j in range(cost.shape[1]):
            cost[i, j] = _block_mean(sums, j)


@loop
def _keep_better(flow: Floats, cost: Floats, trial: Floats, trial_cost: Floats) -> None:
    for i in range(flow.shape[0]):
        for j in range(flow.shape[1]):
            if trial_cost[i, j] + np.float32(0.2) < np.float32(0.85) * cost[i, j]:
                flow[i, j, 0], flow[i, j, 1], cost[i, j] = trial[i, j, 0], trial[i, j, 1], trial_cost[i, j]


@loop
def _block_mean(columns: Floats, block: int) -> np.float32:
    x = block * BLOCK
    return (columns[x] + columns[x + 1] + columns[x + 2] + columns[x + 3]) * np.float32(1 / BLOCK**2)


@loop
def _normal_equations(frame: Floats, moved: Floats, flow: Floats, floor: np.float32, out: Floats) -> None:
    """For each block, xx, xy, yy and the right-hand side, for the whole vector rather than for its change."""
    height, width = frame.shape
    sums = np.empty((6, out.shape[1] * BLOCK), np.float32)
    xx, xy, yy, xt, yt, tt = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    mean = np.empty((BLOCK + 2, width + 2), np.float32)
    across, down, change = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(out.shape[0]):
        sums[:] = 0
        for r in range(BLOCK + 2):
            y = min(max(i * BLOCK + r - 1, 0), height - 1)
            line, a, b = mean[r, 1:], frame[y], moved[y]
            for x in range(width):
                line[x] = np.float32(0.25) * (a[x] + b[x])
            mean[r, 0], mean[r, width + 1] = mean[r, 1], mean[r, width]
        for r in range(min(BLOCK, height - i * BLOCK)):
            left, right, above, below = mean[r + 1], mean[r + 1, 2:], mean[r, 1:], mean[r + 2, 1:]
            a, b = frame[i * BLOCK + r], moved[i * BLOCK + r]
            for x in range(width):
                across[x] = right[x] - left[x]
            for x in range(width):
                down[x] = below[x] - above[x]
            for x in range(width):
                change[x] = a[x] - b[x]
            _add_products(xx, across, across)
            _add_products(xy, across, down)
            _add_products(yy, down, down)
            _add_products(xt, across, change)
            _add_products(yt, down, change)
            _add_products(tt, change, change)
        for j in range(out.shape[1]):
            weight = np.float32(1) / (floor + _block_mean(tt, j))
            p, q, s = _block_mean(xx, j) * weight, _block_mean(xy, j) * weight, _block_mean(yy, j) * weight
            out[i, j, 0], out[i, j, 1], out[i, j, 2] = p, q, s
            out[i, j, 3] = p * flow[i, j, 0] + q * flow[i, j, 1] + _block_mean(xt, j) * weight
            out[i, j, 4] = q * flow[i, j, 0] + s * flow[i, j, 1] + _block_mean(yt, j) * weight


@loop
def _add_products(total: Floats, first: Floats, second: Floats) -> None:
    for x in range(len(first)):
        total[x] += first[x] * second[x]


@loop
def _solve(equations: Floats, anchor: np.float32, flow: Floats) -> None:
    """Solve each block's 2x2 system, pulled towards the vector that `flow` holds, in place."""
    for i in range(flow.shape[0]):
        for j in range(flow.shape[1]):
            p, q, s = equations[i, j, 0], equations[i, j, 1], equations[i, j, 2]
            u = equations[i, j, 3] - p * flow[i, j, 0] - q * flow[i, j, 1]
            v = equations[i, j, 4] - q * flow[i, j, 0] - s * flow[i, j, 1]
            damping = anchor + np.float32(1e-3) * (p + s)
            p, s = p + damping, s + damping
            inverse = np.float32(1) / (p * s - q * q)
            flow[i, j, 0] += (s * u - q * v) * inverse
            flow[i, j, 1] += (p * v - q * u) * inverse
