"""What a network is shown, how that is packed into bytes, and how its answer becomes a picture.

A network works on 4x4 blocks. For each block it reads how every candidate differs from the base, and it answers with
a correction for each pixel and a gate for each row of each candidate. The gates act on the candidates in float32, so
the picture keeps its full depth although the network computes in 8 bits.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import add_scaled, load, store
from vidrestore.operators.warp import BLOCK
from vidrestore.terms.exact import Spectrum

PIXELS = BLOCK * BLOCK
ZERO, ONE = 128, 20
"""A network's input is (byte - ZERO) / ONE."""
SHARED_BYTES, MOTION_BYTES = 24, 8
"""After the candidates, each block holds facts shared by the whole plane, then facts about its own motion."""
_QUIET_UNIT = 10.0  # levels in a network's unit where there is no noise


@dataclass(frozen=True)
class Evidence:
    """A `base` estimate of a plane and other `candidates` for it, of which the first is the base smoothed.

    `flows` lead to the pictures one before, one after, two before and two after. `lacking` counts those that a cut
    hides, one away and two away. `observed` is the parity of a field. The plane's sides are multiples of 4.
    """

    base: Floats
    candidates: Floats
    flows: tuple[Floats, Floats, Floats, Floats]
    spectrum: Spectrum
    observed: int | None
    lacking: tuple[int, int]
    enlarged: bool

    @property
    def unit(self) -> float:
        """The levels that a network sees as 1. It grows with the noise, so that one network serves every level."""
        return float(np.hypot(_QUIET_UNIT, 2 * self.spectrum.noise_sigma))

    @property
    def lead(self) -> int:
        """The rows by which the blocks start above the plane, so that a field's rows are always a block's even ones."""
        return self.observed or 0


def pack(evidence: Evidence) -> NDArray[np.uint8]:
    """A network's input: block rows, block columns, channels."""
    count, height, width = evidence.candidates.shape
    spectrum, unit = evidence.spectrum, evidence.unit
    facts = [2 * _QUIET_UNIT / unit - 1, evidence.observed is not None, evidence.enlarged, *evidence.lacking, 0]
    shared = np.concatenate([4 * spectrum.noise.ravel() / unit, 2 * (1 - spectrum.response.ravel()), facts])
    shared_bytes = np.clip(np.rint(shared * ONE + ZERO), 0, 255).astype(np.uint8)
    gains = np.full(count, ONE / unit, np.float32)
    gains[0] /= 2  # the picture's own detail is larger than the differences between candidates
    shape = (height // BLOCK + evidence.lead, width // BLOCK, count * PIXELS + SHARED_BYTES + MOTION_BYTES)
    packed = np.empty(shape, np.uint8)
    words = packed.view(np.uint32)
    _pack(evidence.base, evidence.candidates, gains, shared_bytes.view(np.uint32), evidence.lead, words)
    _pack_motion(evidence.flows, evidence.observed is not None or evidence.enlarged, packed)
    return packed


def blend(evidence: Evidence, answer: Floats) -> Floats:
    """The picture that a network's answer describes."""
    out = np.empty_like(evidence.base)
    _blend(evidence.base, evidence.candidates, answer, np.float32(evidence.unit), evidence.lead, out)
    return out


@loop
def _pack(
    base: Floats, candidates: Floats, gains: Floats, shared: NDArray[np.uint32], lead: int, out: NDArray[np.uint32]
) -> None:
    count, height, width = candidates.shape
    lines = np.empty((count * BLOCK, width), np.uint8)
    words = lines.view(np.uint32)
    for i in range(out.shape[0]):
        for r in range(BLOCK):
            y = min(abs(i * BLOCK + r - lead), height - 1)
            for k in range(count):
                line, gain = k * BLOCK + r, gains[k]
                for x in range(width):
                    level = (candidates[k, y, x] - base[y, x]) * gain + np.float32(ZERO + 0.5)
                    lines[line, x] = np.uint8(min(max(np.int32(level), np.int32(0)), np.int32(255)))
        for line in range(count * BLOCK):
            for j in range(out.shape[1]):
                out[i, j, line] = words[line, j]
        for word in range(len(shared)):
            for j in range(out.shape[1]):
                out[i, j, count * BLOCK + word] = shared[word]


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
def _blend(base: Floats, candidates: Floats, answer: Floats, unit: np.float32, lead: int, out: Floats) -> None:
    count, height, width = candidates.shape
    _, columns, channels = answer.shape
    for y in range(height):
        i, r = divmod(y + lead, BLOCK)
        for j in range(columns):
            at, block = y * width + j * BLOCK, (i * columns + j) * channels
            own = load(base, at)
            total = add_scaled(own, unit, load(answer, block + r * BLOCK))
            for k in range(count):
                difference = add_scaled(load(candidates, k * height * width + at), np.float32(-1), own)
                total = add_scaled(total, answer[i, j, np.uint64(PIXELS + k * BLOCK + r)], difference)
            store(out, at, total)
