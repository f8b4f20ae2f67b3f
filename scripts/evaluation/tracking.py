"""A deck that mistracks, from its FM carrier and its line clock; and pictures that only look like that."""

import cv2
import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from evaluation.scenes import Material, Shape, film_scene
from evaluation.tapes import Clip

_DEEMPHASIS = 0.8  # what is left of a click after one pixel
_CLICK_LEVELS = 170
_CLICKS_A_PIXEL = 0.12  # with no carrier at all
_CLOCK_MEMORY = 0.6  # what is left of the line clock's error after one line
_WORDS = ("Camera", "Anna", "Lindqvist", "Sound", "Joseph", "Okafor", "Editor", "with", "thanks", "to", "1987")


def lose_track(rng: Generator, clip: Clip, strength: float) -> Clip:
    """The carrier fades where the head crosses between tracks. The demodulator then clicks, and the colour is killed.

    Weak syncs upset the line clock or the field's start, and a stretched tape makes the second head late.
    """
    clip = Clip(*(plane.copy() for plane in clip))
    lines, width = clip.y.shape[1] // 2, clip.y.shape[2]
    crossing, speed = rng.uniform(0, lines), rng.choice([-1, 1]) * rng.uniform(1, 4)
    reach, skew = lines * (0.04 + 0.1 * strength), rng.choice([-1, 0, 1]) * rng.uniform(6, 24)
    switch, settling = lines - rng.integers(3, 6), rng.choice([0.5, 0.87])
    for time in range(len(clip.y)):
        luma, u, v = (plane[time, time % 2 :: 2] for plane in clip)
        distances = (np.arange(lines) - crossing - speed * time + lines / 2) % lines - lines / 2
        fading = np.exp(-2 * np.square(distances / reach))
        clicks = (rng.random(luma.shape) < _CLICKS_A_PIXEL * fading[:, None] ** 2) * rng.choice([-0.6, 1], luma.shape)
        luma[:] = np.clip(luma + _CLICK_LEVELS * signal.lfilter([1], [1, -_DEEMPHASIS], clicks), 4, 250)
        u[fading > 0.4] = v[fading > 0.4] = 128
        errors = signal.lfilter([1], [1, -_CLOCK_MEMORY], rng.normal(0, 1 + 3 * strength, lines) * fading**2)
        errors[switch:] += (skew + rng.normal(0, 1)) * 0.95 ** np.arange(lines - switch)
        errors += skew * (settling > 0.5) * settling ** np.arange(lines)
        early = rng.integers(-3, 4) if rng.random() < 0.1 else 0
        for plane in (luma, u, v):
            rows, columns = np.indices(plane.shape, np.float32)
            moves = np.float32(errors[(np.arange(lines) + early).clip(0, lines - 1), None] * plane.shape[1] / width)
            plane[:] = cv2.remap(
                plane.copy(), columns - moves, rows + int(early), cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
            )
    return clip


def _draw_words(rng: Generator, size: tuple[int, int], bottoms: range) -> np.ndarray:
    """Return the cover, from 0 to 1, of lines of small print from side to side."""
    ink = np.zeros((2 * size[0], 2 * size[1]), np.uint8)
    font = cv2.FONT_HERSHEY_SIMPLEX | rng.choice([0, cv2.FONT_ITALIC])
    for bottom in bottoms:
        cv2.putText(ink, " ".join(rng.choice(_WORDS, 16)), (8, 2 * bottom), font, 0.8, 255, 2, cv2.LINE_AA)
    return cv2.resize(ink, size[::-1], interpolation=cv2.INTER_AREA).astype(np.float32) / 255


def roll_credits(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Wide lines of small print, far apart, that drift up as a noise band does."""
    clip, speed, rows = film_scene(rng, material, shape), rng.uniform(0.8, 6), shape[1] + 6 * shape[0]
    print_ = _draw_words(rng, (rows, shape[2]), range(30, rows, 90))
    for time, frame in enumerate(clip):
        frame += (245 - frame) * ndimage.shift(print_, (-speed * time, 0), order=1)[: shape[1], :, None]
    return clip


def add_last_row_caption(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """Words over the last rows, where head switching would be. They stand or crawl."""
    clip, crawl = film_scene(rng, material, shape), rng.choice([0, 4])
    words = _draw_words(rng, (shape[1], shape[2] + 4 * shape[0]), range(shape[1] - rng.integers(1, 5), shape[1], 9))
    clip[:, -rng.integers(13, 17) :] *= rng.choice([0.2, 1])
    for time, frame in enumerate(clip):
        frame += (240 - frame) * words[:, crawl * time :, None][:, : shape[2]]
    return clip


def wipe_scenes(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """One shot replaces another from the top down, behind a bright border."""
    first, second = (film_scene(rng, material, shape) for _ in range(2))
    below = np.arange(shape[1]) - (np.arange(shape[0])[:, None] - 3) * rng.uniform(4, 10)
    clip = np.where((below < 0)[..., None, None], second, first)
    clip[abs(below) < rng.uniform(0, 4)] = 235
    return clip


def shake_camera(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A trembling hand, and bumps that ring and die away."""
    clip, knocks = film_scene(rng, material, shape, 0), rng.normal(0, rng.uniform(0.1, 0.8), shape[0])
    knocks[rng.integers(shape[0], size=3)] += rng.normal(0, 5, 3)
    damping, turn = rng.uniform(0.4, 0.8), rng.uniform(0.5, 1.8)
    places = signal.lfilter([1], [1, -2 * damping * np.cos(turn), damping**2], knocks)
    moves = (np.float32([[1, 0, place / 3], [0, 1, place]]) for place in places)
    options = {"flags": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REFLECT}
    return np.array(
        [cv2.warpAffine(each, move, shape[:0:-1], **options) for each, move in zip(clip, moves, strict=True)]
    )


def add_surf(rng: Generator, material: Material, shape: Shape) -> np.ndarray:
    """A line of white, churning foam that runs down the picture."""
    clip = film_scene(rng, material, shape)
    foam = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), (rng.uniform(1, 2.5), 0.9, 3))
    front = shape[1] * 0.4 + rng.uniform(0.3, 2) * np.arange(shape[0])[:, None]
    crest = np.exp(-np.square((np.arange(shape[1]) - front) / rng.uniform(6, 14)))[..., None]
    return clip + (240 - clip) * np.float32(np.clip(foam / foam.std() + 2.5 * crest - 2.2, 0, 1) * crest)[..., None]


LOOKALIKES = {
    "credits": roll_credits,
    "last-row caption": add_last_row_caption,
    "wipe": wipe_scenes,
    "hand shake": shake_camera,
    "surf": add_surf,
}
