"""Puts back the last lines of a field, which the second head reads early or late.

They are torn in every field, so no other picture shows their place. Each is lined up with the one above instead. A tear
changes little from field to field, so where a line has too little detail the fields around decide. The colour
loses its phase at the switch, and so is taken from above.
"""

from dataclasses import replace

import numpy as np

from vidrestore.damage.edges.tears import MIN_SKEW, match_lines, spread_skews
from vidrestore.damage.tracking.fields import Around, Field
from vidrestore.damage.tracking.shifting import move_lines_back
from vidrestore.frames import Floats

REACH = 4
_SHARED_WEIGHT = 1.0  # of the fields around, beside a field's own
_TEAR_COST = 0.05  # a correlation: what a large step must gain, on a line where one is expected
_UNEXPECTED_TEAR_COST = 0.4  # on the line before the tear, which moves a little
_LATER_TEAR_COST = 0.2  # and after it, where a copy has the tear of another deck


def measure_skews(field: Field, torn_rows: int, blank_rows: int) -> Field:
    """Return the field with the `skews` of its torn lines, and of the one before them."""
    torn = _locate_lines(field, torn_rows, blank_rows)
    lines = field.read_lines(0, slice(torn.start - 1, torn.stop))
    return replace(field, skews=match_lines(lines[1:], lines[:-1]))


def mend_tear(around: Around, torn_rows: int, blank_rows: int) -> Field:
    """Return the field with its torn lines moved back, or as it is if they are not torn."""
    field = around[0]
    assert field.skews is not None
    shared = np.mean([each.skews for each in around.values() if each.parity == field.parity], axis=0)  # type: ignore[arg-type]
    steps = _choose_steps(field.skews + _SHARED_WEIGHT * spread_skews(shared))
    large = np.flatnonzero(abs(steps) >= MIN_SKEW - 1)
    if not len(large):
        return field
    steps[: large[0]] = 0
    torn, shifts = (
        _locate_lines(field, torn_rows, blank_rows),
        np.zeros(len(field.picture.planes[0][field.parity :: 2])),
    )
    shifts[torn] = steps.cumsum()
    return move_lines_back(field, shifts, fill_from=-1, loses_colour=True, torn=1)


def _locate_lines(field: Field, torn_rows: int, blank_rows: int) -> slice:
    """Return the lines from the one before the first that is torn, to the last that holds picture."""
    height = len(field.picture.planes[0])
    first, stop = ((height - rows - field.parity + 1) // 2 for rows in (torn_rows, blank_rows))
    return slice(first - 1, stop)


def _choose_steps(matches: Floats) -> np.ndarray:
    """Return each line's shift from the one above, in pixels."""
    reach = matches.shape[1] // 2
    skews = abs(np.arange(-reach, reach + 1))
    costs = np.full(len(matches), _LATER_TEAR_COST)
    costs[:2] = _UNEXPECTED_TEAR_COST, _TEAR_COST
    scores = matches - costs[:, None] * (np.minimum(skews / MIN_SKEW, 1) ** 2 + skews / reach) / 2
    best, lines = 1 + scores[:, 1:-1].argmax(axis=1), np.arange(len(matches))
    low, peak, high = (scores[lines, best + step] for step in (-1, 0, 1))
    return np.asarray(best - reach + ((high - low) / (4 * peak - 2 * low - 2 * high + 1e-6)).clip(-0.5, 0.5))
