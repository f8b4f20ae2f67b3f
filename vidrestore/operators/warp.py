"""Motion compensation: each 4x4 block of a plane is fetched from where the flow points.

One vector for a block makes the interpolation separable, so a six-tap Lanczos filter, which keeps the fine detail
that a bicubic one dulls, costs less than a bilinear warp with a vector for each pixel.
"""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import (
    LANES,
    add_product,
    extract_block,
    fill_lanes,
    load,
    load_block,
    prefetch,
    store,
    store_block,
)

BLOCK = 4  # pixels a side
TAPS = 6
PHASES = 128  # sub-pixel positions
_PREFILTER_REACH = 12  # taps, beyond which a spline's prefilter is under a 10,000th of its peak
_PATCH = BLOCK + TAPS - 1
_ROWS_AHEAD = 3 * BLOCK  # that are prefetched: a processor does not foresee so many short rows at once


def _build_lanczos_table() -> Floats:
    distance = np.arange(TAPS) - 2 - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / 3)
    taps[0] = distance[0] == 0
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def _build_spline_filters() -> tuple[Floats, Floats]:
    """Return the filter that turns samples into the coefficients of a quintic B-spline, and that spline's taps."""
    distance = np.arange(TAPS) - 2 - np.arange(PHASES)[:, None] / PHASES
    powers = np.array([(-1) ** k * math.comb(6, k) * np.maximum(distance + 3 - k, 0) ** 5 for k in range(7)])
    taps = powers.sum(axis=0) / math.factorial(5)
    inverse = np.fft.irfft(1 / abs(np.fft.rfft(taps[0], 64)))
    prefilter = np.roll(inverse, _PREFILTER_REACH)[: 2 * _PREFILTER_REACH + 1]
    return (prefilter / prefilter.sum()).astype(np.float32), taps.astype(np.float32)


_SPLINE_PREFILTER, _SPLINE = _build_spline_filters()
LANCZOS = _build_lanczos_table()
_TABLES = {False: LANCZOS, True: np.abs(LANCZOS)}


def count_blocks(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return how many 4x4 blocks cover a plane, down and across."""
    return math.ceil(shape[0] / BLOCK), math.ceil(shape[1] / BLOCK)


def expand_blocks(blocks: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Repeat each block's value over its pixels, giving a plane of `shape`."""
    return np.ascontiguousarray(blocks.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[: shape[0], : shape[1]])


def warp(other: Floats, flow: Floats, *, absolute: bool = False) -> Floats:
    """Return the plane `other`, sampled at each pixel plus its block's motion vector, with mirrored borders.

    `flow` is (block rows, block columns, 2), holding (dx, dy) in pixels. `absolute` drops the taps' signs.
    """
    out = np.empty(other.shape, np.float32)
    if flow.shape[:2] != count_blocks(other.shape):
        raise ValueError(f"a flow of {flow.shape} does not fit a plane of {other.shape}")
    _warp_blocks(np.ascontiguousarray(other), np.ascontiguousarray(flow), _TABLES[absolute], out)
    return out


def warp_finely(other: Floats, flow: Floats) -> Floats:
    """Return what `warp` does, by a quintic spline. It takes longer, and keeps more of the finest detail."""
    if flow.shape[:2] != count_blocks(other.shape):
        raise ValueError(f"a flow of {flow.shape} does not fit a plane of {other.shape}")
    coefficients = cv2.sepFilter2D(
        np.ascontiguousarray(other), -1, _SPLINE_PREFILTER, _SPLINE_PREFILTER, borderType=cv2.BORDER_REFLECT
    )
    out = np.empty(other.shape, np.float32)
    _warp_blocks(np.asarray(coefficients, np.float32), np.ascontiguousarray(flow), _SPLINE, out)
    return out


def apply_warp_adjoint(residual: Floats, flow: Floats, *, absolute: bool = False) -> Floats:
    """Apply the exact transpose of `warp`."""
    if flow.shape[:2] != count_blocks(residual.shape):
        raise ValueError(f"a flow of {flow.shape} does not fit a plane of {residual.shape}")
    out = np.zeros(residual.shape, np.float32)
    _add_warp_adjoint(np.ascontiguousarray(residual), np.ascontiguousarray(flow), _TABLES[absolute], out)
    return out


@loop
def _mirror_index(index: int, size: int) -> int:
    if 0 <= index < size:
        return index
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@loop
def _split_position(start: int, shift: float) -> tuple[int, int]:
    """Return the first sample that a block's filter reads, and the filter's sub-pixel phase."""
    steps: Any = np.int32(np.floor(shift * np.float32(PHASES) + np.float32(0.5)))
    return start + steps // PHASES - 2, steps % PHASES


@loop
def _get_taps(table: Floats, phase: int) -> tuple[float, ...]:
    row = np.uint64(phase)
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4], table[row, 5]


@loop
def _apply_taps(source: Floats, at: int, stride: int, taps: tuple[float, ...]) -> Any:
    total = fill_lanes(0)
    for tap in range(TAPS):
        total = add_product(total, taps[tap], load(source, at + tap * stride))
    return total


@loop
def _interpolate_blocks(
    source: Floats, stride: int, orders: NDArray[np.int32], table: Floats, out: Floats, ahead: int
) -> NDArray[np.intp]:
    """Interpolate a row of blocks into `out`, and return the numbers of those skipped.

    For each block, `orders` holds where its patch starts (-1 to skip it), and its phases across and down.
    As many samples as the blocks hold are prefetched, from `source.flat[ahead]` on.
    """
    skipped, count = np.empty(orders.shape[1], np.intp), 0
    for j in range(orders.shape[1]):
        prefetch(source, ahead + j * LANES)
        at, down = orders[0, j], _get_taps(table, orders[2, j])
        if at < 0:
            skipped[count], count = j, count + 1
            continue
        rows = (
            _apply_taps(source, at, stride, down), _apply_taps(source, at + stride, stride, down),
            _apply_taps(source, at + 2 * stride, stride, down), _apply_taps(source, at + 3 * stride, stride, down),
        )  # fmt: skip
        a, b, c, d, e, f = _get_taps(table, orders[1, j])
        first = add_product(add_product(fill_lanes(0), a, extract_block(rows, 0)), b, extract_block(rows, 1))
        first = add_product(first, c, extract_block(rows, 2))
        second = add_product(add_product(fill_lanes(0), d, extract_block(rows, 3)), e, extract_block(rows, 4))
        store(out, j * LANES, add_product(first, 1, add_product(second, f, extract_block(rows, 5))))
    return skipped[:count]


@loop
def fetch_blocks(source: Floats, vectors: Floats, y: int, table: Floats, out: Floats) -> None:
    """Warp the row of blocks that starts at row `y` into `out` (blocks, 16).

    All addresses are worked out first, so that no load waits for arithmetic.
    """
    width, columns = source.shape[1], len(vectors)
    orders, shifts = np.empty((3, columns), np.int32), vectors.ravel()
    starts, phases_x, phases_y = orders[0], orders[1], orders[2]
    last = source.size - (_PATCH - 1) * width - LANES
    for j in range(columns):
        left, phases_x[j] = _split_position(j * BLOCK, shifts[2 * j])
        top, phases_y[j] = _split_position(y, shifts[2 * j + 1])
        inside = (top >= 0) & (left >= 0) & (left <= width - _PATCH) & (top * width + left <= last)
        starts[j] = top * width + left if inside else -1
    ahead = (y + _ROWS_AHEAD + int(vectors[columns // 2, 1])) * width
    _fetch_at_edges(source, vectors, y, _interpolate_blocks(source, width, orders, table, out, ahead), table, out)


@loop
def _fetch_at_edges(
    source: Floats, vectors: Floats, y: int, blocks: NDArray[np.intp], table: Floats, out: Floats
) -> None:
    """Warp the `blocks` whose patches cross an edge, from mirrored copies of those patches."""
    height, width = source.shape
    patches, columns = np.zeros((len(blocks) * _PATCH, LANES), np.float32), np.empty(_PATCH, np.uint64)
    orders, fetched = np.empty((3, len(blocks)), np.int32), np.empty((len(blocks), LANES), np.float32)
    for n in range(len(blocks)):
        j, orders[0, n] = blocks[n], n * _PATCH * LANES
        left, orders[1, n] = _split_position(j * BLOCK, vectors[j, 0])
        top, orders[2, n] = _split_position(y, vectors[j, 1])
        for c in range(_PATCH):
            columns[c] = _mirror_index(left + c, width)
        for r in range(_PATCH):
            row, copy = _mirror_index(top + r, height), n * _PATCH + r
            if 0 <= left <= width - LANES:
                store(patches, copy * LANES, load(source, row * width + left))
            else:
                for c in range(_PATCH):
                    patches[np.uint64(copy), c] = source[np.uint64(row), columns[c]]
    _interpolate_blocks(patches, LANES, orders, table, fetched, 0)
    for n in range(len(blocks)):
        store(out, blocks[n] * LANES, load(fetched, n * LANES))


@loop
def read_blocks(plane: Floats, y: int, out: Floats) -> None:
    """Copy the row of blocks that starts at row `y` into `out` (blocks, 16). Beyond the plane, its edge repeats."""
    height, width = plane.shape
    whole = width // BLOCK if 0 <= y <= height - BLOCK else 0
    for j in range(whole):
        prefetch(plane, (y + 2 * BLOCK) * width + j * LANES)
        store(out, j * LANES, load_block(plane, y * width + j * BLOCK, width))
    for j in range(whole, len(out)):
        for pixel in range(LANES):
            out[j, pixel] = plane[
                min(max(y + pixel // BLOCK, 0), height - 1), min(j * BLOCK + pixel % BLOCK, width - 1)
            ]


@loop
def write_blocks(blocks: Floats, y: int, plane: Floats) -> None:
    """Copy a row of blocks (blocks, 16) into a plane, from row `y` on."""
    height, width = plane.shape
    whole = width // BLOCK if 0 <= y <= height - BLOCK else 0
    for j in range(whole):
        store_block(plane, y * width + j * BLOCK, width, load(blocks, j * LANES))
    for j in range(whole, len(blocks)):
        for r in range(max(-y, 0), min(BLOCK, height - y)):
            for c in range(min(BLOCK, width - j * BLOCK)):
                plane[y + r, j * BLOCK + c] = blocks[j, r * BLOCK + c]


@loop
def _warp_blocks(source: Floats, flow: Floats, table: Floats, out: Floats) -> None:
    blocks = np.empty((flow.shape[1], LANES), np.float32)
    for i in range(len(flow)):
        fetch_blocks(source, flow[i], i * BLOCK, table, blocks)
        write_blocks(blocks, i * BLOCK, out)


@loop
def _add_warp_adjoint(residual: Floats, flow: Floats, table: Floats, out: Floats) -> None:
    """Add the warp's transpose to `out`: the reversed filter, run over each block with zeros around it."""
    height, width = residual.shape
    margin = TAPS - 1
    padded = np.zeros((flow.shape[1], BLOCK, 2 * LANES), np.float32)
    spread, line = np.zeros((_PATCH + margin, LANES), np.float32), np.empty(LANES, np.float32)
    for i in range(len(flow)):
        y = i * BLOCK
        for r in range(BLOCK):
            for x in range(width):
                padded[x // BLOCK, r, margin + x % BLOCK] = residual[y + r, x] if y + r < height else 0
        for j in range(flow.shape[1]):
            left, phase_x = _split_position(j * BLOCK, flow[i, j, 0])
            top, phase_y = _split_position(y, flow[i, j, 1])
            across, down = _get_taps(table, phase_x)[::-1], _get_taps(table, phase_y)[::-1]
            for r in range(BLOCK):
                store(spread, (margin + r) * LANES, _apply_taps(padded, (j * BLOCK + r) * 2 * LANES, 1, across))
            for r in range(_PATCH):
                row, total = _mirror_index(top + r, height), _apply_taps(spread, r * LANES, LANES, down)
                if 0 <= left <= width - LANES:
                    store(out, row * width + left, add_product(load(out, row * width + left), 1, total))
                else:
                    store(line, 0, total)
                    for c in range(_PATCH):
                        out[row, _mirror_index(left + c, width)] += line[c]


def pad_to_blocks(plane: NDArray[Any], across: int = 1) -> NDArray[Any]:
    """Return a plane padded to whole blocks, and to a multiple of so many blocks `across`.

    Mirroring about a row keeps each field to its own rows.
    """
    rows, columns = -len(plane) % BLOCK, -plane.shape[1] % (BLOCK * across)
    return np.pad(plane, ((0, rows), (0, columns)), mode="reflect") if rows or columns else plane
