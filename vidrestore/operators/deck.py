"""The inverse of a tape deck's luma path, which is not linear.

A deck's noise canceller weakens faint detail, its sharpener makes only strong edges ring, and its limiter clips the
peaks. So no one kernel undoes it. The inverse here is a sum of filters along the rows: one of the picture itself, one
of its detail limited to each of `CONTRASTS`, and one of the detail beside clipped light and shade.
"""

from collections.abc import Sequence

import numpy as np

from vidrestore.compiled import loop
from vidrestore.config.kernels import as_taps
from vidrestore.config.schema import Taps
from vidrestore.errors import UsageError
from vidrestore.frames import DeckInverse, Floats
from vidrestore.operators.lines import MARGIN, add_filtered, make_lines, repeat_ends

CONTRASTS = (3.0, 8.0, 24.0)
"""The sizes of detail, in levels, at which the deck's behaviour may change."""
LINEAR_REACH = 22  # each reach is the taps on either side of a filter's centre
DETAIL_REACH = 6
CONTRAST_REACH = 9
CLIP_RAMP = 8.0
"""The levels inside black and white over which a sample counts more and more as clipped."""
ACTIVITY_REACH = 5
_ACTIVITY_TAPS = np.full(2 * ACTIVITY_REACH + 1, 1 / (2 * ACTIVITY_REACH + 1), np.float32)
_MAX_CONFIG_VALUE = 256  # of the numbers in a config: no level or tap is larger


def undo_deck(plane: Floats, inverse: DeckInverse) -> Floats:
    """Return a plane, in levels, without the deck's softness and halos."""
    restored = np.empty(plane.shape, np.float32)
    filters = inverse.linear, inverse.detail, inverse.by_contrast, _ACTIVITY_TAPS
    _undo_rows(np.ascontiguousarray(plane), filters, np.float32(inverse.black), np.float32(inverse.white), restored)
    return restored


@loop
def _undo_rows(plane: Floats, filters: tuple[Floats, ...], black: np.float32, white: np.float32, out: Floats) -> None:
    linear, detail_taps, by_contrast, activity_taps = filters
    width, one, zero = plane.shape[1], np.float32(1), np.float32(0)
    lines = make_lines(5, width)
    line, detail, term, activity, total = lines[0], lines[1], lines[2], lines[3], lines[4]
    own, restored = line[MARGIN:], total[MARGIN:]
    for y in range(len(plane)):
        for x in range(width):
            own[x] = restored[x] = plane[y, x]
        repeat_ends(line, width)
        for x in range(len(term)):
            detail[x] = activity[x] = 0
        add_filtered(line, width, linear, total)
        add_filtered(line, width, detail_taps, detail)
        repeat_ends(detail, width)
        for number in range(len(CONTRASTS)):
            contrast = np.float32(CONTRASTS[number])
            for x in range(len(term)):
                term[x] = min(max(detail[x], -contrast), contrast)
            add_filtered(term, width, by_contrast[number], total)
        for x in range(len(term)):
            term[x] = abs(detail[x])
        add_filtered(term, width, activity_taps, activity)
        for x in range(len(term)):
            near_white = min(max((line[x] - white) / np.float32(CLIP_RAMP) + one, zero), one)
            near_black = min(max((black - line[x]) / np.float32(CLIP_RAMP) + one, zero), one)
            term[x] = (near_white - near_black) * activity[x]
        repeat_ends(term, width)
        add_filtered(term, width, by_contrast[-1], total)
        for x in range(width):
            out[y, x] = restored[x]


def write_deck(inverse: DeckInverse) -> Taps:
    """Return an inverse as the rows of the config's `deck`, in the fewest digits that give the same bits again."""
    limits = np.array([inverse.black, inverse.white], np.float32)
    return as_taps([inverse.linear, inverse.detail, *inverse.by_contrast, limits])


def read_deck(rows: Sequence[Sequence[float]]) -> DeckInverse:
    """Return the inverse that `write_deck` wrote."""
    lengths = [2 * reach + 1 for reach in (LINEAR_REACH, DETAIL_REACH, *[CONTRAST_REACH] * (len(CONTRASTS) + 1))]
    if [len(row) for row in rows] != [*lengths, 2] or max(
        abs(number) for row in rows for number in row
    ) > _MAX_CONFIG_VALUE:
        raise UsageError("deck: these are not the rows that restore writes; leave the key out to use the kernel alone")
    linear, detail, *by_contrast, (black, white) = rows
    taps = [np.array(part, np.float32) for part in (linear, detail, by_contrast)]
    return DeckInverse(taps[0], taps[1], taps[2], black, white)
