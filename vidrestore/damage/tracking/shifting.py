"""Moves a field's lines back sideways, where a tear or a flag has carried them far."""

import numpy as np

from vidrestore.damage.jitter.rows import LineValues, shift_plane_lines
from vidrestore.damage.tracking.fields import Field
from vidrestore.frames import Mask


def move_lines_back(field: Field, shifts: LineValues, fill_from: int, **figures: float) -> Field:
    """Return the field with each line moved left by its shift in pixels.

    The end that a line has lost is copied from the line `fill_from` away: -1 for the one above, or 1 for the one below.
    """
    planes, guessed = field.read_planes(), []
    for index, lines in enumerate(planes):
        down, across = field.layout.step(index)
        own = shifts[(np.arange(len(lines)) * down + down - 1).clip(max=len(shifts) - 1)]
        moved = np.flatnonzero(own)
        guessed.append(find_lost_ends(own / across, lines.shape[1]))
        if not len(moved):
            continue
        part = slice(moved[0], moved[-1] + 1)
        lines[part] = shift_plane_lines(lines[part], shifts[part.start * down :], (down, across), 1)
        for line in moved[::-fill_from]:
            np.copyto(lines[line], lines[np.clip(line + fill_from, 0, len(lines) - 1)], where=guessed[-1][line])
    return field.replace_lines(planes, guessed, lines=np.count_nonzero(shifts), **figures)


def find_lost_ends(shifts: LineValues, width: int) -> Mask:
    """Return the samples that come from outside their line when each is moved left by its shift."""
    places = np.arange(width) + np.rint(shifts).astype(int)[:, None]
    return np.asarray((places < 0) | (places >= width))
