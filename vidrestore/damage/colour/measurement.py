"""How well each possible smear explains a picture's chroma, with luma as the reference.

Within a small tile, chroma's edges are mostly luma's, times some factor. So luma is put through each smear of a grid,
and each tile's chroma is regressed on it: the right smear leaves the least. Spectra make the whole grid a few matrix
products. Fits add up over tiles and pictures, as the log-likelihoods that they are.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidrestore.damage.colour.smear import Smear
from vidrestore.frames import Floats, Layout, Planes
from vidrestore.operators.sampling import field_rows, on_chroma_grid

DROPS = np.arange(-3.0, 8)
WIDTHS = np.array([0, 1.2, 2, 2.6, 3.3, 4.1, 5, 6.2, 7.7, 9.5, 12])
DELAYS = np.arange(-8.0, 15)
_ROWS, _PIXELS = 16, 64  # of a tile: rows of chroma, and luma pixels along them
_TILES = 40
_QUIET = 0.05  # the power, in levels squared, under which chroma holds only its rounding


class Fit(NamedTuple):
    """Scores, which are -log(the share of a tile's chroma that is left unexplained).

    `tiles` has one for each tile and each of DROPS, WIDTHS and DELAYS, and `scores` are their sums. `heights` are the
    sums for the best of those, with each of WIDTHS as a further blur down the columns.
    """

    tiles: tuple[Floats, ...]
    scores: Floats
    heights: Floats


class _Tables(NamedTuple):
    """The windowed transforms of a tile, and the responses at its frequencies: the first axis of the last four."""

    along: Floats
    down: NDArray[np.complex64]
    drops: NDArray[np.complex64]
    heights: Floats
    widths: Floats
    smears: Floats


def fit(planes: Planes, parity: int | None, layout: Layout, near: Smear | None = None) -> Fit:
    """The fit of one picture.

    A tile's window favours small shifts, by about a tenth. So luma's tiles are first moved to the smear that the
    answer is expected to be `near`, by whole samples.
    """
    rows, columns = layout.chroma_step
    luma, *chroma = (field_rows(plane, parity) for plane in planes)
    if layout.rgb or not chroma or luma.shape[1] < _PIXELS + 8 or len(luma) // rows <= _ROWS:
        return pooled([])
    small = [on_chroma_grid(luma, layout.chroma_step, chroma[0].shape), *chroma]
    if columns == 1:  # no tape has colour so fine as to need every sample
        small = [cv2.resize(plane, None, fx=0.5, fy=1, interpolation=cv2.INTER_AREA) for plane in small]
    step, spacing = max(columns, 2), rows * (1 if parity is None else 2)
    down, along = (round(near.drop / spacing), round(near.delay / step)) if near else (0, 0)
    small[0] = _moved(small[0], down, along)
    # In a field of 4:2:0, chroma lies a quarter of a line above or below the middle of its two lines.
    siting = 0.0 if parity is None else (rows - 1) * (parity - 0.5)
    tables = _tables(step, spacing, (siting + down * spacing, along * step))
    return _regression(_liveliest_tiles(small, _PIXELS // step) / np.float32(layout.unit), tables)


def pooled(fits: Sequence[Fit]) -> Fit:
    """The fit of several pictures together."""
    scores = sum((one.scores for one in fits), np.zeros((len(DROPS), len(WIDTHS), len(DELAYS)), np.float32))
    heights = sum((one.heights for one in fits), np.zeros(len(WIDTHS), np.float32))
    return Fit(tuple(tiles for one in fits for tiles in one.tiles), scores, heights)


def _moved(plane: NDArray[Any], down: int, along: int) -> NDArray[Any]:
    if not down and not along:
        return plane
    borders = (max(size, 0) for size in (down, -down, along, -along))
    wider = cv2.copyMakeBorder(plane, *borders, cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.asarray(wider[max(-down, 0) :, max(-along, 0) :][: len(plane), : plane.shape[1]])


def _liveliest_tiles(planes: list[NDArray[Any]], columns: int) -> Floats:
    """Y, U and V of the tiles whose colour varies most, with a row and a column to spare."""
    views = [sliding_window_view(plane, (_ROWS + 1, columns + 1))[::_ROWS, :: columns * 3 // 4] for plane in planes]
    variety = sum(view[..., ::4, ::4].astype(np.float32).var(axis=(2, 3)) for view in views[1:])
    chosen = np.unravel_index(np.argsort(variety, axis=None, kind="stable")[-_TILES:], np.shape(variety))
    return np.stack([view[chosen] for view in views]).astype(np.float32)


def _regression(tiles: Floats, tables: _Tables) -> Fit:
    slopes = np.stack([np.diff(tiles[..., :-1, :], axis=-1), np.diff(tiles[..., :-1], axis=-2)])
    rows = (slopes.reshape(-1, slopes.shape[-1]) @ tables.along).view(np.complex64)
    spectra = tables.down @ rows.reshape(*slopes.shape[:-1], -1)  # directions, planes, tiles, down, along
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    colour = (power[1] + power[2] + np.float32(_QUIET)).sum(axis=1)
    weights = 1 / (colour / colour.sum(axis=1, keepdims=True)).mean(axis=0)  # so that every frequency counts alike
    cross, luma = (spectra[:, 1:] * spectra[:, :1].conj()).sum(axis=0) * weights, power[0] * weights + np.float32(1e-4)
    count, whole = len(colour), (colour @ weights)[:, None]

    matched = (tables.drops.T @ cross).view(np.float32).reshape(-1, len(tables.smears)) @ tables.smears
    explained = np.square(matched).reshape(2, count, len(DROPS), len(WIDTHS), -1).sum(axis=0)
    each = _score(explained / (luma.sum(axis=1) @ tables.widths**2 * whole)[:, None, :, None])
    scores = each.sum(axis=0)

    drop, width, delay = np.unravel_index(scores.argmax(), scores.shape)
    in_place = (cross * tables.drops[:, drop, None]).view(np.float32) @ tables.smears[:, width * len(DELAYS) + delay]
    explained = np.square(in_place @ tables.heights).sum(axis=0)
    heights = _score(explained / (luma @ tables.widths[:, width] ** 2 @ tables.heights**2 * whole))
    return Fit((each,), scores, heights.sum(axis=0))


def _score(shares: Floats) -> Floats:
    return np.asarray(-np.log(1 - np.minimum(shares, np.float32(0.98))))


@lru_cache(maxsize=16)
def _tables(step: int, spacing: int, start: tuple[float, float]) -> _Tables:
    """For samples that are `step` luma pixels apart, in rows that are `spacing` rows of the frame apart.

    Luma already has the drop and the delay `start`.
    """
    columns = _PIXELS // step
    across, downward = 2 * np.pi * np.fft.rfftfreq(columns)[:-1], 2 * np.pi * np.arange(-5, 6) / _ROWS
    along = _window(columns)[:, None] * np.exp(-1j * np.outer(np.arange(columns), across))
    along[:, 0] *= 0.5**0.5  # every other frequency stands for its negative too
    down = _window(_ROWS) * np.exp(-1j * np.outer(downward, np.arange(_ROWS))) * np.cos(downward / 2)[:, None]
    drops = np.exp(1j * np.outer(downward / spacing, DROPS - start[0]))
    heights, widths = (np.exp(-0.5 * np.outer(angles, WIDTHS) ** 2) for angles in (downward / spacing, across / step))
    smears = widths[..., None] * np.exp(-1j * np.outer(across / step, DELAYS - start[1]))[:, None]
    return _Tables(
        along.astype(np.complex64).view(np.float32),
        down.astype(np.complex64),
        drops.astype(np.complex64),
        heights.astype(np.float32),
        widths.astype(np.float32),
        np.stack([smears.real, smears.imag], axis=1).reshape(2 * len(across), -1).astype(np.float32),
    )


def _window(size: int) -> NDArray[Any]:
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 1.5
    return window / np.linalg.norm(window)
