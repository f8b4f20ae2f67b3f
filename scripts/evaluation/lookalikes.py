"""What people really taped, and what a detector may take for damage.

Each function returns what was on the screen at each field time, as float32 RGB from 0 to 255.
"""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from evaluation import scratches, tracking, transfers
from evaluation.cartoons import draw_cartoon
from evaluation.scenes import Material, Shape, film_scene

Lookalike = Callable[[Generator, Material, Shape], np.ndarray]
_WORDS = ("NEWS", "Weather", "12.5", "LIVE", "Market", "+0.8%", "rain", "Sport", "3-1", "tonight", "at", "NINE")


def show_cartoon(rng: Generator, material: Material, shape: Shape, hold: int, fields: float) -> np.ndarray:
    """Each drawing is held for `hold` frames of film, which last `fields` field times each."""
    drawings = ((np.arange(shape[0]) + rng.integers(10)) / fields).astype(int) // hold
    return draw_cartoon(rng, (drawings[-1] + 1, *shape[1:]))[drawings]


def show_film(rng: Generator, material: Material, shape: Shape, fields: float) -> np.ndarray:
    """Film whose frames straddle the stored ones."""
    frames = ((np.arange(shape[0]) + 1) / fields).astype(int)
    return film_scene(rng, material, (frames[-1] + 1, *shape[1:]), rng.uniform(1, 5))[frames]


def convert_standard(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Film on PAL converted to NTSC, or the reverse: each field is a blend of the two nearest pictures."""
    times = np.arange(shape[0]) * rng.choice([25 / 59.94, 23.976 / 50]) + rng.random()
    film = film_scene(rng, material, (int(times[-1]) + 2, *shape[1:]), rng.uniform(3, 12))
    later = (times % 1).astype(np.float32)[:, None, None, None]
    return film[times.astype(int)] * (1 - later) + film[times.astype(int) + 1] * later


def _write_text(frame: np.ndarray, text: str, left: float, bottom: float, size: float, colour: list[int]) -> None:
    ink = np.zeros((2 * len(frame), 2 * frame.shape[1]), np.uint8)
    origin = round(2 * left), round(2 * bottom)
    cv2.putText(ink, text, origin, cv2.FONT_HERSHEY_DUPLEX, 2 * size, 255, max(round(4 * size), 1), cv2.LINE_AA)
    frame += (
        (np.float32(colour) - frame)
        * cv2.resize(ink, frame.shape[1::-1], interpolation=cv2.INTER_AREA)[..., None]
        / 255
    )


def add_captions(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Subtitles and thin rules, which come and go on any field."""
    clip, colour = film_scene(rng, material, shape), rng.integers(190, 256, 3).tolist()
    for shown in np.split(clip, np.sort(rng.integers(shape[0], size=5)))[::2]:
        text, row = " ".join(rng.choice(_WORDS, 4)), int(shape[1] * rng.uniform(0.7, 0.9))
        for frame in shown:
            _write_text(frame, text, 20, row, 0.55, colour)
            frame[row + 6 : row + 8, 16:-16] = colour
    return clip


def add_ticker(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A band of crawling words, and credits that roll."""
    clip, text = film_scene(rng, material, shape), " ".join(rng.choice(_WORDS, 40))
    band, crawl, roll = rng.integers(0, 120, 3), rng.uniform(1.5, 7), rng.choice([0.5, 1, 2, 3])
    for time, frame in enumerate(clip):
        frame[-40:-16] = band
        _write_text(frame, text, -crawl * time, shape[1] - 22, 0.5, [250, 250, 250])
        for line in range(5):
            _write_text(frame[:-40], text[20 * line :][:12], 30, 60 + 30 * line - roll * time, 0.6, [250, 240, 120])
    return clip


def add_clock(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A stopwatch whose last digits change on every field."""
    clip, start, size = film_scene(rng, material, shape), rng.integers(10_000), rng.uniform(0.5, 1.1)
    boxed = rng.random() < 0.5
    for time, frame in enumerate(clip):
        if boxed:
            frame[14 : int(24 + 26 * size), 14 : int(26 + 130 * size)] = 10
        _write_text(frame, f"{(start + 2 * time) / 100:06.2f}", 20, 18 + 24 * size, size, [245, 245, 245])
    return clip


def add_insets(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Small pictures that show for one field or one frame."""
    clip, other = film_scene(rng, material, shape), film_scene(rng, material, (1, *shape[1:]))[0]
    for time in range(5, shape[0] - 5, 9):
        rows, columns = (slice(at := rng.integers(side // 2), at + rng.integers(24, side // 2)) for side in shape[1:])
        clip[time : time + rng.integers(1, 3), rows, columns] = other[rows, columns]
    return clip


def _draw_glow(rng: Generator, shape: Shape) -> np.ndarray:
    """Return how strongly one lamp lights each pixel, from 0 to 1, with an axis for colour."""
    rows, columns = np.ogrid[: shape[1], : shape[2]]
    distances = np.hypot(rows - rng.uniform(0, shape[1]), columns - rng.uniform(0, shape[2]))
    return np.exp(-np.square(distances / (shape[2] * rng.uniform(0.5, 3))), dtype=np.float32)[..., None]


def add_flashes(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Photographers' flashes, from a few to a volley."""
    clip, strongest = film_scene(rng, material, shape), rng.uniform(0.2, 0.8)
    for time in np.flatnonzero(rng.random(shape[0]) < rng.uniform(0.1, 0.45)):
        clip[time] *= 1 + strongest * rng.uniform(0.2, 1) * _draw_glow(rng, shape)
    return clip


def add_strobe(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A dim room, and a lamp that fires every few fields."""
    clip = film_scene(rng, material, shape) * np.float32(rng.uniform(0.3, 0.6))
    clip[:: rng.integers(3, 8)] *= 1 + rng.uniform(0.4, 1.5) * _draw_glow(rng, shape)
    return clip


def add_coloured_lights(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Three lamps of a dance floor, each switched to its own beat."""
    clip = film_scene(rng, material, shape)
    light = np.full_like(clip, 0.5)
    for lamp in np.eye(3, dtype=np.float32):
        lit = np.sin(np.arange(shape[0]) * rng.uniform(0.4, 1.3) + rng.uniform(0, 7)) > 0
        light[lit] += 0.6 * lamp * _draw_glow(rng, shape)
    return clip * light


def add_bars(rng: Generator, material: Material, shape: Shape, down: bool, across: bool) -> np.ndarray:
    """Blinds, a fence, or the windows of a block: a regular pattern that drifts in front of the scene."""
    clip, paint = film_scene(rng, material, shape), np.float32(rng.choice([30, 215]) + rng.uniform(-20, 20, 3))
    period, duty, slant = rng.uniform(5, 22), rng.uniform(-0.2, 0.6), rng.normal(0, 0.03)
    drift = rng.choice([0, 0.3, 1.5]) * rng.normal(0, (0.4, 1))
    rows, columns = np.ogrid[: shape[1], : shape[2] * 3 // 4]
    for time, frame in enumerate(clip):
        y, x = rows + slant * columns + drift[0] * time, columns - slant * rows + drift[1] * time
        for place in [x] * down + [y] * across:
            cover = np.clip(0.5 + (np.sin(2 * np.pi * place / period) - duty) * period / 9, 0, 1)[..., None]
            frame[:, : cover.shape[1]] += (paint - frame[:, : cover.shape[1]]) * cover
    return clip


def add_particles(rng: Generator, material: Material, shape: Shape, kind: str) -> np.ndarray:
    """Snow that drifts, rain that streaks and is new in each field, or confetti that tumbles."""
    clip, size = film_scene(rng, material, shape), np.array(shape[:0:-1])
    number = int(rng.uniform(20, 250))
    places, nearness = rng.uniform(0, 1, (number, 2)) * size, rng.uniform(0.4, 1.6, number)
    velocities = (np.array([rng.normal(0, 3), rng.uniform(2, 8)]) + rng.normal(0, 1, (number, 2))) * nearness[:, None]
    paints = rng.integers(40, 256, (number, 3)) if kind == "confetti" else np.full((number, 3), 240)
    for frame in clip:
        velocities += rng.normal(0, 0.4, velocities.shape)
        places = (places + velocities * (9 if kind == "rain" else 1)) % size
        layer = np.zeros((*frame.shape[:2], 4), np.uint8)
        for place, velocity, near, paint in zip(places, velocities, nearness, paints.tolist(), strict=True):
            if kind == "rain":
                ends = (np.rint(end).astype(int).tolist() for end in (place, place + 3 * velocity))
                cv2.line(layer, *ends, [value * 0.4 for value in (*paint, 255)], 1, cv2.LINE_AA)
            else:
                axes = near * (rng.uniform(1, 6, 2) if kind == "confetti" else np.array([3, 3.5]))
                cv2.ellipse(layer, (place.tolist(), axes.tolist(), rng.uniform(0, 180)), (*paint, 255), -1, cv2.LINE_AA)
        soft = cv2.GaussianBlur(layer.astype(np.float32), (3, 3), 0.6)
        frame += soft[..., :3] - frame * soft[..., 3:] / 255
    return clip


def add_water(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """The scene mirrored in ripples, with flat glints of sun that last for a field or two."""
    clip, (_, height, width) = film_scene(rng, material, shape), shape
    rows, columns = np.mgrid[: height // 2, :width].astype(np.float32)
    waves = np.zeros((height // 8, width // 16), np.float32)
    glinting = rng.uniform(2.0, 2.8)
    for frame in clip:
        waves = 0.8 * waves + 0.6 * rng.standard_normal(waves.shape, np.float32)
        swell = cv2.resize(waves, (width, height // 2), interpolation=cv2.INTER_CUBIC)
        mirrored = cv2.remap(
            frame, columns + 2 * swell, height / 2 - rows + 3 * swell, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT
        )
        frame[-(height // 2) :] = 0.7 * mirrored + 200 * np.clip(2 * (swell - glinting), 0, 1)[..., None]
    return clip


def fade_scene(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A quick fade to black, and up again."""
    levels = np.clip(abs(np.arange(shape[0]) - shape[0] / 2) / rng.uniform(4, 16) - 0.2, 0, 1).astype(np.float32)
    return film_scene(rng, material, shape) * levels[:, None, None, None]


def dissolve_scenes(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """One moving shot blends into another."""
    first, second = (film_scene(rng, material, shape) for _ in range(2))
    shares = np.clip((np.arange(shape[0]) - shape[0] / 2) / rng.uniform(6, 30) + 0.5, 0, 1).astype(np.float32)
    return first + (second - first) * shares[:, None, None, None]


def drop_colour(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Black and white."""
    return film_scene(rng, material, shape).mean(axis=-1, keepdims=True).repeat(3, axis=-1)


LOOKALIKES: dict[str, Lookalike] = {
    "cartoon on ones": partial(show_cartoon, hold=1, fields=2.5),
    "cartoon on twos": partial(show_cartoon, hold=2, fields=2.5),
    "cartoon on threes": partial(show_cartoon, hold=3, fields=2.5),
    "cartoon on PAL": partial(show_cartoon, hold=2, fields=2),
    "film under pulldown": partial(show_film, fields=2.5),
    "shifted film": partial(show_film, fields=2),
    "blended fields": convert_standard,
    "cartoon on uneven holds": transfers.animate_sparingly,
    "video over home film": transfers.show_film_in_studio,
    "captions": add_captions,
    "ticker": add_ticker,
    "clock": add_clock,
    "insets": add_insets,
    "flashes": add_flashes,
    "strobe": add_strobe,
    "coloured lights": add_coloured_lights,
    "blinds": partial(add_bars, down=False, across=True),
    "fence": partial(add_bars, down=True, across=False),
    "windows": partial(add_bars, down=True, across=True),
    "snow": partial(add_particles, kind="snow"),
    "rain": partial(add_particles, kind="rain"),
    "confetti": partial(add_particles, kind="confetti"),
    "water": add_water,
    **tracking.LOOKALIKES,
    **scratches.LOOKALIKES,
    "fade": fade_scene,
    "dissolve": dissolve_scenes,
    "black and white": drop_colour,
    "clean": film_scene,
}
FILM = (*(name for name in LOOKALIKES if name.startswith("cartoon")), "film under pulldown", "shifted film")
"""Those whose fields are to be matched."""
