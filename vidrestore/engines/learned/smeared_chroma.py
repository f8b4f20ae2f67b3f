"""Restores chroma that a tape has smeared, from its neighbours in time and from luma's edges.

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

from vidrestore.engines.learned.sharpening import SharpenedChroma, filter_separably
from vidrestore.engines.learned.state import Shot
from vidrestore.engines.learned.tracking import MotionSettings, compose_flows
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import halve_plane, scale_to_plane
from vidrestore.networks.evidence import Candidate, Evidence, SideInformation
from vidrestore.networks.inference import Augmentation, apply_network
from vidrestore.operators.blur import smooth_plane
from vidrestore.operators.sampling import resample_to_chroma
from vidrestore.operators.warp import warp

NETWORK = "colour"
CANDIDATES = 9
GAIN = np.float32(2)
"""The network sees colour at this contrast, since its bytes were sized for luma's stronger detail."""

_MISMATCH_PENALTY = 12.0  # how fast a neighbour loses weight once it differs by more than the noise
_FLAT_LUMA_VARIANCE = 2.0  # a variance, in levels squared, that gives half the slope
_MISMATCH_WINDOW = (7, 5)  # blocks across and down, over which a neighbour's mismatch is averaged
_MISMATCH_SIGMA_ACROSS = 1.5  # blocks
_MISMATCH_SIGMA_DOWN = 1
_LOCAL_MEAN_WINDOW = (7, 7)  # pixels at half size
_REGRESSION_WINDOW = (5, 5)  # blocks
_REGRESSION_SIGMA = 0.85  # blocks
_BINOMIAL_TAPS = np.array([0.25, 0.5, 0.25], np.float32)
_IDENTITY_TAPS = np.ones(1, np.float32)
_MILD_BLUR_TAPS = np.array([0.15, 0.7, 0.15], np.float32)


@dataclass(frozen=True)
class SmearedChromaSettings:
    """How many pictures on each side are averaged, and the network's passes. With no `augmentations` it does not run.

    Streaks are long, so most of them also go in a `narrow` mean, which is taken at half the size and has no network.
    """

    reach: int
    augmentations: tuple[Augmentation, ...] = ()
    narrow: bool = False


class _MergedPlane(NamedTuple):
    """A picture's `own` plane, its `mean` over time, and the `trend`: the later pictures' part less the earlier's."""

    own: SharpenedChroma
    mean: Floats
    trend: Floats


class _LumaGuide(NamedTuple):
    """Luma on chroma's grid: as `soft` as the sharpened chroma is, and the `detail` that this lacks."""

    soft: Floats
    detail: Floats


class MergedChroma(NamedTuple):
    """All that a picture's colour is made from. `pictures` counts, for each block, those that were merged."""

    merged: list[_MergedPlane]
    pictures: Floats
    guide: _LumaGuide
    is_field: bool


def restore_smeared_chroma(
    settings: SmearedChromaSettings, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> list[Floats]:
    """Return U and V at offset 0, in levels. They hold so little detail that they are enlarged only at the end."""
    chroma = merge_smeared_chroma(settings, shot, motion, luma, layout)
    if settings.augmentations:
        planes = [
            apply_network(NETWORK, evidence, settings.augmentations) / GAIN
            for evidence in build_smeared_chroma_evidence(chroma)
        ]
    else:
        planes = [
            _add_edges(plane.mean, edges)
            for plane, edges in zip(chroma.merged, _predict_edges_from_luma(chroma), strict=True)
        ]
    planes = list(map(_clamp_fringes, planes, chroma.merged))
    if (scale := shot[0].planes[1].observation.scale) == 1:
        return planes
    return [np.asarray(cv2.resize(plane, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)) for plane in planes]


def build_smeared_chroma_evidence(chroma: MergedChroma) -> Iterator[Evidence]:
    """Yield what the network is shown of U, then of V, at GAIN times their contrast."""
    merged, count, guide, is_field = chroma
    lumas = [Candidate(part / GAIN, change=True) for part in (guide.detail, guide.soft - smooth_plane(guide.soft))]
    # Where other networks are told the motion and the cuts, this one is told the count, the scan, and
    # the confidence in the kernel.
    counts = np.dstack([count, 8 / count])
    for plane, other, edges in zip(merged, merged[::-1], _predict_edges_from_luma(chroma), strict=True):
        own, base = plane.own, _add_edges(plane.mean, edges)
        unexplained = plane.mean - filter_separably(base, *own.residual_taps)
        changes = (own.plane - base, plane.mean - base, plane.trend, edges, unexplained)
        base = base * GAIN
        candidates = [
            Candidate(smooth_plane(base)),
            *(Candidate(change * GAIN, change=True) for change in changes),
            Candidate(other.mean - smooth_plane(other.mean), change=True),
            *lumas,
        ]
        side_information = SideInformation(
            own.summarise_spectrum(GAIN), (counts,), (int(is_field), round(2 * own.kernel_confidence)), None, False
        )
        yield Evidence(base, candidates, side_information)


def _list_sharpened_planes(shot: Shot, offset: int) -> list[SharpenedChroma]:
    return [plane.sharpened for plane in shot[offset].planes if plane.sharpened]


def merge_smeared_chroma(
    settings: SmearedChromaSettings, shot: Shot, motion: dict[int, Floats], luma: Floats, layout: Layout
) -> MergedChroma:
    """Average the sharpened chroma of the pictures within reach, and bring luma to its grid as a guide.

    Flows that `motion` lacks are composed from the shot's.
    """
    own = _list_sharpened_planes(shot, 0)
    scale = shot[0].planes[1].observation.scale
    rows, columns = (step * scale for step in layout.chroma_step)
    offsets = [
        offset for offset in sorted(shot) if 0 < abs(offset) <= settings.reach and _list_sharpened_planes(shot, offset)
    ]
    if not motion.keys() >= set(offsets):
        motion = compose_flows(shot, MotionSettings(), settings.reach) | motion
    planes = {
        k: [one.narrow if settings.narrow else one.plane for one in _list_sharpened_planes(shot, k)]
        for k in (0, *offsets)
    }
    step = (2 * rows, 2 * columns) if settings.narrow else (rows, columns)
    flows = {k: scale_to_plane(motion[k], step, planes[0][0].shape) for k in offsets}
    luma = resample_to_chroma(luma, (rows, columns), own[0].plane.shape)
    soft = filter_separably(luma, *own[0].residual_taps)
    guide = _LumaGuide(
        soft,
        filter_separably(luma, _MILD_BLUR_TAPS, _MILD_BLUR_TAPS)
        - filter_separably(soft, _IDENTITY_TAPS, _BINOMIAL_TAPS),
    )
    return MergedChroma(*_average_neighbours(own, planes, flows), guide, shot[0].picture.parity is not None)


def _average_neighbours(
    own: Sequence[SharpenedChroma], planes: dict[int, list[Floats]], flows: dict[int, Floats]
) -> tuple[list[_MergedPlane], Floats]:
    """Return the motion-compensated means of U and V, and for each block the count of pictures in them.

    Both planes decide where a neighbour counts.
    """
    expected = np.float32(2 * sum(float(plane.noise.mean()) for plane in own))
    like = planes[0][0]
    sides = [[np.zeros_like(like) for _ in own] for _ in ("before", "after")]
    count = np.ones_like(_shrink_to_blocks(like))
    for offset, flow in flows.items():
        u, v = (warp(other, flow) - mine for other, mine in zip(planes[offset], planes[0], strict=True))
        error = cv2.GaussianBlur(
            _shrink_to_blocks(u * u + v * v), _MISMATCH_WINDOW, _MISMATCH_SIGMA_ACROSS, sigmaY=_MISMATCH_SIGMA_DOWN
        )
        weight = np.reciprocal(1 + _MISMATCH_PENALTY * np.maximum(error / expected - 1, 0), dtype=np.float32)
        count += weight
        weight = _resize_like(weight, like)
        for difference, change in zip((u, v), sides[offset > 0], strict=True):
            cv2.accumulateProduct(difference, weight, change)
    share = _resize_like(np.reciprocal(count), like)
    merged = [
        _MergedPlane(one, one.plane + _resize_like((before + after) * share, one.plane), (after - before) * share)
        for one, before, after in zip(own, *sides, strict=True)
    ]
    return merged, count


def _predict_edges_from_luma(chroma: MergedChroma) -> list[Floats]:
    """Return, for U and V, luma's detail times the local regression slope of that plane on luma."""
    planes, guide = chroma.merged, chroma.guide
    luma = _band_pass(guide.soft)
    variance = _average_window(luma * luma) + np.float32(_FLAT_LUMA_VARIANCE)
    slopes = (_average_window(luma * _band_pass(plane.mean)) / variance for plane in planes)
    return [_resize_like(slope, guide.detail) * guide.detail for slope in slopes]


def _add_edges(plane: Floats, edges: Floats) -> Floats:
    """Return a plane smoothed across its streaks, with luma's edges in place of what it has lost."""
    return filter_separably(plane, _IDENTITY_TAPS, _BINOMIAL_TAPS) + edges


def _clamp_fringes(plane: Floats, merged: _MergedPlane) -> Floats:
    """Return a plane within the range of the smeared colours two sigmas around each pixel.

    A thin object was more saturated than its smear shows, so a trusted kernel may go beyond that range.
    """
    own = merged.own
    if own.kernel_confidence >= 1:
        return plane
    recorded = filter_separably(merged.mean, own.smear, _MILD_BLUR_TAPS)
    window = np.ones((3, len(own.smear) * 2 // 3 | 1), np.uint8)
    low, high = cv2.erode(recorded, window), cv2.dilate(recorded, window)
    bounds = (
        cv2.addWeighted(one, 1 + own.kernel_confidence, other, -own.kernel_confidence, 0)
        for one, other in ((low, high), (high, low))
    )
    return np.asarray(cv2.min(cv2.max(plane, next(bounds)), next(bounds)), np.float32)


def _band_pass(plane: Floats) -> Floats:
    """Return a plane at half size, less its local mean."""
    half = halve_plane(plane)
    return np.asarray(half - cv2.blur(half, _LOCAL_MEAN_WINDOW))


def _average_window(half: Floats) -> Floats:
    return np.asarray(cv2.GaussianBlur(halve_plane(half), _REGRESSION_WINDOW, _REGRESSION_SIGMA))


def _shrink_to_blocks(plane: Floats) -> Floats:
    return halve_plane(halve_plane(plane))


def _resize_like(small: Floats, like: Floats) -> Floats:
    return small if small.shape == like.shape else np.asarray(cv2.resize(small, like.shape[::-1]), np.float32)
