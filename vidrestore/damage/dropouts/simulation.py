"""Dropouts and film dirt, made on purpose. Each function draws into planes of float32 levels."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from vidrestore.frames import Floats, Layout

_STREAK_SHARES = {"white": 0.34, "black": 0.16, "static": 0.2, "repeat": 0.2, "colour": 0.1}
_NEUTRAL = 128.0
_ONE_LINE_SHARE = 0.68  # of the dropouts
_COLOUR_LOST_SHARE = 0.8
_HAIR_SHARE = 0.17  # of the dirt
_BLOTCH_QUANTILE = 0.92  # the rest of the dirt is large
_DARK_SHARE = 0.62
_PIT_SHARE = 0.08


class Speck(NamedTuple):
    """A piece of dirt: how much of the picture it hides at each pixel from its top left corner on, and its level."""

    top: int
    left: int
    cover: Floats
    level: Floats


def add_streak(planes: Sequence[Floats], parity: int, layout: Layout, random: Generator) -> None:
    """Draw one dropout in the rows of one field: a line or a band, of a sort that is chosen at random."""
    height, width = planes[0].shape
    sort = random.choice(list(_STREAK_SHARES), p=list(_STREAK_SHARES.values()))
    length = 7 * np.exp(min(random.gamma(4, 0.53), 5))
    start, top = random.uniform(-length / 2, width), 2 * int(random.integers(max(height // 2, 1))) + parity
    lines = 1 if random.random() < _ONE_LINE_SHARE else min(1 + random.geometric(0.35), 10)
    ragged, soft = random.uniform(0, 0.25) * length, random.uniform(0.3, 2.5)
    fading = random.uniform(0.5, 5) if random.random() < (0.7 if sort == "white" else 0.15) else 0
    hue = random.normal(0, 40 if sort == "colour" else random.choice([0, 12, 30]), 2)
    opacity, colour_lost = min(random.uniform(0.4, 2.5), 1), sort == "colour" or random.random() < _COLOUR_LOST_SHARE
    x = np.arange(width, dtype=np.float32)
    for row in range(top, min(top + 2 * lines, height), 2):
        first, last = np.array([start, start + length]) + random.normal(0, ragged, 2) * (lines > 1)
        cover = np.clip(np.minimum(x - first, last - x) / (2 * soft) + 0.5, 0, 1)
        cover *= 1 if sort == "repeat" else opacity * np.exp(-fading * np.clip((x - first) / length, 0, 2))
        level = _make_streak_levels(sort, width, random)
        for index, plane in enumerate(planes):
            down, across = layout.step(index)
            line = min(row // 2 // down * 2 + parity, len(plane) - 1)
            is_chroma = index > 0 and not layout.rgb
            if sort == "repeat":
                value = plane[line - 2 if line >= 2 else line]
            elif is_chroma:
                value = _NEUTRAL + hue[index - 1] if colour_lost else plane[line]
            else:
                value = plane[line] if sort == "colour" else level
            share = _blur_row(cover, 1 + 1.5 * soft)[::across] if is_chroma else cover
            plane[line] += share * (value - plane[line])


def _make_streak_levels(sort: str, width: int, random: Generator) -> Floats:
    if sort != "static":
        return np.full(width, random.uniform(185, 255) if sort == "white" else random.uniform(0, 35), np.float32)
    hiss = _blur_row(random.standard_normal(width, np.float32), random.uniform(0.7, 4))
    return np.clip(random.uniform(90, 170) + random.uniform(40, 130) * hiss / max(hiss.std(), 1e-3), 0, 255)


def _blur_row(row: Floats, sigma: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(row[None], (0, 0), sigma, sigmaY=0.01)[0], np.float32)


def make_random_speck(shape: tuple[int, ...], random: Generator) -> Speck:
    """Return dust, a hair, or now and then a large blotch. Most are dark; those on a negative print white."""
    draw = random.random()
    if draw < _HAIR_SHARE:
        turns = np.cumsum(random.normal(random.normal(0, 0.04), 0.13, random.integers(15, 100))) + random.uniform(0, 7)
        points, thickness = np.cumsum([np.cos(turns), np.sin(turns)], axis=1).T, 1
    else:
        size = random.uniform(5, 14) if draw > _BLOTCH_QUANTILE else random.uniform(0.5, 4)
        points = np.cumsum(random.normal(0, size * 0.7, (random.integers(2, 7), 2)), axis=0)
        thickness = max(1, round(size * random.uniform(0.6, 2.2)))
    border = thickness // 2 + 9
    points = np.rint(points - points.min(axis=0) + border).astype(np.int32)
    mark = np.zeros(points.max(axis=0)[::-1] + border + 1, np.float32)
    cv2.polylines(mark, [points], False, (1.0,), thickness)
    soft = cv2.GaussianBlur(mark, (0, 0), random.uniform(0.4, 1.1 if draw < _HAIR_SHARE else 2.8))
    cover = np.clip(soft * random.uniform(1, 2) / soft.max(), 0, 1) * min(random.uniform(0.35, 1.3), 1)
    level = np.full(cover.shape, random.uniform(0, 45) if random.random() < _DARK_SHARE else random.uniform(200, 255))
    if random.random() < _PIT_SHARE:  # a pit in the emulsion has a rim of the other shade
        level, rim = level + (255 - 2 * level) * (1 - cover / cover.max()), cv2.GaussianBlur(cover, (0, 0), 2.0)
        cover = np.maximum(cover, rim)
    top, left = (int(random.integers(side)) - own // 2 for side, own in zip(shape, cover.shape, strict=True))
    return Speck(top, left, cover.astype(np.float32), level.astype(np.float32))


def add_speck(planes: Sequence[Floats], speck: Speck, layout: Layout, share: float = 1.0) -> None:
    """Lay a speck on a frame. A `share` under 1 is what a standards converter blends into the next frame."""
    for index, plane in enumerate(planes):
        down, across = layout.step(index)
        top, left = speck.top // down, speck.left // across
        inside = np.s_[max(-top, 0) : len(plane) - top, max(-left, 0) : plane.shape[1] - left]
        cover = share * speck.cover[::down, ::across][inside]
        under = plane[max(top, 0) :, max(left, 0) :][: len(cover), : cover.shape[1]]
        under += cover * ((_NEUTRAL if index and not layout.rgb else speck.level[inside]) - under)
