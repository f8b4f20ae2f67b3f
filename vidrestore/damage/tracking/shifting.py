"""Moves a field's lines back sideways, where a tear or a flag has carried them far."""

from dataclasses import replace

import numpy as np

from vidrestore.damage.jitter.rows import LineValues, shift_plane_lines
from vidrestore.damage.tracking.fields import Field
from vidrestore.frames import Mask
from vidrestore.operators.sampling import get_field_rows

_RIM = 3  # pixels at the end of a line, which many captures darken


def move_lines_back(
    field: Field, shifts: LineValues, fill_from: int, loses_colour: bool = False, **figures: float
) -> Field:
    """Return the field with each line moved left by its shift in pixels.

    The end that a line has lost is copied from the line `fill_from` away: -1 for the one above, or 1 for the one below.
    If a line `loses_colour`, so is all its chroma. No other field has them, so they are not marked as missing.
    """
    planes, layout = tuple(plane.copy() for plane in field.picture.planes), field.layout
    for index, plane in enumerate(planes):
        lines, (down, across) = get_field_rows(plane, field.parity), layout.step(index)
        covered = shifts[np.arange(len(lines) * down).clip(max=len(shifts) - 1)].reshape(-1, down)
        own = covered[np.arange(len(lines)), abs(covered).argmax(axis=1)]
        if not len(moved := np.flatnonzero(own)):
            continue
        part = slice(moved[0], moved[-1] + 1)
        levels = shift_plane_lines(layout.to_levels(lines[part]), shifts[part.start * down :], (down, across), 1)
        lines[part] = layout.to_stored(levels)
        is_lost = find_lost_ends((own + np.clip(own, -_RIM, _RIM))[moved] / across, lines.shape[1])
        is_lost |= loses_colour and index > 0 and not layout.rgb
        for line, lost in list(zip(moved.tolist(), is_lost, strict=True))[::-fill_from]:
            np.copyto(lines[line], lines[min(max(line + fill_from, 0), len(lines) - 1)], where=lost)
    mended = replace(field, picture=replace(field.picture, planes=planes), copies={})
    return mended.add_figures(lines=int(np.count_nonzero(shifts)), **figures)


def find_lost_ends(shifts: LineValues, width: int) -> Mask:
    """Return the samples that come from outside their line when each is moved left by its shift."""
    places = np.arange(width) + np.rint(shifts).astype(int)[:, None]
    return np.asarray((places < 0) | (places >= width))
