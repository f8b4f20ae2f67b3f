"""Merges one frame: lines up each field of the other captures with the first's, and combines them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vidrestore.damage.jitter.known import Variances
from vidrestore.damage.jitter.rows import LineValues, shift_lines
from vidrestore.frames import CodedPlanes, Coding, Floats, Layout, LostBlocks, Mask, MergedPlanes, Planes
from vidrestore.merge.combining import combine_planes, count_dropouts
from vidrestore.merge.levels import apply_levels, average_tiles, fit_levels
from vidrestore.merge.lines import find_true_places, find_vertical_jump, measure_line_shifts
from vidrestore.merge.placing import Calibration, PlacedField, Shape, find_readable, place_field, take_field

_MAX_MISFIT_SHARE = 0.5  # of the picture's contrast, beyond which a field shows something else
_MIN_READABLE = 0.98  # of what a resampled sample is made from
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

        def place_planes(planes: list[Floats]) -> PlacedField:
            return place_field(planes, self.layout, shapes, first, self.calibration, self.down + jump)

        field = place_planes(take_field(self.frame, self.parity, self.layout, first.rgb))
        if readable := find_readable(self.frame, self.parity, self.layout):
            masks = [readable[0]] * len(readable) if first.rgb else readable
            moved = place_planes([mask.astype(np.float32) for mask in masks]).planes
            field.covered[:] = (
                inside & (share > _MIN_READABLE) for inside, share in zip(field.covered, moved, strict=True)
            )
        return field


class _Reference(NamedTuple):
    """The field that the `others` are lined up with, and the variance of its jitter over that of the first capture."""

    field: PlacedField
    jitter: float
    others: Sequence[Counterpart]


class _MergedField(NamedTuple):
    """A field's `planes`, the luma that some capture has `covered`, the `jitter` left, and the `dropouts` removed."""

    planes: list[Floats]
    covered: Mask
    jitter: Variances | None = None
    dropouts: int = 0


def merge_frame(frame: Planes, layout: Layout, counterparts: Sequence[Sequence[Counterpart]]) -> Planes:
    """Return a stored frame of the first capture, merged with the counterparts of its top and its bottom field."""
    if not any(counterparts):
        return frame
    references = [_choose_reference(frame, parity, layout, others) for parity, others in enumerate(counterparts)]
    merged, covered = MergedPlanes(plane.copy() for plane in frame), np.empty(frame[0].shape, bool)
    for parity, reference in enumerate(references):
        pairs = zip(references[1 - parity].field.planes, reference.field.planes, strict=True)
        field = _merge_field(reference, [_interpolate_field(*planes, parity) for planes in pairs], layout)
        for plane, lines in zip(merged, field.planes, strict=True):
            plane[parity::2] = layout.to_stored(lines)
        covered[parity::2] = field.covered
        merged.jitter += (field.jitter,)
        merged.dropouts += field.dropouts
    merged.coding = frame.coding if isinstance(frame, CodedPlanes) else Coding("", False, None)
    if isinstance(frame, CodedPlanes) and frame.lost:
        merged.lost = _keep_uncovered_blocks(frame.lost, covered)
    return merged


def _keep_uncovered_blocks(lost: LostBlocks, covered: Mask) -> LostBlocks | None:
    """Return those of the first capture's lost blocks that the others could not fill."""
    rows, columns = (np.arange(0, size, step) for size, step in zip(covered.shape, LostBlocks.CELL, strict=True))
    cells = np.logical_or.reduceat(np.logical_or.reduceat(~covered, rows), columns, axis=1)
    cells &= lost.cells
    count = math.ceil(lost.count * cells.sum() / max(lost.cells.sum(), 1))
    return LostBlocks(count, cells, lost.concealed & cells) if count else None


def _choose_reference(frame: Planes, parity: int, layout: Layout, others: Sequence[Counterpart]) -> _Reference:
    """Return the first capture's own field as the reference, unless another stands in for it."""
    own = take_field(frame, parity, layout, layout.rgb)
    covered = [np.ones(plane.shape, bool) for plane in own]
    chosen = next((other for other in others if other.stands_in), None)
    if chosen is None:
        return _Reference(PlacedField(own, find_readable(frame, parity, layout) or covered), 1.0, others)
    placed = apply_levels(chosen.place([plane.shape for plane in own], layout), chosen.calibration.levels, layout.rgb)
    field = PlacedField([*placed.planes, *own[len(placed.planes) :]], covered)
    return _Reference(field, chosen.calibration.jitter, [other for other in others if other is not chosen])


def _interpolate_field(opposite: Floats, own: Floats, parity: int) -> Floats:
    """Return the mean of the opposite field's rows above and below each row of a field."""
    above = np.arange(len(own)) - 1 + parity
    return np.asarray((opposite.take(above, axis=0, mode="clip") + opposite.take(above + 1, axis=0, mode="clip")) / 2)


def _merge_field(reference: _Reference, nearby: list[Floats], layout: Layout) -> _MergedField:
    own = reference.field
    fields, shifts, jitters = [own], [np.zeros(len(own.planes[0]))], [reference.jitter]
    for other in reference.others:
        if field := _match_field(own.planes, other, layout):
            fields.append(field)
            shifts.append(measure_line_shifts(own.planes[0], field.planes[0], field.covered[0] & own.covered[0]))
            jitters.append(other.calibration.jitter)
    if len(fields) == 1:
        return _MergedField(own.planes, own.covered[0])
    places, left_over = find_true_places(shifts, jitters)
    fields = [shift_field(field, each - places, layout) for field, each in zip(fields, shifts, strict=True)]
    merged = []
    for index, guess in enumerate(nearby):
        having = [field for field in fields if index < len(field.planes)]
        planes, covered = [field.planes[index] for field in having], [field.covered[index] for field in having]
        merged.append(combine_planes(planes, covered, guess) if len(having) > 1 else planes[0])
    dropouts = sum(
        count_dropouts(np.where(field.covered[0], field.planes[0], merged[0]), merged[0]) for field in fields
    )
    return _MergedField(merged, np.any([field.covered[0] for field in fields], axis=0), left_over, dropouts)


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
        whole = np.rint(own).astype(int)
        inside = np.zeros_like(covered)
        for shift in np.unique(whole[np.abs(whole) < plane.shape[1]]).tolist():
            lines, width = whole == shift, plane.shape[1] - abs(shift)
            inside[lines, max(-shift, 0) : max(-shift, 0) + width] = covered[
                lines, max(shift, 0) : max(shift, 0) + width
            ]
        moved.planes.append(shift_lines(plane, own))
        moved.covered.append(inside)
    return moved
