"""Restores U and V in one pass of a network, with luma's motion and detail as its guide."""

from collections.abc import Iterator

import cv2
import numpy as np

from vidrestore.engines.learned.candidates import NetworkInputs, gather_evidence
from vidrestore.engines.learned.state import PlaneState, Shot
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import scale_to_plane
from vidrestore.networks.evidence import DIFFERENCE_STEPS, Evidence
from vidrestore.networks.inference import apply_network
from vidrestore.operators.blur import smooth_plane
from vidrestore.operators.warp import BLOCK

_FIELD_ERROR_SHARE = 0.12  # of the adjacent fields' squared difference, taken to end up in the network's change


def restore_chroma(
    inputs: NetworkInputs, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> list[Floats]:
    """Return U and V of the picture at offset 0, in levels; nothing for grey or RGB."""
    pairs = zip(shot[0].planes[1:], gather_chroma_evidence(inputs, shot, motion, luma, layout), strict=False)
    return [
        plane.samples if plane.is_already_restored else _estimate_plane(inputs, plane, evidence)
        for plane, evidence in pairs
    ]


def _estimate_plane(inputs: NetworkInputs, plane: PlaneState, evidence: Evidence) -> Floats:
    """Run the network on one plane. On a clean field, shrink its change where the adjacent fields disagree as much.

    Most chroma is so smooth that the field's own rows give the missing ones almost exactly. What other fields then add
    is mostly their errors of motion and of coding, which a network that sees a few blocks cannot tell from detail.
    """
    estimate = apply_network(inputs.network, evidence)
    if not plane.is_exact or plane.observation.parity is None or plane.missing is not None:
        return estimate
    blocks = evidence.differences[::2, ::2].reshape(-1, inputs.count, BLOCK, BLOCK)
    before, after = (blocks[:, 1 + inputs.consistent.index(side), 1::2].astype(np.float32) for side in (-1, 1))
    field_error = _FIELD_ERROR_SHARE * float(abs(before - after).mean() * evidence.unit / DIFFERENCE_STEPS) ** 2
    interpolated_rows = slice(1 - plane.observation.parity, None, 2)
    change = float(cv2.absdiff(estimate[interpolated_rows], evidence.base[interpolated_rows]).mean()) ** 2
    share = change / (change + field_error + 1e-12)
    return np.asarray(cv2.addWeighted(estimate, share, evidence.base, 1 - share, 0), np.float32)


def gather_chroma_evidence(
    inputs: NetworkInputs, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> Iterator[Evidence]:
    """Yield the evidence for U, then for V; none for grey or RGB."""
    if layout.rgb or len(shot[0].planes) == 1:
        return
    shape = shot[0].planes[1].estimate.shape
    flows = {k: scale_to_plane(flow, layout.chroma_step, shape) for k, flow in motion.items() if abs(k) <= inputs.reach}
    rows, columns = (side * step for side, step in zip(shape, layout.chroma_step, strict=True))
    if luma.shape != (rows, columns):  # each plane was padded to whole blocks of its own
        luma = np.pad(luma, ((0, rows - luma.shape[0]), (0, columns - luma.shape[1])), mode="edge")
    guide = np.asarray(cv2.resize(luma, shape[::-1], interpolation=cv2.INTER_AREA), np.float32)
    detail = guide - smooth_plane(guide)
    for index in (1, 2):
        yield gather_evidence(inputs, shot, index, flows, detail)
