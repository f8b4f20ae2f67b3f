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
from vidrestore.frames import Floats, Layout, Mask, Planes
from vidrestore.operators.sampling import field_rows, on_chroma_grid

DROPS = np.arange(-3.0, 8)
WIDTHS = np.array([0, 1.2, 2, 2.6, 3.3, 4.1, 5, 6.2, 7.7, 9.5, 12])
DELAYS = np.arange(-8.0, 15)
SOUND_WIDTH = 2.6
"""The widest smear that subsampling can account for."""
_ROWS, _PIXELS = 16, 64  # of a tile: rows of chroma, and luma pixels along them
_TILES = 40
_QUIET = 0.05  # the power, in levels squared, under which chroma holds only its rounding


class Fit(NamedTuple):
    """Scores, which are -log(the share of a tile's chroma that is left unexplained).

    `tiles` has one for each tile and each of DROPS, WIDTHS and DELAYS, and `scores` are their sums. `heights` are the
    sums for the best of those, with each of WIDTHS as a further blur down the columns. `sharpness`
    is that of luma's edges and of chroma's, summed over the pictures.
    """

    tiles: tuple[Floats, ...]
    scores: Floats
    heights: Floats
    sharpness: Floats


class _Tables(NamedTuple):
    """The windowed transforms of a tile, and the responses at its frequencies: the first axis of the last four."""

    along: Floats
    down: NDArray[np.complex64]
    drops: NDArray[np.complex64]
    heights: Floats
    widths: Floats
    smears: Floats

    def response(self, width: np.intp, delay: np.intp) -> NDArray[np.complex64]:
        """Along the rows, for these places in WIDTHS and DELAYS."""
        return self.smears[:, width * len(DELAYS) + delay].copy().view(np.complex64)


class _Spectra(NamedTuple):
    """For each tile, U and V times luma's conjugate, luma's power, and the `whole` of chroma's power."""

    cross: NDArray[np.complex64]
    luma: Floats
    whole: Floats


def is_sound(widest: float) -> Mask:
    """The smears of the grid that are no damage. Chroma's siting alone moves it by up to a pixel and a row."""
    return np.asarray((abs(DROPS) <= 1)[:, None, None] & (widest >= WIDTHS)[:, None] & (abs(DELAYS) <= 1))


def fit(planes: Planes, parity: int | None, layout: Layout, near: Smear | None = None, *, leaky: bool = False) -> Fit:
    """The fit of one picture.

    A tile's window favours small shifts, by about a tenth. So luma's tiles are first moved to the smear that the
    answer is expected to be `near`, by whole samples.

    Some decks let a sharp trace of luma into their smeared chroma, which then passes for sound. A `leaky` fit regresses
    on sharp and smeared luma together, and credits a smear only as far as its slope is the larger.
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
    tiles = _liveliest_tiles(small, _PIXELS // step) / np.float32(layout.unit)
    spectra = _spectra(tiles, tables)
    each = _score(_shares(spectra, tables))
    scores = each.sum(axis=0)
    heights = _score(_height_shares(place_of_best(scores), spectra, tables)).sum(axis=0)
    if leaky:
        each = _score(_shares_beside(place_of_best(scores * is_sound(SOUND_WIDTH)), spectra, tables))
        scores = each.sum(axis=0)
    return Fit((each,), scores, heights, np.array([_sharpness(part) for part in (tiles[:1], tiles[1:])]))


def place_of_best(scores: Floats) -> tuple[np.intp, ...]:
    """The indices into DROPS, WIDTHS and DELAYS of the highest score."""
    return np.unravel_index(scores.argmax(), scores.shape)


def pooled(fits: Sequence[Fit]) -> Fit:
    """The fit of several pictures together."""
    scores = sum((one.scores for one in fits), np.zeros((len(DROPS), len(WIDTHS), len(DELAYS)), np.float32))
    heights = sum((one.heights for one in fits), np.zeros(len(WIDTHS), np.float32))
    sharpness = sum((one.sharpness for one in fits), np.zeros(2, np.float32))
    return Fit(tuple(tiles for one in fits for tiles in one.tiles), scores, heights, sharpness)


def _moved(plane: NDArray[Any], down: int, along: int) -> NDArray[Any]:
    if not down and not along:
        return plane
    borders = (max(size, 0) for size in (down, -down, along, -along))
    wider = cv2.copyMakeBorder(plane, *borders, cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.asarray(wider[max(-down, 0) :, max(-along, 0) :][: len(plane), : plane.shape[1]])


def _liveliest_tiles(planes: list[NDArray[Any]], columns: int) -> Floats:
    """Y, U and V of the tiles whose colour changes most along the rows, with a row and a column to spare."""
    views = [sliding_window_view(plane, (_ROWS + 1, columns + 1))[::_ROWS, :: columns * 3 // 4] for plane in planes]
    cell, cells = columns // 8, (len(planes[0]) // 4, planes[0].shape[1] // (columns // 8))
    means = (
        cv2.resize(p[: 4 * cells[0], : cell * cells[1]], cells[::-1], interpolation=cv2.INTER_AREA) for p in planes[1:]
    )
    changes = np.asarray(sum(np.square(np.diff(mean.astype(np.float32))) for mean in means))
    down, across = views[0].shape[:2]
    variety = sliding_window_view(changes, (_ROWS // 4, 7))[:: _ROWS // 4, ::6][:down, :across].sum(axis=(2, 3))
    chosen = np.unravel_index(np.argsort(variety, axis=None, kind="stable")[-_TILES:], variety.shape)
    return np.stack([view[chosen] for view in views]).astype(np.float32)


def _sharpness(tiles: Floats) -> np.float32:
    """For the strongest edges along the rows: 1 if they are ramps at least 12 pixels long, and 6 if they are steps."""
    rows = tiles[:, :, :-1].reshape(len(tiles), -1, 4, tiles.shape[-1]).mean(axis=2)
    span = 12 * (tiles.shape[-1] - 1) // _PIXELS
    rise = np.square(rows[..., span:] - rows[..., :-span]).sum(axis=0)
    steps = sliding_window_view(np.square(np.diff(rows)).sum(axis=0), span, axis=-1)
    strongest = rise >= np.partition(rise, -rise.size // 12, axis=None)[-rise.size // 12]
    return np.float32(span * (steps[strongest].sum() + 1) / (rise[strongest].sum() + span))


def _spectra(tiles: Floats, tables: _Tables) -> _Spectra:
    slopes = np.stack([np.diff(tiles[..., :-1, :], axis=-1), np.diff(tiles[..., :-1], axis=-2)])
    rows = (slopes.reshape(-1, slopes.shape[-1]) @ tables.along).view(np.complex64)
    spectra = tables.down @ rows.reshape(*slopes.shape[:-1], -1)  # directions, planes, tiles, down, along
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    colour = (power[1] + power[2] + np.float32(_QUIET)).sum(axis=1)
    weights = 1 / (colour / colour.sum(axis=1, keepdims=True)).mean(axis=0)  # so that every frequency counts alike
    cross = (spectra[:, 1:] * spectra[:, :1].conj()).sum(axis=0) * weights
    return _Spectra(cross, power[0] * weights + np.float32(1e-4), colour @ weights)


def _shares(spectra: _Spectra, tables: _Tables) -> Floats:
    """How much of each tile's chroma each smear of its luma explains."""
    explained = np.square(_matched(spectra.cross, tables)).sum(axis=0)
    return np.asarray(explained / (_energy(spectra, tables) * spectra.whole[:, None, None, None]))


def _shares_beside(leak: tuple[np.intp, ...], spectra: _Spectra, tables: _Tables) -> Floats:
    """What each smear adds to the one at `leak` in the grid, times the share of the two slopes that is its own."""
    i, j, k = leak
    matched, energy = _matched(spectra.cross, tables), _energy(spectra, tables)
    overlap = _matched(spectra.luma * np.outer(tables.drops[:, i].conj(), tables.response(j, k)), tables)
    alone, common = (part / energy[:, :, j, None] for part in (matched[:, :, i, j, k, None, None, None], overlap))
    left = energy * np.float32(1.02) - overlap * common  # a ridge, since the leak itself is in the grid
    slopes = (matched - alone * overlap) / left
    own, leaked = (np.square(part).sum(axis=0) for part in (slopes, alone - slopes * common))
    return np.asarray(own * left / spectra.whole[:, None, None, None] * own / (own + leaked + np.float32(1e-12)))


def _height_shares(smear: tuple[np.intp, ...], spectra: _Spectra, tables: _Tables) -> Floats:
    """The shares of one smear of the grid, with each of WIDTHS as a further blur down the columns."""
    i, j, k = smear
    in_place = (spectra.cross * tables.drops[:, i, None] @ tables.response(j, k).conj()).real
    energy = spectra.luma @ tables.widths[:, j] ** 2 @ tables.heights**2
    return np.asarray(np.square(in_place @ tables.heights).sum(axis=0) / (energy * spectra.whole[:, None]))


def _energy(spectra: _Spectra, tables: _Tables) -> Floats:
    return np.asarray(spectra.luma.sum(axis=1) @ tables.widths**2)[:, None, :, None]


def _matched(spectra: NDArray[np.complex64], tables: _Tables) -> Floats:
    """The products of the tiles' spectra with the response of every smear."""
    products = (tables.drops.T @ spectra).view(np.float32).reshape(-1, len(tables.smears)) @ tables.smears
    return np.asarray(products.reshape(*spectra.shape[:-2], len(DROPS), len(WIDTHS), len(DELAYS)))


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
