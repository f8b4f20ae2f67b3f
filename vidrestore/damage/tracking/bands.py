"""Finds the noise band, where a head has strayed off its track.

Its lines stand out from those above and below, all the way across, and are new in every field. A ticker, a line of
credits or breaking surf also stands out, and changes as it moves; but it is found again, moved, in the fields around.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from vidrestore.damage.tracking.fields import Around, Field, list_like_fields, make_narrow_copy, measure_ridges
from vidrestore.frames import Floats

REACH = 2
FOLLOWING_REACH = 4
_PARTS = 6  # of a line, of which all but one must be rough
_MIN_ROUGHNESS = 3.5  # levels
_ROUGHNESS_RATIO = 2.0  # over the field's usual roughness, and this many levels more:
_ROUGHNESS_MARGIN = 1.5
_USUAL_SHARE = 0.4  # of the lines, which are no rougher than the usual
_EDGE_SHARE = 0.3  # of the way from the usual roughness to a band's highest, at which the band ends
_MIN_LINES = 3
_MAX_GAP = 3  # lines, within one band
_SEARCHED_LINES = 12
_SEARCHED_SHARE = 10  # one in this many of the columns, on each side
_DETAIL_LINES = 7
_DETAIL_COLUMNS = 15
_MAX_MATCH = 0.41  # a correlation with another field, over which the lines are picture
_MIN_EXPECTED_ROUGHNESS = 0.3  # of the way from the usual roughness to the limit
_MIN_LASTING = (3, 2)  # pictures around that must have a band nearby: on any tape, and where one is expected
_MAX_DRIFT = 8  # lines a picture


def find_bands(around: Around) -> Field:
    """Return the field with its `roughness`, and the `bands` that it seems to have."""
    field, others = around[0], list_like_fields(around) or [each for offset, each in around.items() if offset]
    if not others:
        return field
    own, ridges = field.get_copy(make_narrow_copy), field.get_copy(measure_ridges)
    changes = [cv2.min(ridges, cv2.absdiff(own, other.get_copy(make_narrow_copy))) for other in others]
    parts = cv2.resize(sum(changes[1:], changes[0]), (_PARTS, len(own)), interpolation=cv2.INTER_AREA) / len(others)
    each_line, smooth = (np.sort(values, axis=1)[:, 1] for values in (parts, cv2.blur(parts, (1, 3))))
    usual = float(np.sort(smooth)[int(_USUAL_SHARE * len(smooth))])
    limit = max(_MIN_ROUGHNESS, _ROUGHNESS_RATIO * usual + _ROUGHNESS_MARGIN)
    each_line, smooth = (np.asarray((values - usual) / (limit - usual), np.float32) for values in (each_line, smooth))
    bands = [lines for lines in _list_rough_ranges(each_line, smooth) if not _is_seen_again(around, lines)]
    return replace(field, roughness=smooth, bands=tuple(bands))


def follow_bands(around: Around, is_expected: bool) -> Field:
    """Return the field with the bands that those around bear out. A lone one is a dropout.

    Where the band's course leads, weak evidence is enough.
    """
    field, height = around[0], len(around[0].picture.planes[0]) // 2
    needed = _MIN_LASTING[is_expected]
    seen = {offset: each.bands for offset, each in around.items() if each.bands}
    if len(seen) < needed or field.roughness is None:
        return replace(field, bands=()) if field.bands else field

    def count_near(band: range) -> int:
        return sum(
            any(_measure_gap(band, other, height) < _MAX_DRIFT * abs(offset) for other in others)
            for offset, others in seen.items()
        )

    kept = [band for band in seen.get(0, ()) if count_near(band) >= needed]
    expected = _predict_band({offset: max(bands, key=len) for offset, bands in seen.items()}, height)
    for lines in (
        range(max(expected.start + turn, 0), min(expected.stop + turn, height)) for turn in (-height, 0, height)
    ):
        is_new = len(lines) > 0 and not any(_measure_gap(lines, band, 2 * height) < 0 for band in kept)
        if is_new and count_near(lines) >= needed and field.roughness[lines].mean() > _MIN_EXPECTED_ROUGHNESS:
            kept.append(lines)
    return replace(field, bands=tuple(kept))


def measure_drift(bands: Mapping[int, range], height: int) -> float:
    """Return the lines a picture by which a band moves down, given its lines at two times or more."""
    speeds = (_measure_distance(bands[a], bands[b], height) / (b - a) for a, b in combinations(bands, 2))
    return float(np.median(list(speeds)))


def _predict_band(bands: Mapping[int, range], height: int) -> range:
    """Return a band's lines at time 0. They may reach outside the field."""
    drift, nearest = measure_drift(bands, height), bands[min(bands, key=abs)]
    moves = [_measure_distance(nearest, band, height) - drift * time for time, band in bands.items()]
    size = round(np.median([len(band) for band in bands.values()]))
    start = round((nearest.start + nearest.stop - size) / 2 + np.median(moves))
    return range(start, start + size)


def _measure_distance(first: range, second: range, height: int) -> float:
    """Return how far the middle of one band lies below that of another. What leaves at the bottom enters at the top."""
    return ((second.start + second.stop - first.start - first.stop + height) / 2) % height - height / 2


def _measure_gap(first: range, second: range, height: int) -> float:
    """Return the lines between two bands, which is negative if they overlap."""
    return abs(_measure_distance(first, second, height)) - (len(first) + len(second)) / 2


def _list_rough_ranges(each_line: Floats, smooth: Floats) -> list[range]:
    """Return the ranges of lines whose smoothed roughness passes 1. One rough line, as of teletext, is not enough."""
    rough = np.flatnonzero(smooth > 1)
    ranges = []
    for lines in np.split(rough, 1 + np.flatnonzero(np.diff(rough) > _MAX_GAP)):
        if np.count_nonzero(each_line[lines] > 0.5) >= _MIN_LINES:
            core = lines[smooth[lines] > _EDGE_SHARE * smooth[lines].max()]
            ranges.append(range(core[0], core[-1] + 1))
    return ranges


def _is_seen_again(around: Around, lines: range) -> bool:
    """Say whether another field has the pattern of these lines, anywhere near."""
    first = max(lines.start - _SEARCHED_LINES, 0)
    nearby, parity = slice(first, lines.stop + _SEARCHED_LINES), around[0].parity
    detail = _extract_detail(around[0], nearby, parity)
    side = detail.shape[1] // _SEARCHED_SHARE
    pattern = detail[lines.start - first : lines.stop - first, side:-side]
    others = (_extract_detail(around[offset], nearby, parity) for offset in (1, -1, 2, -2) if offset in around)
    return any(cv2.matchTemplate(other, pattern, cv2.TM_CCORR_NORMED).max() > _MAX_MATCH for other in others)


def _extract_detail(field: Field, lines: slice, parity: int) -> Floats:
    """Return the fine pattern of some lines, on the rows of a field of this parity. Edges and rules are taken out."""
    narrow = field.get_copy(make_narrow_copy)[lines]
    if field.parity != parity:
        narrow = np.asarray(cv2.blur(narrow, (1, 2), anchor=(0, field.parity)), np.float32)
    detail = narrow - cv2.blur(narrow, (1, _DETAIL_LINES))
    return np.asarray(detail - cv2.blur(detail, (_DETAIL_COLUMNS, 1)), np.float32)
