"""Choose the parts of a picture that show its blur: those whose edges are strong, far apart and of all directions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.edges.finding import crop_bars, find_bars
from vidrestore.engines.interpolation import interpolate_rows
from vidrestore.frames import Floats, Layout, Picture

TILE_SIDE = 112
OVERLAY_SIDE = 48
MIN_SIDE = 32
"""The shortest side of a picture that can show a blur."""
TOO_SMALL = "the pictures are too small to show one"

_STRIP_ROWS = 8
_OVERLAY_SLOPE = 10.0  # levels a pixel
_BORDER = 6  # pixels at a frame's edge, where blanking and padding make edges that never went through the blur
_SLOPE_NOISE = 0.17  # the standard deviation of a smoothed slope, for white noise of 1
_MAX_REPETITION = 0.3
_SHORTEST_PERIOD = 9  # pixels: a shorter one is also seen at its multiples
_LONGEST_PERIOD = 51
_ANTIALIAS_SIGMA = 0.33  # pixels of the smaller picture
_MIN_TRUSTED_SHARE = 0.7  # of a shrunk pixel
_LOWEST_CLIP = 230.0  # levels: a darker peak is not clipped light
_EDGE_SIGMAS = 6  # by which an edge's slope exceeds the noise's
_MIN_EDGE_SHARE = 0.003  # of the pixels
_VISIBLE_NOISE_SIGMA = 3  # levels
_MIN_SLANTED_SHARE = 0.012  # of the edges' energy
_MAX_COVERAGE = 1.3  # the tiles' area over the picture's
_MIN_SCENE_CHANGE = 3  # levels, beside the noise, without which no overlay stands out
_STEADY_SIGMAS = 3  # by which an overlay's slope exceeds its own changes
_MIN_OVERLAY_DENSITY = 0.05
_FLAT_SLOPE_POWER = 0.5  # levels squared, without noise


@dataclass(frozen=True)
class Patches:
    """Pieces of luma in levels, of shape (pieces, rows, columns).

    Of a `field`, the even rows were observed and the others are interpolated.

    `trusted` is false where the light was clipped; `sigma` and `correlations` along the row are the noise's.
    """

    levels: Floats
    trusted: NDArray[np.bool_]
    field: bool
    sigma: float
    correlations: tuple[float, float] = (0.0, 0.0)

    def shrink_by(self, scale: float) -> "Patches":
        """Return the same pieces at a `scale` under 1, at which a field's rows are enough."""
        if scale == 1:
            return self

        def shrink(piece: Floats) -> Floats:
            smooth = cv2.GaussianBlur(piece, (0, 0), _ANTIALIAS_SIGMA / scale)
            return np.asarray(cv2.resize(smooth, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC))

        levels = np.stack([shrink(piece) for piece in self.levels])
        trusted = np.stack([shrink(piece.astype(np.float32)) for piece in self.trusted]) > _MIN_TRUSTED_SHARE
        return Patches(levels, trusted, False, self.sigma * scale)

    def select(self, index: slice) -> "Patches":
        """Return some of the pieces."""
        return replace(self, levels=self.levels[index], trusted=self.trusted[index])


def extract_luma(picture: Picture, layout: Layout, field: bool) -> Patches:
    """Return a picture's luma, without bars, as one piece. With `field`, a whole frame gives its top field."""
    (stored,) = crop_bars(picture.planes[:1], find_bars(picture.planes[:1], layout), layout)
    levels, parity = layout.to_levels(stored), picture.parity or 0
    if field:
        levels = interpolate_rows(levels[parity::2], parity, len(levels))[parity:]
    if min(levels.shape) >= 2 * MIN_SIDE:
        levels = levels[_BORDER:-_BORDER, _BORDER:-_BORDER]
    clipped = levels >= max(float(levels[::2].max()), _LOWEST_CLIP)
    noise = picture.noise[0]
    return Patches(levels[None], ~clipped[None], field, noise.sigma, (noise.across, noise.across2))


def join_patches(several: Sequence[Patches]) -> Patches:
    """Stack the pieces of several pictures, cut to the smallest among them."""
    rows, columns = np.min([patches.levels.shape[1:] for patches in several], axis=0)
    return Patches(
        np.concatenate([patches.levels[:, :rows, :columns] for patches in several]),
        np.concatenate([patches.trusted[:, :rows, :columns] for patches in several]),
        several[0].field,
        float(np.median([patches.sigma for patches in several])),
    )


def explain_unusable(picture: Patches) -> str | None:
    """Return why a picture cannot show its blur, or None if it can."""
    if min(picture.levels.shape[1:]) < MIN_SIDE - 1:  # a bottom field gives up a row
        return TOO_SMALL
    across, down = (slope**2 for slope in _measure_slopes(picture.levels[0]))
    edges = across + down > 1 + (_EDGE_SIGMAS * _SLOPE_NOISE * picture.sigma) ** 2
    if edges.mean() < _MIN_EDGE_SHARE:
        return "the pictures hold only noise" if picture.sigma > _VISIBLE_NOISE_SIGMA else "the pictures are blank"
    slanted = np.minimum(across, down)[edges] - (_SLOPE_NOISE * picture.sigma) ** 2
    if slanted.sum() < _MIN_SLANTED_SHARE * (across + down)[edges].sum():
        return "the pictures hold only bars or a test pattern"
    if _measure_repetition(picture.levels[0]) > _MAX_REPETITION:
        return "the pictures hold a repeating pattern, which looks like echoes"
    return None


def _measure_repetition(levels: Floats) -> float:
    """Return how far the slopes along the rows correlate both at some period and at twice that, from 0 to 1.

    A ghost repeats each edge once, and a deck's ringing dies away. A fence or a row of windows goes on.
    """
    slopes = np.diff(cv2.GaussianBlur(np.ascontiguousarray(levels[::4]), (7, 1), 1.0))
    correlations = np.fft.irfft(np.square(abs(np.fft.rfft(slopes, 2 * slopes.shape[1]))).sum(axis=0))
    periods = np.arange(_SHORTEST_PERIOD, min(_LONGEST_PERIOD, slopes.shape[1] // 3))
    twice = np.max([correlations[2 * periods + error] for error in (-1, 0, 1)], axis=0)
    return float(np.minimum(correlations[periods], twice).max(initial=0) / (correlations[0] + 1e-6))


def choose_tiles(picture: Patches, count: int) -> Patches:
    """Return a picture's best tiles, best first: `count` of them, or as many as cover it well, and two at least."""
    levels, step = picture.levels[0], 4
    rows, columns = (min(TILE_SIDE, side) for side in levels.shape)

    def average_tiles(values: Floats) -> Floats:
        means = cv2.boxFilter(values, -1, (columns, rows), anchor=(0, 0))
        return np.asarray(means[: len(levels) - rows + 1 : step, : levels.shape[1] - columns + 1 : step])

    across, down = (slope * picture.trusted[0] for slope in _measure_slopes(levels))
    xx, xy, yy = average_tiles(across * across), average_tiles(across * down), average_tiles(down * down)
    weakest = np.maximum((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0)
    score = (
        np.sqrt(weakest * (xx + yy) / np.exp(average_tiles(np.log(across**2 + down**2 + _compute_flat_limit(picture)))))
        + 1e-6
    )

    tops, lefts = np.indices(score.shape) * step
    places = []
    for _ in range(min(count, int(np.ceil(_MAX_COVERAGE * levels.size / (rows * columns))))):
        top, left = tops.flat[score.argmax()], lefts.flat[score.argmax()]
        places.append(np.s_[0, top : top + rows, left : left + columns])
        overlap = np.maximum(1 - abs(tops - top) / rows, 0) * np.maximum(1 - abs(lefts - left) / columns, 0)
        score = score * (1 - overlap) ** 2
    return replace(
        picture,
        levels=np.stack([picture.levels[place] for place in places]),
        trusted=np.stack([picture.trusted[place] for place in places]),
    )


def choose_strips(picture: Patches, samples: int) -> Patches:
    """Return the best bands of observed rows, from top to bottom, with about so many `samples` in all."""
    observed = np.s_[0, :: 1 + picture.field]

    def split_into_bands(rows: NDArray[Any]) -> NDArray[Any]:
        return rows[: len(rows) // _STRIP_ROWS * _STRIP_ROWS].reshape(-1, _STRIP_ROWS, rows.shape[1])

    levels, trusted = split_into_bands(picture.levels[observed]), split_into_bands(picture.trusted[observed])
    energy = split_into_bands(_measure_slopes(picture.levels[observed])[0] ** 2)
    score = energy.mean(axis=(1, 2)) / np.exp(np.log(energy + _compute_flat_limit(picture)).mean(axis=(1, 2)) / 2)
    best = np.sort(np.argsort(-score, kind="stable")[: max(samples // levels[0].size, 3)])
    return Patches(levels[best], trusted[best], False, picture.sigma)


def find_overlay(pictures: Sequence[Patches]) -> Patches | None:
    """Return each picture's piece around a logo, clock or graticule: strong edges that stay put as the rest changes."""
    alike = [picture for picture in pictures if picture.levels.shape == pictures[0].levels.shape]
    levels = np.concatenate([picture.levels for picture in alike])
    if (
        min(levels.shape[1:]) < 2 * OVERLAY_SIDE
        or abs(levels[0] - levels[-1]).mean() < _MIN_SCENE_CHANGE + 2 * alike[0].sigma
    ):
        return None
    slopes = np.array([_measure_slopes(picture) for picture in levels])
    steady = np.linalg.norm(slopes.mean(axis=0), axis=0) - _STEADY_SIGMAS * np.linalg.norm(slopes.std(axis=0), axis=0)
    amount = cv2.GaussianBlur((steady > _OVERLAY_SLOPE).astype(np.float32), (0, 0), OVERLAY_SIDE / 6)
    half = OVERLAY_SIDE // 2
    inner = amount[half:-half:2, half:-half]  # even rows keep a field's parity
    if inner.max() < _MIN_OVERLAY_DENSITY:
        return None
    row, left = np.unravel_index(inner.argmax(), inner.shape)
    place = np.s_[:, 2 * row : 2 * row + OVERLAY_SIDE, left : left + OVERLAY_SIDE]
    return join_patches([replace(p, levels=p.levels[place], trusted=np.ones_like(p.trusted[place])) for p in alike])


def _measure_slopes(levels: Floats) -> tuple[Floats, Floats]:
    smooth = cv2.GaussianBlur(levels, (0, 0), 1)
    across, down = (np.asarray(cv2.Sobel(smooth, -1, *order, scale=1 / 8), np.float32) for order in ((1, 0), (0, 1)))
    return across, down


def _compute_flat_limit(picture: Patches) -> float:
    """Return the squared slope under which a picture counts as flat."""
    return _FLAT_SLOPE_POWER + (_SLOPE_NOISE * picture.sigma) ** 2
