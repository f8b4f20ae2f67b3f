"""The one learned step on U and V, with luma's motion and detail."""

from collections.abc import Iterator

import cv2
import numpy as np

from vidrestore.engines.learned.candidates import View, gather
from vidrestore.engines.learned.moment import Plane, Shot
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import for_plane
from vidrestore.operators.blur import smoothed
from vidrestore.operators.warp import BLOCK
from vidrestore.terms.learned.evidence import FINE, Evidence
from vidrestore.terms.learned.network import learned_step

_DOUBT = 0.12  # the share of the fields' squared disagreement that is taken to end up in the network's change


def restore_chroma(view: View, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout) -> list[Floats]:
    """U and V of the moment at offset 0; nothing for grey or RGB."""
    seen = zip(shot[0].planes[1:], chroma_evidence(view, shot, motion, luma, layout), strict=False)
    return [plane.samples if plane.is_whole else _estimate(view, plane, evidence) for plane, evidence in seen]


def _estimate(view: View, plane: Plane, evidence: Evidence) -> Floats:
    """The network's change to a clean field counts as far as it exceeds what the two adjacent fields disagree by.

    Most chroma is so smooth that the field's own rows give the missing ones almost exactly. What other fields then add
    is mostly their errors of motion and of coding, which a network that sees a few blocks cannot tell from detail.
    """
    estimate = learned_step(view.network, evidence)
    if not plane.is_exact or plane.observation.parity is None or plane.missing is not None:
        return estimate
    blocks = evidence.differences[::2, ::2].reshape(-1, view.count, BLOCK, BLOCK)
    before, after = (blocks[:, 1 + view.consistent.index(side), 1::2].astype(np.float32) for side in (-1, 1))
    doubt = _DOUBT * float(abs(before - after).mean() * evidence.unit / FINE) ** 2
    guessed = slice(1 - plane.observation.parity, None, 2)
    change = float(cv2.absdiff(estimate[guessed], evidence.base[guessed]).mean()) ** 2
    share = change / (change + doubt + 1e-12)
    return np.asarray(cv2.addWeighted(estimate, share, evidence.base, 1 - share, 0), np.float32)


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
