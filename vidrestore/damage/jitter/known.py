"""The jitter that is known to be left in a merged frame, from how far its captures disagreed.

It is often too slight for the detector to be sure of, and yet worth removing. Its known size also shows which
comparisons between pictures have measured motion instead.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from vidrestore.damage.jitter.rows import LineValues, Offsets
from vidrestore.damage.jitter.solving import Comparisons
from vidrestore.frames import MergedPlanes, Picture

Variances = tuple[float, float]
"""Of a field's line shifts, in pixels squared: the part that changes from line to line, and the slow wobble."""

_MIN_SHIFT = 0.1  # pixels, as a sigma
_MIN_VARIANCE = 0.002
_EXCESS_LINES = 6.0  # over which a comparison's offsets are judged
_PLAUSIBLE_VARIANCES = 3  # of the jitter, which three pictures' shifts can add up to
_EXCESS_WEIGHT = 0.3


def get_known_variances(pictures: Sequence[Picture]) -> LineValues | None:
    """Return each picture's `Variances`, of shape (pictures, 2), if most are known and worth a repair."""
    known = [_get_variances(picture) for picture in pictures]
    given = [variances for variances in known if variances]
    if 2 * len(given) <= len(pictures):
        return None
    usual = np.median(given, axis=0)
    if usual.sum() < _MIN_SHIFT**2:
        return None
    # A field that only the first capture has is left with all of that one's jitter.
    return np.array([(variances + usual) / 2 if variances else 2 * usual for variances in known]).clip(_MIN_VARIANCE)


def discount_motion(comparisons: Comparisons, variance: float) -> Comparisons:
    """Return the comparisons with less weight wherever their offsets are too large for jitter of this variance."""
    discounted = {}
    for key, comparison in comparisons.items():
        pixels, own = comparison.offsets
        power = cv2.GaussianBlur(np.square(pixels - np.median(pixels), dtype=float)[None], (0, 1), _EXCESS_LINES)[0]
        excess = np.maximum(power - _PLAUSIBLE_VARIANCES * variance - own, 0)
        discounted[key] = replace(comparison, offsets=Offsets(pixels, own + _EXCESS_WEIGHT * excess))
    return discounted


def _get_variances(picture: Picture) -> Variances | None:
    if not picture.sources:
        return None
    field = picture.sources[0]
    return field.frame.jitter[field.parity] if isinstance(field.frame, MergedPlanes) else None
