"""The result of blind estimation: a kernel, a confidence and a description."""

from dataclasses import dataclass

import numpy as np

from vidrestore.damage.blur.blind import taps
from vidrestore.frames import DeckInverse, Floats

SHARP_REASON = "the sharpest edges are as sharp as a camera makes them"


@dataclass(frozen=True)
class KernelEstimate:
    """A centred kernel that sums to 1; a lone 1 unless `blurred`.

    `confidence`, from 0 to 1, is how well separate samples agree with the verdict. `description` is one plain line.
    Where the blur is a deck's alone, `deck` undoes it at every contrast, and the kernel is the nearest linear blur.
    """

    kernel: Floats
    blurred: bool
    confidence: float
    description: str
    deck: DeckInverse | None = None


def report_no_blur(reason: str, confidence: float, size: taps.Size | None) -> KernelEstimate:
    """Return the estimate that there is nothing to undo: a single tap, padded to `size`."""
    identity = taps.resize(np.ones((1, 1), np.float32), size or (1, 1))
    return KernelEstimate(identity, False, confidence, f"no blur: {reason}")
