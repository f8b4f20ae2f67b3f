"""Merges one frame: lines up each field of the other captures with the first's, and combines them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vidrestore.damage.jitter.known import MergedPlanes, Variances
from vidrestore.damage.jitter.rows import LineValues, shift_lines
from vidrestore.frames import Floats, Layout, Planes
from vidrestore.merge.combining import combine_planes
from vidrestore.merge.levels import apply_levels, average_tiles, fit_levels
from vidrestore.merge.lines import find_true_places, find_vertical_jump, measure_line_shifts
from vidrestore.merge.placing import Calibration, PlacedField, Shape, place_field, take_field

_MAX_MISFIT_SHARE = 0.5  # of the picture's contrast, beyond which a field shows something else
_MIN_CONTRAST = 3.0  # levels


class Counterpart(NamedTuple):
    """The field of another capture that shows one of the first's: its stored `frame`, and its `parity` there.

    Its picture lies `down` lines lower. It `stands_in` where the first capture has lost this field.
    """

    frame: Planes
    parity: int
    layout: Layout
    calibration: Calibration
    down: int = 0
    stands_in: bool = False

    def place(self, shapes: list[Shape], first: Layout, jump: int = 0) -> PlacedField:
        """Return the field on the first capture's grid, at its own levels."""
        planes = take_field(self.frame, self.parity, self.layout, first.rgb)
        return place_field(planes, self.layout, shapes, first, self.calibration, self.down + jump)


def merge_frame(frame: Planes, layout: Layout, counterparts: Sequence[Sequence[Counterpart]]) -> Planes:
    """Return a stored frame of the first capture, merged with the counterparts of its top and its bottom field."""
    if not any(counterparts):
        return frame
    references = [
        _choose_reference(take_field(frame, parity, layout, layout.rgb), layout, others)
        for parity, others in enumerate(counterparts)
    ]
    merged = MergedPlanes(plane.copy() for plane in frame)
    merged.coding, merged.jitter = getattr(frame, "coding", None), ()
    for parity, (reference, jitter, others) in enumerate(references):
        opposite = references[1 - parity][0]
        nearby = [_interpolate_field(*planes, parity) for planes in zip(opposite, reference, strict=True)]
        planes, left_over = _merge_field(reference, jitter, others, nearby, layout)
        merged.jitter += (left_over,)
        for plane, lines in zip(merged, planes, strict=True):
            plane[parity::2] = layout.to_stored(lines)
    return merged


def _choose_reference(
    own: list[Floats], layout: Layout, others: Sequence[Counterpart]
) -> tuple[list[Floats], float, Sequence[Counterpart]]:
    """Return the field that the others are lined up with, its jitter, and those others."""
    chosen = next((other for other in others if other.stands_in), None)
    if chosen is None:
        return own, 1.0, others
    placed = apply_levels(chosen.place([plane.shape for plane in own], layout), chosen.calibration.levels, layout.rgb)
    rest = [other for other in others if other is not chosen]
    return [*placed.planes, *own[len(placed.planes) :]], chosen.calibration.jitter, rest


def _interpolate_field(opposite: Floats, own: Floats, parity: int) -> Floats:
    """Return the mean of the opposite field's rows above and below each row of a field."""
    above = np.arange(len(own)) - 1 + parity
    return np.asarray((opposite.take(above, axis=0, mode="clip") + opposite.take(above + 1, axis=0, mode="clip")) / 2)


def _merge_field(
    reference: list[Floats], jitter: float, others: Sequence[Counterpart], nearby: list[Floats], layout: Layout
) -> tuple[list[Floats], Variances | None]:
    """Return a field's merged planes, and the jitter that is left in them unless the reference is alone."""
    fields = [PlacedField(reference, [np.ones(plane.shape, bool) for plane in reference])]
    shifts, jitters = [np.zeros(len(reference[0]))], [jitter]
    for other in others:
        if field := _match_field(reference, other, layout):
            fields.append(field)
            shifts.append(measure_line_shifts(reference[0], field.planes[0], field.covered[0]))
            jitters.append(other.calibration.jitter)
    if len(fields) == 1:
        return reference, None
    places, left_over = find_true_places(shifts, jitters)
    fields = [shift_field(field, own - places, layout) for field, own in zip(fields, shifts, strict=True)]
    merged = []
    for index, guess in enumerate(nearby):
        having = [field for field in fields if index < len(field.planes)]
        planes, covered = [field.planes[index] for field in having], [field.covered[index] for field in having]
        merged.append(combine_planes(planes, covered, guess) if len(having) > 1 else planes[0])
    return merged, left_over


def _match_field(reference: list[Floats], other: Counterpart, layout: Layout) -> PlacedField | None:
    """Return a counterpart at the reference's height and levels, or None if it shows another picture."""
    shapes, usual = [plane.shape for plane in reference], other.calibration.levels
    field = other.place(shapes, layout)
    if jump := find_vertical_jump(reference[0], field.planes[0]):
        field = other.place(shapes, layout, jump)
    wanted, found = average_tiles(reference[0]), average_tiles(apply_levels(field, usual[:1], layout.rgb).planes[0])
    contrast = max(_measure_spread(wanted), _measure_spread(found), _MIN_CONTRAST)
    if _measure_spread(wanted - found) > _MAX_MISFIT_SHARE * contrast:
        return None
    levels = [fit_levels([(reference, field)], index, factors, layout.rgb) for index, factors in enumerate(usual)]
    return apply_levels(field, levels, layout.rgb)


def _measure_spread(values: Floats) -> float:
    """Return the median distance from the median."""
    return float(np.median(np.abs(values - np.median(values))))


def shift_field(field: PlacedField, shifts: LineValues, layout: Layout) -> PlacedField:
    """Return a field with each line moved left by its shift in luma pixels. What comes in at its end is not covered."""
    moved = PlacedField([], [])
    for index, (plane, covered) in enumerate(zip(*field, strict=True)):
        rows, columns = layout.step(index)
        own = np.pad(shifts, (0, max(rows * len(plane) - len(shifts), 0)), mode="edge")[: rows * len(plane)]
        own = own.reshape(-1, rows).mean(axis=1) / columns
        start, whole = covered.argmax(axis=1), np.rint(own).astype(int)
        start, stop, across = start - whole, start + covered.sum(axis=1) - whole, np.arange(plane.shape[1])
        moved.planes.append(shift_lines(plane, own))
        moved.covered.append((across >= start[:, None]) & (across < stop[:, None]))
    return moved
