"""Measures how far each line of a capture lies from the same line of another, and where the line belongs."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.damage.jitter.known import Variances
from vidrestore.damage.jitter.rows import LineValues, shift_lines
from vidrestore.frames import Floats, Mask
from vidrestore.merge.signatures import measure_agreement, measure_line_means

_REACH = 16  # pixels to each side
_SEARCH_CAP = 24.0  # levels: a larger difference is a dropout, and counts no more
_SEARCH_SAMPLE = 8  # pixels that count as one independent sample
_NEIGHBOUR_SAY = 4.0  # the most, as a log likelihood, that the lines around a line add against a shift
_STEP_COST = 0.3  # the same, for each step of the search
_SMOOTHING_SIGMA = 1.0  # pixels
_NOISE_LENGTH = 5.0  # pixels over which smoothed noise is alike
_REFINING_ROUNDS = 2
_MIN_VARIANCE = 0.05  # squared levels
_OUTLIER_VARIANCES = 12
_MIN_SHARED_SLOPE = 0.4
_WOBBLE_LINES = 3.0
_MIN_SHIFT_VARIANCE = 1e-4  # squared pixels
_TEAR_SIGMAS = 6
_JUMP_LINES = 6
_JUMP_MARGIN = 0.3  # of agreement
_LINE_FLOOR = 0.1  # levels


def find_vertical_jump(reference: Floats, lines: Floats) -> int:
    """Return how many lines lower a field lies than its reference, where that is clear; else 0."""
    reach = min(_JUMP_LINES, len(lines) // 4)
    wanted, steps = (np.diff(measure_line_means(each)) for each in (reference, lines))
    moved = np.lib.stride_tricks.sliding_window_view(steps, len(steps) - 2 * reach)
    scores = measure_agreement(wanted[reach : len(steps) - reach], moved, _LINE_FLOOR)
    scores[reach] += _JUMP_MARGIN
    return int(scores.argmax()) - reach


def measure_line_shifts(reference: Floats, lines: Floats, covered: Mask) -> LineValues:
    """Return how far to the right each line lies from its reference, in pixels.

    A search is refined by Lucas-Kanade steps. A line with too little detail takes after those around it.
    """
    reference, lines = smooth_lines(reference), smooth_lines(lines)
    shifts = _search_shifts(reference, lines)
    reference_slope, inside = measure_slopes(reference), covered.astype(np.float32)
    for _ in range(_REFINING_ROUNDS):
        moved = shift_lines(lines, shifts)
        own_slope, gap = measure_slopes(moved), reference - moved
        squares = gap * gap
        noise = max(2 * float(np.median(squares[::2, ::7])), _MIN_VARIANCE)
        slope = (own_slope + reference_slope) / 2
        # A dropout's own edges are steep, so only the slope that both lines have may excuse a gap.
        shared = own_slope * reference_slope
        allowed = np.float32(_OUTLIER_VARIANCES * noise) + np.maximum(shared, 0)
        weights = inside / np.square(1 + cv2.blur(squares, (5, 1)) / allowed)
        weighted = weights * slope
        energy = np.maximum(_sum_lines(weights, shared), _MIN_SHARED_SLOPE * _sum_lines(weighted, slope)) + 1e-3
        shifts = shifts + np.clip(_sum_lines(weighted, gap) / energy, -1.5, 1.5)
    return _steady_shifts(shifts, _NOISE_LENGTH * noise / energy)


def find_true_places(shifts: Sequence[LineValues], jitters: Sequence[float]) -> tuple[LineValues, Variances]:
    """Return where each line belongs, from its `shifts` in each capture, and the jitter that is left in that.

    Each playing has its own time-base error, so their mean, by the inverse of their `jitters`, has less than any.
    A line that is torn in one capture is left out there. The field as a whole stays where the first has it.
    """
    places = np.stack([each - np.mean(np.clip(each, *np.percentile(each, (5, 95)))) for each in shifts])
    spread = _TEAR_SIGMAS * 1.48 * np.median(np.abs(places[1:]), axis=1).max() + 0.1
    centre = np.median(places, axis=0) if len(places) > 2 else places[np.argmin(jitters)]
    weights = 1 / np.array(jitters)[:, None] / (1 + ((places - centre) / spread) ** 4)
    weights /= weights.sum(axis=0)
    mean = (weights * places).sum(axis=0)
    strays = np.clip(places - mean, -spread, spread)
    total = (weights * strays**2).sum(axis=0).mean() / (len(places) - 1)
    fine = (weights[:, 1:] * np.diff(strays) ** 2).sum(axis=0).mean() / (len(places) - 1) / 2
    return mean - np.clip(mean, -spread, spread).mean(), (float(fine), float(max(total - fine, 0)))


def smooth_lines(lines: Floats, sigma: float = _SMOOTHING_SIGMA) -> Floats:
    return np.asarray(cv2.GaussianBlur(lines, (2 * round(2.5 * sigma) + 1, 1), sigma))


def measure_slopes(lines: Floats) -> Floats:
    """Return the gradient along the rows, in levels a pixel."""
    return np.asarray(cv2.Sobel(lines, cv2.CV_32F, 1, 0, ksize=1, scale=0.5))


def _sum_lines(first: Floats, second: Floats) -> LineValues:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _search_shifts(reference: Floats, lines: Floats) -> LineValues:
    """Return the even number of pixels that best fits each line."""
    reach = min(_REACH, lines.shape[1] // 8) // 2
    reference, lines = (np.ascontiguousarray(each[:, ::2]) for each in (reference, lines))
    width = lines.shape[1] - 2 * reach
    middle = reference[:, reach : reach + width]
    costs = np.empty((len(lines), 2 * reach + 1), np.float32)
    for step in range(2 * reach + 1):
        gaps = cv2.threshold(cv2.absdiff(middle, lines[:, step : step + width]), _SEARCH_CAP, 0, cv2.THRESH_TRUNC)[1]
        costs[:, step] = cv2.reduce(gaps, 1, cv2.REDUCE_AVG)[:, 0]
    least = costs.min(axis=1, keepdims=True)
    costs = (costs - least) / (least + _MIN_VARIANCE) * np.float32(2 * width / _SEARCH_SAMPLE)
    around = cv2.GaussianBlur(np.minimum(costs, 2 * _NEIGHBOUR_SAY), (1, 0), 1, sigmaY=_WOBBLE_LINES) / 2
    steps = np.arange(-reach, reach + 1)
    usual = steps[(around.sum(axis=0) + _STEP_COST * np.abs(steps)).argmin()]
    return np.asarray(2.0 * steps[(costs + around + _STEP_COST * np.abs(steps - usual)).argmin(axis=1)])


def _steady_shifts(shifts: LineValues, variances: LineValues) -> LineValues:
    """Return each shift drawn towards its neighbours' mean, as far as its variance exceeds that of the jitter."""

    def blur(values: LineValues) -> LineValues:
        return np.asarray(cv2.GaussianBlur(values.astype(np.float64)[None], (0, 1), _WOBBLE_LINES)[0])

    def estimate_variance(deviations: LineValues) -> float:
        excess = np.minimum(deviations**2, 25 * np.median(deviations**2)) - variances
        return max(float(np.average(excess, weights=weights**2)), _MIN_SHIFT_VARIANCE)

    weights = 1 / (variances + np.median(variances))
    centre = np.median(shifts)
    support = blur(weights)
    wobble = blur(weights * (shifts - centre)) / (support + 1 / (_WOBBLE_LINES**2 * estimate_variance(shifts - centre)))
    fine = shifts - centre - wobble
    # A shift far beyond its own error is real, however steady the other lines are.
    variance = np.maximum(estimate_variance(fine), (fine**2 - _TEAR_SIGMAS**2 * variances) / 2)
    return np.asarray(centre + wobble + fine * variance / (variance + variances))
