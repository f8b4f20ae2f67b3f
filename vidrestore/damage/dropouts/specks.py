"""What sets damage apart from motion that the flow has lost: it lies on a place that is otherwise well predicted."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.damage.dropouts.finding import Indices, Patch, Spots
from vidrestore.frames import Floats

_STANDS_OUT = 14.0  # levels
_CLOSE_BY = 8  # pixels
_WIDE = 48  # pixels to each side
_MAX_UNREST_AMID_DIRT = 0.85  # what stands out around a speck, over the speck itself
_MAX_UNREST_ALONE = 0.3
_MAX_WIDE_MISS = 0.15  # over a speck's contrast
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
_MIN_INSET_NOVELTY = 3.0  # over the misses of the same rows a frame earlier and later
_CLOSE = np.ones((2 * _CLOSE_BY + 1,) * 2, np.uint8)
_RING = np.ones((7, 7), np.uint8)
_GAPS = np.ones((9, 9), np.uint8)


class _Outline(NamedTuple):
    """A spot's pixels, the window around them, and the spot as a mask of that window."""

    pixels: tuple[Indices, Indices]
    window: tuple[slice, slice]
    mask: np.ndarray


def is_speck(around: Mapping[int, Spots], offset: int, spot: int, worn: bool) -> bool:
    """Whether a spot of the frame at this offset lies on a calm place and, unless plain among others, stands apart."""
    spots = around[offset]
    outline = _outline(spots, spot)
    if outline is None:
        return True  # only its colour is wrong
    if _measure_unrest(around, offset, outline) > (_MAX_UNREST_AMID_DIRT if worn else _MAX_UNREST_ALONE):
        return False
    if len(outline.pixels[0]) > _MAX_FRAME_SHARE * spots.miss.size or not _is_followed(spots, outline):
        return False
    is_small = np.count_nonzero(cv2.morphologyEx(outline.mask, cv2.MORPH_OPEN, _RING)) < _BLOTCH_PIXELS
    return bool(worn and is_small) or _stands_apart(spots, outline)


def is_part_of_inset(around: Mapping[int, Spots], spot: int) -> bool:
    """Whether a spot at offset 0 is a tall box, or the rows above or below it are new in this field too."""
    outline = _outline(around[0], spot)
    if outline is None:
        return False
    rows, columns = outline.pixels
    if np.ptp(rows) >= _MAX_BAND_ROWS and np.ptp(columns) < _MAX_INSET_WIDTH_SHARE * around[0].miss.shape[1]:
        return True
    span = slice(columns.min(), columns.max() + 1)
    misses = {k: abs(around[k].miss[:, span]).mean(axis=1) for k in (-2, 0, 2) if k in around}
    own = misses.pop(0)
    least = max(_STANDS_OUT, _MIN_INSET_CONTRAST * abs(around[0].miss[outline.pixels]).mean())
    is_new = own > np.max(
        [np.full_like(own, least), *(_MIN_INSET_NOVELTY * other for other in misses.values())], axis=0
    )
    sides = is_new[: rows.min()][-_INSET_ROWS:], is_new[rows.max() + 1 :][:_INSET_ROWS]
    return any(side.sum() > _INSET_ROWS / 2 for side in sides)


def measure_unrest(around: Mapping[int, Spots], spot: int) -> float:
    """Return how much stands out close to a spot at offset 0, then and just before and after, over the spot itself."""
    outline = _outline(around[0], spot)
    return 0.0 if outline is None else _measure_unrest(around, 0, outline)


def _measure_unrest(around: Mapping[int, Spots], offset: int, outline: _Outline) -> float:
    near = [k for k in (offset - 1, offset + 1) if k in around]
    near += [k for k in (offset - 2, offset + 2) if k in around and len(near) < 2]
    miss, close = around[offset].miss, cv2.dilate(outline.mask, _CLOSE).view(bool)
    others = [_excess(around[k].miss[outline.window][close]) for k in near] or [0.0]
    own = _excess(miss[outline.pixels])
    # The geometric mean is small if only one neighbour stands out there, which may have damage of its own.
    beside = _excess(miss[outline.window][close]) - own + 2 * (min(others) * max(others)) ** 0.5
    return float(beside / max(own, 1e-6))


def blends(around: Mapping[int, Spots]) -> Iterator[list[Patch]]:
    """Patches for the frame at offset 0, where a standards converter has blended a blotch into the frames beside it."""
    for offset in (k for k in (-1, 0, 1) if k in around):
        spots = around[offset]
        for spot in np.flatnonzero(spots.sure & (spots.marks.areas >= _BLOTCH_PIXELS / 3)).tolist():
            if (outline := _outline(spots, spot)) is None:
                continue
            sides = [side for side in (-1, 1) if offset + side in around and (offset == 0 or side == -offset)]
            if any(_is_blend(spots, around[offset + side], side, outline) for side in sides) and is_speck(
                around, offset, spot, worn=True
            ):
                yield _from_beyond(around[0], outline, (2, 3) if offset == 0 else (int(offset < 0),))


def _outline(spots: Spots, spot: int) -> _Outline | None:
    luma = spots.patches[0]
    rows, columns = luma.rows[luma.spots == spot], luma.columns[luma.spots == spot]
    if not len(rows):
        return None
    down, across = (slice(max(side.min() - _CLOSE_BY, 0), side.max() + _CLOSE_BY) for side in (rows, columns))
    mask = np.zeros(spots.miss[down, across].shape, np.uint8)
    mask[rows - down.start, columns - across.start] = 1
    return _Outline((rows, columns), (down, across), mask)


def _excess(miss: Floats) -> float:
    return float(np.maximum(abs(miss) - _STANDS_OUT, 0).sum())


def _is_followed(spots: Spots, outline: _Outline) -> bool:
    """Whether the flow holds far around a spot and, for a large one, over most of the frame. In smoke it does not."""
    down, across = (slice(max(int(side.mean()) - _WIDE, 0), int(side.mean()) + _WIDE) for side in outline.pixels)
    own = abs(spots.miss[outline.pixels])
    if np.percentile(abs(spots.miss[down, across]), 80) >= _MAX_WIDE_MISS * np.percentile(own, 90):
        return False
    if len(own) <= _LARGE_PIXELS:
        return True
    median = spots.prediction.medians[0][::4, ::4]
    errors = np.sort([abs(frame[::4, ::4] - median) for frame in spots.prediction.neighbours[0]], axis=0)
    # Take the second largest error: the largest may be dirt on that neighbour, rather than wrong motion.
    return bool(np.mean(errors[-2] > _STANDS_OUT) <= _MAX_LOST_SHARE)


def _stands_apart(spots: Spots, outline: _Outline) -> bool:
    """Dirt is darker or lighter than nearly all that borders it. A limb goes on into the rest of its body."""
    luma, miss = spots.subject.planes[0], spots.miss[outline.pixels]
    core = abs(miss) >= 0.6 * abs(miss).max()
    shade, contrast = luma[outline.pixels][core].mean(), miss[core].mean()
    ring = luma[outline.window][cv2.dilate(outline.mask, _RING) > outline.mask]
    return bool(np.sum((shade - ring) * contrast < 0.4 * contrast**2) <= _MAX_JOINED_SHARE * len(ring))


def _is_blend(spots: Spots, beside: Spots, side: int, outline: _Outline) -> bool:
    far = spots.prediction.neighbours[0][2:]
    blotch = spots.subject.planes[0][outline.pixels] - (far[0][outline.pixels] + far[1][outline.pixels]) / 2
    trace = beside.subject.planes[0][outline.pixels] - beside.prediction.neighbours[0][side > 0][outline.pixels]
    shared, whole = float(blotch @ trace), float(blotch @ blotch) + 1e-9
    has_same_shape = shared**2 > _MIN_BLEND_CORRELATION**2 * whole * float(trace @ trace)
    return _MIN_BLEND_SHARE < shared / whole < _MAX_BLEND_SHARE and has_same_shape


def _from_beyond(spots: Spots, outline: _Outline, neighbours: tuple[int, ...]) -> list[Patch]:
    """The whole blotch, from these of the prediction's neighbours."""
    rows, columns = np.nonzero(cv2.dilate(cv2.morphologyEx(outline.mask, cv2.MORPH_CLOSE, _GAPS), _RING[:5, :5]))
    patches = []
    for index, moved in enumerate(spots.prediction.neighbours):
        down, across = spots.subject.layout.step(index)
        y, x = (rows + outline.window[0].start) // down, (columns + outline.window[1].start) // across
        patches.append(Patch(y, x, np.mean([moved[n][y, x] for n in neighbours], axis=0), np.zeros(len(y), np.intp)))
    return patches
