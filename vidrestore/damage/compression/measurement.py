"""Find a frame's quantiser step, from the stream or else from the frame's own blocks."""

import numpy as np

from vidrestore.frames import Coding, Floats, Layout

GRID = 8
_SAMPLED_ROWS = 96  # that are looked at
_MIN_BLOCKS = 6  # along a row
_MAX_BLOCK_JUMP = 24.0  # levels: a larger jump is picture
_ROUNDING = 0.1  # levels
_LOW_DCT_BASIS = (np.cos(np.outer(np.arange(GRID) + 0.5, (1, 2)) * np.pi / GRID) / 32**0.5).astype(np.float32)
_CANDIDATE_STEPS = np.geomspace(3, 80, 330).astype(np.float32)
_MIN_COEFFICIENTS = 40
_MAX_COEFFICIENTS = 300
_MIN_LATTICE_FIT = 0.4
_H264_SHARE = 0.75  # its loop filter and its finer transform leave less error than MPEG-2's at the same step
_NEAR_BEST_FIT = 0.8  # of the best fit, which the coarsest such step must reach
_MAX_H264_QP = 51


def read_stated_step(coding: Coding) -> float | None:
    """Return the step that the stream states, in 8-bit levels, or None.

    The scale is that of MPEG-2, whose `quantiser_scale` is the step of an orthonormal DCT.
    """
    if coding.quantiser is None:
        return None
    if coding.codec == "h264":
        return _H264_SHARE * 2 ** ((min(coding.quantiser, _MAX_H264_QP) - 4) / 6)
    return coding.quantiser if coding.codec.startswith(("mpeg", "msmpeg", "h263", "flv", "wmv")) else None


def measure_blockiness(luma: np.ndarray, layout: Layout) -> tuple[float, int]:
    """Return the jumps on the grid of blocks over those inside them, and the column where the first whole block
    starts.

    Only jumps along the rows count, since those are the same whether fields or frames were cut into blocks.
    """
    jumps = _measure_block_jumps(layout.to_levels(luma[:: len(luma) // _SAMPLED_ROWS | 1]))
    if jumps is None:
        return 1.0, 0
    phase = int(jumps.argmax())
    inside = np.roll(jumps, -phase)[2:-1]  # a jump on the grid also shows, at half its size, on each side of it
    return float((jumps[phase] + _ROUNDING) / (inside.max() + _ROUNDING)), (phase + 2) % GRID


def measure_dct_step(luma: np.ndarray, layout: Layout, left: int) -> float:
    """Return the step, in levels, whose multiples a key frame's DCT coefficients still lie on; 0 if none shows.

    It reads the two lowest horizontal frequencies. Their sum over a macroblock's 16 rows is a whole number of
    steps, whether the macroblock was coded as two fields or as two halves.
    """
    rows, columns = len(luma) // (2 * GRID), (luma.shape[1] - left) // GRID
    blocks = layout.to_levels(luma[: rows * 2 * GRID, left : left + columns * GRID]).reshape(rows, 2 * GRID, -1)
    sizes = abs(blocks.sum(axis=1).reshape(-1, GRID) @ _LOW_DCT_BASIS)
    steps = []
    for own in sizes.T:
        own = own[(own > _CANDIDATE_STEPS[0]) & (own < 4 * _CANDIDATE_STEPS[-1])][:_MAX_COEFFICIENTS]
        if len(own) < _MIN_COEFFICIENTS:
            continue
        counted = own > _CANDIDATE_STEPS[:, None] / 2
        fits = (np.cos(2 * np.pi * own / _CANDIDATE_STEPS[:, None]) * counted).mean(axis=1) - (~counted).mean(axis=1)
        if fits.max() > _MIN_LATTICE_FIT:
            steps.append(_CANDIDATE_STEPS[fits > _NEAR_BEST_FIT * fits.max()][-1])  # half the true step fits too
    return float(np.mean(steps)) if steps else 0.0


def _measure_block_jumps(rows: Floats) -> Floats | None:
    """Return, for each of the eight places in a block, the usual jump between two pixels beyond the slope around them.

    The median over the columns keeps a few upright edges, such as those of black borders, from counting.
    """
    blocks = (rows.shape[1] - 3) // GRID
    if blocks < _MIN_BLOCKS:
        return None
    steps = np.diff(rows[:, : blocks * GRID + 3], axis=1)
    jumps = abs(steps[:, 1:-1] - (steps[:, :-2] + steps[:, 2:]) / 2)
    small = jumps < _MAX_BLOCK_JUMP
    columns = np.sqrt(jumps * small).sum(axis=0) / np.maximum(small.sum(axis=0), 1)
    return np.square(np.sort(columns.reshape(blocks, GRID), axis=0)[blocks // 4 : -(blocks // 4)].mean(axis=0))
