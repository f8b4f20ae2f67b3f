"""The ends of a line, where a decoder has filled the frame's width by repeating its first and last samples.

Its chroma filter has not settled there, so what it repeats is faded or false colour, in a stripe down each side.
"""

import numpy as np

from vidrestore.frames import Floats

_REPEATS = range(3, 13)  # luma samples: analogue lines fall short of 720 by up to 9 at each end
_REPEATED_STEP_SHARE = 0.15  # of the mean step from column to column further in
_SETTLING_SAMPLES = 6  # luma samples
_MIN_CONTRAST_SHARE = 0.5  # of the picture's, from line to line; a bar has only its noise


def count_repeated_columns(luma: Floats) -> int:
    """Return how many columns at the left repeat the picture's first one; 0 for a plain bar, such as blanking."""
    steps = abs(np.diff(luma[:, : 2 * _REPEATS.stop])).mean(axis=0)
    count = int(np.argmax(steps > _REPEATED_STEP_SHARE * steps[_REPEATS.stop :].mean()))
    if count not in _REPEATS:
        return 0
    follows_picture = luma[:, 0].std() > _MIN_CONTRAST_SHARE * luma[:, count + _SETTLING_SAMPLES].std()
    return count if follows_picture else 0


def mend_line_ends(luma: Floats, change: Floats, chroma: list[Floats], step: int) -> None:
    """Give repeated columns the nearest settled colour, and no `change` to luma, since they hold no subcarrier.

    `change` and `chroma`, which has a sample every `step`, are altered in place.
    """
    for side in (np.s_[:, :], np.s_[:, ::-1]):
        if count := count_repeated_columns(luma[side]):
            change[side][:, :count] = 0
            settled = (count + _SETTLING_SAMPLES) // step
            for plane in chroma:
                plane[side][:, :settled] = plane[side][:, settled, None]
