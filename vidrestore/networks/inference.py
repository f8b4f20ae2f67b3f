"""Loads the shipped ONNX networks and runs them on packed evidence, in strips if it is large."""

import math
import threading
from functools import cache
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.networks import WEIGHTS_FOLDER
from vidrestore.networks.evidence import PIXELS, Evidence, mirror_evidence, negate_evidence
from vidrestore.networks.runtime import Session, open_session

Augmentation = Literal["plain", "mirrored"]
"""A pass on the picture, or on its mirrored negative. The two make different errors, so their mean does better."""
WEIGHTS = WEIGHTS_FOLDER
"""Where networks are loaded from. Training points it at the networks of its own run."""
STRIP_BYTES = 4_000_000
"""More evidence goes through a network in strips, to bound its memory. The result is the same."""
_RECEPTIVE_RADIUS = 4  # blocks: no network has more 3x3 layers
_load_lock = threading.Lock()


def apply_network(name: str, evidence: Evidence, augmentations: tuple[Augmentation, ...] = ("plain",)) -> Floats:
    """Return a network's estimate of the plane, in levels, averaged over `augmentations`.

    Several threads may call at once; each runs its own.
    """
    return evidence.blend(run_network(name, evidence.packed, augmentations))


def run_network(name: str, packed: NDArray[np.uint8], augmentations: tuple[Augmentation, ...] = ("plain",)) -> Floats:
    """Return a network's output as (block rows, block columns, channels), for input of the same layout."""
    with _load_lock:
        session = load_network(name)
    strips = math.ceil(packed.size / STRIP_BYTES)
    if strips == 1:
        return _average_passes(session, packed, augmentations)
    answer = np.empty((*packed.shape[:2], session.get_outputs()[0].shape[-1]), np.float32)
    for top, bottom in pairwise(len(packed) * strip // strips for strip in range(strips + 1)):
        above = min(top, _RECEPTIVE_RADIUS)
        answer[top:bottom] = _average_passes(session, packed[top - above : bottom + _RECEPTIVE_RADIUS], augmentations)[
            above:
        ][: bottom - top]
    return answer


def _average_passes(session: Session, packed: NDArray[np.uint8], augmentations: tuple[Augmentation, ...]) -> Floats:
    first, *others = (_run_pass(session, packed, augmentation) for augmentation in augmentations)
    return sum(others, first) / np.float32(len(augmentations)) if others else first


def _run_pass(session: Session, packed: NDArray[np.uint8], augmentation: Augmentation) -> Floats:
    shown = packed if augmentation == "plain" else negate_evidence(mirror_evidence(packed))
    answer: Floats = session.run(None, {"evidence": shown[None]})[0][0]
    if augmentation == "mirrored":
        answer = answer[:, ::-1].copy()
        answer[..., :PIXELS] = -answer[..., np.arange(PIXELS) ^ 3]  # each row of four, reversed
    return answer


@cache
def load_network(name: str) -> Session:
    """Return the session of a shipped network."""
    return open_session(WEIGHTS / f"{name}.onnx")
