"""Grooves that grit cuts into a running film, as a scanner sees them; and upright things that only look like them."""

from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from evaluation.scenes import Material, Shape, film_scene
from evaluation.tapes import Clip

_BLACK = 16
_MARGIN = 24  # columns that a shaking camera may bring into view


def cut_grooves(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Each groove runs on through the frames, and rides on a film that weaves like a damped spring.

    One in the base scatters light, and one in the emulsion takes away dye. The scanner's sharpener outlines both.
    """
    count, height, width = clip.y.shape
    y, u, v = (plane.copy() for plane in clip)
    for _ in range(1 + round(4 * strength)):
        weave = signal.lfilter([1], [1, -1.1, 0.4], rng.normal(0, rng.uniform(0.15, 0.6), count + 1))
        along = np.linspace(0, count, count * height).reshape(count, height, 1)
        centres = rng.uniform(0.1, 0.9) * width + np.interp(along, np.arange(count + 1), weave)
        pressure = ndimage.gaussian_filter1d(rng.normal(size=count * height), rng.uniform(4, 80))
        depths = np.clip(1 + rng.uniform(0.1, 0.6) * pressure / pressure.std(), 0, 2).reshape(along.shape)
        groove = np.clip(rng.uniform(0.9, 2) - abs(np.arange(width) - centres), 0, 1) * depths * (0.25 + 0.5 * strength)
        soft, softer = (ndimage.gaussian_filter1d(groove, sigma) for sigma in (0.5, 1.6))
        groove = soft + rng.uniform(0, 0.5) * (soft - softer)
        if rng.random() < 0.5:
            y = _BLACK + (y - _BLACK) * np.exp(-groove)
        else:
            y += 90 * groove
            u, v = (plane + rng.uniform(-25, 0) * softer[..., ::2] for plane in (u, v))
    return Clip(y, u, v)


def add_uprights(rng: Generator, material: Material, shape: Shape, kind: str) -> np.ndarray:
    """Thin things in front of a scene, from a tripod or from a shaking hand that may also walk sideways."""
    count, height, width = shape
    clip = film_scene(rng, material, (count, height, width + 2 * _MARGIN), rng.choice([0, 0, 0.4, 1.5]))
    times, heights = np.arange(count)[:, None, None], np.linspace(0, 1, height)[:, None]
    columns = np.arange(clip.shape[2]) - rng.choice([0, 0, 0.5, 2, 9]) * rng.choice([-1, 1]) * (times - count / 2)
    paint = np.float32(rng.choice([30, 220]) + rng.uniform(-20, 20, 3))
    gust = np.sin(times * rng.uniform(0.1, 0.4) + rng.uniform(0, 7))
    if kind == "curtain":
        folds = columns + rng.uniform(1, 4) * gust * (0.3 + heights)
        phases = 2 * np.pi * folds / rng.uniform(8, 20) + 2 * np.sin(folds / 17)
        cover = (0.35 + 0.5 * np.maximum(np.sin(phases), 0) ** 3) * (folds < width * rng.uniform(0.3, 0.8))
    else:
        places, radius = _MARGIN + rng.uniform(0.1, 0.9, 3) * width, rng.uniform(0.5, 2)
        sag = rng.uniform(0, 5) * gust * np.sin(np.pi * heights * rng.choice([0.5, 1])) if kind == "wires" else 0
        cover = sum(
            np.clip(radius + 0.5 - abs(columns + sag + rng.normal(0, 1.5) * heights - at), 0, 1) for at in places
        )
        if kind == "door frames":
            cover = cover * (heights > 0.12) + (abs(heights - 0.12) < 0.01) * (
                abs(columns - places.mean()) < np.ptp(places) / 2
            )
    clip += (paint - clip) * np.minimum(cover, 1)[..., None].astype(np.float32)
    shakes = signal.lfilter([1], [1, -0.7], rng.normal(0, rng.choice([0, 0.3, 1]), count))
    moved = [ndimage.shift(frame, (0, shake, 0), order=1) for frame, shake in zip(clip, shakes, strict=True)]
    return np.array(moved)[:, :, _MARGIN:-_MARGIN]


LOOKALIKES = {kind: partial(add_uprights, kind=kind) for kind in ("poles", "wires", "door frames", "curtain")}
