"""Several playings of one tape, for `--merge`."""

import numpy as np
from numpy.random import Generator

from evaluation.damage import add_fm_noise, lose_carrier, upset_time_base
from evaluation.tapes import Clip

LOOKALIKES = ("confetti", "cartoon on twos", "flashes", "fade")
"""Scenes whose specks could pass for one capture's dropouts, or whose repeats and flashes for a wrong moment."""


def play_tape(rng: Generator, truth: Clip, strength: float | None, count: int) -> list[Clip]:
    """Return the frames of some captures. With no `strength` they have only noise.

    All but the first start late, lose a frame, and come through another card, with its own gain, hue and position.
    """

    def play(clip: Clip) -> Clip:
        if strength is not None:
            clip = upset_time_base(rng, lose_carrier(rng, clip, strength), strength)
        return add_fm_noise(rng, clip, rng.uniform(1.5, 3.5)).weave()

    recorded = add_fm_noise(rng, truth, rng.uniform(1, 3))
    first, *others = (play(recorded) for _ in range(count))
    return [first, *(_grab_otherwise(rng, frames) for frames in others)]


def _grab_otherwise(rng: Generator, frames: Clip) -> Clip:
    kept = np.arange(rng.integers(3), len(frames.y))
    y, u, v = frames.take(np.delete(kept, rng.integers(2, len(kept) - 2)))
    colour = (u - 128 + 1j * (v - 128)) * rng.uniform(0.85, 1.15) * np.exp(1j * rng.normal(0, 0.1))
    planes = 16 + (y - 16) * rng.uniform(0.9, 1.05) + rng.uniform(-2, 6), 128 + colour.real, 128 + colour.imag
    right, down = rng.integers(-3, 4), 2 * rng.integers(-1, 2)
    moved = (np.roll(plane, (down, right * step), (1, 2)) for plane, step in zip(planes, (2, 1, 1), strict=True))
    return Clip(*(plane.astype(np.float32) for plane in moved))
