"""Measure the shifts of a picture's lines from that picture alone: against the lines around, and the blanking."""

from dataclasses import dataclass

import cv2
import numpy as np

from vidrestore.damage.jitter.banded import BandedEquations
from vidrestore.damage.jitter.blanking import measure_edge_shifts
from vidrestore.damage.jitter.rows import (
    LineValues,
    Offsets,
    compare_segments,
    difference_lines,
    halve_lines,
    join_halves,
    measure_agreement,
    measure_half_lines,
    shift_lines,
)
from vidrestore.frames import Floats

STEP = (-1.0, 1.0)
BEND = (-0.5, 1.0, -0.5)
"""The taps that compare a line with the one above, and with the mean of the two around it."""

_SCENE_STEP = 0.3  # pixels: the step from line to line that a picture's own shapes make
_SCENE_BEND = 0.1  # pixels: the same, for a bend
_LARGE_STEP_POWER = 0.5  # pixels squared: larger steps than this take several rounds to measure
_MIN_CHANGE_POWER = 0.01  # pixels squared: a change of the steps that is not worth a closer look
_MIN_EDGE_AGREEMENT = 2.5  # times chance
_SEARCH_PIXELS = 12_000
_REFINING_ROUNDS = {False: 3, True: 1}  # for large steps, by whether the measurement is coarse
_STEP_SHRINKAGE = 6  # over the steps' power: pulls the first guess's steps towards zero
_SHIFT_SHRINKAGE = 2  # the same, for its shifts
_MIN_STEP_POWER = 0.01  # pixels squared
_VARIANCE_FLOOR = 0.1  # pixels squared
_MIN_THUMBNAIL_SIDE = 32


@dataclass(frozen=True)
class SpatialOffsets:
    """A picture's `lines`, straightened by a first `guess` so that their motion can be followed.

    Their samples are `scale` pixels apart. The `steps`, the `bends` and the `edges` of the blanking are those of
    the picture as it came.
    """

    lines: Floats
    scale: int
    thumbnail: np.ndarray
    guess: LineValues
    steps: LineValues
    bends: Offsets
    edges: Offsets


def measure_line_steps(narrow: Floats, rounds: int = 2) -> Offsets:
    """Return each line's offset from the one above, in its left half and its right half, from `halve_lines`."""
    parts = measure_half_lines(compare_segments(narrow[1:], narrow[:-1]), _SCENE_STEP / 2, rounds)
    return Offsets(2 * parts.pixels, 4 * parts.variance)


def score_step_change(steps: Offsets, later: Offsets) -> float:
    """Return how far above chance the two halves agree on how the steps changed. A diagonal's steps do not change."""
    change, weights = later.pixels - steps.pixels, 1 / (later.variance + steps.variance).sum(axis=0)
    left, right = change - (change * weights).sum(axis=1, keepdims=True) / weights.sum()
    return (
        measure_agreement(left, right, weights)
        if (left * right * weights).sum() > _MIN_CHANGE_POWER * weights.sum()
        else 0.0
    )


def measure_picture(luma: np.ndarray, unit: int, coarse: bool) -> SpatialOffsets:
    """Measure a picture's stored luma. If `coarse`, all but the edges are measured at half the width."""
    narrow = halve_lines(luma, unit)
    steps = measure_line_steps(narrow)
    joined = join_halves(steps)
    edges = _merge_trusted_edges(measure_edge_shifts(luma, unit), joined)
    guess = _guess_line_shifts(steps, edges)
    for _ in range(_REFINING_ROUNDS[coarse] if _measure_step_power(steps) > _LARGE_STEP_POWER else 0):
        left_over = measure_line_steps(shift_lines(narrow, guess / 2))
        guess = _guess_line_shifts(Offsets(left_over.pixels + np.diff(guess), left_over.variance), edges)
    lines = narrow if coarse else luma / np.float32(unit)
    return straighten_and_measure(lines, 2 if coarse else 1, guess, joined.pixels, edges)


def straighten_and_measure(
    lines: Floats, scale: int, guess: LineValues, steps: LineValues, edges: Offsets
) -> SpatialOffsets:
    """Shift lines by a guess, and measure the bends that are left. Samples are `scale` pixels apart."""
    lines = shift_lines(lines, guess / scale)
    if scale == 1:
        lines = np.asarray(cv2.blur(lines, (2, 1)), np.float32)
    around = np.asarray(cv2.addWeighted(lines[:-2], 0.5, lines[2:], 0.5, 0), np.float32)
    bends = join_halves(measure_half_lines(compare_segments(lines[1:-1], around), _SCENE_BEND / scale))
    bends = Offsets(scale * bends.pixels - np.diff(guess, 2) / 2, scale**2 * bends.variance)
    down = max((lines.size * scale / _SEARCH_PIXELS / 2) ** 0.5, 1)
    across = 2 * down / scale
    size = max(int(lines.shape[1] / across), _MIN_THUMBNAIL_SIDE), max(int(len(lines) / down), _MIN_THUMBNAIL_SIDE)
    thumbnail = cv2.convertScaleAbs(cv2.resize(cv2.blur(lines, (int(across) | 1, int(down) | 1)), size))
    return SpatialOffsets(lines, scale, thumbnail, guess, steps, bends, edges)


def _measure_step_power(steps: Offsets) -> float:
    """Return the mean square, in pixels squared, of the part of the steps that both halves share."""
    weights = 1 / (steps.variance[0] + steps.variance[1])
    return max(float((steps.pixels[0] * steps.pixels[1]) @ weights / weights.sum()), _MIN_STEP_POWER)


def _guess_line_shifts(steps: Offsets, edges: Offsets) -> LineValues:
    """Estimate each line's horizontal shift, in pixels, from one picture.

    The fit is biased towards zero, because a diagonal edge in the scene also offsets each line from the last.
    """
    power, steps = _measure_step_power(steps), join_halves(steps)
    equations = BandedEquations(edges.pixels.shape, len(STEP))
    weights = 1 / steps.variance + _STEP_SHRINKAGE / power
    equations.add(STEP, steps.pixels / steps.variance / weights, weights)
    equations.add((1.0,), edges.pixels, 1 / edges.variance)
    return equations.factorise(_SHIFT_SHRINKAGE / power)(equations.right)


def _merge_trusted_edges(edges: list[Offsets], steps: Offsets) -> Offsets:
    """Average the blanking edges that move with the picture, or with each other. A border added later does neither."""
    total, weight = np.zeros(len(steps.pixels) + 1), np.full(len(steps.pixels) + 1, 1e-6)
    both = len(edges) == 2 and _offsets_agree(*(difference_lines(edge, 3) for edge in edges))
    for edge in edges:
        if both or _offsets_agree(difference_lines(edge, 1), steps):
            total += edge.pixels / edge.variance
            weight += 1 / edge.variance
    return Offsets(total / weight, 1 / weight)


def _offsets_agree(first: Offsets, second: Offsets) -> bool:
    return (
        measure_agreement(first.pixels, second.pixels, 1 / (first.variance + second.variance + _VARIANCE_FLOOR))
        > _MIN_EDGE_AGREEMENT
    )
