"""Plain interpolation of the rows that a field lacks: the first guess that both engines start from."""

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.operators.observation import Observation


def interpolate_rows(rows: Floats, parity: int, height: int) -> Floats:
    """Return a (`height`, columns) plane from one field's rows, the others by cubic interpolation."""
    out = np.empty((height, rows.shape[1]), np.float32)
    _interpolate_rows(np.ascontiguousarray(rows), parity, out)
    return out


def guess_full_plane(
    before: Picture | None, picture: Picture, after: Picture | None, plane: int, layout: Layout
) -> Floats:
    """Return a whole plane in levels, by motion-adaptive deinterlacing if the picture is a field.

    The missing rows come from the adjacent fields where those agree, and else from the field's own rows.
    """
    levels, parity = layout.to_levels(picture.planes[plane]), picture.parity
    if parity is None:
        return levels
    guess = interpolate_rows(levels[parity::2], parity, len(levels))
    if before is None or after is None or picture.cut or after.cut or not before.parity == after.parity == 1 - parity:
        return guess
    missing = slice(1 - parity, None, 2)
    earlier, later = (layout.to_levels(other.planes[plane][missing]) for other in (before, after))
    mean, change = (earlier + later) / 2, abs(earlier - later)
    guess[missing] = np.clip(guess[missing], mean - change, mean + change)
    return guess


@loop
def _interpolate_rows(rows: Floats, parity: int, out: Floats) -> None:
    last = len(rows) - 1
    for y in range(len(out)):
        above, between = divmod(y - parity, 2)
        a, b = min(max(above - 1, 0), last), max(above, 0)
        c, d = min(above + 1, last), min(above + 2, last)
        if between:
            for x in range(out.shape[1]):
                near, far = rows[b, x] + rows[c, x], rows[a, x] + rows[d, x]
                out[y, x] = np.float32(9 / 16) * near - np.float32(1 / 16) * far
        else:
            for x in range(out.shape[1]):
                out[y, x] = rows[b, x]


def interpolate_plane(samples: Floats, observation: Observation) -> Floats:
    """Return the samples on the observation's whole grid, deinterlaced and enlarged by cubic interpolation."""
    height, width = observation.shape
    if observation.parity is not None:
        samples = interpolate_rows(samples, observation.parity, height // observation.scale)
    if observation.scale == 1:
        return samples
    return np.asarray(cv2.resize(samples, (width, height), interpolation=cv2.INTER_CUBIC), np.float32)
