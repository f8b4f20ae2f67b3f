"""Edge profiles, the blur network's input: cuts across a picture's edges, and the spectra of its tiles.

Only every other row is read, so fields and frames are alike. A deck leaves the columns alone, which makes them the
reference for the softness and the sharpening that the camera gave to both directions.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.operators.deck import LINEAR_REACH

ACROSS = 16
"""The slopes on each side of an edge that the network sees along a row."""
DOWN = 6
"""The same, down a column."""
MARGIN = LINEAR_REACH
"""The further samples on each side that undoing a deck on a cut reads."""
EDGE_FACTS = 5
"""The numbers that describe each cut beside its slopes: see `blur_network.describe_cuts`."""
TILE = (16, 32)  # rows and columns
TILE_FACTS = TILE[0] // 2 + TILE[1] // 2 + 3  # the numbers that describe a tile

_ROW_CUT_COUNT = 256
_COLUMN_CUT_COUNT = 96
_TILE_COUNT = 96
_CELL = (4, 16)  # rows and columns that give one edge, so that no long edge gives them all
_DOWN_CELL = (8, 8)
_MIN_SHAPE = (34, 68)  # rows and columns that hold a cut and a tile
_FAINTEST_RANK = 0.7  # the share of the cells, from the steepest, that cuts are taken from
_RANK_POWER = 2.5  # crowds the cuts towards the strongest edges
_CLIPPED_SHARE = 0.001  # of the samples, which may lie beyond black or white because of noise
_TILE_RANK_POWER = 1.5  # crowds the tiles towards the busiest
_POWER_FLOOR = 0.05  # levels squared, added before the logarithm


class EdgeProfiles(NamedTuple):
    """Cuts across the edges of one picture or of several, and the spectra of its tiles.

    `rows` holds the levels along a row through each edge, with `MARGIN` to spare, and `beside` the mean of the rows
    above and below, without it. `columns` holds the levels down a column through each level edge. The `slants` of
    both run from 0, for an edge square to the cut, to 1. `tiles` has each tile's log spectra, along and down.
    `limits` are the darkest and the brightest level.
    """

    rows: Floats
    beside: Floats
    row_slants: Floats
    columns: Floats
    column_slants: Floats
    tiles: Floats
    limits: Floats


def extract_edge_profiles(rows: Floats) -> EdgeProfiles:
    """Return the edge profiles of one field's rows, of shape (rows, columns), in levels."""
    room = [(max(least - side + 1, 0) // 2,) * 2 for least, side in zip(_MIN_SHAPE, rows.shape, strict=True)]
    rows = np.pad(np.asarray(rows, np.float32), room, mode="edge")
    across = np.abs(cv2.Sobel(rows, cv2.CV_32F, 1, 0, scale=1 / 8), dtype=np.float32)
    down = np.abs(cv2.Sobel(rows, cv2.CV_32F, 0, 1, scale=1 / 16), dtype=np.float32)  # a field's rows are two apart
    row, start, row_slants = _find_edges(rows, across, down, ACROSS, _CELL, _ROW_CUT_COUNT)
    above, below = (_cut_profiles(rows, row + step, start, ACROSS) for step in (-1, 1))
    column, top, column_slants = _find_edges(rows.T, down.T, across.T, DOWN, _DOWN_CELL, _COLUMN_CUT_COUNT)
    return EdgeProfiles(
        _cut_profiles(rows, row, start, ACROSS + MARGIN),
        (above + below) / 2,
        row_slants,
        _cut_profiles(rows.T, column, top, DOWN),
        column_slants,
        _measure_tile_spectra(rows),
        np.quantile(rows[::2, ::2], [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]).astype(np.float32),
    )


def pool_profiles(several: Sequence[EdgeProfiles]) -> EdgeProfiles:
    """Join the edge profiles of several pictures."""
    *parts, limits = zip(*several, strict=True)
    return EdgeProfiles(*map(np.concatenate, parts), np.array([np.min(limits), np.max(limits)]))  # type: ignore[call-arg]


def _find_edges(
    rows: Floats, steep: Floats, crosswise: Floats, reach: int, cell: tuple[int, int], count: int
) -> tuple[NDArray[Any], NDArray[Any], Floats]:
    """Return the row, the column before the largest step, and the slant of the steepest place in `count` cells."""
    margin = reach + 2
    score = (steep - crosswise / 2)[:, margin:-margin]
    high, wide = (side // step for side, step in zip(score.shape, cell, strict=True))
    grid = score[: high * cell[0], : wide * cell[1]].reshape(high, cell[0], wide, cell[1]).swapaxes(1, 2)
    cells = grid.reshape(high * wide, cell[0] * cell[1])
    chosen = _choose_by_rank(cells.max(axis=1), count, _FAINTEST_RANK, _RANK_POWER)
    inner = cells[chosen].argmax(axis=1)
    row = chosen // wide * cell[0] + inner // cell[1]
    column = chosen % wide * cell[1] + inner % cell[1] + margin
    before, here, after = (rows[row, column + step] for step in (-1, 0, 1))
    slant = crosswise[row, column] / (steep[row, column] + crosswise[row, column] + 1e-3)
    return row, column - (abs(here - before) > abs(after - here)), slant


def _choose_by_rank(scores: Floats, count: int, last: float, power: float) -> NDArray[Any]:
    """Return `count` indices from the highest score down to the share `last` of them, whatever their number."""
    steps = np.arange(count) / count
    distinct = min(count, len(scores) * last)  # as few are taken twice as their number allows
    ranks = steps * distinct + steps**power * (len(scores) * last - distinct)
    return np.argsort(-scores, kind="stable")[ranks.astype(int)]


def _cut_profiles(rows: Floats, row: NDArray[Any], start: NDArray[Any], reach: int) -> Floats:
    columns = start[:, None] + np.arange(-reach, reach + 2)
    return rows[row.clip(0, len(rows) - 1)[:, None], columns.clip(0, rows.shape[1] - 1)]


def _measure_tile_spectra(rows: Floats) -> Floats:
    """Return, for tiles from the busiest to the plainest, the log spectra of their slopes less their mean, and that."""
    high, wide = ((side - 1) // step for side, step in zip(rows.shape, TILE, strict=True))
    slopes = np.stack([np.diff(rows[:-1]), np.diff(rows[:, :-1], axis=0)])[:, : high * TILE[0], : wide * TILE[1]]
    tiles = slopes.reshape(2, high, TILE[0], wide, TILE[1]).swapaxes(2, 3).reshape(2, -1, *TILE)
    along, down = tiles[:, _choose_by_rank(np.square(tiles).sum(axis=(0, 2, 3)), _TILE_COUNT, 1.0, _TILE_RANK_POWER)]
    logs = (
        np.log(np.hstack([_measure_power(along), _measure_power(down.swapaxes(1, 2))]) + np.float32(_POWER_FLOOR)) / 2
    )
    level = logs[:, 1:6].mean(axis=1, keepdims=True)
    return np.hstack([logs - level, level - 1])


def _measure_power(tiles: Floats) -> Floats:
    length = tiles.shape[-1]
    window = np.hanning(length + 2)[1:-1]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length), np.fft.rfftfreq(length))) * window[:, None]
    transform = (np.hstack([waves.real, waves.imag]) / np.linalg.norm(window)).astype(np.float32)
    parts = (tiles.reshape(-1, length) @ transform).reshape(len(tiles), -1, 2, waves.shape[1])
    return np.asarray(np.square(parts).mean(axis=1).sum(axis=1))
