"""Decides whether a letterbox or a pillarbox holds through the output, so that cutting it off loses nothing.

Two measurements must agree. The sampled `bars` end at an edge, which the black of a dark scene does not. The `borders`
of single frames show whatever reaches into a bar, such as a subtitle or a recording of full height.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Sides

TOLERANCE = 4
"""The lines by which two measurements of one bar may differ."""

_MIN_INTRUSION_FRAMES = 3  # anything briefer in a bar is a dropout, or a glitch of the deck
_MAX_WIDTH_RATIO = 2  # between opposite bars


def find_lasting_borders(borders: NDArray[np.uint16]) -> Sides:
    """Return the lines at each side that stay black through consecutive frames, given a row of four for each frame."""
    if not len(borders):
        return 0, 0, 0, 0
    windows = np.lib.stride_tricks.sliding_window_view(borders, min(_MIN_INTRUSION_FRAMES, len(borders)), axis=0)
    top, bottom, left, right = windows.max(axis=-1).min(axis=0).tolist()
    return top, bottom, left, right


def choose_box(bars: Sequence[Sides], borders: Sequence[Sides]) -> Sides:
    """Return the bars that hold, from those of each segment and any measurements of the borders that stay black.

    Opposite bars hold together or not at all.
    """

    def choose_pair(sides: slice) -> tuple[int, int]:
        pairs = np.array(bars)[:, sides]
        pairs = pairs[pairs.all(axis=1)]
        if not len(pairs):
            return 0, 0
        sampled = pairs.min(axis=0)
        held = np.minimum(sampled, np.min(borders, axis=0)[sides])
        # A narrower letterbox takes as much from both bars, and a subtitle takes from one.
        if np.ptp(sampled - held) > TOLERANCE or held.max() > _MAX_WIDTH_RATIO * held.min():
            return 0, 0
        return (int(held[0]), int(held[1])) if held.min() > TOLERANCE else (0, 0)

    return *choose_pair(slice(0, 2)), *choose_pair(slice(2, 4))
