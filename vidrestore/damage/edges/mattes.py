"""Mattes: black bars that were laid over a picture after it was blurred. Deconvolution would make their edges ring.

So the engine sees the picture continued there, fading into the bar, and the bar is put back afterwards. A frame
in which something shows in that strip, such as a subtitle, is restored as it is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.edges.finding import MAX_BLACK, view_from_side
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.problem import Problem

_STRIP_LINES = 16  # luma lines beside the picture
_FADE = 0.2, 0.8  # from the strip's outer side: where the continued picture begins to show, and where it is whole
_MAX_EMPTY_LEVEL = 20.0  # levels over the bar, in the mean of 3x3 pixels
_RIM_LINES = 20  # along a side, in which an edge is looked for
_AVERAGED_PIXELS = 32  # along those lines
_MIN_EDGE_HEIGHT = 24.0  # levels
_MAX_STEEPNESS_RATIO = 1.5  # times the steepest edge that a kernel allows
_MAX_RINGING_SHARE = 0.25  # of a side's length


def would_ring(lumas: Sequence[NDArray[Any]], kernel: Floats, problem: Problem) -> bool:
    """Say whether a side that is no matte has an edge that never went through this blur, as blanking may."""

    def would_side_ring(side: int) -> bool:
        rims = [view_from_side(luma, side)[_count_guard_lines(side, problem) :][:_RIM_LINES] for luma in lumas]
        rim = problem.layout.to_levels(np.median(rims, axis=0))
        profiles = cv2.resize(rim, (max(rim.shape[1] // _AVERAGED_PIXELS, 1), len(rim)), interpolation=cv2.INTER_AREA)
        steepest = abs(profiles[2:] - profiles[:-2]).max(axis=0, initial=0)  # two lines on, within one field
        allowed = np.convolve(kernel.sum(axis=1 - side // 2), (1, 1)).max() * np.ptp(profiles, axis=0)
        return bool(
            np.mean(steepest > np.maximum(_MAX_STEEPNESS_RATIO * allowed, _MIN_EDGE_HEIGHT)) > _MAX_RINGING_SHARE
        )

    return any(would_side_ring(side) for side in range(4) if not problem.mattes[side])


def hide_mattes(picture: Picture, problem: Problem) -> Picture:
    """Return the picture continued into its mattes, for the engine."""
    planes, layout = list(picture.planes), problem.layout
    for index, side in _list_blurred_sides(len(planes), problem):
        if not all(_is_bar_empty(source.frame[0], side, problem) for source in picture.sources):
            continue
        planes[index] = planes[index].copy()
        lines, (start, _, end) = view_from_side(planes[index], side), _locate_strip(index, side, problem)
        if side < 2 and picture.parity is not None:
            first = (picture.parity + side * (len(lines) - 1)) % 2
            lines, start, end = lines[first::2], (start - first + 1) // 2, (end - first + 1) // 2
        if start < end and 2 * end - start < len(lines):
            mirror, bar = layout.to_levels(lines[2 * end - start : end : -1]), layout.to_levels(lines[start:end])
            mirror = 2 * layout.to_levels(lines[end]) - mirror  # a plain mirror would leave a crease, which rings too
            fade = np.interp(np.linspace(0, 1, end - start), _FADE, (0 if start else 1, 1))
            share = (np.sin(np.pi / 2 * fade) ** 2).astype(np.float32)[:, None]
            lines[start:end] = layout.to_stored(bar + share * (mirror - bar))
    return replace(picture, planes=tuple(planes))


def put_back_mattes(frame: Planes, stored: Planes, problem: Problem) -> Planes:
    """Return a frame, in levels, with its bars back and free of noise.

    A line that is half bar is dimmed as much as it was.
    """
    planes, scale = list(frame), problem.scale
    for index, side in _list_blurred_sides(len(planes), problem):
        if not _is_bar_empty(stored[0], side, problem):
            continue
        planes[index] = planes[index].copy()
        start, black, end = _locate_strip(index, side, problem)
        lines = view_from_side(planes[index], side)
        source = problem.layout.to_levels(view_from_side(stored[index], side)[: end + 1])
        bar = source[max(start, math.ceil(_count_guard_lines(side, problem) / problem.layout.step(index)[0])) : black]
        level = bar.mean() if bar.size else source[start].mean()
        lines[start * scale : black * scale] = level
        lit = source[black : end + 1] - level
        shares = ((lit[:-1] * lit[-1]).sum(axis=1) / (np.square(lit[-1]).sum() + 1)).clip(0, 1).repeat(scale)
        half = lines[black * scale : end * scale]
        half[:] = level + shares[: len(half), None] * (half - level)
    return tuple(planes)


def _list_blurred_sides(planes: int, problem: Problem) -> Iterator[tuple[int, int]]:
    """Yield each plane and side at which a kernel reaches across a matte's edge."""
    for index in range(planes):
        if (kernel := problem.get_kernel(index)) is not None:
            yield from ((index, side) for side in range(4) if problem.mattes[side] and kernel.shape[side // 2] > 1)


def _locate_strip(plane: int, side: int, problem: Problem) -> tuple[int, int, int]:
    """Return, in a plane's lines from that side, where the strip starts, where black ends, and where the picture is
    whole.
    """
    step, matte = problem.layout.step(plane)[side // 2], problem.mattes[side]
    return max(matte - _STRIP_LINES, 0) // step, problem.bars[side] // step, math.ceil(matte / step)


def _count_guard_lines(side: int, problem: Problem) -> int:
    return problem.guard_rows[side] if side < 2 else 0


def _is_bar_empty(luma: NDArray[Any], side: int, problem: Problem) -> bool:
    start, black, _ = _locate_strip(0, side, problem)
    bar = problem.layout.to_levels(view_from_side(luma, side)[max(start, _count_guard_lines(side, problem)) : black])
    return bool(
        bar.size and (level := bar.mean()) < MAX_BLACK and cv2.blur(bar, (3, 3)).max() < level + _MAX_EMPTY_LEVEL
    )
