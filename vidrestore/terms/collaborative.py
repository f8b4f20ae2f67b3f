"""A Wiener filter over a stack of motion-compensated pictures, steered by the networks' estimates of them.

Patches of 8x8 pixels, 4 apart, are transformed by a DCT down, across and through the stack. The estimates say how
much picture each coefficient holds, as in the second pass of V-BM3D (Dabov, Foi and Egiazarian, 2007). It reaches
further in time than the small networks and suits regular texture, so its errors differ from theirs.

Only one picture of the stack is wanted, so the temporal cosines that pass through zero there are left out: for the
middle picture, every other one. The lanes of a vector are a run of 16 blocks side by side, which holds 15 patches.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import (
    LANES,
    add_product,
    divide_lanes,
    fill_lanes,
    interleave_blocks,
    load,
    store,
    store_block,
)
from vidrestore.operators.warp import BLOCK, LANCZOS, fetch_blocks

PATCH = 2 * BLOCK
_PIXELS = BLOCK * BLOCK
_COEFFICIENTS = PATCH * PATCH
_RUN = LANES - 1
_KAISER_BETA = 2  # of the window that tapers each patch
_MIN_PASSED_NOISE = 0.01  # keeps the weight of a flat patch finite
_MAX_PICTURES = 16


def build_dct_matrix(size: int) -> Floats:
    """Return the orthonormal DCT-II matrix (size, size), with a row for each frequency."""
    cosines = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return (cosines / np.linalg.norm(cosines, axis=1, keepdims=True)).astype(np.float32)


_DCT = build_dct_matrix(PATCH)
TAPER = np.outer(np.kaiser(PATCH, _KAISER_BETA), np.kaiser(PATCH, _KAISER_BETA)).astype(np.float32)


def compute_patch_power(power: Floats) -> Floats:
    """Return the variance in each of a patch's 8x8 DCT frequencies, of noise with this square power spectrum."""
    gains = abs(np.fft.fft(_DCT, len(power))) ** 2 / len(power)
    return (gains @ power @ gains.T).astype(np.float32)


def apply_wiener_filter(
    noisy: Sequence[Floats],
    estimates: Sequence[Floats],
    flows: Sequence[Floats],
    own: int,
    noise_power: Floats,
    boost: float = 1.0,
    scales: Floats | None = None,
) -> Floats:
    """Return plane `own` of the noisy ones after the collaborative Wiener filter.

    The planes are (rows, columns) in levels, with sides that are multiples of 4. `flows` lead from `own` to each.
    `noise_power` is the noise's variance in each of a patch's 8x8 frequencies. The noisy planes are first taken `boost`
    times as far from their estimates. `scales` multiply the noise's sigma in each block.
    """
    cosines = build_dct_matrix(len(noisy))
    cosines = cosines[abs(cosines[:, own]) > 1e-6]
    out = np.empty(noisy[0].shape, np.float32)
    planes = _pad_to_fixed_count([*noisy, *estimates])
    power = np.asarray(noise_power, np.float32).ravel()
    inverse_scales = np.ones(np.add(flows[0].shape[:2], (0, LANES)), np.float32)
    if scales is not None:
        inverse_scales[:, :-LANES] = 1 / scales
    tables = LANCZOS, _DCT, TAPER
    _filter_stack(planes, np.array(flows), cosines, own, power, inverse_scales, np.float32(boost), tables, out)
    return out


def _pad_to_fixed_count(planes: Sequence[Floats]) -> tuple[Floats, ...]:
    """Pad the planes to a tuple of fixed length, so that the loop is compiled only once."""
    return (*planes, *[planes[0]] * (2 * _MAX_PICTURES - len(planes)))


@loop
def _filter_stack(
    planes: tuple[Floats, ...],
    flows: Floats,
    cosines: Floats,
    own: int,
    power: Floats,
    inverse_scales: Floats,
    boost: float,
    tables: Any,
    out: Floats,
) -> None:
    """Filter into `out`, a row of patches at a time. Each block lies in four patches, or fewer at the edges."""
    lanczos, dct, taper = tables
    count, rows, columns, _ = flows.shape
    runs = (columns - 1 + _RUN - 1) // _RUN
    blocks = np.zeros((count, runs * _RUN + 1, _PIXELS), np.float32)
    stacks = np.empty((runs, 2, 2, len(cosines), _PIXELS, LANES), np.float32)  # even or odd row, noisy or estimate
    sums = np.zeros((2, 2, _PIXELS, runs * _RUN + 2), np.float32)  # even or odd row, picture or weight
    work, weights = np.zeros((4, _COEFFICIENTS, LANES), np.float32), np.empty(LANES, np.float32)
    for i in range(rows):
        for kind in range(2):
            for t in range(count):
                fetch_blocks(planes[kind * count + t], flows[t, i], i * BLOCK, lanczos, blocks[t])
            for run in range(runs):
                _transform_in_time(blocks, run * _RUN, cosines, stacks[run, i % 2, kind])
        if i:
            upper = (i - 1) % 2
            for run in range(runs):
                inverse_scale = inverse_scales[i, run * _RUN :]
                _filter_patches(stacks[run], upper, cosines, own, power, inverse_scale, boost, dct, work, weights)
                weights[min(_RUN, columns - 1 - run * _RUN) :] = 0
                _add_patches(work, weights, dct, taper, upper, run * _RUN, sums)
            _write_mean(sums[upper], (i - 1) * BLOCK, out)
    _write_mean(sums[(rows - 1) % 2], (rows - 1) * BLOCK, out)


@loop
def _transform_in_time(blocks: Floats, first: int, cosines: Floats, out: Floats) -> None:
    """Take the temporal DCT of the run from block `first`, transposed from a vector a block to a vector a pixel."""
    count, columns, _ = blocks.shape
    for j in range(0, LANES, BLOCK):
        for k in range(len(cosines)):
            a = b = c = d = fill_lanes(0)
            for t in range(count):
                at, weight = (t * columns + first + j) * _PIXELS, cosines[np.uint64(k), np.uint64(t)]
                a = add_product(a, weight, load(blocks, at))
                b = add_product(b, weight, load(blocks, at + _PIXELS))
                c = add_product(c, weight, load(blocks, at + 2 * _PIXELS))
                d = add_product(d, weight, load(blocks, at + 3 * _PIXELS))
            (a, c), (b, d) = interleave_blocks(a, c), interleave_blocks(b, d)
            (a, b), (c, d) = interleave_blocks(a, b), interleave_blocks(c, d)
            to = k * _PIXELS * LANES + j
            store_block(out, to, BLOCK * LANES, a)
            store_block(out, to + LANES, BLOCK * LANES, b)
            store_block(out, to + 2 * LANES, BLOCK * LANES, c)
            store_block(out, to + 3 * LANES, BLOCK * LANES, d)


@loop
def _apply_dct(
    source: Floats, first: int, second: int, stride: int, dct: Floats, out: Floats, to: int, step: int
) -> None:
    """Take the 8-point DCT of four vectors from `first` and four from `second`, using its even-odd symmetry."""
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
            total = add_product(add_product(fill_lanes(0), dct[k, 0], p), dct[k, 1], q)
            store(out, to + k * step, add_product(add_product(total, dct[k, 2], r), dct[k, 3], s))


@loop
def _filter_patches(
    stacks: Floats,
    upper: int,
    cosines: Floats,
    own: int,
    power: Floats,
    inverse_scales: Floats,
    boost: float,
    dct: Floats,
    work: Floats,
    weights: Floats,
) -> None:
    """Write a run's Wiener-filtered spectra to `work[0]`. The less noise a patch passes, the greater its weight."""
    part, line, zero = work.shape[1] * LANES, PATCH * LANES, fill_lanes(0)
    work[0], passed, inverse_scale = 0, fill_lanes(_MIN_PASSED_NOISE), load(inverse_scales, 0)
    for cosine in range(len(cosines)):
        for kind in range(2):
            top = ((2 * upper + kind) * len(cosines) + cosine) * _PIXELS * LANES
            bottom = ((2 * (1 - upper) + kind) * len(cosines) + cosine) * _PIXELS * LANES
            for x in range(BLOCK):
                at = x * LANES
                _apply_dct(stacks, top + at, bottom + at, BLOCK * LANES, dct, work, 3 * part + x * line, LANES)
            for v in range(PATCH):
                at = 3 * part + v * LANES
                _apply_dct(work, at, at + 1, line, dct, work, (1 + kind) * part + v * line, LANES)
        share = cosines[cosine, own]
        for k in range(_COEFFICIENTS):
            noisy, estimate = load(work, part + k * LANES), load(work, 2 * part + k * LANES)
            scaled = add_product(zero, estimate, inverse_scale)
            energy = add_product(zero, scaled, scaled)
            gain = divide_lanes(add_product(zero, share, energy), add_product(fill_lanes(power[k]), scaled, scaled))
            passed = add_product(passed, gain, gain)
            noisy = add_product(estimate, boost, add_product(noisy, -1, estimate))
            store(work, k * LANES, add_product(load(work, k * LANES), gain, noisy))
    store(weights, 0, divide_lanes(fill_lanes(1), passed))


@loop
def _invert_dct_at(work: Floats, at: int, stride: int, dct: Floats, position: int) -> Any:
    """Return one sample of the inverse DCT of eight vectors."""
    total = fill_lanes(0)
    for k in range(PATCH):
        total = add_product(total, dct[k, np.uint64(position)], load(work, at + k * stride))
    return total


@loop
def _add_patches(
    work: Floats, weights: Floats, dct: Floats, taper: Floats, upper: int, first: int, sums: Floats
) -> None:
    """Add the patches whose spectra are in `work[0]` to the blocks from `first` on."""
    part, line, columns = work.shape[1] * LANES, PATCH * LANES, sums.shape[3]
    for v in range(PATCH):
        for x in range(PATCH):
            store(work, part + v * line + x * LANES, _invert_dct_at(work, v * line, LANES, dct, x))
    for x in range(PATCH):
        for y in range(PATCH):
            pixel = 2 * (upper ^ y // BLOCK) * _PIXELS + y % BLOCK * BLOCK + x % BLOCK
            at, weight = pixel * columns + first + x // BLOCK, add_product(fill_lanes(0), taper[y, x], load(weights, 0))
            store(sums, at, add_product(load(sums, at), weight, _invert_dct_at(work, part + x * LANES, line, dct, y)))
            at += _PIXELS * columns
            store(sums, at, add_product(load(sums, at), 1, weight))


@loop
def _write_mean(sums: Floats, y: int, out: Floats) -> None:
    """Write out a finished row of blocks, and clear it."""
    for r in range(BLOCK):
        row, totals, weights = out[y + r], sums[0, r * BLOCK :], sums[1, r * BLOCK :]
        for j in range(len(row) // BLOCK):
            for x in range(BLOCK):
                row[j * BLOCK + x] = totals[x, j] / weights[x, j]
    sums[:] = 0
