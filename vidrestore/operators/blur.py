"""Convolution with mirrored borders, and its exact adjoint."""

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats

_BANDWIDTH_GRID = 512


def blur(plane: Floats, kernel: Floats) -> Floats:
    """Convolve a plane with a kernel centred at `(rows // 2, columns // 2)`, keeping the plane's shape."""
    out = np.zeros(plane.shape, np.float32)
    _add_correlation(pad_mirrored(plane, kernel.shape), _copy_taps(kernel[::-1, ::-1]), out)
    return out


def apply_blur_adjoint(plane: Floats, kernel: Floats) -> Floats:
    """Apply the transpose of `blur`: what spreads beyond a border folds back in."""
    (height, width), (rows, columns) = plane.shape, kernel.shape
    padded = np.zeros((height + 2 * (rows - 1), width + 2 * (columns - 1)), np.float32)
    padded[rows - 1 : rows - 1 + height, columns - 1 : columns - 1 + width] = plane
    spread = np.zeros((height + rows - 1, width + columns - 1), np.float32)
    _add_correlation(padded, _copy_taps(kernel), spread)
    return np.ascontiguousarray(_fold_margins(_fold_margins(spread, rows).T, columns).T)


def smooth_plane(plane: Floats) -> Floats:
    """Return the mean of the 7x7 pixels around each pixel of a plane, with the edges mirrored about themselves."""
    out = np.empty(plane.shape, np.float32)
    _average_7x7(np.ascontiguousarray(plane), out)
    return out


def pad_mirrored(plane: Floats, kernel_shape: tuple[int, ...]) -> Floats:
    """Pad a plane with the mirrored margins that a kernel of this shape reads."""
    margins = [_count_margins(side) for side in kernel_shape]
    return np.pad(np.ascontiguousarray(plane, np.float32), margins, mode="symmetric")


def compute_frequency_response(kernel: Floats, shape: tuple[int, int]) -> Floats:
    """Return a kernel's squared gain at each DCT frequency of a plane, averaged over the two diagonal directions."""
    down, across = (
        np.exp(-1j * np.pi / size * np.outer(np.arange(size), np.arange(side)))
        for size, side in zip(shape, kernel.shape, strict=True)
    )
    columns = down @ kernel
    return ((abs(columns @ across.T) ** 2 + abs(columns @ across.conj().T) ** 2) / 2).astype(np.float32)


def measure_bandwidth(kernel: Floats) -> float:
    """Return the frequency along the rows, in cycles a pixel, at which a kernel first passes under half."""
    weakened = abs(np.fft.rfft(kernel.sum(axis=0), _BANDWIDTH_GRID)) < 0.5
    return float(weakened.argmax() / _BANDWIDTH_GRID) if weakened.any() else 0.5


def _count_margins(side: int) -> tuple[int, int]:
    return side - 1 - side // 2, side // 2


def _copy_taps(kernel: Floats) -> Floats:
    return np.array(kernel, np.float32, order="C")


def _fold_margins(spread: Floats, side: int) -> Floats:
    """Add the margins of the first axis onto the rows that they mirror."""
    before, after = _count_margins(side)
    size = len(spread) - before - after
    sources = np.pad(np.arange(size), (before, after), mode="symmetric")
    for row in (*range(before), *range(before + size, len(spread))):
        spread[before + sources[row]] += spread[row]
    return spread[before : before + size]


@loop
def _reflect_index(index: int, size: int) -> int:
    index = abs(index) % max(2 * size - 2, 1)
    return min(index, 2 * size - 2 - index)


@loop
def _average_7x7(plane: Floats, out: Floats) -> None:
    height, width = plane.shape
    sums = np.empty(width + 6, np.float32)
    for y in range(height):
        a, b, c = (
            plane[_reflect_index(y - 3, height)],
            plane[_reflect_index(y - 2, height)],
            plane[_reflect_index(y - 1, height)],
        )
        e, f, g = (
            plane[_reflect_index(y + 1, height)],
            plane[_reflect_index(y + 2, height)],
            plane[_reflect_index(y + 3, height)],
        )
        _average_seven(a, b, c, plane[y], e, f, g, sums[3:-3])
        for x in (-3, -2, -1, width, width + 1, width + 2):
            sums[x + 3] = sums[_reflect_index(x, width) + 3]
        _average_seven(sums, sums[1:], sums[2:], sums[3:], sums[4:], sums[5:], sums[6:], out[y])


@loop
def _average_seven(a: Floats, b: Floats, c: Floats, d: Floats, e: Floats, f: Floats, g: Floats, out: Floats) -> None:
    for x in range(len(out)):
        out[x] = (a[x] + b[x] + c[x] + d[x] + e[x] + f[x] + g[x]) * np.float32(1 / 7)


@loop
def _add_correlation(padded: Floats, taps: Floats, out: Floats) -> None:
    """Add the correlation with `taps` to `out`. Four taps a pass load and store each row a quarter as often."""
    height, width = out.shape
    rows, columns = taps.shape
    whole = columns - columns % 4
    for row in range(height):
        target = out[row]
        for down in range(rows):
            for across in range(0, whole, 4):
                a, b, c, d = taps[down, across : across + 4]
                if a != 0 or b != 0 or c != 0 or d != 0:
                    source = padded[row + down, across:]
                    for i in range(width):
                        target[i] += a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3]
            for across in range(whole, columns):
                tap, source = taps[down, across], padded[row + down, across:]
                for i in range(width):
                    target[i] += tap * source[i]
