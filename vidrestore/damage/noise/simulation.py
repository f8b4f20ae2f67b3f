"""Simulate noise: Poisson, Gaussian that may be smeared along the rows, and impulses."""

import numpy as np

from vidrestore.damage.kind import Damage
from vidrestore.frames import Floats


def add_noise(plane: Floats, peak: float, damage: Damage, random: np.random.Generator) -> Floats:
    """Return a plane in levels with Poisson noise, then Gaussian noise, then impulses."""
    if damage.gain:
        plane = (damage.gain * random.poisson(np.maximum(plane, 0) / damage.gain)).astype(np.float32)
    if damage.sigma:
        plane = plane + np.float32(damage.sigma) * draw_unit_noise(plane.shape, damage.smear, random)
    if damage.impulses:
        draw = random.random(plane.shape)
        plane = np.where(draw < damage.impulses, (draw < damage.impulses / 2) * np.float32(peak), plane)
    return plane


def draw_unit_noise(shape: tuple[int, ...], smear: float, random: np.random.Generator) -> Floats:
    """Return Gaussian noise of unit variance, smeared along the rows by a Gaussian of sigma `smear` pixels."""
    from scipy import ndimage  # a restoring job never needs it, and it is slow to load

    white = random.standard_normal(shape, dtype=np.float32)
    if not smear:
        return white
    reach = int(4 * smear + 1)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / smear) ** 2)
    return ndimage.convolve1d(white, taps / np.linalg.norm(taps), axis=1, mode="wrap")
