"""The motion-compensated temporal term (thesis 5.9 and 7.6)."""

from vidrestore.frames import Floats
from vidrestore.operators.motion_difference import MotionDifference
from vidrestore.terms.penalties import Norm, Squares
from vidrestore.terms.term import Term

L1_WEIGHT = 0.5  # times `level`
QUADRATIC_WEIGHT = 0.08  # times `level`


def build_temporal_term(
    frames: tuple[int, int], flow: Floats, confidence: Floats, level: float, quadratic: bool
) -> Term:
    """Build the term that holds the first frame to the second, warped onto it along `flow`.

    `confidence` (rows, columns) weighs each pixel, from 0 to 1.
    """
    operator = MotionDifference(flow, (confidence.shape[0], confidence.shape[1]))
    if quadratic:
        return Term(operator, Squares(QUADRATIC_WEIGHT * level * confidence), frames)
    return Term(operator, Norm(L1_WEIGHT * level, pattern=confidence), frames)
