"""A Wiener filter over a stack of motion-compensated pictures, steered by the networks' estimates of them.

Patches of 8x8 pixels, 4 apart, are transformed by a DCT down, across and through the stack. The estimates say how
much picture each coefficient holds, as in the second pass of V-BM3D (Dabov, Foi and Egiazarian, 2007). It reaches
further in time than the small networks and suits regular texture, so its errors differ from theirs.

The frequencies through the stack are the lanes of a vector, so up to 16 pictures cost the same.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import LANES, add_product, filled, lane_sum, load, quotient, store
from vidrestore.operators.warp import BLOCK, LANCZOS, fetch_blocks, write_blocks

PATCH = 2 * BLOCK
_COEFFICIENTS = PATCH * PATCH


def dct_matrix(size: int) -> Floats:
    """The orthonormal DCT-II: a row for each frequency."""
    waves = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return (waves / np.linalg.norm(waves, axis=1, keepdims=True)).astype(np.float32)


def _by_quadrant(patches: Any) -> Floats:
    return np.ascontiguousarray(patches.reshape(-1, 2, BLOCK, 2, BLOCK).swapaxes(2, 3), np.float32)


_DCT = dct_matrix(PATCH)
TAPER = np.outer(np.kaiser(PATCH, 2), np.kaiser(PATCH, 2))
_TAPER, _TAPERED_WAVES = _by_quadrant(TAPER), _by_quadrant(np.kron(_DCT, _DCT) * TAPER.ravel())


def patch_power(power: Floats) -> Floats:
    """The variance in each of a patch's 8x8 frequencies, of noise with this square power spectrum."""
    seen = abs(np.fft.fft(_DCT, len(power))) ** 2 / len(power)
    return (seen @ power @ seen.T).astype(np.float32)


def collaborate(
    noisy: Sequence[Floats],
    estimates: Sequence[Floats],
    flows: Sequence[Floats],
    own: int,
    noise_power: Floats,
    boost: float = 1.0,
) -> Floats:
    """Picture `own` of the noisy ones, filtered. `flows` lead from it to each, and the sides are multiples of 4.

    `noise_power` is the noise's variance in each of a patch's 8x8 frequencies. The noisy pictures are first
    taken `boost` times as far from their estimates.
    """
    through = np.zeros((len(noisy), LANES), np.float32)
    through[:, : len(noisy)] = dct_matrix(len(noisy)).T
    out = np.empty(noisy[0].shape, np.float32)
    planes, power = _padded([*noisy, *estimates]), np.asarray(noise_power, np.float32).ravel()
    _collaborate(
        planes, np.array(flows), through, own, power, np.float32(boost), (LANCZOS, _DCT, _TAPER, _TAPERED_WAVES), out
    )
    return out


def _padded(planes: Sequence[Floats]) -> tuple[Floats, ...]:
    """Always of one length, so that the loop is compiled once."""
    return (*planes, *[planes[0]] * (2 * LANES - len(planes)))


@loop
def _collaborate(
    planes: tuple[Floats, ...],
    flows: Floats,
    through: Floats,
    own: int,
    power: Floats,
    boost: float,
    tables: Any,
    out: Floats,
) -> None:
    """A row of patches at a time. Each block lies in four patches, or fewer at the plane's edges."""
    count, rows, columns, _ = flows.shape
    blocks = np.empty((count, columns, LANES), np.float32)
    stacks = np.empty((2, 2, columns, LANES, LANES), np.float32)  # noisy or estimate, upper or lower row
    sums = np.zeros((2, 2, columns, LANES), np.float32)  # upper or lower row, picture or weight
    for i in range(rows):
        for kind in range(2):
            for t in range(count):
                fetch_blocks(planes[kind * count + t], flows[t, i], i * BLOCK, tables[0], blocks[t])
            _through_time(blocks, through, stacks[kind, i % 2])
        if i:
            _filter_patches(stacks, (i - 1) % 2, through[own], power, boost, tables, sums)
            write_blocks(sums[(i - 1) % 2, 0] / sums[(i - 1) % 2, 1], (i - 1) * BLOCK, out)
            sums[(i - 1) % 2] = 0
    write_blocks(sums[(rows - 1) % 2, 0] / sums[(rows - 1) % 2, 1], (rows - 1) * BLOCK, out)


@loop
def _through_time(blocks: Floats, through: Floats, out: Floats) -> None:
    for j in range(blocks.shape[1]):
        for r in range(BLOCK):
            a = b = c = d = filled(0)
            for t in range(len(blocks)):
                wave = load(through, t * LANES)
                a = add_product(a, blocks[t, j, r * BLOCK], wave)
                b = add_product(b, blocks[t, j, r * BLOCK + 1], wave)
                c = add_product(c, blocks[t, j, r * BLOCK + 2], wave)
                d = add_product(d, blocks[t, j, r * BLOCK + 3], wave)
            for x, spectrum in enumerate((a, b, c, d)):
                store(out, (j * LANES + r * BLOCK + x) * LANES, spectrum)


@loop
def _transform(
    source: Floats, first: int, second: int, stride: int, dct: Floats, out: Floats, to: int, step: int
) -> None:
    """The DCT of four vectors from `first` and four from `second`. Even waves are symmetric and odd ones not."""
    a, b, c, d = (
        load(source, first),
        load(source, first + stride),
        load(source, first + 2 * stride),
        load(source, first + 3 * stride),
    )
    e, f, g, h = (
        load(source, second),
        load(source, second + stride),
        load(source, second + 2 * stride),
        load(source, second + 3 * stride),
    )
    for odd in range(2):
        sign = 1 - 2 * odd
        p, q, r, s = add_product(a, sign, h), add_product(b, sign, g), add_product(c, sign, f), add_product(d, sign, e)
        for half in range(BLOCK):
            k = 2 * half + odd
            total = add_product(add_product(filled(0), dct[k, 0], p), dct[k, 1], q)
            store(out, to + k * step, add_product(add_product(total, dct[k, 2], r), dct[k, 3], s))


@loop
def _filter_patches(
    stacks: Floats, upper: int, own: Floats, power: Floats, boost: float, tables: Any, sums: Floats
) -> None:
    _, dct, taper, waves = tables
    columns, zero = stacks.shape[2], filled(0)
    down = np.empty((2, 2, BLOCK, PATCH, LANES), np.float32)  # noisy or estimate, left or right block, column
    both = np.empty((2, _COEFFICIENTS, LANES), np.float32)
    line, half = PATCH * LANES, BLOCK * PATCH * LANES
    for j in range(columns):
        for kind in range(2):
            top = ((2 * kind + upper) * columns + j) * LANES * LANES
            bottom = ((2 * kind + 1 - upper) * columns + j) * LANES * LANES
            left, right = (2 * kind + 1 - j % 2) * half, (2 * kind + j % 2) * half
            for x in range(BLOCK):
                _transform(
                    stacks, top + x * LANES, bottom + x * LANES, BLOCK * LANES, dct, down, right + x * line, LANES
                )
            for v in range(PATCH if j else 0):
                _transform(down, left + v * LANES, right + v * LANES, line, dct, both, (kind * PATCH + v) * line, LANES)
        if j == 0:
            continue
        a = b = c = d = passed = zero
        for k in range(_COEFFICIENTS):
            estimate = load(both, (_COEFFICIENTS + k) * LANES)
            energy = add_product(zero, estimate, estimate)
            gain = quotient(energy, add_product(energy, power[k], filled(1)))
            gain = add_product(zero, gain, load(own, 0))
            passed = add_product(passed, gain, gain)
            noisy = add_product(estimate, boost, add_product(load(both, k * LANES), -1, estimate))
            value = lane_sum(add_product(zero, gain, noisy))
            a = add_product(a, value, load(waves, k * _COEFFICIENTS))
            b = add_product(b, value, load(waves, k * _COEFFICIENTS + LANES))
            c = add_product(c, value, load(waves, k * _COEFFICIENTS + 2 * LANES))
            d = add_product(d, value, load(waves, k * _COEFFICIENTS + 3 * LANES))
        weight = np.float32(1) / (lane_sum(passed) + np.float32(0.01))
        for quadrant, patch in enumerate((a, b, c, d)):
            at = (2 * (upper ^ quadrant // 2) * columns + j - 1 + quadrant % 2) * LANES
            store(sums, at, add_product(load(sums, at), weight, patch))
            at += columns * LANES
            store(sums, at, add_product(load(sums, at), weight, load(taper, quadrant * LANES)))
