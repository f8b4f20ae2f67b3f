"""Score how well each possible smear explains a picture's chroma, with luma as the reference.

Within a small tile, chroma's edges are mostly luma's, times some factor. So luma is put through each smear of a
grid, and each tile's chroma is regressed on it: the right smear leaves the least. Spectra make the whole grid a few
matrix products. Fits add up over tiles and pictures, as the log-likelihoods that they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.colour.smear import NATURAL_SIGMA, STEEPNESSES, Smear, compute_response
from vidrestore.damage.colour.softness import measure_band_powers
from vidrestore.damage.colour.tiles import (
    DELAYS,
    DROPS,
    TILE_WIDTH,
    WIDTHS,
    SmearTables,
    TileSpectra,
    compute_spectra,
    cut_tiles,
)
from vidrestore.frames import Floats, Layout, Mask, Planes

HARMLESS_WIDTH = 2.6
"""The widest smear that subsampling can account for."""

_RIDGE = 1.02
_MAX_EXPLAINED_SHARE = 0.98  # so that no one tile decides


class SmearFit(NamedTuple):
    """Scores, which are -log(the share of a tile's chroma that is left unexplained).

    `tiles` has one for each tile and each of DROPS, WIDTHS and DELAYS, and `scores` are their sums. `heights` are the
    sums for the best of those, with each of WIDTHS as a further blur down the columns. `band_powers` are those of
    `softness.py`, summed over the pictures.
    """

    tiles: tuple[Floats, ...]
    scores: Floats
    heights: Floats
    band_powers: Floats


def mark_harmless_smears(widest: float) -> Mask:
    """Return a mask over DROPS, WIDTHS and DELAYS of the smears that are no damage.

    Chroma's siting alone moves it by up to a pixel and a row.
    """
    return np.asarray((abs(DROPS) <= 1)[:, None, None] & (widest >= WIDTHS)[:, None] & (abs(DELAYS) <= 1))


def fit_smears(
    planes: Planes,
    parity: int | None,
    layout: Layout,
    near: Smear | None = None,
    *,
    leaky: bool = False,
    tail: float = 0.0,
) -> SmearFit:
    """Score every smear of the grid on one picture, whose smear may be known to be `near` another.

    Some decks let a sharp trace of luma into their smeared chroma, which then passes for undamaged. A `leaky` fit
    regresses on sharp and smeared luma together, and credits a smear only as far as its slope is the larger.
    """
    if not (cut := cut_tiles(planes, parity, layout, near, tail)):
        return pool_fits([])
    tiles, tables = cut
    spectra = compute_spectra(tiles, tables)
    each = _score_shares(_compute_explained_shares(spectra, tables))
    scores = each.sum(axis=0)
    heights = _score_shares(_compute_height_shares(locate_best(scores), spectra, tables)).sum(axis=0)
    if leaky:
        each = _score_shares(
            _compute_shares_beside_leak(locate_best(scores * mark_harmless_smears(HARMLESS_WIDTH)), spectra, tables)
        )
        scores = each.sum(axis=0)
    return SmearFit((each,), scores, heights, measure_band_powers(planes, parity, layout))


def score_steepnesses(planes: Planes, parity: int | None, layout: Layout, smear: Smear) -> Floats:
    """Return scores of shape (tiles, STEEPNESSES), for a Gaussian smear and for its steeper equivalents."""
    if not (cut := cut_tiles(planes, parity, layout, smear)):
        return np.zeros((0, len(STEEPNESSES)), np.float32)
    (cross, luma, whole), tables = compute_spectra(*cut), cut[1]
    i, k = abs(DROPS - smear.drop).argmin(), abs(DELAYS - smear.delay).argmin()
    in_place = ((cross * tables.drops[:, i, None]).sum(axis=2) * tables.response(np.intp(0), k).conj()).real
    angles = 2 * np.pi * np.arange(in_place.shape[-1]) / TILE_WIDTH
    likes = [smear.with_steepness(steepness) for steepness in STEEPNESSES]
    gains = np.array(
        [compute_response(angles, one.width, one.steepness) * compute_response(angles, NATURAL_SIGMA) for one in likes]
    ).T
    return _score_shares(np.square(in_place @ gains).sum(axis=0) / (luma.sum(axis=1) @ gains**2 * whole[:, None]))


def locate_best(scores: Floats) -> tuple[np.intp, ...]:
    """Return the indices into DROPS, WIDTHS and DELAYS of the highest score."""
    return np.unravel_index(scores.argmax(), scores.shape)


def pool_fits(fits: Sequence[SmearFit]) -> SmearFit:
    """Add up the fits of several pictures."""
    scores = sum((one.scores for one in fits), np.zeros((len(DROPS), len(WIDTHS), len(DELAYS)), np.float32))
    heights = sum((one.heights for one in fits), np.zeros(len(WIDTHS), np.float32))
    powers = sum((one.band_powers for one in fits), np.zeros((2, 2, 2), np.float32))
    return SmearFit(tuple(tiles for one in fits for tiles in one.tiles), scores, heights, powers)


def _compute_explained_shares(spectra: TileSpectra, tables: SmearTables) -> Floats:
    """Return the share of each tile's chroma that each smear of its luma explains."""
    explained = np.square(_correlate_with_smears(spectra.cross, tables)).sum(axis=0)
    return np.asarray(explained / (_compute_luma_energy(spectra, tables) * spectra.whole[:, None, None, None]))


def _compute_shares_beside_leak(leak: tuple[np.intp, ...], spectra: TileSpectra, tables: SmearTables) -> Floats:
    """Return what each smear adds to the one at `leak` in the grid, times its share of the two slopes."""
    i, j, k = leak
    matched, energy = _correlate_with_smears(spectra.cross, tables), _compute_luma_energy(spectra, tables)
    overlap = _correlate_with_smears(spectra.luma * np.outer(tables.drops[:, i].conj(), tables.response(j, k)), tables)
    alone, common = (part / energy[:, :, j, None] for part in (matched[:, :, i, j, k, None, None, None], overlap))
    left = energy * np.float32(_RIDGE) - overlap * common  # a ridge, since the leak itself is in the grid
    slopes = (matched - alone * overlap) / left
    own, leaked = (np.square(part).sum(axis=0) for part in (slopes, alone - slopes * common))
    return np.asarray(own * left / spectra.whole[:, None, None, None] * own / (own + leaked + np.float32(1e-12)))


def _compute_height_shares(smear: tuple[np.intp, ...], spectra: TileSpectra, tables: SmearTables) -> Floats:
    """Return the shares of one smear of the grid, with each of WIDTHS as a further blur down the columns."""
    i, j, k = smear
    in_place = (spectra.cross * tables.drops[:, i, None] @ tables.response(j, k).conj()).real
    energy = spectra.luma @ tables.widths[:, j] ** 2 @ tables.heights**2
    return np.asarray(np.square(in_place @ tables.heights).sum(axis=0) / (energy * spectra.whole[:, None]))


def _compute_luma_energy(spectra: TileSpectra, tables: SmearTables) -> Floats:
    return np.asarray(spectra.luma.sum(axis=1) @ tables.widths**2)[:, None, :, None]


def _correlate_with_smears(spectra: NDArray[np.complex64], tables: SmearTables) -> Floats:
    """Return the products of the tiles' spectra with the response of every smear."""
    products = (tables.drops.T @ spectra).view(np.float32).reshape(-1, len(tables.smears)) @ tables.smears
    return np.asarray(products.reshape(*spectra.shape[:-2], len(DROPS), len(WIDTHS), len(DELAYS)))


def _score_shares(shares: Floats) -> Floats:
    return np.asarray(-np.log(1 - np.minimum(shares, np.float32(_MAX_EXPLAINED_SHARE))))
