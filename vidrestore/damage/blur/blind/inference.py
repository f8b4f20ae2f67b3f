"""The kernel that makes the observed gradients most likely, whatever the sharp picture was.

Variational expectation-maximisation, after Levin et al. (CVPR 2011) and Wipf and Zhang (JMLR 2014). Each sharp
gradient is Gaussian with a variance of its own, which makes the prior sparse. The kernel is fitted to the gradients'
posterior means *and* variances; the variances are what keeps it from collapsing to no blur.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from vidrestore.damage.blur.blind.matching import Transform, compute_transfer_function
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.taps import list_offsets, normalise
from vidrestore.frames import Floats

TapUpdate = Callable[[Floats, Floats, Floats], Floats]
"""From the normal equations, as the gradients' periodic autocorrelation and a target for each tap, and from the
present kernel, to the next."""

# Keeping one field's rows and interpolating the others acts as this filter, plus aliasing, which counts as noise.
_FIELD_SAMPLING = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32)[:, None] / np.float32(32)
_CONJUGATE_STEPS = 3
_MOMENTUM = 0.7
_SHARED_VARIANCE = 0.3  # of a gradient's variance that comes from the other direction's at the same place
_SMOOTHNESS = 0.002
_SECTORS = 24
_SECTOR_BAND = (0.02, 0.08)  # cycles a pixel: low enough to have passed most blurs
_SECTOR_FADE = (0.15, 0.35)  # cycles a pixel: above this there is mostly noise, which has no direction
_START_RIDGE = 0.02  # of the inverse filter that gives the first means
_START_VARIANCE_FACTOR = 10
_SETTLING_ITERATIONS = 2  # before momentum starts


def refine_kernel(patches: Patches, kernel: Floats, variance: float, iterations: int, step: TapUpdate) -> Floats:
    """Improve a kernel. `variance` is that of all that is to be ignored in a gradient: noise and faint texture."""
    posterior = _Posterior(patches, kernel, variance)
    previous = kernel
    for iteration in range(iterations):
        # Plain expectation-maximisation creeps, so it is given momentum once the posterior has settled.
        ahead = kernel + np.float32(_MOMENTUM * (iteration > _SETTLING_ITERATIONS)) * (kernel - previous)
        if kernel.min() >= 0:
            ahead = normalise(np.maximum(ahead, 0))
        posterior.update(ahead)
        previous, kernel = kernel, step(*posterior.build_normal_equations(kernel), ahead)
    return kernel


class _Posterior:
    """The sharp gradients' means and variances, on a periodic grid whose margin is unobserved.

    Axes are piece, direction, row, column. Under a kernel of one row only the gradients across are used.
    """

    def __init__(self, patches: Patches, kernel: Floats, variance: float) -> None:
        self._shape = tuple(
            fft.next_fast_len(side + taps // 2, real=True)
            for side, taps in zip(patches.levels.shape[1:], kernel.shape, strict=True)
        )
        self._variance = np.float32(variance)
        self._directions = min(len(kernel), 2)
        self._sampling = compute_transfer_function(
            _FIELD_SAMPLING if patches.field else np.ones((1, 1), np.float32), self._shape
        )
        self._gradients, self._observed = self._take_gradients(patches)
        response = compute_transfer_function(kernel, self._shape) * self._sampling
        self._observed_spectra: Transform = fft.rfft2(self._gradients)
        self._spectra: Transform = self._observed_spectra * (response.conj() / (abs(response) ** 2 + _START_RIDGE))
        self._means: Floats = fft.irfft2(self._spectra, self._shape)
        self._variances = np.full_like(self._means, _START_VARIANCE_FACTOR * variance)

        down, across = fft.fftfreq(self._shape[0])[:, None], fft.rfftfreq(self._shape[1])
        radius = np.hypot(down, across)
        self._sector = np.rint(np.arctan2(down, across) / np.pi * _SECTORS).astype(int) % _SECTORS
        self._band = (radius > _SECTOR_BAND[0]) & (radius < _SECTOR_BAND[1])
        self._fade = np.interp(radius, _SECTOR_FADE, (0, 1))

    def update(self, kernel: Floats) -> None:
        """Move the means toward their optimum by preconditioned conjugate gradients, and renew the variances."""
        response = compute_transfer_function(kernel, self._shape) * self._sampling
        power = abs(response) ** 2
        predicted = fft.irfft2(response * self._spectra, self._shape)
        self._observed_spectra = fft.rfft2(np.where(self._observed, self._gradients, predicted))

        energy = self._means**2 + self._variances
        stiffness = self._variance / (energy + np.float32(_SHARED_VARIANCE) * (energy[:, ::-1] - energy))
        diagonal = fft.irfft2(power, self._shape)[0, 0]
        self._variances = self._variance / (diagonal + stiffness)

        scale = 1 / (diagonal + stiffness)
        residual = fft.irfft2(response.conj() * self._observed_spectra - power * self._spectra, self._shape)
        residual -= stiffness * self._means
        direction, size = np.zeros_like(residual), np.float32(1)
        for _ in range(_CONJUGATE_STEPS):
            scaled = scale * residual
            size, previous = np.vdot(residual, scaled) + np.float32(1e-12), size
            direction = scaled + size / previous * direction
            spectrum = fft.rfft2(direction)
            change = fft.irfft2(power * spectrum, self._shape) + stiffness * direction
            length = size / (np.vdot(direction, change) + np.float32(1e-12))
            self._means += length * direction
            self._spectra += length * spectrum
            residual -= length * change

    def build_normal_equations(self, kernel: Floats) -> tuple[Floats, Floats]:
        """Return the expected misfit as a quadratic in the taps, scaled to a unit diagonal."""
        latent = self._spectra * self._sampling
        power = (abs(latent) ** 2).sum(axis=(0, 1))
        uncertainty = self._variances.sum() * abs(self._sampling) ** 2
        if len(kernel) > 1:
            uncertainty = uncertainty * self._measure_orientations((abs(self._spectra) ** 2).sum(axis=(0, 1)))
        correlation = fft.irfft2(power + uncertainty, self._shape)
        target = fft.irfft2((latent.conj() * self._observed_spectra).sum(axis=(0, 1)), self._shape)[
            list_offsets(kernel.shape)
        ]
        target, correlation = target / correlation[0, 0], correlation / correlation[0, 0]
        roughness = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]] if len(kernel) > 1 else [[-1, 2, -1]])
        correlation[list_offsets(roughness.shape)] += _SMOOTHNESS * roughness
        return correlation, target

    def _measure_orientations(self, power: Floats) -> Floats:
        """Return, for each frequency, the share of the picture's detail that lies in its direction.

        The prior takes gradients to be independent, so it would read long parallel edges as a smear along them.
        Sharing out the variances like the means takes that pull away.
        """
        sectors = self._sector[self._band]
        counts = np.bincount(sectors, minlength=_SECTORS)
        known = np.flatnonzero(counts)
        means = np.bincount(sectors, power[self._band], _SECTORS)[known] / counts[known] + 1e-9
        shares = np.interp(self._sector, known, means / means.mean(), period=_SECTORS)
        return np.asarray(shares + self._fade * np.maximum(1 - shares, 0), np.float32)

    def _take_gradients(self, patches: Patches) -> tuple[Floats, np.ndarray]:
        shape = (len(patches.levels), self._directions, *self._shape)
        gradients, observed = np.zeros(shape, np.float32), np.zeros(shape, bool)
        _, height, width = patches.levels.shape
        for index, (down, across) in enumerate([(0, 1), (1, 0)][: self._directions]):
            here, there = np.s_[:, : height - down, : width - across], np.s_[:, down:height, across:width]
            gradients[:, index][here] = patches.levels[there] - patches.levels[here]
            observed[:, index][here] = patches.trusted[there] & patches.trusted[here]
        return gradients, observed
