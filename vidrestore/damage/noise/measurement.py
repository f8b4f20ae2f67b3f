"""Measure the level and the spectrum of each plane's noise.

A picture minus its motion-compensated neighbour holds their noise and little of their texture. The plainest tiles
give the figure.
"""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.noise.matching import estimate_rough_motion, match_tiles
from vidrestore.damage.noise.profile import ProfileSamples, collect_samples
from vidrestore.damage.noise.repeats import measure_total_sigma
from vidrestore.damage.noise.tiles import (
    ACROSS2,
    LEVEL,
    TEXTURE,
    TILE,
    TOP,
    VARIANCE,
    cut_tiles,
    fit_differences,
    is_noise,
    place_tiles,
    tabulate_differences,
)
from vidrestore.frames import Floats, Layout, Noise, Picture
from vidrestore.motion import flow as flows
from vidrestore.operators.sampling import get_field_rows

LATER_PICTURES = 3
"""The later pictures with the same rows that a measurement reads."""
_MAX_TILES = 320  # that are compared
_PROFILE_TILES = 100  # that are fitted only to show how the noise varies
_MAX_PLAIN_TEXTURE = 5.0  # variances: noise alone has a texture of two
_MAX_STILL_GROWTH = 1.4  # noise alone has the same variance at any distance in time
_MISFIT_DISCOUNT_POWER = 0.15  # lowers sigma where the fit had much to explain
_MAX_REPEAT_CHANGE = 0.1  # levels of mean change
_PLAINEST_SHARE = 0.2  # the share of the tiles that give the figure; as many again show what texture adds to it
_MIN_TILE_SIDE = 4
_MIN_PLAIN_TILES = 8
_UNDISCOUNTED_SHARE = 0.9  # of the variance: a fit that leaves so much had little to explain
_MIN_CORRELATION = -0.5
_MAX_CORRELATION = 0.98
_CEILING_OFFSET = 0.2  # levels squared
_CEILING_FACTOR = 2  # times the variance between rows
_MAX_MATCHED_VARIANCE = 6  # times that of the well-matched textured tiles
_MATCHED_QUANTILE = 0.3
_SMALL_DIFFERENCE_SHARE = 0.6  # of the second differences, which are taken for noise
_GAUSSIAN_SMALL_MEAN = 0.3966
_MIN_VARIANCE = 0.02  # levels squared
_MIN_NOISY_SHARE = 0.15  # of the tiles: with fewer, the picture is clean
_DARKEST_LEVEL = 20
_BRIGHTEST_LEVEL = 232
_MIN_KEPT_SHARE = 0.2  # of the tiles, which any one test must leave
_TYPICAL_QUANTILE = 0.35
_MAX_TYPICAL_RATIO = 1.7
_SLOPE_RIDGE = 0.2  # of the extrapolation to no texture
_MAX_TEXTURE_SHARE = 0.5  # of the variance, which that may take off


class PlaneNoise(NamedTuple):
    """A plane's noise, and what its tiles say of how that varies."""

    noise: Noise
    samples: ProfileSamples | None = None


class PlaneSeries(NamedTuple):
    """One plane of a picture, of the `later` ones with the same rows, and of the field between the first two.

    `flow` and `pan` lead to the first of the later ones. Chroma is not `detailed`, and is measured more simply.
    """

    own: Floats
    later: list[Floats]
    between: Floats | None
    flow: Floats
    pan: Floats
    detailed: bool


def measure_noise(pictures: Sequence[Picture], layout: Layout) -> tuple[Noise, ...]:
    """Return the noise of each plane of the first picture, measured against those after it in its shot."""
    return tuple(measure_plane(series, layout).noise for series in gather_series(pictures, layout))


def gather_series(pictures: Sequence[Picture], layout: Layout) -> list[PlaneSeries]:
    """Return, for each plane, the rows and the motion that a measurement needs.

    With no neighbour in time, the next row down stands in.
    """
    picture, shot = pictures[0], list(takewhile(lambda other: not other.cut, pictures[1:]))
    later = _drop_repeats(picture, [other for other in shot if other.parity == picture.parity][:LATER_PICTURES], layout)
    between = shot[:1] if later and {picture.parity, shot[0].parity} == {0, 1} else []
    made: list[PlaneSeries] = []
    for index in range(len(picture.planes)):
        own, *others = (
            layout.to_levels(get_field_rows(p.planes[index], p.parity)) for p in (picture, *later, *between)
        )
        middle = others.pop() if between else None
        middle = middle if middle is not None and len(middle) >= min(len(own), TILE) else None
        detailed = index == 0 or layout.rgb
        if not others:
            upper, lower = (np.ascontiguousarray(own[start::2][: len(own) // 2]) for start in (0, 1))
            made.append(
                PlaneSeries(upper, [lower], None, flows.make_zero_flow(upper.shape), np.zeros(2, np.float32), detailed)
            )
        elif index:
            step = layout.step(index)
            flow, pan = (
                flows.scale_to_plane(made[0].flow, step, own.shape),
                np.divide(made[0].pan, step[::-1], dtype="f4"),
            )
            made.append(PlaneSeries(own, others, middle, flow, pan, detailed))
        else:
            made.append(PlaneSeries(own, others, middle, *estimate_rough_motion(own, others[0]), detailed))
    return made


def _drop_repeats(picture: Picture, later: list[Picture], layout: Layout) -> list[Picture]:
    """Return the later pictures that do not repeat the one before.

    A repeated picture repeats its noise, which would cancel. If all are repeats, the picture is taken as clean.
    """
    thumbnails = [layout.to_levels(get_field_rows(p.planes[0], p.parity)[::4, ::4]) for p in (picture, *later)]
    changes = (abs(after - before).mean() for before, after in pairwise(thumbnails))
    return [other for other, change in zip(later, changes, strict=True) if change > _MAX_REPEAT_CHANGE] or later


def take_median_noise(measurements: Sequence[Noise]) -> Noise:
    """Return the median of several measurements, which a flash or a repeated frame among them does not move."""
    rows = [(noise.sigma, noise.across, noise.across2, noise.down) for noise in measurements]
    return Noise(*map(statistics.median, zip(*rows, strict=True)))


def measure_plane(series: PlaneSeries, layout: Layout) -> PlaneNoise:
    """Return one plane's noise, in levels: match its tiles in the next picture, and fit the plainest differences."""
    plane, other = series.own, series.later[0]
    tile = min(TILE, len(plane)), min(TILE, plane.shape[1])
    if min(tile) < _MIN_TILE_SIDE:
        return PlaneNoise(Noise(0.0))
    corners = place_tiles(plane.shape, tile, _MAX_TILES if series.detailed else _MAX_TILES // 2)
    flow = series.flow[(corners[:, 0] + tile[0] // 2) // 4, (corners[:, 1] + tile[1] // 2) // 4]
    shifts = match_tiles(
        plane, other, corners, tile, np.stack(np.broadcast_arrays(flow, series.pan), axis=1)[..., ::-1]
    )
    first, second = cut_tiles(plane, corners, tile), cut_tiles(other, corners + shifts, tile)
    everywhere = tabulate_differences(first, second, corners)
    in_view = _are_inside(corners + shifts, plane, tile) & _are_inside(corners + np.median(shifts, axis=0), plane, tile)
    trusted = _select_usable_tiles(everywhere, in_view, layout)
    if not len(trusted):
        return PlaneNoise(Noise(0.0))
    kept = _keep_matched_tiles(everywhere, trusted[np.argsort(everywhere[trusted, TEXTURE])])
    count = max(int(_PLAINEST_SHARE * len(kept)), min(len(kept), _MIN_PLAIN_TILES))
    kept = kept[: 2 * count]
    also = np.setdiff1d(trusted[is_noise(everywhere[trusted])], kept) if series.detailed else kept[:0]
    chosen = np.concatenate([kept, also[:: len(also) // _PROFILE_TILES + 1]])
    corners, shifts, first, second = corners[chosen], shifts[chosen], first[chosen], second[chosen]
    thirds = [(series.between, 0.5), (series.later[1] if len(series.later) > 1 else None, 2)]
    others = [
        cut_tiles(third, corners + match_tiles(plane, third, corners, tile, lag * shifts[:, None]), tile)
        for third, lag in thirds
        if third is not None and series.detailed
    ]
    tiles = fit_differences(everywhere[chosen], first, second, others)
    noise = _summarise_tiles(tiles[np.argsort(tiles[: len(kept), TEXTURE])], count, plane, tile)
    # The more that the fit had to explain, the more it has left, and too high a figure costs detail.
    left = float(np.median(tiles[:count, VARIANCE] / everywhere[kept[:count], VARIANCE]))
    noise = replace(noise, sigma=noise.sigma * min(1.0, left / _UNDISCOUNTED_SHARE) ** _MISFIT_DISCOUNT_POWER)
    informative = tiles[:, TEXTURE] < _MAX_PLAIN_TEXTURE * tiles[:, VARIANCE]
    if len(series.later) == LATER_PICTURES:
        unmoved = [cut_tiles(later, corners, tile) for later in series.later]
        noise = replace(noise, sigma=max(noise.sigma, measure_total_sigma(first[:count], [u[:count] for u in unmoved])))
        # Rippling water differs as noise does, so a textured tile tells only if it is still the same later on.
        informative |= (first - unmoved[-1]).var(axis=(1, 2)) < _MAX_STILL_GROWTH * 2 * tiles[:, VARIANCE]
    informative &= is_noise(everywhere[chosen], tiles)
    return PlaneNoise(noise, collect_samples(tiles[informative], plane.shape) if series.detailed else None)


def _summarise_tiles(tiles: Floats, count: int, plane: Floats, tile: tuple[int, int]) -> Noise:
    """Return the noise in the first `count` tiles, which come in order of their texture."""
    plainest = _average_typical_tiles(tiles[:count])
    moments = (
        _extrapolate_to_no_texture(plainest, _average_typical_tiles(tiles[count:]))
        if len(tiles) >= 2 * count
        else plainest
    )
    variance, across, across2, down = moments[:TEXTURE].tolist()
    # Fitting a tile's mean takes out the noise's lowest frequency, which smeared noise has more of.
    lost = (variance + 2 * across + 2 * across2) / (tile[0] * tile[1])
    total = max(variance + lost, 1e-6)
    correlations = np.clip(np.add([across, across2, down], lost) / total, _MIN_CORRELATION, _MAX_CORRELATION)
    # Water, and motion that was not followed, are smooth down the picture; noise is not, so it shows between rows too.
    ceiling = (
        _CEILING_OFFSET
        + _CEILING_FACTOR * _measure_sigma_between_rows(plane, tiles[:count, TOP:].astype(np.int64), *tile) ** 2
    )
    credible_share = min(1.0, ceiling / total)
    return Noise(float(np.sqrt(credible_share * total)), *(credible_share * correlations).tolist())


def _keep_matched_tiles(tiles: Floats, ranked: NDArray[Any]) -> NDArray[Any]:
    """Return those of the `ranked` tiles that have a true match.

    The mean of two unrelated ones would pass for plain.
    """
    variance = tiles[ranked, VARIANCE]
    return ranked[variance <= _MAX_MATCHED_VARIANCE * np.quantile(variance[len(ranked) // 2 :], _MATCHED_QUANTILE)]


def _are_inside(corners: NDArray[Any], plane: Floats, tile: tuple[int, int]) -> NDArray[np.bool_]:
    return np.asarray(((corners >= 0) & (corners <= np.subtract(plane.shape, tile))).all(axis=1))


def _measure_sigma_between_rows(plane: Floats, corners: NDArray[np.int64], rows: int, columns: int) -> float:
    """Return the sigma of white noise that explains the smaller second differences down some tiles.

    Edges give the larger.
    """
    tiles = np.lib.stride_tricks.sliding_window_view(plane, (rows, columns))[corners[:, 0], corners[:, 1]]
    sizes = abs(np.diff(tiles, 2, axis=1)).ravel()
    kept = int(_SMALL_DIFFERENCE_SHARE * len(sizes))
    return float(
        np.partition(sizes, kept)[:kept].mean() / (_GAUSSIAN_SMALL_MEAN * np.sqrt(6))
    )  # the same mean for a unit Gaussian


def _select_usable_tiles(tiles: Floats, in_view: NDArray[np.bool_], layout: Layout) -> NDArray[Any]:
    """Return the indices of the tiles that stay in view, outside bars and clipped areas. No test may leave too few."""
    kept, level, room = tiles[:, VARIANCE] > _MIN_VARIANCE, tiles[:, LEVEL], 2 * np.sqrt(tiles[:, VARIANCE])
    if kept.mean() < _MIN_NOISY_SHARE:
        return np.flatnonzero(kept)[:0]
    # Letterbox bars and blown highlights are the plainest of all, but quieter than the picture.
    for test in (
        in_view,
        (level > room) & (level < layout.peak - room),
        (level >= _DARKEST_LEVEL) & (level <= _BRIGHTEST_LEVEL),
    ):
        if (kept & test).sum() >= _MIN_KEPT_SHARE * kept.sum():
            kept &= test
    return np.flatnonzero(kept)


def _average_typical_tiles(tiles: Floats) -> Floats:
    """Return the mean of some tiles, without those that motion did not explain."""
    usual = np.quantile(tiles[:, VARIANCE], _TYPICAL_QUANTILE, method="lower")
    return tiles[(tiles[:, VARIANCE] <= _MAX_TYPICAL_RATIO * usual) & (tiles[:, VARIANCE] >= usual / 2)].mean(axis=0)


def _extrapolate_to_no_texture(plainest: Floats, next_plainest: Floats) -> Floats:
    """Follow the line through two groups of tiles back to where all the texture is the noise's own."""
    step = next_plainest - plainest
    excess = plainest[TEXTURE] - (2 * plainest[VARIANCE] - plainest[ACROSS2])
    if min(excess, step[TEXTURE], step[VARIANCE]) <= 0:
        return plainest
    # Groups of much the same texture say little about the slope.
    distance = excess * step[TEXTURE] / (step[TEXTURE] ** 2 + _SLOPE_RIDGE * excess**2)
    return plainest - step * min(distance, _MAX_TEXTURE_SHARE * plainest[VARIANCE] / step[VARIANCE])
