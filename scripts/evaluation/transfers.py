"""Home film on its way to video, and what has repeats of another kind."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from evaluation.cartoons import draw_cartoon
from evaluation.scenes import Material, Shape, film_scene
from evaluation.tapes import Clip

_FIELD_RATE = 50
_GRAIN = 2.0  # levels
_INSTANTS = 16  # in one exposure of the camera


def film_the_screen(
    rng: Generator, material: Material, shape: Shape, soil: Callable[[Clip], Clip]
) -> tuple[Clip, Clip]:
    """Return what a video camera sees of a projected film at each field time: of the clean film, and after `soil`.

    The projector's motor is a little off its speed and hunts. The camera's shutter is open for an instant or for the
    whole field, which then mixes the two frames that pass.
    """
    exposure = rng.choice([0, 1]) * (np.arange(_INSTANTS) + 0.5) / _INSTANTS
    seconds = (np.arange(shape[0])[:, None] + exposure) / _FIELD_RATE
    rate = rng.choice([16, 18]) * rng.uniform(0.98, 1.02)
    frames = (rate * seconds + 0.05 * np.sin(5 * seconds + rng.uniform(0, 7)) + 0.05 + rng.random()).astype(int)
    shares = np.mean(frames[..., None] == np.arange(frames.max() + 1), axis=1, dtype=np.float32)
    film = Clip.from_rgb(film_scene(rng, material, (frames.max() + 1, *shape[1:])))
    worn = soil(film)
    worn = worn._replace(y=worn.y + rng.normal(0, _GRAIN, worn.y.shape).astype(np.float32))
    clean, soiled = (Clip(*(np.tensordot(shares, plane, 1) for plane in clip)) for clip in (film, worn))
    return clean, soiled


def animate_sparingly(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A cartoon on PAL, whose drawings are held for one, two or three frames as the action needs."""
    drawings = np.repeat(np.arange(shape[0]), 2 * rng.choice([1, 1, 2, 2, 3], shape[0]))[: shape[0]]
    return draw_cartoon(rng, (drawings[-1] + 1, *shape[1:]))[drawings]


def show_film_in_studio(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Film of 18 frames a second, under an inset that moves in every field."""
    count, height, width = shape
    frames = (np.arange(count) * 18 / _FIELD_RATE + rng.random()).astype(int)
    clip = film_scene(rng, material, (frames[-1] + 1, height, width), rng.uniform(2, 6))[frames]
    inset = film_scene(rng, material, (count, height // 3, width // 3), rng.uniform(1.5, 4))
    clip[:, -height // 12 - inset.shape[1] : -height // 12, width // 12 : width // 12 + inset.shape[2]] = inset
    return clip
