"""Reads the colours of a shot: its darkest and brightest values, the colour of its edges, and a sample of its pixels.

Everything here is gamma-coded R, G and B, with black at 0 and white at 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Mask

THUMBNAIL = (160, 120)
"""The columns and rows on which a frame is read. Each covers enough pixels to average noise and combing away."""
LUMA = np.array([0.299, 0.587, 0.114], np.float32)
Colour = NDArray[np.float64]

_RIM = 4  # thumbnail pixels inside the bars, where blanking and head switching lie
_MAX_BAR_LEVEL = 0.15
_MAX_BAR_SPREAD = 0.02
_MAX_BAR_SHARE = 0.3  # of the frame, at each side
_MIN_BAR_STEP = 0.03  # from a bar to the line just inside it, along half of its length
_LETTERING_ZONE = 0.27  # of the rows at the top and at the bottom, where cameras and decks write
_STROKE = np.ones((5, 5), np.uint8)
_LETTER = np.ones((7, 9), np.uint8)
_MIN_STROKE_CONTRAST = 0.3  # of the range of the frame's middle
_PERCENTILES = (0.2, 99.7)
_SHOT_QUANTILE = 0.25  # of the frames may be darker or brighter than the reading, as in a fade or a flash
_MIN_RANGE = 0.04  # a picture with less has nothing to go by
_CARD_TOLERANCE = 0.012  # within which the pixels of a card's background are alike
_CARD_INK_CONTRAST = 0.35  # of the range
_MAX_CARD_SHADING = 0.1  # the share of pixels that are neither background nor next to lettering
_EDGE_SHARE = 0.2  # of the pixels count as edges
_EDGE_TINT_WIDTH = 0.12  # in the logarithm of a ratio of channels
_KEPT_PIXELS = 3000


class Reading(NamedTuple):
    """Each channel's `low` and `high` value, the usual `edge_tint`, and some `pixels` as rows.

    Most edges are changes of light and not of paint, so they rise alike in all channels unless the channels' gains
    differ. `edge_tint` is the logarithm of those gains, around zero, and `edge_agreement` the share of edges near it.
    """

    low: Colour
    high: Colour
    edge_tint: Colour
    edge_agreement: float
    pixels: Floats


def read_picture(thumbnail: Floats) -> Reading | None:
    """Return the colours of a `THUMBNAIL` without its bars and burnt-in text, or None for a card or an even picture."""
    picture = _cut_off_bars(thumbnail)
    luma = picture @ LUMA
    usable = ~_find_lettering(luma)
    pixels = picture[usable]
    low, high = np.percentile(pixels, _PERCENTILES, axis=0)
    if (high - low).max() < _MIN_RANGE or _is_card(luma):
        return None
    return Reading(low, high, *_measure_edge_tint(picture, usable), _thin_out(pixels))


def pool_readings(readings: Sequence[Reading]) -> Reading:
    """Return one reading for several frames or shots."""
    lows, highs, tints, agreements, pixels = zip(*readings, strict=True)
    return Reading(
        np.quantile(lows, _SHOT_QUANTILE, axis=0),
        np.quantile(highs, 1 - _SHOT_QUANTILE, axis=0),
        np.median(tints, axis=0),
        float(np.median(agreements)),
        _thin_out(np.concatenate(pixels)),
    )


def _thin_out(pixels: Floats) -> Floats:
    return pixels[np.linspace(0, len(pixels) - 1, min(_KEPT_PIXELS, len(pixels))).astype(int)]


def _cut_off_bars(thumbnail: Floats) -> Floats:
    luma = thumbnail @ LUMA
    top, bottom, left, right = (_count_bar_lines(lines) + _RIM for lines in (luma, luma[::-1], luma.T, luma.T[::-1]))
    return np.ascontiguousarray(thumbnail[top:-bottom, left:-right])


def _count_bar_lines(lines: Floats) -> int:
    """Count the first lines that are evenly dark, but for any subtitle, if a step follows them."""
    lines = lines[: int(_MAX_BAR_SHARE * len(lines))]
    darker, lighter = np.percentile(lines, (10, 40), axis=1)
    level = lighter[_RIM // 2]
    is_bar = (abs(lighter - level) < _MAX_BAR_SPREAD) & (lighter - darker < _MAX_BAR_SPREAD)
    is_bar[: _RIM // 2] = True
    count = int(is_bar.argmin())
    inside = np.median(lines[min(count + 1, len(lines) - 1)])
    return count if level < _MAX_BAR_LEVEL and inside > level + _MIN_BAR_STEP else 0


def _find_lettering(luma: Floats) -> Mask:
    """Mark what lies near a thin, strong stroke at the top or the bottom. Some picture goes too, which does no harm."""
    zone = int(_LETTERING_ZONE * len(luma))
    low, high = np.percentile(luma[zone:-zone], (1, 99))
    bright, dark = (cv2.morphologyEx(luma, kind, _STROKE) for kind in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT))
    strokes = np.maximum(bright, dark) > _MIN_STROKE_CONTRAST * max(high - low, _MIN_RANGE)
    marked = cv2.dilate(strokes.astype(np.uint8), _LETTER) > 0
    marked[zone:-zone] = False
    return marked


def _is_card(luma: Floats) -> bool:
    """Say whether a picture is only a smooth background with lettering or flat shapes on it."""
    steps = cv2.morphologyEx(luma, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    ink = cv2.dilate(steps, _STROKE) > _CARD_INK_CONTRAST * np.ptp(luma)
    shaded = steps > _CARD_TOLERANCE * max(float(luma.max()), _MIN_RANGE) * 2
    return bool((shaded & ~ink).mean() < _MAX_CARD_SHADING * (~ink).mean() and ink.any())


def _measure_edge_tint(picture: Floats, usable: Mask) -> tuple[Colour, float]:
    """Return the commonest ratio of the channels' steps where all three rise together, and its share of edges."""
    steps = np.concatenate(
        [(picture[2:] - picture[:-2])[usable[1:-1]], (picture[:, 2:] - picture[:, :-2])[usable[:, 1:-1]]]
    )
    heights = steps.sum(axis=1)
    steps *= np.sign(heights)[:, None]
    edges = (abs(heights) > np.quantile(abs(heights), 1 - _EDGE_SHARE)) & (steps.min(axis=1) > 0)
    if not edges.any():
        return np.zeros(3), 0.0
    tints = np.log(steps[edges])
    tints -= tints.mean(axis=1, keepdims=True)
    mode = find_mode(tints, abs(heights[edges]), np.median(tints, axis=0), _EDGE_TINT_WIDTH)
    agreeing = np.linalg.norm(tints - mode, axis=1) < _EDGE_TINT_WIDTH
    return mode, float(agreeing.sum() / (_EDGE_SHARE * len(steps)))


def find_mode(points: Floats, weights: Floats, start: Colour, width: float) -> Colour:
    """Return the nearest peak in the density of some weighted points, by mean shift with a long-tailed kernel."""
    centre = start
    for _ in range(6):
        nearness = weights / (1 + np.square((points - centre) / width).sum(axis=1)) ** 2
        centre = nearness @ points / nearness.sum()
    return np.asarray(centre, float)
