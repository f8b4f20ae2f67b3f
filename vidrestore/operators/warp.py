"""Motion compensation: each 4x4 block of a plane is fetched from where the flow points.

One vector for a block makes the interpolation separable, so a six-tap Lanczos filter, which keeps the fine detail
that a bicubic one dulls, costs less than a bilinear warp with a vector for each pixel.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import add_scaled, load, scaled, store

BLOCK = 4
TAPS = 6
PHASES = 128
_PATCH = BLOCK + TAPS - 1


def _lanczos_table() -> Floats:
    distance = np.arange(TAPS) - 2 - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / 3)
    taps[0] = distance[0] == 0
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_TABLES = {False: _lanczos_table(), True: np.abs(_lanczos_table())}


def block_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The blocks down and across a plane."""
    return -(-shape[0] // BLOCK), -(-shape[1] // BLOCK)


def per_pixel(blocks: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """A value for each block, repeated over its pixels."""
    return np.ascontiguousarray(blocks.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[: shape[0], : shape[1]])


def warp(other: Floats, flow: Floats, out: Floats | None = None, *, absolute: bool = False) -> Floats:
    """`other` at each pixel plus its block's (dx, dy), with mirrored borders. `absolute` drops the taps' signs."""
    out = np.empty(other.shape, np.float32) if out is None else out
    if flow.shape[:2] != block_shape(other.shape) or out.shape != other.shape:
        raise ValueError(f"a flow of {flow.shape} does not fit planes of {other.shape} and {out.shape}")
    _warp(np.ascontiguousarray(other), np.ascontiguousarray(flow), _TABLES[absolute], out)
    return out


def warp_adjoint(residual: Floats, flow: Floats, *, absolute: bool = False) -> Floats:
    """The exact adjoint of `warp`."""
    if flow.shape[:2] != block_shape(residual.shape):
        raise ValueError(f"a flow of {flow.shape} does not fit a plane of {residual.shape}")
    out = np.zeros(residual.shape, np.float32)
    _warp_adjoint(np.ascontiguousarray(residual), np.ascontiguousarray(flow), _TABLES[absolute], out)
    return out


@loop
def _mirrored(index: int, size: int) -> int:
    if 0 <= index < size:
        return index
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@loop
def _split(start: int, shift: float) -> tuple[int, int]:
    """The first sample that a block's filter reads, and the filter's phase."""
    steps = int(np.floor(shift * np.float32(PHASES) + np.float32(0.5)))
    return start + steps // PHASES - 2, steps % PHASES


@loop
def _filter_row(source: Floats, at: int, w: tuple[float, ...]) -> Any:
    total = scaled(w[0], load(source, at))
    for tap in range(1, TAPS):
        total = add_scaled(total, w[tap], load(source, at + tap))
    return total


@loop
def _filter_column(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, w: tuple[float, ...]) -> Any:
    total = add_scaled(add_scaled(scaled(w[0], a), w[1], b), w[2], c)
    return add_scaled(add_scaled(add_scaled(total, w[3], d), w[4], e), w[5], f)


@loop
def _taps(table: Floats, phase: int) -> tuple[float, ...]:
    return table[phase, 0], table[phase, 1], table[phase, 2], table[phase, 3], table[phase, 4], table[phase, 5]


@loop
def _filter_block(
    source: Floats, at: int, stride: int, across: Any, down: Any, out: Floats, to: int, step: int
) -> None:
    a = _filter_row(source, at, across)
    b = _filter_row(source, at + stride, across)
    c = _filter_row(source, at + 2 * stride, across)
    d = _filter_row(source, at + 3 * stride, across)
    e = _filter_row(source, at + 4 * stride, across)
    for row in range(BLOCK):
        f = _filter_row(source, at + (5 + row) * stride, across)
        store(out, to + row * step, _filter_column(a, b, c, d, e, f, down))
        a, b, c, d, e = b, c, d, e, f


@loop
def _warp(source: Floats, flow: Floats, table: Floats, out: Floats) -> None:
    height, width = source.shape
    patch, block = np.empty((_PATCH, _PATCH), np.float32), np.empty((BLOCK, BLOCK), np.float32)
    columns = np.empty(_PATCH, np.int64)
    for i in range(flow.shape[0]):
        y = i * BLOCK
        for j in range(flow.shape[1]):
            x = j * BLOCK
            left, phase_x = _split(x, flow[i, j, 0])
            top, phase_y = _split(y, flow[i, j, 1])
            across, down = _taps(table, phase_x), _taps(table, phase_y)
            whole = y + BLOCK <= height and x + BLOCK <= width
            if whole and 0 <= top <= height - _PATCH and 0 <= left <= width - _PATCH:
                _filter_block(source, top * width + left, width, across, down, out, y * width + x, width)
                continue
            for c in range(_PATCH):
                columns[c] = _mirrored(left + c, width)
            for r in range(_PATCH):
                row = _mirrored(top + r, height)
                for c in range(_PATCH):
                    patch[r, c] = source[row, columns[c]]
            _filter_block(patch, 0, _PATCH, across, down, block, 0, BLOCK)
            for r in range(min(BLOCK, height - y)):
                for c in range(min(BLOCK, width - x)):
                    out[y + r, x + c] = block[r, c]


@loop
def _warp_adjoint(residual: Floats, flow: Floats, table: Floats, out: Floats) -> None:
    """The transpose of a filter is the reversed filter, run over the block with zeros around it."""
    height, width = residual.shape
    margin, span = TAPS - 1, 3 * BLOCK
    padded = np.zeros((span + margin, span + margin), np.float32)
    spread = np.zeros((span + margin, span), np.float32)
    line = np.empty(span, np.float32)
    for i in range(flow.shape[0]):
        y = i * BLOCK
        for j in range(flow.shape[1]):
            x = j * BLOCK
            left, phase_x = _split(x, flow[i, j, 0])
            top, phase_y = _split(y, flow[i, j, 1])
            across, down = _taps(table, phase_x)[::-1], _taps(table, phase_y)[::-1]
            for r in range(BLOCK):
                for c in range(BLOCK):
                    padded[r, margin + c] = residual[y + r, x + c] if y + r < height and x + c < width else 0
            for r in range(BLOCK):
                for c in range(0, span, BLOCK):
                    store(spread, (margin + r) * span + c, _filter_row(padded, r * (span + margin) + c, across))
            inside = 0 <= top <= height - _PATCH and 0 <= left <= width - span
            for r in range(_PATCH):
                for c in range(0, span, BLOCK):
                    total = scaled(down[0], load(spread, r * span + c))
                    for tap in range(1, TAPS):
                        total = add_scaled(total, down[tap], load(spread, (r + tap) * span + c))
                    if inside:
                        at = (top + r) * width + left + c
                        store(out, at, add_scaled(load(out, at), np.float32(1), total))
                    else:
                        store(line, c, total)
                if not inside:
                    row = _mirrored(top + r, height)
                    for c in range(_PATCH):
                        out[row, _mirrored(left + c, width)] += line[c]
