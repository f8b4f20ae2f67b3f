"""Weaves the fields of a noise-free picture where nothing moves, as a motion-adaptive deinterlacer does.

The networks miss a still title by a level or two, and differently for each parity, so that it twitters. Where the
fields around agree, the missing rows are known, and no guess is needed.
"""

from collections.abc import Mapping

from vidrestore.compiled import loop
from vidrestore.frames import Floats

_WINDOW_ROWS = 3  # on each side
_WINDOW_COLUMNS = 4


def weave_still_areas(estimate: Floats, parity: int, planes: Mapping[int, Floats]) -> Floats:
    """Return a frame, in levels, whose true rows have this `parity`, with the others held near the adjacent fields.

    `planes` are the fields around it as whole planes, by the offset in time.
    """
    same_parity = [planes[offset] for offset in (-2, 2) if offset in planes]
    if not same_parity or not {-1, 1} <= planes.keys():
        return estimate
    result = estimate.copy()
    _clamp_to_adjacent_fields(estimate, parity, (same_parity[0], planes[-1], planes[1], same_parity[-1]), result)
    return result


@loop
def _measure_change(estimate: Floats, parity: int, planes: tuple[Floats, ...], y: int, x: int, enough: float) -> float:
    """Return the largest change between fields of one parity around a pixel, or the first that is `enough`."""
    earlier, before, after, later = planes
    height, width = estimate.shape
    change = 0.0
    for row in range(max(y - _WINDOW_ROWS, 0), min(y + _WINDOW_ROWS + 1, height)):
        for column in range(max(x - _WINDOW_COLUMNS, 0), min(x + _WINDOW_COLUMNS + 1, width)):
            if row % 2 == parity:
                own = estimate[row, column]
                change = max(change, abs(earlier[row, column] - own), abs(later[row, column] - own))
            else:
                change = max(change, abs(before[row, column] - after[row, column]))
            if change >= enough:
                return change
    return change


@loop
def _clamp_to_adjacent_fields(estimate: Floats, parity: int, planes: tuple[Floats, ...], result: Floats) -> None:
    """Bring each guessed pixel in `result` within the local change of the mean of the fields before and after it.

    `planes` are the fields at the offsets -2, -1, 1 and 2.
    """
    before, after = planes[1], planes[2]
    for y in range(1 - parity, len(estimate), 2):
        for x in range(estimate.shape[1]):
            woven = (before[y, x] + after[y, x]) / 2
            error = estimate[y, x] - woven
            change = _measure_change(estimate, parity, planes, y, x, abs(error))
            if change < abs(error):
                result[y, x] = woven + (change if error > 0 else -change)
