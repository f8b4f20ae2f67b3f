"""Video in a part of the picture, such as a ticker or a clock over film, which would comb if the film were woven.

The cadence is fitted to the whole picture, with line jitter and streaks taken out. A thin ticker looks like both.
"""

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.fields import PAIRS, FieldCopies, measure_patch_variances
from vidrestore.frames import Floats

_PATCH = (4, 12)  # rows and columns of a fine copy
_MIN_MOTION = 30.0  # squared levels
_MAX_UNEVENNESS = 0.6  # of a patch's motion: the spread of its three steps from field to field
_MIN_CONTRAST = 2.5  # of a patch's motion over the change that the rest of the picture predicts for it


def find_video_patches(old: FieldCopies, new: FieldCopies) -> NDArray[np.bool_]:
    """Return which patches of two consecutive frames show four different moments.

    In film, two of any three consecutive fields are alike. In a still picture, so are the fields of one parity.
    """
    fields = [*old.fine, *new.fine]
    energies = np.array([measure_patch_variances(fields[a] - fields[b], _PATCH) for a, b in PAIRS])
    # Of the two weaves across the frames, the one that combs less is that of the middle fields.
    steps = np.array([*energies[:2], energies[2:4].min(axis=0)])
    changing = energies[4:].min(axis=0)
    # Still detail adds to every step, so the motion that they share is no more than the change within a parity.
    motion = np.minimum(steps.min(axis=0), changing)
    even = np.ptp(steps, axis=0) < _MAX_UNEVENNESS * motion

    # Line jitter, and a pan over fine detail, also make every field differ. But they do so at the edges in most rows.
    slopes = np.asarray(cv2.Sobel(new.fine[0], -1, 1, 0, ksize=1), np.float32)
    steepness = _average_patches(slopes**2) + 1
    typical = np.median(changing)
    change_per_steepness = np.median(np.maximum(changing - typical, 0).sum(axis=1) / steepness.sum(axis=1))
    usual = typical + steepness * change_per_steepness
    return np.asarray(even & (motion > _MIN_MOTION + _MIN_CONTRAST * usual))


def _average_patches(copy: Floats) -> Floats:
    rows, columns = (max(side // patch, 1) for side, patch in zip(copy.shape, _PATCH, strict=True))
    whole = copy[: rows * _PATCH[0], : columns * _PATCH[1]]
    return np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA), np.float32)
