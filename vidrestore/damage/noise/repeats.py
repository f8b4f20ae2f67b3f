"""Noise that partly repeats from picture to picture, as a deck's noise reducer leaves it where nothing moves.

If a share r repeats, the differences to the next three pictures grow as 1 - r, 1 - r**2 and 1 - r**3: ever more slowly,
and alike at all frequencies. Those of motion grow faster and faster, and those of water mostly at low frequencies.
"""

from collections.abc import Sequence

import numpy as np

from vidrestore.damage.noise.tiles import fit_differences, is_noise, tabulate_differences
from vidrestore.frames import Floats

_MAX_REPEATED_SHARE, _MAX_EXTRAPOLATION = 0.85, 2.0
_ROUNDING_POWER = 0.1  # levels squared


def measure_total_sigma(own: Floats, later: Sequence[Floats]) -> float:
    """The sigma of all the noise in some plain tiles, from their places in three later ones; 0 if none repeats."""
    changes = np.stack([own - other for other in later])
    parts = changes, np.diff(changes, axis=2), np.diff(changes, axis=3)
    powers = np.median([part.var(axis=(2, 3)) / 2 for part in parts], axis=2) + _ROUNDING_POWER
    growth = powers[:, 1:] / powers[:, :1]
    two, three = growth.min(axis=0)
    repeats = min(np.sqrt(max(three - 0.75, 0.25)) - 0.5, two - 0.9, _MAX_REPEATED_SHARE)
    if repeats < 0.12 or growth[0, 1] > 1.3 * three or three - two > 1.2 * (two - 1):
        return 0.0
    last = tabulate_differences(own, later[-1], np.zeros((len(own), 2), np.int64))
    if is_noise(last, fit_differences(last, own, later[-1])).mean() < 0.5:
        return 0.0
    return float(np.sqrt(min(powers[0, 0] / (1 - repeats), _MAX_EXTRAPOLATION * powers[0, 2])))
