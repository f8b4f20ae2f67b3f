"""Noise that partly repeats from picture to picture, as a deck's noise reducer leaves it where nothing moves.

If a share r repeats, the differences to the next three pictures grow as 1 - r, 1 - r**2 and 1 - r**3: ever more slowly,
and alike at all frequencies. Those of motion grow faster and faster, and those of water mostly at low frequencies.
"""

from collections.abc import Sequence

import numpy as np

from vidrestore.damage.noise.tiles import fit_differences, is_noise, tabulate_differences
from vidrestore.frames import Floats

_MAX_REPEATED_SHARE = 0.85
_MAX_EXTRAPOLATION = 2.0  # times the variance of the difference to the last picture
_ROUNDING_POWER = 0.1  # levels squared
_GROWTH_OFFSET = 0.9  # 1 in theory, since the second difference grows by 1 + r; less, to allow for error
_MIN_REPEATED_SHARE = 0.12
_MAX_LOW_FREQUENCY_GROWTH = 1.3  # over that of the slopes
_MAX_ACCELERATION = 1.2  # of the growth, from one picture to the next


def measure_total_sigma(own: Floats, later: Sequence[Floats]) -> float:
    """Return the sigma of all the noise in some plain tiles, from their places in three later pictures; 0 if none
    repeats.
    """
    changes = np.stack([own - other for other in later])
    parts = changes, np.diff(changes, axis=2), np.diff(changes, axis=3)
    powers = np.median([part.var(axis=(2, 3)) / 2 for part in parts], axis=2) + _ROUNDING_POWER
    growth = powers[:, 1:] / powers[:, :1]
    two, three = growth.min(axis=0)
    repeats = min(np.sqrt(max(three - 0.75, 0.25)) - 0.5, two - _GROWTH_OFFSET, _MAX_REPEATED_SHARE)
    if (
        repeats < _MIN_REPEATED_SHARE
        or growth[0, 1] > _MAX_LOW_FREQUENCY_GROWTH * three
        or three - two > _MAX_ACCELERATION * (two - 1)
    ):
        return 0.0
    last = tabulate_differences(own, later[-1], np.zeros((len(own), 2), np.int64))
    if is_noise(last, fit_differences(last, own, later[-1])).mean() < 0.5:
        return 0.0
    return float(np.sqrt(min(powers[0, 0] / (1 - repeats), _MAX_EXTRAPOLATION * powers[0, 2])))
