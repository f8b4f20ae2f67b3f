"""Small filters over a frame's planes: gradients, and the priors' combinations of them."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.blur import compute_frequency_response
from vidrestore.operators.linear import Diagonal, Operator

Filter = Mapping[tuple[int, int, int], float]
"""The coefficient of each pixel that a filter reads, by (plane, rows down, columns across)."""


def combine_filters(*parts: tuple[float, Filter]) -> Filter:
    """Return the weighted sum of (weight, filter) pairs."""
    total: dict[tuple[int, int, int], float] = {}
    for weight, taps in parts:
        for place, coefficient in taps.items():
            total[place] = total.get(place, 0.0) + weight * coefficient
    return {place: coefficient for place, coefficient in total.items() if coefficient}


def shift_filter(taps: Filter, down: int, across: int) -> Filter:
    """Return the same filter, moved by so many rows and columns."""
    return {(plane, row + down, column + across): value for (plane, row, column), value in taps.items()}


def _make_edge_filters(profile: Sequence[float]) -> tuple[Filter, Filter]:
    """Return the centred differences across and down, averaged over three lines by `profile`."""
    across = {
        (0, line, side): side * share / (2 * sum(profile))
        for line, share in enumerate(profile, -1)
        for side in (-1, 1)
        if share
    }
    return across, {(0, column, row): value for (_, row, column), value in across.items()}


ACROSS: Filter = {(0, 0, 1): 1.0, (0, 0, 0): -1.0}
DOWN: Filter = {(0, 1, 0): 1.0, (0, 0, 0): -1.0}
GRADIENTS: dict[str, tuple[Filter, Filter]] = {
    "forward": (ACROSS, DOWN),
    "centred": _make_edge_filters((0, 1, 0)),
    "roberts": ({(0, 1, 1): 0.5**0.5, (0, 0, 0): -(0.5**0.5)}, {(0, 1, 0): 0.5**0.5, (0, 0, 1): -(0.5**0.5)}),
    "prewitt": _make_edge_filters((1, 1, 1)),
    "sobel": _make_edge_filters((1, 2, 1)),
}
"""Pairs of filters, each scaled to measure a slope of 1 as a vector of length 1."""


class Stencil(Operator):
    """Applies filters, giving a plane for each: zero where a filter leaves the frame, as a mirrored difference is."""

    def __init__(self, filters: Sequence[Filter], shape: tuple[int, int]) -> None:
        self.filters = filters
        self.shape = shape
        self._places = np.array([place for taps in filters for place in taps], np.int64)
        self._coefficients = np.array([value for taps in filters for value in taps.values()], np.float32)
        self._boxes = np.array(list(self._list_valid_boxes()), np.int64)
        self.depth = int(self._places[:, 0].max()) + 1
        rows, columns = np.ptp(self._places[:, 1:], axis=0) + 1
        self.footprint = (int(rows), int(columns))
        self.period = self.footprint if self._is_orthogonal() else None

    def apply(self, frames: Sequence[Floats]) -> Floats:
        values = np.empty((len(self.filters), *self.shape), np.float32)
        _apply_filters(frames[0], self._places, self._coefficients, self._boxes, values)
        return values

    def add_adjoint(self, values: Floats, frames: Sequence[Floats], gains: Sequence[float]) -> None:
        _add_transposed_filters(values, self._places, self._coefficients * np.float32(gains[0]), self._boxes, frames[0])

    @property
    def bound(self) -> Diagonal:
        """The largest entry of |A| |A|^T 1 (thesis 5.20)."""
        columns: Counter[int] = Counter()
        for (plane, _, _), value in zip(self._places.tolist(), self._coefficients.tolist(), strict=True):
            columns[plane] += abs(value)
        return max(sum(abs(value) * columns[place[0]] for place, value in taps.items()) for taps in self.filters)

    def compute_majorants(self, weights: Diagonal) -> list[Diagonal]:
        """Return |A|^T diag(weights) |A| 1, which follows the weights from pixel to pixel."""
        sums = np.array([sum(map(abs, taps.values())) for taps in self.filters], np.float32)
        values = np.ascontiguousarray(np.broadcast_to(sums[:, None, None] * weights, (len(sums), *self.shape)))
        diagonal = np.zeros((self.depth, *self.shape), np.float32)
        _add_transposed_filters(values, self._places, np.abs(self._coefficients), self._boxes, diagonal)
        return [diagonal]

    def compute_spectrum(self) -> Diagonal:
        total = np.zeros(self.shape, np.float32)
        top, left = self._places[:, 1:].min(axis=0)
        for taps in self.filters:
            kernel = np.zeros(self.footprint, np.float32)
            for (_, row, column), value in taps.items():
                kernel[row - top, column - left] = value
            total += compute_frequency_response(kernel, self.shape)
        return total

    def _list_valid_boxes(self) -> list[tuple[int, ...]]:
        """List each filter's first and last taps, then the top, bottom, left and right of where it fits."""
        boxes, first = [], 0
        for taps in self.filters:
            _, rows, columns = zip(*taps, (0, 0, 0), strict=True)
            bottom = self.shape[0] - max(rows)
            right = self.shape[1] - max(columns)
            fits = bottom > -min(rows) and right > -min(columns)
            boxes.append((first, first + len(taps), *((-min(rows), bottom, -min(columns), right) if fits else [0] * 4)))
            first += len(taps)
        return boxes

    def _is_orthogonal(self) -> bool:
        """Whether the filters are orthogonal to each other, and equally long."""
        gram = np.array(
            [[sum(value * b.get(at, 0) for at, value in a.items()) for a in self.filters] for b in self.filters]
        )
        return bool(np.allclose(gram, gram[0, 0] * np.eye(len(gram))))


# Every inner loop runs from zero over a slice: with no negative index to wrap, it vectorises.


@loop
def _apply_filters(
    frame: Floats, places: NDArray[np.int64], coefficients: Floats, boxes: NDArray[np.int64], values: Floats
) -> None:
    for row in range(values.shape[1]):
        for index in range(len(boxes)):
            first, last, top, bottom, left, right = boxes[index]
            target = values[index, row]
            for i in range(len(target)):
                target[i] = 0
            if top <= row < bottom:
                target = target[left:right]
                for tap in range(first, last):
                    coefficient = coefficients[tap]
                    source = frame[places[tap, 0], row + places[tap, 1], left + places[tap, 2] :]
                    for i in range(len(target)):
                        target[i] += coefficient * source[i]


@loop
def _add_transposed_filters(
    values: Floats, places: NDArray[np.int64], coefficients: Floats, boxes: NDArray[np.int64], frame: Floats
) -> None:
    for row in range(values.shape[1]):
        for index in range(len(boxes)):
            first, last, top, bottom, left, right = boxes[index]
            if top <= row < bottom:
                source = values[index, row, left:right]
                for tap in range(first, last):
                    coefficient = coefficients[tap]
                    target = frame[places[tap, 0], row + places[tap, 1], left + places[tap, 2] :]
                    for i in range(len(source)):
                        target[i] += coefficient * source[i]
