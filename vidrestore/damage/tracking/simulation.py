"""What a deck that mistracks makes of clean pictures."""

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from vidrestore.damage.jitter.rows import shift_plane_lines
from vidrestore.frames import Floats, Layout, Picture

_CROSSING_PICTURES = (40, 70)  # that the band takes to cross the picture
_TEAR_SIGMA = 5.0  # pixels, in the middle of the band
_SWITCHING_ROWS = 6
_SWITCHING_SKEW = (8, 20)  # pixels
_FLAG = (10, 20)  # pixels
_FLAG_ROWS = 14  # over which it decays
_JUMP_SHARE = 0.08  # of the pictures
_JUMP_ROWS = (-6, -4, -2, 2, 4, 6)
_SNOW_SIGMA = 2.5  # pixels along a line
_SNOW_LEVELS = (170, 60)  # its mean and its sigma
_SNOW_COVER = 0.6  # of the middle line
_NEUTRAL_CHROMA = 128


def mistrack(
    pictures: Iterator[Picture], layout: Layout, rows: float, random: np.random.Generator
) -> Iterator[Picture]:
    """Yield the pictures with a drifting band of so many rows, jumps, a flagging top and torn last rows."""
    place, drift = random.uniform(0.3, 0.7), random.choice([-1, 1]) / random.uniform(*_CROSSING_PICTURES)
    skew, flag = (random.choice([-1, 1]) * random.uniform(*sizes) for sizes in (_SWITCHING_SKEW, _FLAG))
    for number, picture in enumerate(pictures):
        height = len(picture.planes[0])
        distances = (np.arange(height) / height - place - number * drift + 0.5) % 1 - 0.5
        weakness = np.clip(1.5 - 3 * abs(distances) * height / rows, 0, 1).astype(np.float32)
        shifts = weakness * random.normal(0, _TEAR_SIGMA, height)
        shifts += flag * random.uniform(0.7, 1.3) * np.exp(-np.arange(height) / _FLAG_ROWS)
        shifts[-_SWITCHING_ROWS:] += skew + random.normal(0, 1)
        jump = random.choice(_JUMP_ROWS) if random.random() < _JUMP_SHARE else 0
        cover, snow = _draw_snow(weakness, picture.planes[0].shape[1], random)
        planes = []
        for index, plane in enumerate(picture.planes):
            down = layout.step(index)[0]
            plane = shift_plane_lines(plane, shifts, layout.step(index), 2)
            if index and not layout.rgb:
                plane += weakness[::down, None] * (_NEUTRAL_CHROMA - plane)
            else:
                plane += cover * (snow - plane)
            planes.append(plane[(np.arange(len(plane)) - jump // (2 * down) * 2).clip(0, len(plane) - 1)])
        yield replace(picture, planes=tuple(planes))


def _draw_snow(weakness: Floats, width: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return how far snow covers each pixel, and its levels."""
    noise = random.standard_normal((2 * len(weakness), width), np.float32)
    noise = cv2.GaussianBlur(noise, (0, 1), _SNOW_SIGMA) * np.float32((2 * np.pi**0.5 * _SNOW_SIGMA) ** 0.5)
    gate, levels = np.split(noise, 2)
    cover = np.clip(2 * (np.tanh(gate) + 2 * _SNOW_COVER * weakness[:, None] ** 2 - 1), 0, 1)
    return cover, np.clip(_SNOW_LEVELS[0] + _SNOW_LEVELS[1] * levels, 16, 235)
