"""What sets dirt on a frame apart from motion that the flow has lost. A dropout has its shape for that."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.damage.dropouts.finding import Indices, Patch, Spots
from vidrestore.frames import Floats, Mask

_STANDS_OUT = 14.0  # levels
_CLOSE_BY = 8  # pixels
_CALM, _VERY_CALM, _STILL = 0.85, 0.3, 0.15  # what stands out around a speck, over the speck itself
_BLOTCH, _LARGEST = 300, 0.02  # pixels, not counting hairs; and a share of the frame
_WIDE, _LARGE = 48, 400  # pixels to each side, and in a spot
_CLOSE_DOUBT, _WIDE_DOUBT, _WIDE_MISS = 0.25, 0.2, 0.15  # over a speck's contrast
_LOST = 0.18  # the share of a frame on which its neighbours disagree
_APART = 0.12  # the share of a blotch's surroundings that may have its shade
_CLOSE = np.ones((2 * _CLOSE_BY + 1,) * 2, np.uint8)
_RING, _GAPS = np.ones((7, 7), np.uint8), np.ones((9, 9), np.uint8)
_FAINTEST, _STRONGEST, _SAME_SHAPE = 0.15, 0.8, 0.8  # a blend's share of a blotch, and their correlation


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
    near = [k for k in (offset - 1, offset + 1) if k in around]
    near += [k for k in (offset - 2, offset + 2) if k in around and len(near) < 2]
    close = cv2.dilate(outline.mask, _CLOSE).view(bool)
    unrest = [_excess(around[k].miss[outline.window][close]) for k in near] or [0.0]
    own = _excess(spots.miss[outline.pixels])
    beside = _excess(spots.miss[outline.window][close]) - own + 2 * (min(unrest) * max(unrest)) ** 0.5
    if beside > (_CALM if worn else _VERY_CALM) * own or len(outline.pixels[0]) > _LARGEST * spots.miss.size:
        return False
    if not _is_followed(spots, outline, close):
        return False
    is_small = np.count_nonzero(cv2.morphologyEx(outline.mask, cv2.MORPH_OPEN, _RING)) < _BLOTCH
    return bool(worn and (is_small or beside < _STILL * own)) or _stands_apart(spots, outline)


def blends(around: Mapping[int, Spots]) -> Iterator[list[Patch]]:
    """Patches for the frame at offset 0, where a standards converter has blended a blotch into the frames beside it."""
    for offset in (k for k in (-1, 0, 1) if k in around):
        spots = around[offset]
        for spot in np.flatnonzero(spots.sure & (spots.marks.areas >= _BLOTCH / 3)).tolist():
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


def _is_followed(spots: Spots, outline: _Outline, close: Mask) -> bool:
    """Whether the neighbours agree on what lies around a spot, far better than the spot agrees with them.

    In formless motion they do not, and yet the median of them and the picture hides that.
    """

    def doubt(window: tuple[slice, slice]) -> Floats:
        moved, median = spots.prediction.neighbours[0], spots.prediction.medians[0][window]
        return np.sort([abs(each[window] - median) for each in moved], axis=0)[-2]  # one may have dirt of its own

    down, across = (slice(max(int(side.mean()) - _WIDE, 0), int(side.mean()) + _WIDE) for side in outline.pixels)
    own, wide = abs(spots.miss[outline.pixels]), abs(spots.miss[down, across])
    contrast, is_large = np.percentile(own, 90), len(own) > _LARGE
    return bool(
        doubt(outline.window)[close].mean() < _CLOSE_DOUBT * contrast
        and doubt((down, across)).mean() < (_WIDE_DOUBT / 2 if is_large else _WIDE_DOUBT) * contrast
        and np.percentile(wide, 80) < _WIDE_MISS * contrast
        and not (is_large and np.mean(doubt(np.s_[::4, ::4]) > _STANDS_OUT) > _LOST)
    )


def _stands_apart(spots: Spots, outline: _Outline) -> bool:
    """Dirt is darker or lighter than nearly all that borders it. A limb goes on into the rest of its body."""
    luma, miss = spots.subject.planes[0], spots.miss[outline.pixels]
    core = abs(miss) >= 0.6 * abs(miss).max()
    shade, contrast = luma[outline.pixels][core].mean(), miss[core].mean()
    ring = luma[outline.window][cv2.dilate(outline.mask, _RING) > outline.mask]
    return bool(np.sum((shade - ring) * contrast < 0.4 * contrast**2) <= _APART * len(ring))


def _is_blend(spots: Spots, beside: Spots, side: int, outline: _Outline) -> bool:
    far = spots.prediction.neighbours[0][2:]
    blotch = spots.subject.planes[0][outline.pixels] - (far[0][outline.pixels] + far[1][outline.pixels]) / 2
    trace = beside.subject.planes[0][outline.pixels] - beside.prediction.neighbours[0][side > 0][outline.pixels]
    shared, whole = float(blotch @ trace), float(blotch @ blotch) + 1e-9
    return _FAINTEST < shared / whole < _STRONGEST and shared**2 > _SAME_SHAPE**2 * whole * float(trace @ trace)


def _from_beyond(spots: Spots, outline: _Outline, neighbours: tuple[int, ...]) -> list[Patch]:
    """The whole blotch, from these of the prediction's neighbours."""
    rows, columns = np.nonzero(cv2.dilate(cv2.morphologyEx(outline.mask, cv2.MORPH_CLOSE, _GAPS), _RING[:5, :5]))
    patches = []
    for index, moved in enumerate(spots.prediction.neighbours):
        down, across = spots.subject.layout.step(index)
        y, x = (rows + outline.window[0].start) // down, (columns + outline.window[1].start) // across
        patches.append(Patch(y, x, np.mean([moved[n][y, x] for n in neighbours], axis=0), np.zeros(len(y), np.intp)))
    return patches
