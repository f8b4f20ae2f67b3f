"""The l1 norm of the detail in a tight wavelet frame (Pustelnik 5.1)."""

from functools import lru_cache

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.wavelet_frame import WaveletFrame
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import PriorInputs, PriorTerms

WEIGHT = 0.28  # times `inputs.level`
LEVEL_SHARES = (0.25, 1.0)
"""From coarse to fine."""


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build the weighted l1 norm of the detail bands. The coarse band is not penalised."""
    frame, pattern = _build_frame(inputs.model.wavelet, inputs.shape)
    return [(frame, Norm(WEIGHT * inputs.level, isotropic=False, pattern=pattern))]


@lru_cache(maxsize=2)
def _build_frame(wavelet: str, shape: tuple[int, int]) -> tuple[WaveletFrame, Floats]:
    """Return a wavelet frame and each coefficient's share of the weight, cached for luma and for chroma."""
    frame = WaveletFrame(wavelet, len(LEVEL_SHARES), shape)
    shares = np.array([0, *np.repeat(LEVEL_SHARES, 3)], np.float32)
    return frame, shares[:, None, None] * frame.inside
