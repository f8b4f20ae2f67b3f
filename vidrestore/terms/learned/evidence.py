"""What a network is shown, how that is packed into bytes, and how its answer becomes a picture.

A network works on 4x4 blocks. For each block it reads how every candidate differs from the base, and it answers with
a correction for each pixel and a gate for each row of each candidate. The gates act on differences of 16 bits, so the
picture keeps its full depth although the network computes in 8 bits.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import add_product, filled, load, load_per_row, store
from vidrestore.operators.warp import BLOCK, LANCZOS, fetch_blocks, read_blocks, write_blocks
from vidrestore.terms.exact import Spectrum

PIXELS = BLOCK * BLOCK
ZERO, ONE = 128, 20
"""A network's input is (byte - ZERO) / ONE."""
SHARED_BYTES, MOTION_BYTES = 24, 8
"""After the candidates, each block holds facts shared by the whole plane, then facts about its own motion."""
FINE = 512
"""The steps of a stored difference in one unit."""
_QUIET_UNIT = 10.0  # levels in a network's unit where there is no noise


class Candidate(NamedTuple):
    """Another estimate of the base, or a `change` to it, and the flow that moves it into place."""

    plane: Floats
    flow: Floats | None = None
    change: bool = False


class Circumstances(NamedTuple):
    """What a network is told besides the pictures.

    `flows` lead to the pictures one before, one after, two before and two after. `lacking` counts those that a cut
    hides, one away and two away. `parity` is that of a field's true rows.
    """

    spectrum: Spectrum
    flows: tuple[Floats, ...]
    lacking: tuple[int, int]
    parity: int | None
    enlarged: bool


class Evidence:
    """A `base` estimate of a plane whose sides are multiples of 4, and how `count` candidates differ from it.

    `unit` is the levels that a network sees as 1. It grows with the noise, so that one network serves every level.
    Blocks start `lead` rows above the plane, so that a field's true rows are always a block's even ones.
    """

    def __init__(self, base: Floats, candidates: Iterable[Candidate], count: int, circumstances: Circumstances) -> None:
        self.shape, self.circumstances = base.shape, circumstances
        self.unit = np.float32(np.hypot(_QUIET_UNIT, 2 * circumstances.spectrum.noise_sigma))
        self.lead = circumstances.parity or 0
        self.base = self.in_blocks(base)
        self.differences = np.empty((count, *self.base.shape), np.int16)
        for (plane, flow, change), out in zip(candidates, self.differences, strict=True):
            flow = np.empty((0, 0, 2), np.float32) if flow is None else flow
            _subtract(plane, flow, LANCZOS, self.lead, self.base, change, FINE / self.unit, out)

    def in_blocks(self, plane: Floats) -> Floats:
        """A plane as block rows, block columns and pixels."""
        blocks = np.empty((self.shape[0] // BLOCK + self.lead, self.shape[1] // BLOCK, PIXELS), np.float32)
        _read(plane, self.lead, blocks)
        return blocks

    def pack(self) -> NDArray[np.uint8]:
        """A network's input: block rows, block columns, channels."""
        spectrum, flows, lacking, parity, enlarged = self.circumstances
        facts = [2 * _QUIET_UNIT / self.unit - 1, parity is not None, enlarged, *lacking, 0]
        shared = np.concatenate([4 * spectrum.noise.ravel() / self.unit, 2 * (1 - spectrum.response.ravel()), facts])
        channels = len(self.differences) * PIXELS + SHARED_BYTES + MOTION_BYTES
        packed = np.empty((*self.base.shape[:2], channels), np.uint8)
        _pack(self.differences, np.pad(shared * ONE + ZERO, (0, MOTION_BYTES)).astype(np.float32), packed)
        _pack_motion(flows, parity is not None or enlarged, packed)
        return packed

    def blend(self, answer: Floats) -> Floats:
        """The plane that a network's answer describes."""
        out = np.empty(self.shape, np.float32)
        _blend(self.base, self.differences, answer, self.unit, self.lead, out)
        return out


def mirrored(packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The packed evidence for the same pictures, from right to left."""
    flipped = packed[..., ::-1, :].copy()
    flipped.view(np.uint32)[..., : -(SHARED_BYTES + MOTION_BYTES) // BLOCK].byteswap(inplace=True)
    return flipped


def negated(packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The packed evidence for the negatives of the same pictures."""
    negative, facts = -np.maximum(packed, 1), slice(-(SHARED_BYTES + MOTION_BYTES), None)
    negative[..., facts] = packed[..., facts]
    return negative


@loop
def _read(plane: Floats, lead: int, out: Floats) -> None:
    for i in range(len(out)):
        read_blocks(plane, i * BLOCK - lead, out[i])


@loop
def _subtract(
    plane: Floats,
    flow: Floats,
    table: Floats,
    lead: int,
    base: Floats,
    change: bool,
    gain: float,
    out: NDArray[np.int16],
) -> None:
    columns = base.shape[1]
    blocks = np.empty((columns, PIXELS), np.float32)
    for i in range(len(base)):
        if len(flow):
            fetch_blocks(plane, flow[min(i, len(flow) - 1)], i * BLOCK - lead, table, blocks)
        else:
            read_blocks(plane, i * BLOCK - lead, blocks)
        for j in range(columns):
            at, block = (i * columns + j) * PIXELS, load(blocks, j * PIXELS)
            store(out, at, add_product(filled(0), gain, block if change else add_product(block, -1, load(base, at))))


@loop
def _pack(differences: NDArray[np.int16], shared: Floats, out: NDArray[np.uint8]) -> None:
    blocks, channels = out.shape[0] * out.shape[1], out.shape[2]
    for block in range(blocks):
        for k in range(len(differences)):
            gain = ONE / FINE if k else ONE / FINE / 2  # the first is the picture's own detail, which is larger
            difference = load(differences, (k * blocks + block) * PIXELS)
            store(out, block * channels + k * PIXELS, add_product(filled(ZERO), gain, difference))
        for start in range(0, len(shared), PIXELS):
            store(out, (block + 1) * channels - len(shared) + start, load(shared, start))


@loop
def _wave(phase: np.float32) -> np.uint8:
    """A triangle wave of period 2 that peaks at 0."""
    half = np.float32(0.5) * phase
    distance = abs(half - np.floor(half + np.float32(0.5)))
    return np.uint8(np.int32(np.float32(ZERO + ONE + 0.5) - np.float32(4 * ONE) * distance))


@loop
def _pack_motion(flows: tuple[Floats, ...], aliased: bool, out: NDArray[np.uint8]) -> None:
    """Where a neighbour's true rows fall, if rows are missing; else how fast the block moves."""
    for k in range(len(flows)):
        flow, channel = flows[k], out.shape[2] - MOTION_BYTES + 2 * k
        for i in range(out.shape[0]):
            row = min(i, len(flow) - 1)
            for j in range(out.shape[1]):
                across, down = flow[row, j, 0], flow[row, j, 1]
                if aliased:
                    out[i, j, channel], out[i, j, channel + 1] = _wave(down), _wave(down - np.float32(0.5))
                else:
                    out[i, j, channel] = ZERO + np.int32(
                        np.float32(ONE / 2) * np.sqrt(min(abs(across), np.float32(16)))
                    )
                    out[i, j, channel + 1] = ZERO + np.int32(
                        np.float32(ONE / 2) * np.sqrt(min(abs(down), np.float32(16)))
                    )


@loop
def _blend(base: Floats, differences: NDArray[np.int16], answer: Floats, unit: float, lead: int, out: Floats) -> None:
    rows, columns, channels = answer.shape
    blocks = np.empty((columns, PIXELS), np.float32)
    for i in range(rows):
        for j in range(columns):
            block, gated = i * columns + j, filled(0)
            for k in range(len(differences)):
                gates = load_per_row(answer, block * channels + PIXELS + k * BLOCK)
                gated = add_product(gated, gates, load(differences, (k * rows * columns + block) * PIXELS))
            change = add_product(load(answer, block * channels), 1 / FINE, gated)
            store(blocks, j * PIXELS, add_product(load(base, block * PIXELS), unit, change))
        write_blocks(blocks, i * BLOCK - lead, out)
