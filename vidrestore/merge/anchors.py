"""Searches another capture for short steps of the first, by how their thumbnails change from frame to frame.

A blank has no changes that two playings share, and a still scene has only its recorded noise. Neither can fit at the
wrong time.
"""

import math
from collections.abc import Sequence
from itertools import islice

import cv2
import numpy as np

from vidrestore.frames import Floats
from vidrestore.merge.comparing import STEP, Comparer, Offset, cut_range, soften_signs, take_changes

_NEAR = 200  # frames to each side of the last anchor, which are searched first
_SEARCH_BLOCK = 4000  # frames
_MIN_SEARCHES = 64  # of the whole capture, in each stretch of its own length in which it is not found
_PEAKS = 4
_PEAK_SLOTS = 2  # to each side of a peak, which are compared in full
_BEST_PEAK_SLOTS = 8  # the same for the highest, which in a pan a capture's position may have moved
_RIVAL_SHARE = 0.8  # of the best score
_MIN_PEAK_SIGMAS = 4.0
_MIN_MOTION_SIGMAS = 5.0
_AGREEMENT_SIGMA = 1.3  # of one value's agreement with an unrelated one
_MIN_PICTURE_AGREEMENT = 0.5
_GUESSING_STEPS = 8
_GUESS_COST = 0.03  # for each slot, so that in a still the nearest offset wins
_MAX_UNEXPLAINED_MOTION = 0.03  # as a correlation


def find_anchors(comparer: Comparer, steps: Sequence[range], slots: int) -> list[list[Offset]]:
    """Return for each step the offsets at which it is found, the best first. The search starts at `slots`."""
    anchors: list[list[Offset]] = []
    tried, whole = [], comparer.other.frames
    interval, next_search = 1, 0
    longest_interval = math.ceil(len(whole) / STEP / _MIN_SEARCHES)
    # A short last step borrows frames from the one before.
    steps = [range(max(step.stop - STEP, comparer.first.frames.start), step.stop) for step in steps]
    for number, frames in enumerate(steps):
        near = _widen_step(frames, slots)
        found = _search_region(comparer, frames, near, slots)
        tried.append(slots)
        if not found and number >= next_search and (whole.start < near.start or near.stop < whole.stop):
            found = _search_region(comparer, frames, whole, slots)
            interval = 1 if found else min(interval + 1 + interval // 4, longest_interval)
            next_search = number + interval
        slots = found[0].slots if found else slots
        anchors.append(found)
    for number in reversed(range(len(steps))):  # a match may have begun well before it was found
        if not anchors[number] and abs(slots - tried[number]) > _NEAR:
            anchors[number] = _search_region(comparer, steps[number], _widen_step(steps[number], slots), slots)
        slots = anchors[number][0].slots if anchors[number] else slots
    return anchors


def guess_anchor(comparer: Comparer, steps: Sequence[range], slots: int) -> list[Offset]:
    """Return the best offset near `slots`, for captures with too little motion to be searched for.

    It must fit the picture throughout, and explain whatever motion both fields of the first capture show.
    """
    steps = steps[:: math.ceil(len(steps) / _GUESSING_STEPS)]

    def score_offset(offset: Offset) -> tuple[float, float]:
        agreements = [comparer.compare(frames, offset) for frames in steps]
        pictures, scores = (np.hstack(each) for each in zip(*((a.picture, a.scores) for a in agreements), strict=True))
        inside = np.isfinite(pictures)
        return (float(scores[inside].mean()), float(pictures[inside].mean())) if inside.any() else (0, 0)

    def correlate_changes(first: Floats, second: Floats) -> float:
        return float((soften_signs(take_changes(first)) * soften_signs(take_changes(second))).sum()) / first.size

    near = range(slots - _BEST_PEAK_SLOTS, slots + _BEST_PEAK_SLOTS + 1)
    offsets = [comparer.find_height(steps[0], each) for each in sorted(near, key=lambda each: abs(each - slots))]
    scored = {offset: score_offset(offset) for offset in offsets}
    best = max(offsets, key=lambda offset: scored[offset][0] - _GUESS_COST * abs(offset.slots - slots))
    unexplained = 0.0
    for frames in steps:
        own, other = comparer.read_pair(frames, best.slots)
        opposite = comparer.first.read_signatures(frames, 1 - comparer.parity)
        unexplained += correlate_changes(own.cells, opposite.cells) / 2 - correlate_changes(own.cells, other.cells)
    fits = scored[best][1] > _MIN_PICTURE_AGREEMENT and unexplained / len(steps) < _MAX_UNEXPLAINED_MOTION
    return [best] if fits else []


def _widen_step(frames: range, slots: int) -> range:
    """Return the frames of the other capture that lie near some of the first's, at an offset."""
    return range(frames.start + slots // 2 - _NEAR, frames.stop + slots // 2 + _NEAR)


def _search_region(comparer: Comparer, frames: range, region: range, last_slots: int) -> list[Offset]:
    """Return the offsets at which some of the first's frames are found in a region of the other, the best first."""
    peaks = _find_peaks(comparer, frames, region)
    found: dict[Offset, float] = {}
    for rank, peak in enumerate(peaks):
        if rank >= _PEAKS and abs(peak - last_slots) > _PEAK_SLOTS:
            continue
        reach = _PEAK_SLOTS if rank else _BEST_PEAK_SLOTS
        offsets = (comparer.find_height(frames, slots) for slots in range(peak - reach, peak + reach + 1))
        scored = sorted(((_score_anchor(comparer, frames, offset), offset) for offset in offsets), reverse=True)
        # In a tilt, another height or the other field may fit as well. The frames around will settle that.
        rivals = (each for each in scored if each[1].realigns(scored[0][1]) and each[0] > _RIVAL_SHARE * scored[0][0])
        found |= {offset: score for score, offset in (scored[0], *islice(rivals, 1)) if score > 0}
    return sorted(found, key=lambda offset: -found[offset])


def _find_peaks(comparer: Comparer, frames: range, region: range) -> list[int]:
    """Return the slots at which the signs of the changes correlate beyond chance, the best first."""
    other, parity = comparer.other, comparer.parity
    wanted = soften_signs(take_changes(comparer.first.read_signatures(frames, parity).cells))
    chance = float(np.sqrt(np.square(wanted).sum()))
    starts = range(max(region.start, other.frames.start - len(frames)), min(region.stop, other.frames.stop))
    peaks = []
    for block in cut_range(starts, _SEARCH_BLOCK) if chance else ():
        spanned = range(block.start, block.stop + len(wanted))
        signs = soften_signs(take_changes(np.stack([other.read_signatures(spanned, p).cells for p in (0, 1)], axis=1)))
        products = wanted @ signs.reshape(-1, signs.shape[-1]).T
        scores = np.sum([row[2 * index :][: 2 * len(block)] for index, row in enumerate(products)], axis=0) / chance
        highest = cv2.dilate(scores[None], np.ones((1, 4 * _PEAK_SLOTS + 1)))[0]
        for index in np.flatnonzero((scores >= highest) & (scores > _MIN_PEAK_SIGMAS * signs.std())):
            peaks.append((float(scores[index]), 2 * (block.start - frames.start) + int(index) - parity))
    return [slots for _, slots in sorted(peaks, reverse=True)]


def _score_anchor(comparer: Comparer, frames: range, offset: Offset) -> float:
    """Return the agreement at an offset, or 0 unless both the picture and its motion agree beyond chance."""
    agreement = comparer.compare(frames, offset)
    inside = np.isfinite(agreement.picture)
    if not inside.any() or agreement.picture[inside].mean() < _MIN_PICTURE_AGREEMENT:
        return 0
    sigmas = agreement.motion[inside].mean() * math.sqrt(agreement.values * inside.sum()) / _AGREEMENT_SIGMA
    # An offset that leaves some frames outside the other capture is judged by the rest.
    return float(agreement.scores[inside].mean() * inside.sum() ** 0.25) if sigmas > _MIN_MOTION_SIGMAS else 0
