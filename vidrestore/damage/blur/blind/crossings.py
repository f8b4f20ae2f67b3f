"""What a picture shows of its blur, in a few thousand numbers: cuts across its strongest edges, and its spectra.

Only every other row is read, so fields and frames are alike. A deck leaves the columns alone, which makes them the
reference for the softness and the sharpening that the camera gave to both directions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.frames import Floats

ACROSS, DOWN = 16, 6
"""The slopes on each side of an edge that a cut holds, along a row and down a column."""
EXTRAS = 5
SPECTRA = 5 * 17

_CELL = (4, 16)  # rows and columns that give one edge, so that no long edge gives them all
_SMALLEST = (34, 68)  # rows and columns that hold a cut and a window in each direction
_WINDOW = 32
_MOST_WINDOWS = 600
_WAVES = np.exp(-2j * np.pi * np.outer(np.arange(_WINDOW), np.fft.rfftfreq(_WINDOW))) * np.hanning(_WINDOW)[:, None]
_TRANSFORM = np.hstack([_WAVES.real, _WAVES.imag]).astype(np.float32) / np.float32(np.linalg.norm(_WAVES[:, 0]))


class Crossings(NamedTuple):
    """A row for each edge, strongest first, and the picture's log spectra.

    An edge's row holds the slopes through it, over the steepest; then that slope's log, the edge's slant, the lowest
    and highest levels near it, and whether it rises.
    """

    across: Floats
    down: Floats
    spectra: Floats


def crossings(rows: Floats, most: int) -> Crossings:
    """Of one field's rows, with up to `most` upright edges and half as many level ones."""
    room = [(max(least - side + 1, 0) // 2,) * 2 for least, side in zip(_SMALLEST, rows.shape, strict=True)]
    rows = np.pad(np.asarray(rows, np.float32), room, mode="edge")
    across = np.abs(cv2.Sobel(rows, cv2.CV_32F, 1, 0, scale=1 / 8), dtype=np.float32)
    down = np.abs(cv2.Sobel(rows, cv2.CV_32F, 0, 1, scale=1 / 16), dtype=np.float32)  # a field's rows are two apart
    busy, plain = _spectra(rows)
    spectra = np.concatenate([busy, plain, _spectra(rows[:, ::2])[0], *_spectra(rows.T)])
    return Crossings(
        _cuts(rows, across, down, ACROSS, _CELL, most),
        _cuts(rows.T, down.T, across.T, DOWN, (8, 8), most // 2),
        spectra - busy[2:5].mean(),
    )


def pooled(several: Sequence[Crossings]) -> Crossings:
    """Those of several pictures as one."""
    across, down, spectra = zip(*several, strict=True)
    return Crossings(np.concatenate(across), np.concatenate(down), np.mean(spectra, axis=0))


def _cuts(rows: Floats, steep: Floats, athwart: Floats, reach: int, cell: tuple[int, int], most: int) -> Floats:
    """Along the rows, through the steepest place in each cell."""
    margin = reach + 2
    merit = (steep - athwart / 2)[:, margin:-margin]
    high, wide = (side // step for side, step in zip(merit.shape, cell, strict=True))
    grid = merit[: high * cell[0], : wide * cell[1]].reshape(high, cell[0], wide, cell[1]).swapaxes(1, 2)
    cells = grid.reshape(high * wide, cell[0] * cell[1])
    best = np.argsort(-cells.max(axis=1), kind="stable")[:most]
    inner = cells[best].argmax(axis=1)
    row = best // wide * cell[0] + inner // cell[1]
    column = best % wide * cell[1] + inner % cell[1] + margin
    # Of the two steps beside that pixel, the larger becomes the middle of the cut.
    before, here, after = (rows[row, column + step] for step in (-1, 0, 1))
    start = column - (abs(here - before) > abs(after - here))
    levels = rows[row[:, None], start[:, None] + np.arange(-reach, reach + 2)]
    slopes = np.diff(levels)
    rising = np.where(after > before, 1, -1)
    height = np.maximum(abs(slopes[:, reach - 1 : reach + 2]).max(axis=1), 1)
    near = levels[:, reach - 4 : reach + 6] / 128 - 1
    slant = athwart[row, column] / (steep[row, column] + athwart[row, column] + 1e-3)
    extras = [np.log(height / 20), 3 * slant, near.min(axis=1), near.max(axis=1), rising / 2]
    return np.column_stack([np.clip(slopes * (2 * rising / height)[:, None], -4, 4), *extras]).astype(np.float32)


def _spectra(rows: Floats) -> tuple[Floats, Floats]:
    """The log power of the slopes along the rows: in the busiest windows, and in the plainest, which show the noise."""
    step = max(rows.size // (_WINDOW * _MOST_WINDOWS), 1)
    slopes = np.diff(rows[::step])
    parts = slopes[:, : slopes.shape[1] // _WINDOW * _WINDOW].reshape(-1, _WINDOW) @ _TRANSFORM
    power = np.square(parts).reshape(len(parts), 2, -1).sum(axis=1) + np.float32(0.05)
    totals = power.sum(axis=1)
    order, quarter = np.argsort(totals, kind="stable"), max(len(power) // 4, 1)
    busy = np.average(power[order[-quarter:]], axis=0, weights=totals[order[-quarter:]] ** -0.5)
    return np.asarray(np.log(busy) / 2, np.float32), np.log(power[order[:quarter]].mean(axis=0)) / 2
