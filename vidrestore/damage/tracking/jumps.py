"""Fields that jump: where the vertical sync is misread, a field lies some whole lines too high or too low.

A camera moves by any fraction of a line, and gathers speed. So a jump is a step of whole lines, in motion that is
otherwise smooth, which is taken back within a few fields.
"""

from dataclasses import replace

import cv2
import numpy as np

from vidrestore.damage.jitter.rows import LineValues
from vidrestore.damage.tracking.fields import Around, Field, make_narrow_copy, measure_ridges
from vidrestore.frames import Floats, Mask

REACH = 5
_MAX_JUMP = 20  # lines
_PROFILE_COLUMNS = 12
_PROFILE_TAPS = np.array([[0, 3, 7, 5, 1], [1, 5, 7, 3, 0]]) / 16  # by parity: they bring both fields onto one grid
_FAINT_SLOPE = 1.0  # levels a line: steeper ones count by their root, so that snow or a caption does not decide
_MIN_MATCH = 0.35  # a correlation
_MIN_LEAD = 0.1  # of a large motion's correlation over that of a small one, since blinds match at many
_MAX_RIDGE_RATIO = 1.5  # over the median line: rougher ones count less, or a drifting band would pass for motion
_MAX_FIELDS = 3  # that one jump lasts
# A jerk is the third difference of the fields' places, in rows.
_MIN_JERK = 2.5
_JUMP_COST = 12.0  # squared jerks that each field must explain
_MAX_UNREST = 3.0  # the mean squared jerk that the jumps may leave
# These three are pairs: for any tape, and for one on which jumps are expected.
_MAX_FRACTIONS = (0.12, 0.33)  # of a line, by which a jump may miss whole lines
_MIN_CERTAINTIES = (8.0, 4.5)  # a jump over what that unrest would give by chance
_MIN_FIELDS = (7, 6)
_MIN_SHARE_IN_PLACE = 0.6  # of the fields around


def measure_motion(around: Around) -> Field:
    """Return the field with its vertical `motion` from the one before, if the two show the same picture."""
    if -1 not in around:
        return around[0]
    own, before = (around[offset].get_copy(_make_profile) for offset in (0, -1))
    reach = min(_MAX_JUMP, len(own) // 4)
    products = own @ before.T
    lines = np.arange(reach, len(own) - reach)
    matches = products[lines + np.arange(-reach, reach + 1)[:, None], lines].sum(axis=1)
    powers = np.convolve(np.square(own).sum(axis=1), np.ones(len(lines)), "valid") * np.square(before[lines]).sum()
    matches /= np.sqrt(powers + 1e-6)
    is_peak = (matches[1:-1] >= np.maximum(matches[:-2], matches[2:])) & (matches[1:-1] > _MIN_MATCH)
    peaks = 1 + np.flatnonzero(is_peak & (matches[1:-1] > matches.max() - _MIN_LEAD))
    if not len(peaks):
        return around[0]
    best = peaks[abs(peaks - reach).argmin()]
    low, peak, high = matches[best - 1 : best + 2]
    return replace(around[0], motion=2 * float(best - reach + (high - low) / (4 * peak - 2 * low - 2 * high + 1e-6)))


def undo_jump(around: Around, guard_rows: tuple[int, int], is_expected: bool) -> Field:
    """Return the field moved back, if it has jumped. What looked like a cut at either end of a jump is taken back."""
    jumps, field = _find_jumps(around, is_expected), around[0]
    if jumps.get(0, 0) != jumps.get(-1, 0):
        field = replace(field, picture=replace(field.picture, cut=False))
    if not jumps.get(0):
        return field
    in_place = [offset for offset, lines in jumps.items() if not lines]
    source = around[min(in_place, key=lambda offset: abs(offset) + 1.5 * (around[offset].parity != field.parity))]
    planes, guessed = [], []
    for index, lines in enumerate(field.read_planes()):
        down = field.layout.step(index)[0]
        moved, is_lost = _move_lines_up(lines, jumps[0] / down, [rows / 2 / down for rows in guard_rows])
        other = source.read_lines(index)
        moved[is_lost] = other[np.flatnonzero(is_lost).clip(max=len(other) - 1)]
        planes.append(moved)
        guessed.append(np.broadcast_to(is_lost[:, None], lines.shape))
    return field.replace_lines(planes, guessed, lines=abs(jumps[0]), jumps=1)


def _make_profile(field: Field) -> Floats:
    """Return the vertical slopes of a few wide columns."""
    narrow = field.get_copy(make_narrow_copy)
    columns = cv2.resize(narrow, (_PROFILE_COLUMNS, len(narrow)), interpolation=cv2.INTER_AREA)
    slopes = np.diff(np.asarray(cv2.filter2D(columns, -1, _PROFILE_TAPS[field.parity][:, None]), np.float32), axis=0)
    slopes /= np.sqrt(abs(slopes) + _FAINT_SLOPE)
    ridges = cv2.blur(cv2.reduce(field.get_copy(measure_ridges), 1, cv2.REDUCE_AVG), (1, 5))
    limit = _MAX_RIDGE_RATIO * np.sort(ridges, axis=None)[len(ridges) // 2] + 1
    return np.asarray(slopes * np.square(limit / np.maximum(ridges[1:], limit)), np.float32)


def _find_jumps(around: Around, is_expected: bool) -> dict[int, int]:
    """Return how many lines too low each field lies, by offset; nothing unless jumps explain the motion."""
    unknown = [offset for offset, field in around.items() if np.isnan(field.motion)]
    first = max((offset for offset in unknown if offset <= 0), default=min(around))
    offsets = range(first, min((offset for offset in unknown if offset > 0), default=max(around) + 1))
    jerks = np.diff([around[offset].motion for offset in offsets[1:]], 2)
    if len(offsets) < _MIN_FIELDS[is_expected] or abs(jerks).max() < _MIN_JERK:
        return {}
    effects = 2 * np.diff(np.eye(len(offsets)), 3)  # on the jerks, of each field lying one line low
    fits = (_fit_whole_lines(jerks, effects, longest) for longest in (1, _MAX_FIELDS))
    lines = min(fits, key=lambda fit: np.square(jerks - fit @ effects).sum() + _JUMP_COST * np.count_nonzero(fit))
    jumped, left = np.flatnonzero(lines), jerks - lines @ effects
    if not 0 < len(jumped) <= (1 - _MIN_SHARE_IN_PLACE) * len(offsets):
        return {}
    # A bump of the camera can be rounded to whole lines too, but it leaves fractions over, and it dies away.
    fractions = np.linalg.lstsq(effects[jumped].T, left, rcond=None)[0]
    unrest = np.square(left - fractions @ effects[jumped]).sum() / max(len(jerks) - len(jumped), 1)
    is_whole = abs(fractions) < _MAX_FRACTIONS[is_expected]
    is_clear = np.square(lines @ effects).sum() > _MIN_CERTAINTIES[is_expected] ** 2 * unrest * len(jumped)
    dies_away = any(len(set(lines[at : at + 3]) - {0}) == 3 for at in jumped)
    if dies_away or unrest > _MAX_UNREST or not (is_whole.all() and is_clear):
        return {}
    return dict(zip(offsets, map(int, lines), strict=True))


def _fit_whole_lines(jerks: LineValues, effects: LineValues, longest: int) -> LineValues:
    """Return the whole lines for each field that best explain the jerks. The first and the last field stay.

    Each round moves the one run of up to `longest` fields that explains most.
    """
    count = len(effects)
    spans = [(start, start + length) for length in range(1, longest + 1) for start in range(1, count - length)]
    runs = np.array([[start <= at < stop for at in range(count)] for start, stop in spans], float)
    patterns, lines = runs @ effects, np.zeros(count)
    powers = np.square(patterns).sum(axis=1)
    for _ in range(count // 2):
        products = patterns @ (jerks - lines @ effects)
        moves = np.rint(products / powers)
        trials = lines + moves[:, None] * runs
        gains = moves * (2 * products - moves * powers)
        gains -= _JUMP_COST * (np.count_nonzero(trials, axis=1) - np.count_nonzero(lines))
        if gains.max() <= 0:
            break
        lines = trials[gains.argmax()]
    return lines


def _move_lines_up(lines: Floats, distance: float, guards: list[float]) -> tuple[Floats, Mask]:
    """Return the lines moved up, and which of them came from outside the picture. Chroma may move by half a line."""
    places = np.arange(len(lines)) + distance
    upper, lower = (lines[round_to(places).astype(int).clip(0, len(lines) - 1)] for round_to in (np.floor, np.ceil))
    return (upper + lower) / 2, (places < guards[0]) | (places > len(lines) - 1 - guards[1])
