"""Known damage done to clean frames, to make test material."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from vidrestore.frames import Floats, Layout, Planes
from vidrestore.operators.blur import blur
from vidrestore.operators.sampling import decimate


@dataclass(frozen=True)
class Damage:
    """What to do, in this order. Amounts are in 8-bit levels.

    `kernel` blurs luma, or all of RGB. `scale` takes the mean of each block. `gain` is the levels that one photon
    gives, for Poisson noise. `sigma` is Gaussian noise, which `smear` spreads along the rows by a Gaussian of that many
    pixels. `impulses` is the share of samples that turn black or white. `interlace` weaves each two frames into one.
    """

    kernel: Floats | None = None
    scale: int = 1
    gain: float = 0.0
    sigma: float = 0.0
    smear: float = 0.0
    impulses: float = 0.0
    interlace: Literal["tff", "bff"] | None = None
    seed: int = 0


def degrade_frames(frames: Iterable[Planes], layout: Layout, damage: Damage) -> Iterator[Planes]:
    """Stored frames, damaged. The noise depends only on the seed and on each frame's number."""
    damaged = (_degrade(frame, number, layout, damage) for number, frame in enumerate(frames))
    return _interlace(damaged, int(damage.interlace == "tff")) if damage.interlace else damaged


def _degrade(frame: Planes, number: int, layout: Layout, damage: Damage) -> Planes:
    random = np.random.default_rng([damage.seed, number])
    size = [side // damage.scale for side in frame[0].shape]
    planes = []
    for index, stored in enumerate(frame):
        plane = layout.to_levels(stored)
        if damage.kernel is not None and (index == 0 or layout.rgb):
            plane = blur(plane, damage.kernel)
        if damage.scale > 1:
            rows, columns = (-(-side // step) for side, step in zip(size, layout.step(index), strict=True))
            padded = np.pad(plane, (0, damage.scale), mode="edge")
            plane = decimate(padded[: rows * damage.scale, : columns * damage.scale].copy(), damage.scale)
        planes.append(layout.to_stored(_noisy(plane, layout.peak, damage, random)))
    return tuple(planes)


def _noisy(plane: Floats, peak: float, damage: Damage, random: np.random.Generator) -> Floats:
    if damage.gain:
        plane = (damage.gain * random.poisson(np.maximum(plane, 0) / damage.gain)).astype(np.float32)
    if damage.sigma:
        plane = plane + np.float32(damage.sigma) * _unit_noise(plane.shape, damage.smear, random)
    if damage.impulses:
        draw = random.random(plane.shape)
        plane = np.where(draw < damage.impulses, (draw < damage.impulses / 2) * np.float32(peak), plane)
    return plane


def _unit_noise(shape: tuple[int, ...], smear: float, random: np.random.Generator) -> Floats:
    white = random.standard_normal(shape, dtype=np.float32)
    if not smear:
        return white
    reach = int(4 * smear + 1)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / smear) ** 2)
    return ndimage.convolve1d(white, taps / np.linalg.norm(taps), axis=1, mode="wrap")


def _interlace(frames: Iterator[Planes], later_parity: int) -> Iterator[Planes]:
    """A last frame that has no partner gives both fields."""
    for earlier in frames:
        for plane, later in zip(earlier, next(frames, earlier), strict=True):
            plane[later_parity::2] = later[later_parity::2]
        yield earlier
