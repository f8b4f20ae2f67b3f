"""A median and a linear solver for compiled loops. On so few values, NumPy's spend most of their time starting."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop


@loop
def find_median(values: NDArray[np.float64]) -> float:
    """Return the median of a row of numbers, by Hoare's selection on a copy."""
    rest, middle = np.empty(len(values)), len(values) // 2
    for n in range(len(values)):
        rest[n] = values[n]
    low, high = 0, len(rest) - 1
    while low < high:
        pivot, left, right = rest[middle], low, high
        while left <= right:
            while rest[left] < pivot:
                left += 1
            while pivot < rest[right]:
                right -= 1
            if left <= right:
                rest[left], rest[right] = rest[right], rest[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    lower = rest[middle] if len(rest) % 2 else rest[0]
    for n in range(middle):
        lower = max(lower, rest[n])
    return float(lower + rest[middle]) / 2


@loop
def solve_in_place(matrix: NDArray[Any], right: NDArray[Any]) -> None:
    """Turn each column of `right` into the solution for it. The matrix must be positive definite, and is spoiled."""
    for pivot in range(len(matrix)):
        for row in range(len(matrix)):
            factor = matrix[row, pivot] / matrix[pivot, pivot] if row != pivot else 0
            for column in range(len(matrix)):
                matrix[row, column] -= factor * matrix[pivot, column]
            for column in range(right.shape[1]):
                right[row, column] -= factor * right[pivot, column]
    for row in range(len(matrix)):
        for column in range(right.shape[1]):
            right[row, column] /= matrix[row, row]
