"""Draws scratches: each sways and trembles about a column of its own, and its depth varies along the film."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats, Layout

_STANDARD_COLUMNS = 720
_SHADES = (16.0, 235.0)  # levels: dirt in a groove in the base, and a cut through the emulsion
_TREMBLE_COLUMNS = 0.3
_DEPTH_VARIATION = 0.25
_NEUTRAL = 128.0


@dataclass(frozen=True)
class Scratch:
    """A scratch at `place`, a share of the width, which sways by `sway` columns once in `period` pictures."""

    place: float
    sway: float
    period: float
    lean: float
    width: float
    opacity: float
    shade: float


def make_random_scratch(random: np.random.Generator) -> Scratch:
    """Return a scratch of a usual size and depth."""
    place, sway, period, lean, width, opacity = random.uniform(
        [0.08, 1, 15, -1.5, 0.6, 0.3], [0.92, 4, 60, 1.5, 1.3, 0.7]
    )
    return Scratch(place, sway, period, lean, width, opacity, random.choice(_SHADES))


def draw_scratch(
    planes: tuple[Floats, ...], scratch: Scratch, time: float, layout: Layout, random: np.random.Generator
) -> None:
    """Draw a scratch into a frame's planes of levels. `time` counts frames."""
    from scipy.ndimage import gaussian_filter1d  # slow to load

    rows, columns = planes[0].shape
    scale = max(columns / _STANDARD_COLUMNS, 1)
    wander = scratch.sway * np.sin(2 * np.pi * (time / scratch.period + scratch.place)) + random.normal(
        0, _TREMBLE_COLUMNS
    )
    centres = scratch.place * columns + scale * (wander + scratch.lean * np.linspace(-0.5, 0.5, rows))
    variation = gaussian_filter1d(random.standard_normal(rows), rows / 40, mode="wrap")
    depths = np.clip(scratch.opacity * (1 + _DEPTH_VARIATION * variation / (variation.std() + 1e-9)), 0, 1)
    opacity = depths[:, None] / (1 + ((np.arange(columns) - centres[:, None]) / (1.2 * scale * scratch.width)) ** 4)
    for index, plane in enumerate(planes):
        down, across = layout.step(index)
        shade = _NEUTRAL if index and not layout.rgb else scratch.shade
        covered = np.add.reduceat(opacity[::down], np.arange(0, columns, across), axis=1) / across
        plane += covered * (shade - plane)
