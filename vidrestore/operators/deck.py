"""The inverse of a tape deck's luma path, which is not linear.

A deck's noise canceller weakens faint detail, its sharpener makes only strong edges ring, and its limiter clips the
peaks. So no one kernel undoes it. The inverse here is a sum of filters along the rows: one of the picture itself, one
of its detail limited to each of `CONTRASTS`, and one of the detail beside clipped light and shade.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.config.kernels import as_taps
from vidrestore.config.schema import Taps
from vidrestore.errors import UsageError
from vidrestore.frames import DeckInverse, Floats

CONTRASTS = (3.0, 8.0, 24.0)
"""The sizes of detail, in levels, at which the deck's behaviour may change."""
LINEAR_REACH = 22  # each reach is the taps on either side of a filter's centre
DETAIL_REACH = 6
CONTRAST_REACH = 9
CLIP_RAMP = 8.0
"""The levels inside black and white over which a sample counts more and more as clipped."""
ACTIVITY_REACH = 5
_MAX_CONFIG_VALUE = 256  # of the numbers in a config: no level or tap is larger


def undo_deck(plane: Floats, inverse: DeckInverse) -> Floats:
    """Return a plane, in levels, without the deck's softness and halos."""
    detail = _filter_rows(plane, inverse.detail)
    restored = plane + _filter_rows(plane, inverse.linear)
    for contrast, taps in zip(CONTRASTS, inverse.by_contrast, strict=False):
        restored += _filter_rows(np.clip(detail, -contrast, contrast), taps)
    activity = cv2.blur(abs(detail), (2 * ACTIVITY_REACH + 1, 1), borderType=cv2.BORDER_REPLICATE)
    restored += _filter_rows(_weigh_clipping(plane, inverse) * activity, inverse.by_contrast[-1])
    return restored


def _weigh_clipping(plane: Floats, inverse: DeckInverse) -> Floats:
    """Return 1 where a plane is clipped at white, -1 at black, and 0 well between."""
    near_white = np.clip((plane - np.float32(inverse.white)) / CLIP_RAMP + 1, 0, 1)
    near_black = np.clip((np.float32(inverse.black) - plane) / CLIP_RAMP + 1, 0, 1)
    return np.asarray(near_white - near_black)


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


def _filter_rows(plane: Floats, taps: Floats) -> Floats:
    return np.asarray(cv2.filter2D(plane, -1, taps[None], borderType=cv2.BORDER_REPLICATE), np.float32)
