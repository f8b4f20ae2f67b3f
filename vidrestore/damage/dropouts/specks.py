"""Tells damage from motion that the flow has lost: damage lies on a place that is otherwise well predicted.

The clutter of a spot is the residual close to it, in its own picture and those beside, over its own residual.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.damage.dropouts.spots import Indices, Patch, Spots
from vidrestore.frames import Floats, Mask

_MIN_CONTRAST = 14.0  # levels
_NEAR_RADIUS = 8  # pixels
_WIDE_RADIUS = 48  # pixels to each side
_MAX_CLUTTER_AMID_DIRT = 0.85  # what stands out around a speck, over the speck itself
_MAX_CLUTTER_ALONE = 0.3
_FLATNESS_PER_CLUTTER_WORN = 6.0  # the width over height that a streak needs, where its clutter is 1
_FLATNESS_PER_CLUTTER_ALONE = 64.0
_MAX_GLINT_FLATNESS = 32.0
_MAX_WIDE_RESIDUAL = 0.15  # over a speck's contrast
_MAX_FRAME_SHARE = 0.02
_BLOTCH_PIXELS = 300  # not counting hairs
_LARGE_PIXELS = 400
_MAX_LOST_SHARE = 0.18  # of a frame, on which its neighbours disagree
_MAX_JOINED_SHARE = 0.12  # of a blotch's surroundings, that have its shade
_MIN_BLEND_SHARE = 0.15  # of a blotch, in the frame beside it
_MAX_BLEND_SHARE = 0.8
_MIN_BLEND_CORRELATION = 0.8
_MAX_BAND_ROWS = 12  # of a field: a tape that loses more lines loses them from side to side
_MAX_INSET_WIDTH_SHARE = 0.75
_INSET_ROWS = 8  # of a field
_MIN_INSET_CONTRAST = 0.2  # over the streak's
_MIN_INSET_NOVELTY = 3.0  # over the residuals of the same rows a frame earlier and later
_NEAR_KERNEL = np.ones((2 * _NEAR_RADIUS + 1,) * 2, np.uint8)
_RING = np.ones((7, 7), np.uint8)
_GAPS = np.ones((9, 9), np.uint8)
_CORE_SHARE = 0.6  # of a spot's largest residual
_SAME_SHADE_SHARE = 0.4  # of a spot's contrast


class _Outline(NamedTuple):
    """A spot's pixels, the window around them, and the spot as a mask of that window."""

    pixels: tuple[Indices, Indices]
    window: tuple[slice, slice]
    mask: np.ndarray


def is_speck(around: Mapping[int, Spots], offset: int, spot: int, worn: bool) -> bool:
    """Return whether a spot of the frame at this offset lies on a calm place and, unless plain among others, stands
    apart."""
    spots = around[offset]
    outline = _find_outline(spots, spot)
    if outline is None:
        return True  # only its colour is wrong
    if _measure_clutter(around, offset, outline) > (_MAX_CLUTTER_AMID_DIRT if worn else _MAX_CLUTTER_ALONE):
        return False
    if len(outline.pixels[0]) > _MAX_FRAME_SHARE * spots.residual.size or not _is_flow_reliable(spots, outline):
        return False
    is_small = np.count_nonzero(cv2.morphologyEx(outline.mask, cv2.MORPH_OPEN, _RING)) < _BLOTCH_PIXELS
    return bool(worn and is_small) or _is_isolated(spots, outline)


def is_unlike_a_glint(around: Mapping[int, Spots], offset: int, spot: int) -> bool:
    """Return whether a spot of the picture at this offset is a long streak, or has little else standing out near it."""
    if around[offset].marks.flatness[spot] >= _MAX_GLINT_FLATNESS:
        return True
    outline = _find_outline(around[offset], spot)
    return outline is None or _measure_clutter(around, offset, outline) <= _MAX_CLUTTER_ALONE


def is_flat_for_its_clutter(around: Mapping[int, Spots], spot: int, worn: bool) -> bool:
    """Return whether a spot of the field at offset 0 is flat enough to be a streak, given the clutter around it.

    A glint lies among other glints, and a letter among letters. The shape of a long streak is proof by itself.
    """
    flatness_per_clutter = _FLATNESS_PER_CLUTTER_WORN if worn else _FLATNESS_PER_CLUTTER_ALONE
    return bool(around[0].marks.flatness[spot] >= flatness_per_clutter * measure_clutter(around, spot))


def find_inset_parts(around: Mapping[int, Spots]) -> Mask:
    """Return which spots at offset 0 are tall boxes, or have rows above or below that are new in this field too."""
    own, luma = around[0].residual, around[0].patches[0]
    others = [around[k].residual for k in (-2, 2) if k in around]
    before, after = (others or [own])[0], (others or [own])[-1]
    found = np.zeros(len(around[0].sure), bool)
    _mark_insets(luma.spots, luma.rows, luma.columns, own, before, after, _MIN_INSET_NOVELTY if others else 0.0, found)
    return found


@loop
def _mark_insets(
    spots: Indices,
    rows: Indices,
    columns: Indices,
    own: Floats,
    before: Floats,
    after: Floats,
    novelty: float,
    found: Mask,
) -> None:
    """Mark the spots that are parts of insets, given each one's pixels, and the residuals of three fields."""
    height, width = own.shape
    boxes, sums = np.zeros((len(found), 5), np.intp), np.zeros(len(found))
    for n in range(len(spots)):
        spot, y, x = spots[n], rows[n], columns[n]
        if not boxes[spot, 4]:
            boxes[spot, 0], boxes[spot, 2] = y, x
        boxes[spot, 0], boxes[spot, 1] = min(boxes[spot, 0], y), max(boxes[spot, 1], y)
        boxes[spot, 2], boxes[spot, 3] = min(boxes[spot, 2], x), max(boxes[spot, 3], x)
        boxes[spot, 4] += 1
        sums[spot] += abs(own[y, x])
    for spot in range(len(found)):
        top, bottom, left, right, area = boxes[spot, 0], boxes[spot, 1], boxes[spot, 2], boxes[spot, 3], boxes[spot, 4]
        if not area:
            continue
        least, above, below = max(_MIN_CONTRAST, _MIN_INSET_CONTRAST * sums[spot] / area) * (right + 1 - left), 0, 0
        for y in range(max(top - _INSET_ROWS, 0), min(bottom + 1 + _INSET_ROWS, height)):
            now = earlier = later = np.float32(0)
            for x in range(left, right + 1):
                at = np.uint64(y), np.uint64(x)
                now, earlier, later = now + abs(own[at]), earlier + abs(before[at]), later + abs(after[at])
            if now > max(least, novelty * max(earlier, later)):
                above, below = above + (y < top), below + (y > bottom)
        is_box = bottom - top >= _MAX_BAND_ROWS and right - left < _MAX_INSET_WIDTH_SHARE * width
        found[spot] = is_box or max(above, below) > _INSET_ROWS / 2


def measure_clutter(around: Mapping[int, Spots], spot: int) -> float:
    """Return how much stands out close to a spot at offset 0, then and just before and after, over the spot itself."""
    outline = _find_outline(around[0], spot)
    return 0.0 if outline is None else _measure_clutter(around, 0, outline)


def _measure_clutter(around: Mapping[int, Spots], offset: int, outline: _Outline) -> float:
    near = [k for k in (offset - 1, offset + 1) if k in around]
    near += [k for k in (offset - 2, offset + 2) if k in around and len(near) < 2]
    residual, close = around[offset].residual, cv2.dilate(outline.mask, _NEAR_KERNEL).view(bool)
    others = [_sum_excess(around[k].residual[outline.window][close]) for k in near] or [0.0]
    own = _sum_excess(residual[outline.pixels])
    # The geometric mean is small if only one neighbour stands out there, which may have damage of its own.
    beside = _sum_excess(residual[outline.window][close]) - own + 2 * (min(others) * max(others)) ** 0.5
    return float(beside / max(own, 1e-6))


def find_blend_patches(around: Mapping[int, Spots]) -> Iterator[list[Patch]]:
    """Yield patches for the frame at offset 0, where a standards converter has blended a blotch into nearby frames."""
    for offset in (k for k in (-1, 0, 1) if k in around):
        spots = around[offset]
        for spot in np.flatnonzero(spots.sure & (spots.marks.areas >= _BLOTCH_PIXELS / 3)).tolist():
            if (outline := _find_outline(spots, spot)) is None:
                continue
            sides = [side for side in (-1, 1) if offset + side in around and (offset == 0 or side == -offset)]
            if any(_is_blend(spots, around[offset + side], side, outline) for side in sides) and is_speck(
                around, offset, spot, worn=True
            ):
                yield _patch_from_neighbours(around[0], outline, (2, 3) if offset == 0 else (int(offset < 0),))


def _find_outline(spots: Spots, spot: int) -> _Outline | None:
    luma = spots.patches[0]
    rows, columns = luma.rows[luma.spots == spot], luma.columns[luma.spots == spot]
    if not len(rows):
        return None
    down, across = (slice(max(side.min() - _NEAR_RADIUS, 0), side.max() + _NEAR_RADIUS) for side in (rows, columns))
    mask = np.zeros(spots.residual[down, across].shape, np.uint8)
    mask[rows - down.start, columns - across.start] = 1
    return _Outline((rows, columns), (down, across), mask)


def _sum_excess(residual: Floats) -> float:
    return float(np.maximum(abs(residual) - _MIN_CONTRAST, 0).sum())


def _is_flow_reliable(spots: Spots, outline: _Outline) -> bool:
    """Return whether the flow holds far around a spot and, for a large one, over most of the frame.

    In smoke it does not.
    """
    down, across = (
        slice(max(int(side.mean()) - _WIDE_RADIUS, 0), int(side.mean()) + _WIDE_RADIUS) for side in outline.pixels
    )
    own = abs(spots.residual[outline.pixels])
    if np.percentile(abs(spots.residual[down, across]), 80) >= _MAX_WIDE_RESIDUAL * np.percentile(own, 90):
        return False
    if len(own) <= _LARGE_PIXELS:
        return True
    median = spots.prediction.medians[0][::4, ::4]
    errors = np.sort([abs(frame[::4, ::4] - median) for frame in spots.prediction.neighbours[0]], axis=0)
    # Take the second largest error: the largest may be dirt on that neighbour, rather than wrong motion.
    return bool(np.mean(errors[-2] > _MIN_CONTRAST) <= _MAX_LOST_SHARE)


def _is_isolated(spots: Spots, outline: _Outline) -> bool:
    """Return whether a spot is darker or lighter than nearly all that borders it. A limb goes on into its body."""
    luma, residual = spots.padded.planes[0], spots.residual[outline.pixels]
    core = abs(residual) >= _CORE_SHARE * abs(residual).max()
    shade, contrast = luma[outline.pixels][core].mean(), residual[core].mean()
    ring = luma[outline.window][cv2.dilate(outline.mask, _RING) > outline.mask]
    return bool(np.sum((shade - ring) * contrast < _SAME_SHADE_SHARE * contrast**2) <= _MAX_JOINED_SHARE * len(ring))


def _is_blend(spots: Spots, beside: Spots, side: int, outline: _Outline) -> bool:
    far = spots.prediction.neighbours[0][2:]
    blotch = spots.padded.planes[0][outline.pixels] - (far[0][outline.pixels] + far[1][outline.pixels]) / 2
    trace = beside.padded.planes[0][outline.pixels] - beside.prediction.neighbours[0][side > 0][outline.pixels]
    shared, whole = float(blotch @ trace), float(blotch @ blotch) + 1e-9
    has_same_shape = shared**2 > _MIN_BLEND_CORRELATION**2 * whole * float(trace @ trace)
    return _MIN_BLEND_SHARE < shared / whole < _MAX_BLEND_SHARE and has_same_shape


def _patch_from_neighbours(spots: Spots, outline: _Outline, neighbours: tuple[int, ...]) -> list[Patch]:
    """Return the whole blotch, from these of the prediction's neighbours."""
    rows, columns = np.nonzero(cv2.dilate(cv2.morphologyEx(outline.mask, cv2.MORPH_CLOSE, _GAPS), _RING[:5, :5]))
    patches = []
    for index, moved in enumerate(spots.prediction.neighbours):
        down, across = spots.padded.layout.step(index)
        y, x = (rows + outline.window[0].start) // down, (columns + outline.window[1].start) // across
        patches.append(Patch(y, x, np.mean([moved[n][y, x] for n in neighbours], axis=0), np.zeros(len(y), np.intp)))
    return patches
