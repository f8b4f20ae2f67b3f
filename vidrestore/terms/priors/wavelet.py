"""The l1 norm of the detail in a tight wavelet frame (Pustelnik 5.1)."""

from functools import lru_cache

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.wavelet_frame import WaveletFrame
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import Parts, Scene

WEIGHT = 0.28
LEVEL_SHARES = (0.25, 1.0)
"""From coarse to fine."""


def terms(scene: Scene) -> Parts:
    """The coarse band is free."""
    frame, pattern = _frame(scene.model.wavelet, scene.shape)
    return [(frame, Norm(WEIGHT * scene.level, isotropic=False, pattern=pattern))]


@lru_cache(maxsize=2)
def _frame(wavelet: str, shape: tuple[int, int]) -> tuple[WaveletFrame, Floats]:
    """A frame and each coefficient's share of the weight, kept for luma and for chroma."""
    frame = WaveletFrame(wavelet, len(LEVEL_SHARES), shape)
    shares = np.array([0, *np.repeat(LEVEL_SHARES, 3)], np.float32)
    return frame, shares[:, None, None] * frame.inside
