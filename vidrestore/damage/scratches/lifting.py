"""Fits a scratch's shape and depth, and lifts it off the picture that shows through it.

The model is `seen = clean + depth(row) * profile(column - centre(row)) * (shade - clean)`: a line that is partly clear.
The fit makes the differences along the rows small, in a robust sense, so that the scene's own edges count
little. It alternates between the depth of each row and a Gauss-Newton step on the rest.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Mask

_REACH = 8  # columns on each side of the line that are fitted, in a picture of standard width
_ROUNDS = 4
_WIDTHS = (0.35, 2.6)  # the least and the greatest sigma of the profile, in those columns
_MIN_ROUGHNESS = 1.0  # levels
_ROUGHNESS_ROWS = 7
_DEPTH_STEPS = (0.02, 0.06, 0.25)  # how fast the depth may change from row to row, as shares of its mean
_ROWS_PER_OBSERVATION = 3.0  # a scene's rows are alike, so each tells less than an independent one would
_SHADE_DISTANCE = 120.0  # levels beyond the scene's mean, at which the fit starts
_MAX_OPACITY = 0.95
_LOST_OPACITY = 0.8  # from which a sample is no measurement
_MODEL_ERROR = 0.04  # of the scratch's contrast
_NOISE_SIGMA = 2.0
_NEUTRAL = 128.0
_SATURATION_DOUBT = 5.0  # rows' worth of evidence that a scratch has left the colour alone
_KNOTS = np.arange(-4, 5, dtype=np.float32)  # of the profile's departure from a Gaussian
# The spread that is expected of the centre's shift, lean and bow in columns, of the log width, of the share by
# which 100 levels of the scene change the contrast, and of each knot.
_PRIOR_SIGMAS = np.array([1.0, 2.0, 0.5, 0.5, 0.5, *[0.2] * len(_KNOTS)])


class Shape(NamedTuple):
    """Where a line lies in a plane: its `column` halfway down, its `lean` from top to bottom, and its sigma."""

    column: float
    lean: float
    width: float

    def narrow(self, step: int) -> "Shape":
        """Return the same line in a plane whose samples each cover `step` columns."""
        return Shape(
            (self.column + 0.5) / step - 0.5, self.lean / step, (self.width**2 + (step**2 - 1) / 12) ** 0.5 / step
        )


class Lifted(NamedTuple):
    """The fitted shape, the `pixels` that the scratch touched, and its `opacity` (0 to 1) over the whole plane."""

    shape: Shape
    pixels: int
    opacity: Floats

    @property
    def hidden(self) -> Mask | None:
        """The samples of which too little shows through to be a measurement, if there are any."""
        return self.opacity > _LOST_OPACITY if self.opacity.max() > _LOST_OPACITY else None


def lift_scratch(plane: Floats, shape: Shape, sign: int, scale: float = 1.0) -> Lifted:
    """Take a scratch out of a plane of levels, in place. `shape` is a first guess.

    `sign` is 1 for a light scratch, -1 for a dark one, and 0 in chroma, where it may be either or nothing. `scale` is
    the plane's columns to each of a picture of standard width.
    """
    heights = ((np.arange(len(plane)) + 0.5) / len(plane) - 0.5).astype(np.float32)[:, None]
    reach = max(round(_REACH * scale), 4)
    path = shape.column + shape.lean * heights
    columns = np.rint(path).astype(int) + np.arange(-reach, reach + 1)
    rows, inside = np.arange(len(plane))[:, None], (columns >= 0) & (columns < plane.shape[1])
    seen = plane[rows, np.clip(columns, 0, plane.shape[1] - 1)]
    fit = _Fit(seen, (columns - path).astype(np.float32), heights, shape.width, sign, max(scale, 1.0))
    for number in range(_ROUNDS if sign else 2):
        fit.fit_depths(is_last=number == _ROUNDS - 1)
        if sign and number < _ROUNDS - 1:
            fit.fit_shape(frees_profile=number >= 2)
    at, opacity = (np.nonzero(inside)[0], columns[inside]), np.zeros_like(plane)
    plane[at], opacity[at] = fit.clean[inside], fit.opacity[inside]
    fitted = Shape(shape.column + fit.values[0], shape.lean + fit.values[1], fit.width)
    return Lifted(fitted, int(np.count_nonzero(abs(fit.clean - seen) > 1)), opacity)


def restore_saturation(chroma: Floats, opacity: Floats) -> None:
    """Give a chroma plane back, in place, as much colour as a grey scratch of luma's `opacity` proves to have taken."""
    opacity = np.asarray(cv2.resize(opacity, chroma.shape[::-1], interpolation=cv2.INTER_AREA), np.float32)
    if not (touched := np.flatnonzero(opacity.any(axis=0))).size:
        return
    columns = slice(max(touched[0] - 1, 0), touched[-1] + 2)
    seen, opacity = chroma[:, columns], np.clip(opacity[:, columns], 0, _LOST_OPACITY)
    # The colour is read beside the line, so that the fit does not find the line's own noise in it.
    weights = np.square(1 - opacity / (opacity.max(axis=1, keepdims=True) + 1e-3)) + 1e-3
    colour = cv2.blur(seen * weights, (7, 1)) / cv2.blur(weights, (7, 1)) - _NEUTRAL
    steps, slopes = _take_differences(seen), _take_differences(opacity * colour)
    trusted = slopes / (np.square(steps).mean(axis=1, keepdims=True) + _NOISE_SIGMA**2)
    share = np.clip(-(trusted * steps).sum() / ((trusted * slopes).sum() + _SATURATION_DOUBT), 0, 2)
    seen += np.float32(share) * opacity * colour


class _Fit:
    """One scratch's model, on the strip of samples `seen`, which lie `offsets` columns from the first guess.

    `values` are the parameters that `_PRIOR_SIGMAS` lists. `depths` are each row's contrast in levels, where the
    scene has its mean level.
    """

    def __init__(self, seen: Floats, offsets: Floats, heights: Floats, width: float, sign: int, scale: float) -> None:
        self.seen, self.offsets, self.sign, self.scale, self.first_width = seen, offsets, sign, scale, width
        self.bends = np.hstack([np.ones_like(heights), heights, 4 * heights**2 - 1 / 3])
        self.values = np.zeros(len(_PRIOR_SIGMAS))
        self.values[4] = 100 / _SHADE_DISTANCE if sign else 0
        self.depths = np.zeros((len(seen), 1), np.float32)
        self.opacity = np.zeros_like(seen)
        self.clean = self._interpolate_across(seen)
        self.mean = float(self.clean[:, seen.shape[1] // 2].mean())
        self.residual = _take_differences(self.clean)

    @property
    def width(self) -> float:
        return float(np.clip(self.first_width * np.exp(self.values[3]), _WIDTHS[0], _WIDTHS[1] * self.scale))

    def fit_depths(self, is_last: bool) -> None:
        """Find each row's depth for the present shape, and the clean strip that follows from it."""
        profile = self._draw_profile()
        template = profile * self._measure_visibility()
        weights, slopes = self._weigh_samples(), _take_differences(template)
        precisions = (weights * slopes * slopes).sum(axis=1, dtype=float)
        sums = (weights * slopes * _take_differences(self.seen)).sum(axis=1, dtype=float)
        depths = _smooth_depths(sums, precisions, _DEPTH_STEPS if is_last else _DEPTH_STEPS[1:2], self.sign)
        self.depths = depths.astype(np.float32)[:, None]
        self.residual = _take_differences(self.seen) - self.depths * slopes
        self._invert_model(profile)

    def fit_shape(self, frees_profile: bool) -> None:
        """Take one Gauss-Newton step on the centre, the width, the shade and perhaps the profile."""
        distances, width = self._measure_distances(), np.float32(self.width)
        contrast = self.depths * self._measure_visibility()
        bell = contrast * np.exp(-0.5 * np.square(distances / width))
        sideways = bell * distances / width**2
        derivatives = [sideways * bend[:, None] for bend in self.bends.T]
        derivatives.append(sideways * distances)
        derivatives.append(self.depths * self._draw_profile() * self._measure_headroom())
        if frees_profile:
            derivatives += list(contrast * _draw_hats(distances / self.scale))
        count = len(derivatives)
        derivatives.append(bell)  # the depths' common factor, which the next round takes up
        jacobian = _take_differences(np.array(derivatives, np.float32)).reshape(count + 1, -1)
        weighted = jacobian * self._weigh_samples().ravel()
        sigmas = _PRIOR_SIGMAS[:count] * np.where(np.arange(count) < 3, self.scale, 1)
        prior = np.append(sigmas**-2.0, 1.0)
        pull = prior * np.append(np.where(np.arange(count) == 4, 0, self.values[:count]), 0)
        step = np.linalg.solve(weighted @ jacobian.T + np.diag(prior), weighted @ self.residual.ravel() - pull)
        self.values[:count] += np.clip(step[:count], -2 * sigmas, 2 * sigmas)
        self.values[4] = np.clip(self.values[4], 0, 5)

    def _measure_distances(self) -> Floats:
        return self.offsets - (self.bends @ self.values[:3]).astype(np.float32)[:, None]

    def _draw_profile(self) -> Floats:
        distances = self._measure_distances()
        profile = np.exp(-0.5 * np.square(distances / np.float32(self.width)))
        if self.values[5:].any():
            knots = np.arange(_KNOTS[0] - 1, _KNOTS[-1] + 2) * self.scale
            profile += np.interp(distances, knots, [0, *self.values[5:], 0])
        return np.asarray(profile, np.float32)

    def _measure_headroom(self) -> Floats:
        """Return how much further than its mean the scene lies from the scratch's shade, in hundreds of levels."""
        return (self.mean - self.clean) * np.float32(self.sign / 100)

    def _measure_visibility(self) -> Floats:
        """Return the scratch's contrast at each sample, over that at the scene's mean level."""
        smooth = cv2.blur(self._measure_headroom(), (3, 1))
        return np.asarray(1 + np.float32(self.values[4]) * smooth, np.float32)

    def _weigh_samples(self) -> Floats:
        """Return the weights of a Student's t fit, whose scale is the roughness of the rows nearby."""
        size = abs(self.residual)
        scale = cv2.blur(size.mean(axis=1, keepdims=True), (1, _ROUGHNESS_ROWS)) + np.float32(_MIN_ROUGHNESS)
        local = cv2.blur(size * size, (3, 3))
        return np.asarray(2 / _ROWS_PER_OBSERVATION / (scale * scale + local), np.float32)

    def _invert_model(self, profile: Floats) -> None:
        """Solve the model for the clean samples. Where little shows through, the columns beside them count more."""
        contrast = self.depths * profile
        self.opacity = np.minimum(contrast * np.float32(self.sign * self.values[4] / 100), _MAX_OPACITY)
        clear = 1 - self.opacity
        solved = np.asarray(self.mean + (self.seen - contrast - self.mean) / clear, np.float32)
        error = (np.square(_MODEL_ERROR * contrast) + _NOISE_SIGMA**2 * np.maximum(1 - clear**2, 0)) / clear**2
        guess = self._interpolate_across(solved)
        roughness = cv2.blur(np.square(self.residual).mean(axis=1, keepdims=True), (1, _ROUGHNESS_ROWS))
        self.clean = np.asarray(solved + (guess - solved) * error / (error + roughness / 2 + 1), np.float32)

    def _interpolate_across(self, strip: Floats) -> Floats:
        """Return a strip with the line's core replaced by a ramp between the columns on its two sides."""
        middle = strip.shape[1] // 2
        reach = min(int(2 * self.width + abs(self.values[0]) + 1.5), middle)
        ramp = np.linspace(0, 1, 2 * reach + 1, dtype=np.float32)
        left, right = middle - reach, middle + reach
        filled = strip.copy()
        filled[:, left : right + 1] = strip[:, left, None] * (1 - ramp) + strip[:, right, None] * ramp
        return filled


def _take_differences(strips: Floats) -> Floats:
    """Return the differences along the rows."""
    return np.asarray(strips[..., 1:] - strips[..., :-1], np.float32)


def _draw_hats(distances: Floats) -> Floats:
    return np.maximum(1 - abs(distances - _KNOTS[:, None, None]), 0)


def _smooth_depths(
    sums: NDArray[np.float64], precisions: NDArray[np.float64], steps: tuple[float, ...], sign: int
) -> NDArray[np.float64]:
    """Return each row's depth, as a random walk that is seen as `sums / precisions`.

    Of the walk's possible `steps`, the likeliest is taken. Without a `sign`, depths are drawn towards 0.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded  # slow to load, and most footage has no scratch

    total = precisions.sum() + 1e-6
    mean = abs(sums.sum()) / total
    if not sign and mean * total**0.5 < 4:
        return np.zeros_like(sums)
    fits = []
    for step in steps:
        stiffness = (step * (mean + 1)) ** -2
        matrix = np.array([np.full(len(sums), -stiffness), precisions + 2 * stiffness + 1e-6])
        matrix[1, [0, -1]] -= stiffness if len(sums) > 1 else 0
        factor = cholesky_banded(matrix, check_finite=False)
        depths = cho_solve_banded((factor, False), sums, check_finite=False)
        evidence = sums @ depths - 2 * np.log(factor[1]).sum() + (len(sums) - 1) * np.log(stiffness)
        fits.append((evidence, depths))
    depths = max(fits, key=lambda fit: fit[0])[1]
    return np.asarray(sign * np.maximum(sign * depths, 0) if sign else depths)
