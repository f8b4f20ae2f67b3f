"""Faults of a deck or a decoder that plays a sound tape: one bad head, and colour where there is none."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from evaluation.damage import add_fm_noise
from evaluation.tapes import Clip

_CLOGGED_STRENGTH = 0.75


def wear_one_head(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Every other field has a weaker carrier, and so more noise. From some strength on it has no carrier at all."""
    good = add_fm_noise(rng, clip, rng.uniform(1, 3))
    if strength > _CLOGGED_STRENGTH:
        clip = Clip(*(np.full_like(plane, level) for plane, level in zip(clip, (110, 128, 128), strict=True)))
    bad, head = add_fm_noise(rng, clip, 6 + 24 * strength), int(rng.integers(2))
    for plane, other in zip(good, bad, strict=True):
        plane[head::2] = other[head::2]
    return good


def decode_noise_as_colour(rng: Generator, clip: Clip, strength: float) -> Clip:
    """The colour killer fails: chroma is noise in a band of some hundred kHz, averaged over a field's lines."""
    along = signal.butter(2, rng.uniform(0.05, 0.15))
    planes = []
    for plane in clip[1:]:
        noise = signal.lfilter([1], [1, 0, -0.6], signal.lfilter(*along, rng.normal(size=plane.shape)), axis=1)
        planes.append(plane + noise * ((2.5 + 8 * strength) / noise.std()))
    return Clip(add_fm_noise(rng, clip, rng.uniform(1, 3)).y, *planes)
