"""Brings levels into broadcast's legal range: 16 to 235 for luma, and 16 to 240 for chroma.

Luma over white is rolled off by a soft knee, so that highlights keep their detail. Black is clipped: a knee there would
turn it grey, and what lies under it is never shown. Chroma is clipped too.
"""

import numpy as np

from vidrestore.frames import Floats, Planes

BLACK = 16
WHITE = 235
MAX_CHROMA = 240
_MAX_KNEE_WIDTH = 12.0  # levels under white that give way to the highlights
_TOLERANCE = 0.5  # levels: less than this is only rounding


def find_knee(peak: float) -> float:
    """Return the level up to which luma is left alone, in footage whose highlights reach `peak`."""
    return WHITE if peak <= WHITE + _TOLERANCE else WHITE - min(peak - WHITE, _MAX_KNEE_WIDTH)


def limit_levels(frame: Planes, peak: float) -> Planes:
    """Return a frame of Y, U and V in legal range. Luma at `peak` becomes white, and any over that is clipped."""
    return _roll_off_highlights(frame[0], peak), *(np.clip(plane, BLACK, MAX_CHROMA) for plane in frame[1:])


def _roll_off_highlights(luma: Floats, peak: float) -> Floats:
    knee = find_knee(peak)
    if knee == WHITE:
        return np.clip(luma, BLACK, WHITE)
    luma = np.clip(luma, BLACK, np.float32(peak))
    bright = luma > knee
    excess = luma[bright] - np.float32(knee)
    # This hyperbola leaves the knee at a slope of 1, and still rises where it reaches white.
    bend = np.float32(1 / (WHITE - knee) - 1 / (peak - knee))
    luma[bright] = np.float32(knee) + excess / (1 + bend * excess)
    return luma
