"""Ghosts and ringing: shifted copies of the picture along its rows.

A free kernel of one row shows them clearly, but its main lobe also takes up the picture's own statistics: thin lines,
for one, give it a negative skirt. Those are symmetric, so the kernel is read as any smooth symmetric lobe plus a few
copies of it, and only the copies are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, optimize

from vidrestore.damage.blur.blind import matching, taps
from vidrestore.damage.blur.blind.inference import refine_kernel
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.frames import Floats

MAX_KERNEL_LENGTH = 101

Doubles = NDArray[np.float64]

_LOBE_WIDTHS = np.array([0.4, 0.8, 1.3, 2, 3.5, 7, 14, 40])
_IGNORED_VARIANCE = 16.0  # squared levels ignored, beside the noise
_MAX_ECHOES = 5
_MIN_DELAY = 3.0  # pixels: a copy nearer than this is part of the lobe
_MAX_RINGING_DELAY = 7.0  # pixels: nearer than this a copy is ringing, which follows the picture and never leads it
_LONGEST_RIPPLE = 10.0  # pixels
_LONGEST_HALO = 16.0  # pixels
_MIN_GAIN = 0.04
_MIN_CLARITY = 4.0  # times what is left unexplained
_CERTAIN_RINGING = (0.2, 12)  # the least gain and clarity
_CERTAIN_GHOST = (0.065, 7)
_NOISE_FACTOR = 4  # times the noise's variance, which is ignored too
_ITERATIONS = 30
_MAX_MIRROR_SHARE = 0.7  # of an echo's gain, on the opposite side
_MAX_GAIN = 0.9
_MIN_AGREEMENT = 0.5
_MIN_RESPONSE_POWER = 0.02  # limits the inverse filter's gain
_CANDIDATE_SHARE = 0.75  # of the least gain: a fainter copy is not fitted
_MAX_EVALUATIONS = 12


@dataclass(frozen=True)
class Echo:
    """A copy of the picture `delay` pixels to the right.

    `clarity` is its size over the kernel's unexplained ripple; `agreement` is the least share of its gain that any
    part of the footage shows.
    """

    delay: float
    gain: float
    clarity: float
    agreement: float

    @property
    def is_near(self) -> bool:
        """Whether it is ringing rather than a ghost."""
        return abs(self.delay) < _MAX_RINGING_DELAY

    @property
    def may_be_a_halo(self) -> bool:
        """Whether a deck could have made it: it is ringing, or a dip soon after an edge, or faint and not far."""
        dips = self.gain < 0 and 0 < self.delay < _LONGEST_HALO
        return self.is_near or dips or (abs(self.delay) < _LONGEST_RIPPLE and not self.is_certain)

    @property
    def description(self) -> str:
        """Such as "echo of 12% at +13 px"."""
        return f"{'ringing' if self.is_near else 'echo'} of {self.gain:.0%} at {self.delay:+.0f} px"

    @property
    def is_certain(self) -> bool:
        """Whether it is beyond what patterns in a sharp picture produce."""
        gain, clarity = _CERTAIN_RINGING if self.is_near else _CERTAIN_GHOST
        return abs(self.gain) >= gain and self.clarity >= clarity


def fit_row_kernel(strips: Patches, length: int) -> Floats:
    """Return the kernel of shape (1, length), with taps of either sign and any scale, that best explains the strips."""
    return refine_kernel(
        strips,
        taps.make_gaussian((1, length), 1.0),
        _IGNORED_VARIANCE + _NOISE_FACTOR * strips.sigma**2,
        _ITERATIONS,
        _solve_row_taps,
    )


def find_common_echoes(kernels: Sequence[Floats]) -> list[Echo]:
    """Return the echoes, strongest first, that row kernels from different parts of the footage all show."""
    rows = np.array([kernel[0] / abs(kernel).max() for kernel in kernels], float)
    model = _EchoModel(np.median(rows, axis=0))
    while len(model.copies) < _MAX_ECHOES and model.add_copy():
        pass
    ripple = model.compute_residual(model.row).std() + 1e-4
    echoes = []
    for delay, gain in model.copies.tolist():
        shape = model.isolate_copies(np.array([delay]))[:, 0]
        gains = gain + np.array([model.compute_residual(row) @ shape for row in rows]) / (shape @ shape + 1e-12)
        clarity = abs(gain) * np.linalg.norm(shape) / ripple
        # A repeating pattern in the picture looks like the same echo on both sides.
        if model.measure_gain_at(-delay) / gain < _MAX_MIRROR_SHARE:
            echoes.append(Echo(delay, gain, float(clarity), float(np.clip(gains / gain, 0, 1).min())))
    return [
        echo
        for echo in sorted(echoes, key=lambda echo: -abs(echo.gain))
        if _MIN_GAIN <= abs(echo.gain) < _MAX_GAIN
        and echo.clarity >= _MIN_CLARITY
        and echo.agreement >= _MIN_AGREEMENT
        and (echo.delay > 0 or not echo.is_near)
    ]


def build_echo_kernel(echoes: Sequence[Echo]) -> Floats:
    """Return the kernel of one row that adds these echoes to a picture."""
    reach = int(max((abs(echo.delay) for echo in echoes), default=-1)) + 1
    _, across = taps.list_offsets((1, 2 * reach + 1))
    return taps.normalise((across == 0) + sum((e.gain * np.maximum(1 - abs(across - e.delay), 0) for e in echoes), 0.0))


def remove_echoes(picture: Patches, echoes: Sequence[Echo]) -> Patches:
    """Return the picture with its echoes filtered out, by a regularised inverse filter."""
    padded = np.pad(picture.levels, ((0, 0), (0, 0), (MAX_KERNEL_LENGTH, MAX_KERNEL_LENGTH)), mode="symmetric")
    response = matching.compute_transfer_function(build_echo_kernel(echoes), (1, padded.shape[-1]))
    inverse = response.conj() / np.maximum(abs(response) ** 2, _MIN_RESPONSE_POWER)
    return replace(
        picture,
        levels=fft.irfft(fft.rfft(padded) * inverse, padded.shape[-1])[..., MAX_KERNEL_LENGTH:-MAX_KERNEL_LENGTH],
    )


def _solve_row_taps(correlation: Floats, target: Floats, kernel: Floats) -> Floats:
    """Solve the normal equations for one row of taps of either sign.

    The scale is held by the positive taps: the whole sum can near zero under a negative skirt.
    """
    row = linalg.solve_toeplitz(correlation[0, : kernel.size].astype(float), target[0])
    return np.asarray(row[None] / np.maximum(row, 0).sum(), np.float32) if row.max() > 0 else kernel


class _EchoModel:
    """A row of taps as a symmetric lobe, made of Gaussians, and `copies` of it: each a delay and a gain."""

    def __init__(self, row: Doubles) -> None:
        self.row = row
        self._places = np.arange(len(row)) - len(row) // 2
        self._fit_copies(np.array([self._places[row.argmax()]], float))

    def add_copy(self) -> bool:
        """Add the copy that explains most, unless it is too faint to matter."""
        delays = np.arange(self._places[0] + 1, self._places[-1], 0.5)
        free = (abs(delays[:, None] - self.copies[:, 0]) > 2).all(axis=1)
        delays = delays[free & ((delays >= _MIN_DELAY) | (delays <= -_MAX_RINGING_DELAY))]
        if not len(delays):
            return False
        shapes = self.isolate_copies(delays)
        energies = (shapes**2).sum(axis=0) + 1e-12
        gains = self.compute_residual(self.row) @ shapes / energies
        best = np.argmax(gains**2 * energies)
        if abs(gains[best]) < _CANDIDATE_SHARE * _MIN_GAIN:
            return False
        self._fit_copies(np.r_[self._centre, self.copies.ravel(), delays[best], gains[best]])
        return True

    def measure_gain_at(self, delay: float) -> float:
        """Return the gain of the copy at about this delay, whether or not it is one of `copies`."""
        shape = self.isolate_copies(np.array([delay]))[:, 0]
        fitted = self.copies[abs(self.copies[:, 0] - delay) < 0.8, 1].sum()
        return float(fitted + self.compute_residual(self.row) @ shape / (shape @ shape + 1e-12))

    def compute_residual(self, values: Doubles) -> Doubles:
        """Return the part of `values` that no lobe with these copies explains."""
        return _project_out(self._basis, values)

    def isolate_copies(self, delays: Doubles) -> Doubles:
        """Return a column for each delay: the part of the lobe's copy there that no other lobe could mimic."""
        weights = np.linalg.lstsq(self._basis, self.row)[0]
        return self.compute_residual(
            np.stack([self._sample_gaussians(self._centre + delay) @ weights for delay in delays], axis=1)
        )

    def _fit_copies(self, start: Doubles) -> None:
        lowest = np.full(len(start), -np.inf)
        lowest[1::2] = np.where(start[1::2] > 0, _MIN_DELAY, -np.inf)
        found = optimize.least_squares(
            lambda p: _project_out(self._build_basis(p), self.row),
            start,
            bounds=(lowest, np.inf),
            max_nfev=_MAX_EVALUATIONS,
        ).x
        self._centre, self.copies, self._basis = found[0], found[1:].reshape(-1, 2), self._build_basis(found)

    def _build_basis(self, parameters: Doubles) -> Doubles:
        centre, copies = parameters[0], parameters[1:].reshape(-1, 2)
        return self._sample_gaussians(centre) + sum(
            gain * self._sample_gaussians(centre + delay) for delay, gain in copies
        )

    def _sample_gaussians(self, centre: float) -> Doubles:
        return np.exp(-0.5 * ((self._places[:, None] - centre) / _LOBE_WIDTHS) ** 2)


def _project_out(basis: Doubles, values: Doubles) -> Doubles:
    return np.asarray(values - basis @ np.linalg.lstsq(basis, values)[0])
