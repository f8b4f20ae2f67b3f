"""A picture's most colourful tiles as spectra, and the responses of a grid of smears at their frequencies."""

from functools import lru_cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidrestore.damage.colour.smear import Smear, compute_response
from vidrestore.frames import Floats, Layout, Planes
from vidrestore.operators.sampling import get_field_rows, resample_to_chroma

DROPS = np.arange(-3.0, 8)
WIDTHS = np.array([0, 1.2, 2, 2.6, 3.3, 4.1, 5, 6.2, 7.7, 9.5, 12])
DELAYS = np.arange(-8.0, 15)
_TILE_ROWS = 16  # of chroma
TILE_WIDTH = 64  # luma pixels
_TILE_COUNT = 40
_ROUNDING_POWER = 0.05  # the power, in levels squared, under which chroma holds only its rounding
_WINDOW_POWER = 1.5  # of the sine that tapers a tile


class SmearTables(NamedTuple):
    """The windowed transforms of a tile, and the responses at its frequencies: the first axis of the last four."""

    along: Floats
    down: NDArray[np.complex64]
    drops: NDArray[np.complex64]
    heights: Floats
    widths: Floats
    smears: Floats

    def response(self, width: np.intp, delay: np.intp) -> NDArray[np.complex64]:
        """Return the response along the rows, for these indices into WIDTHS and DELAYS."""
        return self.smears[:, width * len(DELAYS) + delay].copy().view(np.complex64)


class TileSpectra(NamedTuple):
    """For each tile, U and V times luma's conjugate, luma's power, and the `whole` of chroma's power."""

    cross: NDArray[np.complex64]
    luma: Floats
    whole: Floats


def cut_tiles(
    planes: Planes, parity: int | None, layout: Layout, near: Smear | None, tail: float = 0.0
) -> tuple[Floats, SmearTables] | None:
    """Return the tiles, of shape (3, tiles, rows, columns) in levels, and their tables; None without enough chroma.

    A tile's window favours small shifts, by about a tenth. So luma's tiles are first moved to the smear that the
    answer is expected to be `near`, by whole samples.
    """
    rows, columns = layout.chroma_step
    luma, *chroma = (get_field_rows(plane, parity) for plane in planes)
    if layout.rgb or not chroma or luma.shape[1] < TILE_WIDTH + 8 or len(luma) // rows <= _TILE_ROWS:
        return None
    small = [resample_to_chroma(luma, layout.chroma_step, chroma[0].shape), *chroma]
    if columns == 1:  # no tape has colour so fine as to need every sample
        small = [cv2.resize(plane, None, fx=0.5, fy=1, interpolation=cv2.INTER_AREA) for plane in small]
    step, spacing = max(columns, 2), rows * (1 if parity is None else 2)
    down, along = (round(near.drop / spacing), round(near.delay / step)) if near else (0, 0)
    small[0] = _shift_plane(small[0], down, along)
    # In a field of 4:2:0, chroma lies a quarter of a line above or below the middle of its two lines.
    siting = 0.0 if parity is None else (rows - 1) * (parity - 0.5)
    tables = _build_tables(step, spacing, (siting + down * spacing, along * step), tail)
    tiles = _choose_colourful_tiles(small, TILE_WIDTH // step) / np.float32(layout.unit)
    return tiles, tables


def _shift_plane(plane: NDArray[Any], down: int, along: int) -> NDArray[Any]:
    if not down and not along:
        return plane
    borders = (max(size, 0) for size in (down, -down, along, -along))
    wider = cv2.copyMakeBorder(plane, *borders, cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.asarray(wider[max(-down, 0) :, max(-along, 0) :][: len(plane), : plane.shape[1]])


def _choose_colourful_tiles(planes: list[NDArray[Any]], columns: int) -> Floats:
    """Return Y, U and V of the tiles whose colour changes most along the rows, with a row and a column to spare."""
    views = [
        sliding_window_view(plane, (_TILE_ROWS + 1, columns + 1))[::_TILE_ROWS, :: columns * 3 // 4] for plane in planes
    ]
    cell, cells = columns // 8, (len(planes[0]) // 4, planes[0].shape[1] // (columns // 8))
    means = (
        cv2.resize(p[: 4 * cells[0], : cell * cells[1]], cells[::-1], interpolation=cv2.INTER_AREA) for p in planes[1:]
    )
    changes = np.asarray(sum(np.square(np.diff(mean.astype(np.float32))) for mean in means))
    down, across = views[0].shape[:2]
    variety = sliding_window_view(changes, (_TILE_ROWS // 4, 7))[:: _TILE_ROWS // 4, ::6][:down, :across].sum(
        axis=(2, 3)
    )
    chosen = np.unravel_index(np.argsort(variety, axis=None, kind="stable")[-_TILE_COUNT:], variety.shape)
    return np.stack([view[chosen] for view in views]).astype(np.float32)


def compute_spectra(tiles: Floats, tables: SmearTables) -> TileSpectra:
    """Return the cross-spectra and the powers of the tiles' gradients."""
    slopes = np.stack([np.diff(tiles[..., :-1, :], axis=-1), np.diff(tiles[..., :-1], axis=-2)])
    rows = (slopes.reshape(-1, slopes.shape[-1]) @ tables.along).view(np.complex64)
    spectra = tables.down @ rows.reshape(*slopes.shape[:-1], -1)  # directions, planes, tiles, down, along
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    colour = (power[1] + power[2] + np.float32(_ROUNDING_POWER)).sum(axis=1)
    weights = 1 / (colour / colour.sum(axis=1, keepdims=True)).mean(axis=0)  # so that every frequency counts alike
    cross = (spectra[:, 1:] * spectra[:, :1].conj()).sum(axis=0) * weights
    return TileSpectra(cross, power[0] * weights + np.float32(1e-4), colour @ weights)


@lru_cache(maxsize=16)
def _build_tables(step: int, spacing: int, start: tuple[float, float], tail: float) -> SmearTables:
    """Build the tables for samples that are `step` luma pixels apart, in rows that are `spacing` rows apart.

    Luma already has the drop and the delay `start`. All the smears have this `tail`.
    """
    columns = TILE_WIDTH // step
    across, downward = 2 * np.pi * np.fft.rfftfreq(columns)[:-1], 2 * np.pi * np.arange(-5, 6) / _TILE_ROWS
    along = _make_window(columns)[:, None] * np.exp(-1j * np.outer(np.arange(columns), across))
    along[:, 0] *= 0.5**0.5  # every other frequency stands for its negative too
    down = (
        _make_window(_TILE_ROWS)
        * np.exp(-1j * np.outer(downward, np.arange(_TILE_ROWS)))
        * np.cos(downward / 2)[:, None]
    )
    drops = np.exp(1j * np.outer(downward / spacing, DROPS - start[0]))
    heights = compute_response(downward[:, None] / spacing, WIDTHS)
    widths = compute_response(across[:, None] / step, WIDTHS, tail=tail)
    smears = widths[..., None] * np.exp(-1j * np.outer(across / step, DELAYS - start[1]))[:, None]
    return SmearTables(
        along.astype(np.complex64).view(np.float32),
        down.astype(np.complex64),
        drops.astype(np.complex64),
        heights.astype(np.float32),
        abs(widths).astype(np.float32),
        np.stack([smears.real, smears.imag], axis=1).reshape(2 * len(across), -1).astype(np.float32),
    )


def _make_window(size: int) -> NDArray[Any]:
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** _WINDOW_POWER
    return window / np.linalg.norm(window)
