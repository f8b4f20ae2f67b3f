"""Refine a flow on the full-size planes: to a fraction of a pixel by Lucas-Kanade, and at the edges of objects."""

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.warp import BLOCK, warp

WIDE_WINDOW = 5  # blocks a side
NARROW_WINDOW = 3
WIDE_ANCHOR = 0.02  # how strongly each step is pulled towards the flow that it starts from
NARROW_ANCHOR = 0.25
_RELATIVE_DAMPING = 1e-3  # of a system's trace, which keeps it invertible along a straight edge
MISMATCH_FLOOR = 1.0  # levels squared: the mismatch that even a clean block is taken to have
_COST_BLUR_SIGMA = 0.7  # blocks
# A neighbour's vector is taken if its cost, plus the margin, is under this share of the block's own.
_MAX_COST_SHARE = 0.85
_COST_MARGIN = 0.2  # levels


def refine_subpixel(frame: Floats, other: Floats, flow: Floats, noise_sigma: float) -> Floats:
    """Return the flow after one Lucas-Kanade step, in a wide window and then in a narrow one.

    The wide window is precise where things move as one, and the narrow one departs from it only as far as its own
    texture bears out. Blocks that match badly count for little in either. Planes and sigma are in 8-bit levels.
    """
    equations = np.empty((*flow.shape[:2], 5), np.float32)
    _build_normal_equations(frame, warp(other, flow), flow, np.float32(MISMATCH_FLOOR + 2 * noise_sigma**2), equations)
    narrow = cv2.GaussianBlur(equations, (NARROW_WINDOW, NARROW_WINDOW), 0)
    polished = flow.copy()
    _solve_blocks(cv2.blur(narrow, (WIDE_WINDOW, WIDE_WINDOW)), np.float32(WIDE_ANCHOR), polished)
    _solve_blocks(narrow, np.float32(NARROW_ANCHOR), polished)
    return polished


def sharpen_motion_edges(frame: Floats, other: Floats, flow: Floats, distances: tuple[int, ...]) -> Floats:
    """Return the flow with each block given a neighbour's vector where that matches better.

    This tightens the edges of moving objects. The neighbours are `distances` blocks away.
    """
    flow = flow.copy()
    cost = _measure_mismatch(frame, other, flow)
    rows, columns = flow.shape[:2]
    for distance in distances:
        padded = cv2.copyMakeBorder(flow, distance, distance, distance, distance, cv2.BORDER_REPLICATE)
        for top, left in ((0, 1), (2, 1), (1, 0), (1, 2)):
            trial = np.ascontiguousarray(padded[top * distance :, left * distance :][:rows, :columns], np.float32)
            _keep_better_vectors(flow, cost, trial, _measure_mismatch(frame, other, trial))
    return flow


def _measure_mismatch(frame: Floats, other: Floats, flow: Floats) -> Floats:
    """Return each block's mean absolute difference after motion compensation, smoothed over its neighbours."""
    cost = np.empty(flow.shape[:2], np.float32)
    _sum_block_differences(frame, warp(other, flow), cost)
    return np.asarray(cv2.GaussianBlur(cost, (3, 3), _COST_BLUR_SIGMA), np.float32)


@loop
def _sum_block_differences(frame: Floats, moved: Floats, cost: Floats) -> None:
    height, width = frame.shape
    sums = np.empty(cost.shape[1] * BLOCK, np.float32)
    for i in range(cost.shape[0]):
        sums[:] = 0
        for y in range(i * BLOCK, min(height, (i + 1) * BLOCK)):
            for x in range(width):
                sums[x] += abs(frame[y, x] - moved[y, x])
        for j in range(cost.shape[1]):
            cost[i, j] = _average_block(sums, j)


@loop
def _keep_better_vectors(flow: Floats, cost: Floats, trial: Floats, trial_cost: Floats) -> None:
    for i in range(flow.shape[0]):
        for j in range(flow.shape[1]):
            if trial_cost[i, j] + np.float32(_COST_MARGIN) < np.float32(_MAX_COST_SHARE) * cost[i, j]:
                flow[i, j, 0], flow[i, j, 1], cost[i, j] = trial[i, j, 0], trial[i, j, 1], trial_cost[i, j]


@loop
def _average_block(columns: Floats, block: int) -> np.float32:
    x = block * BLOCK
    return (columns[x] + columns[x + 1] + columns[x + 2] + columns[x + 3]) * np.float32(1 / BLOCK**2)


@loop
def _build_normal_equations(frame: Floats, moved: Floats, flow: Floats, floor: np.float32, out: Floats) -> None:
    """Write each block's Lucas-Kanade system to `out` (block rows, block columns, 5).

    Those are the products xx, xy and yy of the gradients, and the right-hand side for the whole vector rather than
    for its change. In the names, t is the difference between the two planes.
    """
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
            weight = np.float32(1) / (floor + _average_block(tt, j))
            p, q, s = _average_block(xx, j) * weight, _average_block(xy, j) * weight, _average_block(yy, j) * weight
            out[i, j, 0], out[i, j, 1], out[i, j, 2] = p, q, s
            out[i, j, 3] = p * flow[i, j, 0] + q * flow[i, j, 1] + _average_block(xt, j) * weight
            out[i, j, 4] = q * flow[i, j, 0] + s * flow[i, j, 1] + _average_block(yt, j) * weight


@loop
def _add_products(total: Floats, first: Floats, second: Floats) -> None:
    for x in range(len(first)):
        total[x] += first[x] * second[x]


@loop
def _solve_blocks(equations: Floats, anchor: np.float32, flow: Floats) -> None:
    """Solve each block's 2x2 system, pulled towards the vector that `flow` holds, in place."""
    for i in range(flow.shape[0]):
        for j in range(flow.shape[1]):
            p, q, s = equations[i, j, 0], equations[i, j, 1], equations[i, j, 2]
            u = equations[i, j, 3] - p * flow[i, j, 0] - q * flow[i, j, 1]
            v = equations[i, j, 4] - q * flow[i, j, 0] - s * flow[i, j, 1]
            damping = anchor + np.float32(_RELATIVE_DAMPING) * (p + s)
            p, s = p + damping, s + damping
            inverse = np.float32(1) / (p * s - q * q)
            flow[i, j, 0] += (s * u - q * v) * inverse
            flow[i, j, 1] += (p * v - q * u) * inverse
