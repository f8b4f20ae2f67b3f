"""Find the last rows that head switching has torn.

The first of them continues the line above only after a shift. On a copy or a long-play tape each row may have
a shift of its own, and much noise; there it may show only that, from one row on, none continues the one above.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Layout

MAX_TORN_ROWS = 16
MIN_SKEW = 4  # pixels: a picture's own slants make smaller steps
_MIN_COLUMNS = 96
_COMPARED_ROWS = 24  # above those, which show how whole rows match
_MIN_ROWS = 2 * (MAX_TORN_ROWS + _COMPARED_ROWS)
_MAX_SKEW_SHARE = 8  # a line is at most one in this many of its pixels out of place
_SLOPE_SIGMA = 1.5  # pixels: a tape holds little that is finer, except its noise
_FAINT_SLOPE = 1.0  # levels a pixel: steeper ones count by their root, so that no one edge decides
_MIN_EVIDENCE = 0.08  # a difference of correlations
_MIN_REGAINED_SHARE = 0.4  # of the usual correlation, which a skew must give back
_RIVAL_RATIO = 2.0  # of a tear's evidence, over that of any row further up
_SKEW_SPREAD = 1.5  # pixels, by which a steady tear varies
_MIN_USUAL_MATCH = 0.15  # between whole rows, without which ragged ones do not show
_RAGGED_SHARE = 0.35  # of that, under which a row is ragged
_MIN_RAGGED_ROWS = 4  # a half line ends many a clean picture


class Tear(NamedTuple):
    """The torn `rows` at the bottom of a frame, and whether the picture in them can be traced to its place."""

    rows: int = 0
    is_traceable: bool = False


def match_lines(lines: Floats, above: Floats) -> Floats:
    """Return each line's correlation with another, for each number of pixels by which it may lie to the right.

    The last axis runs from the largest skew to the left, through none in its middle, to the largest to the right.
    """
    return np.asarray(_match_halves(_measure_slopes(lines), _measure_slopes(above)).sum(axis=0))


def find_tear(lumas: Sequence[NDArray[Any]], layout: Layout) -> Tear:
    """Return the tear that most of these frames have."""
    height, width = lumas[0].shape
    if height < _MIN_ROWS or width < _MIN_COLUMNS:
        return Tear()
    bottoms = np.stack([layout.to_levels(luma[-MAX_TORN_ROWS - _COMPARED_ROWS - 4 :]) for luma in lumas])
    slopes = _measure_slopes(bottoms)
    halves = _match_halves(slopes[:, 2:], slopes[:, :-2])
    in_place = halves.sum(axis=0)[..., halves.shape[-1] // 2].mean(axis=0)
    usual = float(np.median(in_place[:-MAX_TORN_ROWS]))
    chance = _match_halves(slopes[:, 2:], -slopes[:, :-2, ::-1]).sum(axis=0)
    chance = np.maximum(chance, _MIN_REGAINED_SHARE * usual)
    varying = np.median(_weigh_skews(halves, chance), axis=0)
    # On faint detail only the sum of many frames shows a skew, and then only a steady one.
    steady = _weigh_skews(spread_skews(halves.mean(axis=1)), spread_skews(chance.mean(axis=0)))
    evidence = np.maximum(varying, steady)
    if rows := _count_skewed_rows(evidence):
        return Tear(rows, is_traceable=True)
    if usual < _MIN_USUAL_MATCH:
        return Tear()
    rows = _count_ragged_rows(in_place / usual, np.square(slopes).mean(axis=(0, 2)))
    return Tear(rows, bool(rows and evidence[-rows:][:2].min() > _MIN_EVIDENCE / 2))


def _count_skewed_rows(evidence: Floats) -> int:
    """Count from the first row that, with the next, has far more evidence of a skew than any further up."""
    both_fields = (evidence[1:] + evidence[:-1]) / 2
    needed = _MIN_EVIDENCE + _RIVAL_RATIO * both_fields[: -MAX_TORN_ROWS - 1].max(initial=0)
    weaker_field = np.minimum(evidence[1:], evidence[:-1])  # a pattern in the picture can line up in one by chance
    torn = np.flatnonzero(((both_fields > needed) & (weaker_field > needed / 2))[1 - MAX_TORN_ROWS :])
    return MAX_TORN_ROWS - int(torn[0]) if len(torn) else 0


def _count_ragged_rows(matches: Floats, energies: Floats) -> int:
    """Count from the row at which the rows suddenly, and for good, stop matching those above, though they hold detail.

    `matches` are shares of the usual one.
    """
    is_busy = energies > np.median(energies[:-MAX_TORN_ROWS]) / 2
    for rows in range(MAX_TORN_ROWS, _MIN_RAGGED_ROWS - 1, -1):
        ragged = matches[-rows:][is_busy[-rows:]]
        is_sudden = matches[-rows:][:2].max() < _RAGGED_SHARE and matches[-rows - 4 : -rows].mean() > 2 * _RAGGED_SHARE
        if is_sudden and len(ragged) >= _MIN_RAGGED_ROWS and ragged.mean() < _RAGGED_SHARE:
            return rows
    return 0


def _weigh_skews(halves: Floats, chance: Floats) -> Floats:
    """Return by how much each row's best skew beats every other reading of that row, but for the first two rows.

    Those are no skew, chance, a slant that the row above has too, and something that crosses only one half.
    """
    reach = halves.shape[-1] // 2
    own, above = halves[..., 2:, :], halves[..., :-2, :]
    is_skew = abs(np.arange(-reach, reach + 1)) >= MIN_SKEW
    best = np.where(is_skew, own.sum(axis=0), -1).argmax(axis=-1)[None, ..., None]
    skewed, slanted = (np.take_along_axis(rows, best, -1)[..., 0] for rows in (own, above))
    in_place = own[..., reach - 1 : reach + 2].max(axis=-1)
    rivals = np.max([in_place.sum(axis=0), slanted.sum(axis=0), chance[..., 2:, :].max(axis=-1)], axis=0)
    return np.asarray(skewed.sum(axis=0) - rivals + 2 * np.minimum(skewed - in_place, 0).sum(axis=0))


def spread_skews(matches: Floats) -> Floats:
    """Return the results of `match_lines`, blurred by as much as a steady tear varies."""
    rows = np.ascontiguousarray(matches).reshape(-1, matches.shape[-1])
    return np.asarray(cv2.GaussianBlur(rows, (0, 1), _SKEW_SPREAD), np.float32).reshape(matches.shape)


def _measure_slopes(lines: Floats) -> Floats:
    smooth = cv2.GaussianBlur(np.ascontiguousarray(lines).reshape(-1, lines.shape[-1]), (0, 1), _SLOPE_SIGMA)
    slopes = np.gradient(smooth, axis=1).reshape(lines.shape)
    return np.asarray(slopes / np.sqrt(abs(slopes) + _FAINT_SLOPE), np.float32)


def _match_halves(slopes: Floats, above: Floats) -> Floats:
    """Return the left and the right half's parts of `match_lines`, along a new first axis."""
    width = slopes.shape[-1]
    reach = width // _MAX_SKEW_SHARE
    length, is_left = cv2.getOptimalDFTSize(width + reach), np.arange(width) < width // 2
    spectra = np.fft.rfft([slopes * is_left, slopes * ~is_left], length) * np.fft.rfft(above, length).conj()
    products = np.roll(np.fft.irfft(spectra, length), reach, axis=-1)[..., : 2 * reach + 1]
    powers = [np.square(each).sum(axis=-1, keepdims=True) + 1e-2 * width for each in (slopes, above)]
    return np.asarray(products / np.sqrt(powers[0] * powers[1]), np.float32)
