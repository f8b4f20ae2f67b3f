"""The shipped networks, run by ONNX Runtime."""

import threading
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.terms.learned.evidence import PIXELS, Evidence, mirrored, negated
from vidrestore.terms.learned.runtime import Session, open_session

Way = Literal["straight", "turned"]
"""A network makes other errors on the turned picture, its mirrored negative, so the two together do better."""
WEIGHTS = Path(__file__).with_name("weights")
STRIP_BYTES = 4_000_000
"""More evidence goes through a network in strips, to bound its memory. The result is the same."""
_REACH = 4  # blocks: no network has more 3x3 layers
_loading = threading.Lock()


def learned_step(name: str, evidence: Evidence, ways: tuple[Way, ...] = ("straight",)) -> Floats:
    """A network's estimate of the plane, averaged over `ways`. Several threads may call at once; each runs its own."""
    return evidence.blend(answer_of(name, evidence.packed, ways))


def answer_of(name: str, packed: NDArray[np.uint8], ways: tuple[Way, ...] = ("straight",)) -> Floats:
    """A network's answer for each block."""
    with _loading:
        session = load(name)
    strips = -(-packed.size // STRIP_BYTES)
    if strips == 1:
        return _mean_answer(session, packed, ways)
    answer = np.empty((*packed.shape[:2], session.get_outputs()[0].shape[-1]), np.float32)
    for top, bottom in pairwise(len(packed) * strip // strips for strip in range(strips + 1)):
        above = min(top, _REACH)
        answer[top:bottom] = _mean_answer(session, packed[top - above : bottom + _REACH], ways)[above:][: bottom - top]
    return answer


def _mean_answer(session: Session, packed: NDArray[np.uint8], ways: tuple[Way, ...]) -> Floats:
    first, *others = (_answer(session, packed, way) for way in ways)
    return sum(others, first) / np.float32(len(ways)) if others else first


def _answer(session: Session, packed: NDArray[np.uint8], way: Way) -> Floats:
    shown = packed if way == "straight" else negated(mirrored(packed))
    answer: Floats = session.run(None, {"evidence": shown[None]})[0][0]
    if way == "turned":
        answer = answer[:, ::-1].copy()
        answer[..., :PIXELS] = -answer[..., np.arange(PIXELS) ^ 3]  # each row of four, reversed
    return answer


@cache
def load(name: str) -> Session:
    """The session of a shipped network."""
    return open_session(WEIGHTS / f"{name}.onnx")
