"""Drawn pictures, for the hard edges and fine detail that the photographs lack."""

import string

import cv2
import numpy as np
from numpy.random import Generator

SIDE = 768
_LETTERS = np.array(list(string.ascii_letters + string.digits + " " * 10))


def make_drawing(rng: Generator, photographs: list[np.ndarray]) -> np.ndarray:
    """Return overlapping shapes ("dead leaves") in BGR: flat, striped or textured, often with lines and text."""
    side = 2 * SIDE
    palette = photographs[rng.integers(len(photographs))].reshape(-1, 3)
    canvas = np.empty((side, side, 3), np.uint8)
    canvas[:] = _draw_colour(rng, palette)
    smallest, slant = rng.uniform(6, 70), rng.choice([0.0, rng.uniform(0, 180)])
    for _ in range(int(min(3000, 4e5 / smallest**2)) + 20):
        radius = min(smallest * rng.random() ** -0.55, side / 3)
        _paint_shape(rng, canvas, radius, slant, palette, photographs)
    if rng.random() < 0.6:
        for _ in range(rng.integers(10, 80)):
            start = rng.uniform(0, side, 2)
            end = start + rng.normal(0, 400, 2) * rng.choice([1, 1, 0.15], 2)
            cv2.line(
                canvas, _round_point(start), _round_point(end), _draw_colour(rng, palette), int(rng.integers(2, 14))
            )
    if rng.random() < 0.5:
        for _ in range(rng.integers(4, 14)):
            write(rng, canvas, _draw_colour(rng, palette), rng.uniform(1.2, 5))
    return cv2.resize(canvas, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def write(rng: Generator, canvas: np.ndarray, colour: tuple[int, ...], size: float) -> None:
    """Write a few lines of nonsense, somewhere on the canvas."""
    corner, font = rng.uniform(-0.1, 0.9, 2) * canvas.shape[1::-1], int(rng.integers(0, 5))
    weight = max(1, round(size * rng.uniform(1, 2.5)))
    for line in range(rng.integers(1, 6)):
        text = "".join(rng.choice(_LETTERS, rng.integers(6, 30)))
        cv2.putText(
            canvas,
            text,
            _round_point(corner + np.array([0, line * size * 36])),
            font,
            size,
            colour,
            weight,
            cv2.LINE_AA,
        )


def _paint_shape(
    rng: Generator, canvas: np.ndarray, radius: float, slant: float, palette: np.ndarray, photographs: list[np.ndarray]
) -> None:
    reach = int(2 * radius) + 2
    top, left = rng.integers(-reach, len(canvas) - reach, 2)
    window = canvas[max(top, 0) : top + 2 * reach, max(left, 0) : left + 2 * reach]
    centre = (float(reach + min(left, 0)), float(reach + min(top, 0)))
    angle = slant + rng.normal(0, 4) if rng.random() < 0.6 else rng.uniform(0, 180)
    box = (centre, (radius * rng.uniform(1, 3.6), radius * rng.uniform(0.3, 2)), angle)
    mask = np.zeros(window.shape[:2], np.uint8)
    if rng.random() < 0.5:
        cv2.ellipse(mask, box, (255,), -1)
    else:
        cv2.fillConvexPoly(mask, cv2.boxPoints(box).astype(np.int32), (255,))
    fill = np.full(window.shape, _draw_colour(rng, palette), np.float32)
    kind, (rows, columns) = rng.random(), np.ogrid[: len(mask), : mask.shape[1]]
    along = (rows * np.cos(np.radians(angle)) - columns * np.sin(np.radians(angle))).astype(np.float32)[..., None]
    if kind < 0.12 and radius > 30:
        fill += np.float32(rng.uniform(5, 50)) * np.tanh(3 * np.sin(along * np.float32(rng.uniform(0.08, 0.6)))) - 10
    elif kind < 0.6 and radius > 20:
        photograph = photographs[rng.integers(len(photographs))]
        y, x = (rng.integers(0, size - 100) for size in photograph.shape[:2])
        texture = cv2.resize(photograph[y : y + reach, x : x + reach], mask.shape[::-1]).astype(np.float32)
        fill += np.float32(rng.uniform(0.1, 0.9)) * (texture - texture.mean())
    else:
        fill += (along - along.mean()) * np.float32(rng.normal(0, 15) / radius)
    np.copyto(window, fill.clip(0, 255).astype(np.uint8), where=mask[..., None] > 0)


def _draw_colour(rng: Generator, palette: np.ndarray) -> tuple[int, ...]:
    if rng.random() < 0.3:
        return tuple((rng.uniform(0, 255) + rng.normal(0, 25, 3)).clip(0, 255).astype(int).tolist())
    return tuple(palette[rng.integers(len(palette))].tolist())


def _round_point(position: np.ndarray) -> tuple[int, int]:
    return int(position[0]), int(position[1])
