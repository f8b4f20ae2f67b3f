"""Black out the frame's edges, or cut them off.

That is the last thing done to a frame, so the repairs still see them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from vidrestore.damage.edges.finding import SIDES, WIDEST_BLANKING
from vidrestore.damage.edges.letterbox import TOLERANCE
from vidrestore.errors import UsageError
from vidrestore.findings import Line
from vidrestore.frames import Layout, Planes, Sides
from vidrestore.problem import Problem

_NEUTRAL_CHROMA = 128


def plan_trims(problem: Problem, untidy: Sides, shape: tuple[int, int], interlaced: bool) -> Problem:
    """Return the problem with the sides that its config covers and crops.

    If the output is `interlaced`, rows keep their fields.
    """
    config, (down, across) = problem.config, problem.layout.chroma_step
    down *= 2 if interlaced else 1
    asked = config.crop or (0, 0, 0, 0)
    for side, size, unit in (("top", asked[0], down), ("left", asked[2], across)):
        if size % unit:
            reason = "the fields would change places" if interlaced and side == "top" else "the colour would be moved"
            lower = size - size % unit
            raise UsageError(f"--crop: with {size} off the {side}, {reason}; use {lower} or {lower + unit}")
    top, bottom = _round_margins(*untidy[:2], shape[0], max(down, 2))
    left, right = _round_margins(*untidy[2:], shape[1], max(across, 2))
    cropped = asked
    if config.edges == "crop":
        cropped = max(top, asked[0]), max(bottom, asked[1]), max(left, asked[2]), max(right, asked[3])
    if min(compute_cropped_shape(shape, cropped)) < 1:
        raise UsageError("--crop: {},{},{},{} leaves nothing of a picture of {}x{}".format(*cropped, *shape[::-1]))
    covered = (top, bottom, left, right) if config.edges == "cover" else (0, 0, 0, 0)
    return replace(problem, cropped=cropped, covered=covered)


def _round_margins(before: int, after: int, length: int, unit: int) -> tuple[int, int]:
    """Widen two opposite margins until they end on multiples of `unit`."""
    return math.ceil(before / unit) * unit, after and length - (length - after) // unit * unit


def describe_trims(problem: Problem, shape: tuple[int, int]) -> list[Line]:
    """Return the lines that say what will be done to the edges, if anything was asked."""

    def list_sides(sides: Sides) -> str:
        return ", ".join(f"{size} at the {side}" for side, size in zip(SIDES, sides, strict=True) if size)

    lines = []
    if any(problem.covered):
        lines.append(Line("Edges", f"black out {list_sides(problem.covered)}"))
    if any(problem.cropped):
        rows, columns = compute_cropped_shape(shape, problem.cropped)
        lines.append(Line("Edges", f"cut off {list_sides(problem.cropped)}, which leaves {columns}x{rows}"))
    if not lines and problem.config.edges != "keep":
        lines.append(Line("Edges", f"none found to {problem.config.edges}"))
    if problem.config.edges == "crop" and problem.config.segments:
        return [Line("Edges", "; ".join([lines[0].text, *_describe_boxes(problem, shape)]))]
    return lines


def _describe_boxes(problem: Problem, shape: tuple[int, int]) -> Iterator[str]:
    """Yield what becomes of a letterbox and of a pillarbox. Narrow bars are only blanking."""
    for name, first, length in (("letterbox", 0, shape[0]), ("pillarbox", 2, shape[1])):
        boxed, bars, cropped = (min(each[first : first + 2]) for each in (problem.boxed, problem.bars, problem.cropped))
        if boxed > WIDEST_BLANKING * length:
            yield f"that takes off a {name}"
        elif bars > max(WIDEST_BLANKING * length, cropped + TOLERANCE):
            yield f"the {name} stays, since its bars are not empty throughout"


def compute_cropped_shape(shape: tuple[int, ...], sides: Sides, scale: int = 1) -> tuple[int, int]:
    """Return what cropping these sides leaves of a shape that is `scale` times the stored one."""
    return shape[0] - scale * (sides[0] + sides[1]), shape[1] - scale * (sides[2] + sides[3])


def crop_sides(planes: Planes, sides: Sides, layout: Layout, scale: int = 1) -> Planes:
    """Return a frame without these sides."""
    if not any(sides):
        return planes
    return tuple(
        plane[_locate_kept_area(planes, index, sides, layout, scale)].copy() for index, plane in enumerate(planes)
    )


def cover_sides(planes: Planes, problem: Problem) -> Planes:
    """Return an output frame, in levels, with its covered sides black."""
    if not any(problem.covered):
        return planes
    layout, frame = problem.layout, tuple(plane.copy() for plane in planes)
    for index, plane in enumerate(frame):
        window = _locate_kept_area(planes, index, problem.covered, layout, problem.scale)
        plane[:] = _NEUTRAL_CHROMA if index and not layout.rgb else problem.black
        plane[window] = planes[index][window]
    return frame


def _locate_kept_area(planes: Planes, plane: int, sides: Sides, layout: Layout, scale: int) -> tuple[slice, slice]:
    (rows, columns), (down, across) = compute_cropped_shape(planes[0].shape, sides, scale), layout.step(plane)
    top, left = sides[0] * scale, sides[2] * scale
    return slice(top // down, math.ceil((top + rows) / down)), slice(
        left // across, math.ceil((left + columns) / across)
    )
