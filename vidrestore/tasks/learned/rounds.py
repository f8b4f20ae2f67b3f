"""A round: fresh flow, a learned step and a data step, for each moment of a stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import for_plane
from vidrestore.parallel.threads import Workers
from vidrestore.parallel.windows import with_neighbours
from vidrestore.tasks.learned import candidates
from vidrestore.tasks.learned.candidates import View, gather
from vidrestore.tasks.learned.moment import Moment
from vidrestore.tasks.learned.tracking import Effort, Shot, flows_around, track
from vidrestore.terms.learned.evidence import Evidence
from vidrestore.terms.learned.network import learned_step

REACH = 3
"""The pictures on each side that a round reads."""


@dataclass(frozen=True)
class Round:
    """How a round finds motion, and the networks that it runs on frames and on fields."""

    effort: Effort
    frames: View
    fields: View

    def view(self, moment: Moment) -> View:
        """The network for a moment. Enlarged fields have no true rows, and so count as frames."""
        observation = moment.planes[0].observation
        return self.frames if observation.parity is None or observation.scale > 1 else self.fields

    def motion(self, shot: Shot) -> dict[int, Floats]:
        """The flows that the network for offset 0 needs."""
        return flows_around(shot, self.effort, self.view(shot[0]).reach)


def first_round(effort: Effort) -> Round:
    """A round on pictures that no network has seen yet."""
    return Round(replace(effort, noisy=True), candidates.FIRST_FRAMES, candidates.FIRST_FIELDS)


def later_round(effort: Effort) -> Round:
    """A round that improves on another."""
    return Round(effort, candidates.LATER_FRAMES, candidates.LATER_FIELDS)


def tracked_shots(moments: Iterable[Moment], effort: Effort, workers: Workers) -> Iterator[Shot]:
    """Each moment among its neighbours, all with fresh flow."""
    return _shots(workers.map(lambda shot: track(shot, effort), _shots(moments, 2)), REACH)


def improve(shot: Shot, this_round: Round, layout: Layout) -> Moment:
    """The moment at offset 0 after a round. Chroma waits for the last."""
    moment = shot[0]
    better = restore_luma(shot, this_round, this_round.motion(shot), layout)
    planes = [plane.improved(estimate) for plane, estimate in zip(moment.planes, better, strict=False)]
    return replace(moment, planes=(*planes, *moment.planes[len(planes) :]))


def restore_luma(shot: Shot, this_round: Round, motion: dict[int, Floats], layout: Layout) -> list[Floats]:
    """The learned step on luma, or on all three planes of RGB."""
    view = this_round.view(shot[0])
    return [_step(view, shot, index, gather(view, shot, index, motion)) for index in range(3 if layout.rgb else 1)]


def restore_chroma(shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout) -> list[Floats]:
    """The learned step on U and V, with luma's motion and detail."""
    seen = enumerate(chroma_evidence(shot, motion, luma, layout), 1)
    return [_step(candidates.CHROMA, shot, index, evidence) for index, evidence in seen]


def chroma_evidence(shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout) -> Iterator[Evidence]:
    """The evidence for U, then for V; none for grey or RGB."""
    if layout.rgb or len(shot[0].planes) == 1:
        return
    view, shape = candidates.CHROMA, shot[0].planes[1].estimate.shape
    near = {k: for_plane(flow, layout.chroma_step, shape) for k, flow in motion.items() if abs(k) <= view.reach}
    rows, columns = (side * step for side, step in zip(shape, layout.chroma_step, strict=True))
    if luma.shape != (rows, columns):  # each plane was padded to whole blocks of its own
        luma = np.pad(luma, ((0, rows - luma.shape[0]), (0, columns - luma.shape[1])), mode="edge")
    guide = np.asarray(cv2.resize(luma, shape[::-1], interpolation=cv2.INTER_AREA), np.float32)
    detail = guide - candidates.smoothed(guide)
    for index in (1, 2):
        yield gather(view, shot, index, near, detail)


def _step(view: View, shot: Shot, index: int, evidence: Evidence) -> Floats:
    plane = shot[0].planes[index]
    return plane.samples if plane.is_exact and plane.observation.is_identity else learned_step(view.network, evidence)


def _shots(moments: Iterable[Moment], reach: int) -> Iterator[Shot]:
    """Each moment with its neighbours, up to a cut or a change between fields and frames."""
    for before, moment, after in with_neighbours(moments, reach):
        shot = {0: moment}
        for offset, (later, earlier) in enumerate(pairwise([moment, *reversed(before)]), 1):
            if not _continues(earlier, later):
                break
            shot[-offset] = earlier
        for offset, (earlier, later) in enumerate(pairwise([moment, *after]), 1):
            if not _continues(earlier, later):
                break
            shot[offset] = later
        yield shot


def _continues(earlier: Moment, later: Moment) -> bool:
    parity = earlier.picture.parity
    return not later.picture.cut and later.picture.parity == (None if parity is None else 1 - parity)
