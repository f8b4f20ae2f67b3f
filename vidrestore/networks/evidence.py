"""A network's input, called its evidence: how it is packed into bytes, and how the output becomes a picture.

A network works on 4x4 blocks. For each block it reads how some candidate pictures differ from a base estimate, and it
answers with a correction for each pixel and a gate (a blending weight) for each row of each candidate. The gates act on
differences of 16 bits, so the picture keeps its full depth although the network computes in 8 bits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import add_product, fill_lanes, load, load_per_row, store
from vidrestore.operators.warp import BLOCK, LANCZOS, fetch_blocks, read_blocks, write_blocks
from vidrestore.terms.exact import Spectrum

PIXELS = BLOCK * BLOCK
ZERO = 128
ONE = 20
"""A network's input is (byte - ZERO) / ONE."""
SHARED_BYTES = 24
MOTION_BYTES = 8
"""After the candidates, each block holds facts shared by the whole plane, then facts about its own motion."""
DIFFERENCE_STEPS = 512
"""The steps of a stored difference in one unit."""
_QUIET_UNIT = 10.0  # levels in a network's unit where there is no noise
_MAX_CANDIDATES = 20
_MAX_SPEED = 16  # pixels a picture: faster motion is coded as this
_NO_FLOW = np.empty((0, 0, 2), np.float32)


class Candidate(NamedTuple):
    """Another estimate of the base, or a `change` to it, and the flow that moves it into place."""

    plane: Floats
    flow: Floats = _NO_FLOW
    change: bool = False


class SideInformation(NamedTuple):
    """What a network is told besides the pictures.

    `flows` lead to the pictures one before, one after, two before and two after. `lacking` counts those that a cut
    hides, one away and two away. `parity` is that of a field's true rows. Where the noise is uneven, `scales` multiply
    it in each block, and the network sees each block divided by its own.
    """

    spectrum: Spectrum
    flows: tuple[Floats, ...]
    lacking: tuple[int, int]
    parity: int | None
    enlarged: bool
    scales: Floats | None = None


class Evidence:
    """A `base` estimate of a plane whose sides are multiples of 4, and how some candidates differ from it.

    `differences` has block rows, block columns, candidates and pixels. `packed` is a network's input: block rows,
    block columns and channels. `unit` is the levels that a network sees as 1. It grows with the noise, so that one
    network serves every level. Blocks start `lead` rows above the plane, so that a field's true rows are always a
    block's even ones.
    """

    def __init__(self, base: Floats, candidates: Sequence[Candidate], side_information: SideInformation) -> None:
        spectrum, flows, lacking, parity, enlarged, scales = side_information
        self.base, self.lead = base, parity or 0
        self.unit = np.float32(math.hypot(_QUIET_UNIT, 2 * spectrum.noise_sigma))
        blocks = (len(base) // BLOCK + self.lead, base.shape[1] // BLOCK)
        self.differences = np.empty((*blocks, len(candidates), PIXELS), np.int16)
        self.packed = np.empty((*blocks, len(candidates) * PIXELS + SHARED_BYTES + MOTION_BYTES), np.uint8)

        facts = [2 * _QUIET_UNIT / self.unit - 1, parity is not None, enlarged, *lacking, 0]
        shared = np.concatenate([4 * spectrum.noise.ravel() / self.unit, 2 * (1 - spectrum.response.ravel()), facts])
        shared = np.rint(np.minimum(shared * ONE + ZERO, 255)).astype(np.uint8).view(np.uint64)
        motion = np.zeros((blocks[0] - self.lead, blocks[1]), np.uint64)
        for number, flow in enumerate(flows):
            _pack_motion(flow, parity is not None or enlarged, np.uint64(16 * number), motion)

        padded = [*candidates, *[candidates[0]] * (_MAX_CANDIDATES - len(candidates))]  # so that it compiles once
        planes, moves, changes = zip(*padded, strict=True)
        self._units = np.full(motion.shape, self.unit) if scales is None else self.unit * scales
        gains = DIFFERENCE_STEPS / self._units
        _pack_differences(
            base, self.lead, planes, moves, changes, LANCZOS, gains, shared, motion, self.differences, self.packed
        )

    def blend(self, answer: Floats) -> Floats:
        """Return the plane that a network's answer describes."""
        out = np.empty(self.base.shape, np.float32)
        _apply_answer(self.base, self.differences, answer, self._units, self.lead, out)
        return out


def mirror_evidence(packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the packed evidence for the same pictures, from right to left."""
    flipped = packed[..., ::-1, :].copy()
    flipped.view(np.uint32)[..., : -(SHARED_BYTES + MOTION_BYTES) // BLOCK].byteswap(inplace=True)
    return flipped


def negate_evidence(packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the packed evidence for the negatives of the same pictures."""
    negative = -np.maximum(packed, 1)
    facts = slice(-(SHARED_BYTES + MOTION_BYTES), None)
    negative[..., facts] = packed[..., facts]
    return negative


@loop
def _pack_differences(
    base: Floats,
    lead: int,
    planes: tuple[Floats, ...],
    flows: tuple[Floats, ...],
    changes: tuple[bool, ...],
    table: Floats,
    gains: Floats,
    shared: NDArray[np.uint64],
    motion: NDArray[np.uint64],
    differences: NDArray[np.int16],
    packed: NDArray[np.uint8],
) -> None:
    """Fill `differences` and `packed`, a row of blocks at a time, so that each result is written once."""
    rows, columns, count, _ = differences.shape
    own, others = np.empty((columns, PIXELS), np.float32), np.empty((count, columns, PIXELS), np.float32)
    words, channels = packed.view(np.uint64), packed.shape[2]
    base_weights, byte_scales = np.empty(count, np.float32), np.full(count, ONE / DIFFERENCE_STEPS, np.float32)
    byte_scales[0] /= 2  # the first is the picture's own detail, which is larger
    for k in range(count):
        base_weights[k] = 0 if changes[k] else -1
    a, b, c = shared
    for i in range(rows):
        row = min(i, len(motion) - 1)
        read_blocks(base, i * BLOCK - lead, own)
        for k in range(count):
            if len(flows[k]):
                fetch_blocks(planes[k], flows[k][row], i * BLOCK - lead, table, others[k])
            else:
                read_blocks(planes[k], i * BLOCK - lead, others[k])
        for j in range(columns):
            block, pixels, gain = i * columns + j, load(own, j * PIXELS), gains[row, j]
            for k in range(count):
                difference = add_product(load(others, (k * columns + j) * PIXELS), base_weights[k], pixels)
                store(differences, (block * count + k) * PIXELS, add_product(fill_lanes(0), gain, difference))
                store(
                    packed,
                    block * channels + k * PIXELS,
                    add_product(fill_lanes(ZERO), gain * byte_scales[k], difference),
                )
            words[i, j, -4], words[i, j, -3], words[i, j, -2], words[i, j, -1] = a, b, c, motion[row, j]


@loop
def _encode_phase(phase: np.float32) -> np.int32:
    """Return, as a byte, a triangle wave of period 2 that peaks at 0."""
    half = np.float32(0.5) * phase
    distance = abs(half - np.floor(half + np.float32(0.5)))
    return np.int32(np.float32(ZERO + ONE + 0.5) - np.float32(4 * ONE) * distance)


@loop
def _encode_speed(shift: np.float32) -> np.int32:
    return np.int32(np.float32(ZERO) + np.float32(ONE / 2) * np.sqrt(min(abs(shift), np.float32(_MAX_SPEED))))


@loop
def _pack_motion(flow: Floats, aliased: bool, bit: np.uint64, out: NDArray[np.uint64]) -> None:
    """Add two bytes for each block: where a neighbour's true rows fall, if rows are missing; else its speed."""
    shifts, words = flow.ravel(), out.ravel()
    if aliased:
        for n in range(len(words)):
            down = shifts[2 * n + 1]
            words[n] |= np.uint64(_encode_phase(down) | _encode_phase(down - np.float32(0.5)) << 8) << bit
    else:
        for n in range(len(words)):
            words[n] |= np.uint64(_encode_speed(shifts[2 * n]) | _encode_speed(shifts[2 * n + 1]) << 8) << bit


@loop
def _apply_answer(
    base: Floats, differences: NDArray[np.int16], answer: Floats, units: Floats, lead: int, out: Floats
) -> None:
    rows, columns, count, _ = differences.shape
    blocks, channels = np.empty((columns, PIXELS), np.float32), answer.shape[2]
    for i in range(rows):
        read_blocks(base, i * BLOCK - lead, blocks)
        for j in range(columns):
            block, gated, unit = i * columns + j, fill_lanes(0), units[min(i, len(units) - 1), j]
            for k in range(count):
                gates = load_per_row(answer, block * channels + PIXELS + k * BLOCK)
                gated = add_product(gated, gates, load(differences, (block * count + k) * PIXELS))
            change = add_product(load(answer, block * channels), 1 / DIFFERENCE_STEPS, gated)
            store(blocks, j * PIXELS, add_product(load(blocks, j * PIXELS), unit, change))
        write_blocks(blocks, i * BLOCK - lead, out)
