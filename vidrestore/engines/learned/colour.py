"""Smeared chroma, restored from its neighbours in time and from luma's edges.

Each picture comes sharpened as far as its noise allows. Its neighbours are averaged in wherever they agree with it,
which removes most of the streaks. Then luma is put through the blur that is left, and chroma is regressed on that in
small windows. The slope, times the detail that the blur took from luma, is the detail that it took from chroma. Where
the colour is flat the slope is 0, so luma's texture stays out of it. A network may then weigh all these steps again.
Last, each pixel is kept near the colours that were recorded around it, so that no fringe of a new colour appears.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.engines.learned.moment import Shot
from vidrestore.engines.learned.sharpening import Sharpened, filtered
from vidrestore.engines.learned.tracking import Effort, flows_around
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import for_plane, halved
from vidrestore.operators.blur import smoothed
from vidrestore.operators.sampling import on_chroma_grid
from vidrestore.operators.warp import warp
from vidrestore.terms.learned.evidence import Candidate, Evidence, SideInformation
from vidrestore.terms.learned.network import Way, learned_step

NETWORK, CANDIDATES = "colour", 9
GAIN = np.float32(2)
"""The network sees colour at this contrast, since its bytes were sized for luma's stronger detail."""

_STRICTNESS = 12.0  # how fast a neighbour loses weight once it differs by more than the noise
_FLAT_LUMA = 2.0  # a variance, in levels squared, that gives half the slope
_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)
_NONE = np.ones(1, np.float32)
_MILD = np.array([0.15, 0.7, 0.15], np.float32)


@dataclass(frozen=True)
class ColourEffort:
    """The pictures on each side that are averaged, and the `ways` in which the network runs, if it does.

    Streaks are long, so most of them also go in a `narrow` mean, which is taken at half the width and has no network.
    """

    reach: int
    ways: tuple[Way, ...] = ()
    narrow: bool = False


class _Merged(NamedTuple):
    """A picture's `own` plane, its `mean` over time, and the `trend`: the later pictures' part less the earlier's."""

    own: Sharpened
    mean: Floats
    trend: Floats


class _Guide(NamedTuple):
    """Luma on chroma's grid: as `soft` as the sharpened chroma is, and the `detail` that this lacks."""

    soft: Floats
    detail: Floats


class Gathered(NamedTuple):
    """All that a picture's colour is made from. `pictures` counts, for each block, those that were merged."""

    merged: list[_Merged]
    pictures: Floats
    guide: _Guide
    is_field: bool


def restore_colour(
    effort: ColourEffort, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> list[Floats]:
    """U and V of the moment at offset 0. They hold so little detail that they are enlarged only at the end."""
    gathered = gather_colour(effort, shot, motion, luma, layout)
    if effort.ways:
        planes = [learned_step(NETWORK, evidence, effort.ways) / GAIN for evidence in colour_evidence(gathered)]
    else:
        planes = [_guided(plane.mean, edges) for plane, edges in zip(gathered.merged, _edges(gathered), strict=True)]
    planes = list(map(_without_fringes, planes, gathered.merged))
    if (scale := shot[0].planes[1].observation.scale) == 1:
        return planes
    return [np.asarray(cv2.resize(plane, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)) for plane in planes]


def colour_evidence(gathered: Gathered) -> Iterator[Evidence]:
    """What the network is shown of U, then of V, at GAIN times their contrast."""
    merged, count, guide, is_field = gathered
    lumas = [Candidate(part / GAIN, change=True) for part in (guide.detail, guide.soft - smoothed(guide.soft))]
    # Where other networks are told the motion and the cuts, this one is told the count, the scan and the trust.
    counts = np.dstack([count, 8 / count])
    for plane, other, edges in zip(merged, merged[::-1], _edges(gathered), strict=True):
        own, base = plane.own, _guided(plane.mean, edges)
        unexplained = plane.mean - filtered(base, *own.left)
        changes = (own.plane - base, plane.mean - base, plane.trend, edges, unexplained)
        base = base * GAIN
        candidates = [
            Candidate(smoothed(base)),
            *(Candidate(change * GAIN, change=True) for change in changes),
            Candidate(other.mean - smoothed(other.mean), change=True),
            *lumas,
        ]
        facts = SideInformation(own.spectrum(GAIN), (counts,), (int(is_field), round(2 * own.trust)), None, False)
        yield Evidence(base, candidates, facts)


def _sharpened(shot: Shot, offset: int) -> list[Sharpened]:
    return [plane.sharpened for plane in shot[offset].planes if plane.sharpened]


def gather_colour(
    effort: ColourEffort, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> Gathered:
    """From the smeared pictures within reach. Flows that `motion` lacks are composed from the shot's."""
    own, scale = _sharpened(shot, 0), shot[0].planes[1].observation.scale
    rows, columns = (step * scale for step in layout.chroma_step)
    offsets = [offset for offset in sorted(shot) if 0 < abs(offset) <= effort.reach and _sharpened(shot, offset)]
    if not motion.keys() >= set(offsets):
        motion = flows_around(shot, Effort(), effort.reach) | motion
    planes = {k: [one.narrow if effort.narrow else one.plane for one in _sharpened(shot, k)] for k in (0, *offsets)}
    flows = {k: for_plane(motion[k], (rows, columns * (1 + effort.narrow)), planes[0][0].shape) for k in offsets}
    luma = on_chroma_grid(luma, (rows, columns), own[0].plane.shape)
    soft = filtered(luma, *own[0].left)
    guide = _Guide(soft, filtered(luma, _MILD, _MILD) - filtered(soft, _NONE, _BINOMIAL))
    return Gathered(*_merge(own, planes, flows), guide, shot[0].picture.parity is not None)


def _merge(
    own: Sequence[Sharpened], planes: dict[int, list[Floats]], flows: dict[int, Floats]
) -> tuple[list[_Merged], Floats]:
    """U and V, and for each block the count of pictures in them. Both planes decide where a neighbour counts."""
    expected, like = np.float32(2 * sum(float(plane.noise.mean()) for plane in own)), planes[0][0]
    sides = [[np.zeros_like(like) for _ in own] for _ in ("before", "after")]
    count = np.ones_like(_per_block(like))
    for offset, flow in flows.items():
        u, v = (warp(other, flow) - mine for other, mine in zip(planes[offset], planes[0], strict=True))
        error = cv2.GaussianBlur(_per_block(u * u + v * v), (7, 5), 1.5, sigmaY=1)
        weight = np.reciprocal(1 + _STRICTNESS * np.maximum(error / expected - 1, 0), dtype=np.float32)
        count += weight
        weight = _as_large(weight, like)
        for difference, change in zip((u, v), sides[offset > 0], strict=True):
            cv2.accumulateProduct(difference, weight, change)
    share = _as_large(np.reciprocal(count), like)
    merged = [
        _Merged(one, one.plane + _as_large((before + after) * share, one.plane), (after - before) * share)
        for one, before, after in zip(own, *sides, strict=True)
    ]
    return merged, count


def _edges(gathered: Gathered) -> list[Floats]:
    """Luma's detail, times how much each plane's colour changes nearby with one level of luma."""
    planes, guide = gathered.merged, gathered.guide
    luma = _band(guide.soft)
    variance = _local_mean(luma * luma) + np.float32(_FLAT_LUMA)
    slopes = (_local_mean(luma * _band(plane.mean)) / variance for plane in planes)
    return [_as_large(slope, guide.detail) * guide.detail for slope in slopes]


def _guided(plane: Floats, edges: Floats) -> Floats:
    """A plane smoothed across its streaks, with luma's edges in place of what it has lost."""
    return filtered(plane, _NONE, _BINOMIAL) + edges


def _without_fringes(plane: Floats, merged: _Merged) -> Floats:
    """A plane within the range of the smeared colours two sigmas around each pixel.

    A thin object was more saturated than its smear shows, so a trusted kernel may go beyond that range.
    """
    own = merged.own
    if own.trust >= 1:
        return plane
    recorded, window = filtered(merged.mean, own.smear, _MILD), np.ones((3, len(own.smear) * 2 // 3 | 1), np.uint8)
    low, high = cv2.erode(recorded, window), cv2.dilate(recorded, window)
    bounds = (cv2.addWeighted(one, 1 + own.trust, other, -own.trust, 0) for one, other in ((low, high), (high, low)))
    return np.asarray(cv2.min(cv2.max(plane, next(bounds)), next(bounds)), np.float32)


def _band(plane: Floats) -> Floats:
    """At half size, and without the local mean."""
    half = halved(plane)
    return np.asarray(half - cv2.blur(half, (7, 7)))


def _local_mean(half: Floats) -> Floats:
    return np.asarray(cv2.GaussianBlur(halved(half), (5, 5), 0.85))


def _per_block(plane: Floats) -> Floats:
    return halved(halved(plane))


def _as_large(small: Floats, like: Floats) -> Floats:
    return small if small.shape == like.shape else np.asarray(cv2.resize(small, like.shape[::-1]), np.float32)
