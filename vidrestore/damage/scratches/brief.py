"""Finds and fills a scratch that only one frame has. It is often broken, light in places and dark in others.

The frames around know what it hides, so it needs no model. It must only be told from a pole that flies past.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.damage.dropouts.prediction import PaddedPicture, predict_picture
from vidrestore.damage.scratches.lines import LEANS, BandedPicture, Trace, sum_along_leans
from vidrestore.frames import Floats, Layout, Mask, Picture

# A band's ridge is new if it exceeds by so many levels this multiple of any near it in the frames on both sides.
_MIN_NEW_CONTRAST = 5.0
_NEW_FACTOR = 1.5
_NEARBY = np.ones((3, 5), np.uint8)  # bands and columns
_MIN_NEW_BANDS = 5.0
_USUAL_COLUMNS = 31  # over which the new ridges that motion makes are averaged
_MAX_LINES = 4  # more in one frame are rain, or a fence
_ALIKE_SHARE = 0.6  # of a line's new bands, for one in another frame to be the same thing
_NEAR_SHARE = 0.15  # of the width
_STRIP_COLUMNS = 64  # on each side, in which motion is searched
_CORE_COLUMNS = 3
_SIDE_COLUMNS = 10
_MIN_DIFFERENCE = 5.0  # levels
_DOUBT_FACTOR = 3.0  # times the prediction's error beside the line, and its sources' disagreement on it
_MIN_DAMAGED_SHARE = 0.2  # of the rows
_GAP_ROWS = 9


class NewLines(NamedTuple):
    """For each column, the most `bands` in which a line through it is new in one frame, and that line's lean."""

    bands: Floats
    leans: np.ndarray


def find_new_lines(before: BandedPicture, own: BandedPicture, after: BandedPicture) -> NewLines:
    """Return the lines of a frame that the frames on both sides lack."""
    lightest = cv2.dilate(np.maximum(before.ridges, after.ridges), _NEARBY)
    darkest = cv2.erode(np.minimum(before.ridges, after.ridges), _NEARBY)
    lighter = own.ridges - _NEW_FACTOR * np.maximum(lightest, 0)
    darker = _NEW_FACTOR * np.minimum(darkest, 0) - own.ridges
    is_new = np.maximum(lighter, darker) > _MIN_NEW_CONTRAST
    counts = sum_along_leans(is_new.astype(np.float32))
    usual = cv2.blur(counts[:1], (_USUAL_COLUMNS, 1))[0]
    return NewLines(counts.max(axis=0) - usual, LEANS[counts.argmax(axis=0)])


def fill_brief_scratches(
    picture: Picture, shot: Mapping[int, BandedPicture], new: Mapping[int, NewLines], lasting: Sequence[Trace]
) -> tuple[Picture, list[int]]:
    """Return the frame at offset 0 with its brief scratches filled and marked as missing, and the pixels of each.

    `picture` is that frame without its `lasting` scratches, which the frames around cannot fill.
    """
    filled = []
    for column in _list_lone_columns(new):
        if any(abs(trace.column - column) <= _SIDE_COLUMNS for trace in lasting):
            continue
        picture, pixels = _fill_line(picture, shot, column, float(new[0].leans[column]))
        filled += [pixels] if pixels else []
    return picture, filled


def _list_lone_columns(new: Mapping[int, NewLines]) -> Iterator[int]:
    """Yield the columns of the new lines at offset 0 that are not a thing in flight."""
    if 0 not in new or new[0].bands.max() < _MIN_NEW_BANDS:
        return
    bands, columns = new[0].bands.copy(), []
    while bands.max() >= _MIN_NEW_BANDS:
        columns.append(column := int(bands.argmax()))
        bands[max(column - _SIDE_COLUMNS, 0) : column + _SIDE_COLUMNS + 1] = 0
    if len(columns) <= _MAX_LINES:
        yield from (column for column in columns if not _is_in_flight(new, column))


def _is_in_flight(new: Mapping[int, NewLines], column: int) -> bool:
    """Say whether the next frame or the last has a new line nearby, or two frames have one on a steady course."""
    least = _ALIKE_SHARE * new[0].bands[column]
    speeds = {k: (np.flatnonzero(new[k].bands >= least) - column) / k for k in (-2, -1, 1, 2) if k in new}
    if any((abs(speeds[k]) < _NEAR_SHARE * len(new[0].bands)).any() for k in (-1, 1) if k in speeds):
        return True
    pairs = ((speeds[a], speeds[b]) for a, b in ((-1, 1), (1, 2), (-1, -2)) if a in speeds and b in speeds)
    return any((abs(one[:, None] - other) < _NEAR_SHARE * abs(other)).any() for one, other in pairs)


def _fill_line(picture: Picture, shot: Mapping[int, BandedPicture], column: int, lean: float) -> tuple[Picture, int]:
    layout, shrink = shot[0].layout, shot[0].shrink
    left = max(column - _STRIP_COLUMNS, 0) * shrink // 4 * 4  # a whole number of chroma samples
    strip = range(left, min(left + 2 * _STRIP_COLUMNS * shrink, picture.planes[0].shape[1]))
    padded = {k: PaddedPicture(_cut_strip(shot[k].picture, strip, layout), layout) for k in range(-2, 3) if k in shot}
    prediction = predict_picture(padded)
    rows = len(picture.planes[0])
    own, median = padded[0].planes[0][:rows, : len(strip)], prediction.medians[0][:rows, : len(strip)]
    before, after = (neighbour[:rows, : len(strip)] for neighbour in prediction.neighbours[0][:2])
    path = column + lean * (np.arange(rows)[:, None] / rows - 0.5)
    distances = abs((np.array(strip) + 0.5) / shrink - 0.5 - path)
    if (mask := _mark_damage(abs(own - median), abs(before - after), distances)) is None:
        return picture, 0
    planes, masks = [], {}
    for index, stored in enumerate(picture.planes):
        down, across = layout.step(index)
        covered = cv2.dilate(mask.view(np.uint8), np.ones((down, across), np.uint8), anchor=(0, 0))[::down, ::across]
        at_rows, at_columns = np.nonzero(covered)
        planes.append(stored.copy())
        masks[index] = np.zeros(stored.shape, bool)
        masks[index][at_rows, at_columns + left // across] = True
        fill = sum(moved[at_rows, at_columns] for moved in prediction.neighbours[index][:2]) / np.float32(2)
        planes[-1][masks[index]] = layout.to_stored(np.asarray(fill, np.float32))
    return replace(picture, planes=tuple(planes)).mark_missing(masks), int(np.count_nonzero(mask))


def _cut_strip(picture: Picture, columns: range, layout: Layout) -> Picture:
    steps = (layout.step(index)[1] for index in range(len(picture.planes)))
    planes = (
        p[:, columns.start // n : (columns.stop + n - 1) // n] for p, n in zip(picture.planes, steps, strict=True)
    )
    return replace(picture, planes=tuple(planes))


def _mark_damage(error: Floats, disagreement: Floats, distances: np.ndarray) -> Mask | None:
    """Return the samples along a line that the frames around contradict, or None if too few rows have any."""
    core = distances <= _CORE_COLUMNS
    sides = (distances > _CORE_COLUMNS + 1) & (distances <= _SIDE_COLUMNS)
    doubt = sum(
        (each * part).sum(axis=1) / np.maximum(part.sum(axis=1), 1)
        for each, part in ((error, sides), (disagreement / 2, core))
    )
    doubt = cv2.blur(np.asarray(doubt, np.float32)[:, None], (1, _GAP_ROWS))
    damaged = core & (error > _MIN_DIFFERENCE + _DOUBT_FACTOR * doubt)
    if (share := damaged.any(axis=1).mean()) < _MIN_DAMAGED_SHARE:
        return None
    # A thing that passes is somewhere else in the frames around, and there those two differ down a line.
    differing = cv2.dilate((disagreement > np.median(error[damaged])).view(np.uint8), np.ones((1, 3), np.uint8))
    if differing.mean(axis=0).max() > _ALIKE_SHARE * share:
        return None
    near = cv2.dilate(damaged.view(np.uint8), np.ones((4 * _GAP_ROWS + 1, 2 * _CORE_COLUMNS + 1), np.uint8)) > 0
    return np.asarray(near & (distances <= _CORE_COLUMNS + 2), bool)
