"""The one learned step on U and V, with luma's motion and detail."""

from collections.abc import Iterator

import cv2
import numpy as np

from vidrestore.engines.learned.candidates import View, gather
from vidrestore.engines.learned.moment import Shot
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import for_plane
from vidrestore.operators.blur import smoothed
from vidrestore.terms.learned.evidence import Evidence
from vidrestore.terms.learned.network import learned_step


def restore_chroma(view: View, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout) -> list[Floats]:
    """U and V of the moment at offset 0; nothing for grey or RGB."""
    seen = zip(shot[0].planes[1:], chroma_evidence(view, shot, motion, luma, layout), strict=False)
    return [p.samples if p.is_whole else learned_step(view.network, evidence) for p, evidence in seen]


def chroma_evidence(
    view: View, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> Iterator[Evidence]:
    """The evidence for U, then for V; none for grey or RGB."""
    if layout.rgb or len(shot[0].planes) == 1:
        return
    shape = shot[0].planes[1].estimate.shape
    near = {k: for_plane(flow, layout.chroma_step, shape) for k, flow in motion.items() if abs(k) <= view.reach}
    rows, columns = (side * step for side, step in zip(shape, layout.chroma_step, strict=True))
    if luma.shape != (rows, columns):  # each plane was padded to whole blocks of its own
        luma = np.pad(luma, ((0, rows - luma.shape[0]), (0, columns - luma.shape[1])), mode="edge")
    guide = np.asarray(cv2.resize(luma, shape[::-1], interpolation=cv2.INTER_AREA), np.float32)
    detail = guide - smoothed(guide)
    for index in (1, 2):
        yield gather(view, shot, index, near, detail)
