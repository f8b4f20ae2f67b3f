"""Drawn footage whose every field's moment is known."""

import cv2
import numpy as np


def draw_still(seed, shape):
    """Return overlapping discs of all sizes, as sharp as a good camera's picture."""
    rng = np.random.default_rng(seed)
    canvas = np.full((3 * shape[0], 3 * shape[1]), 128, np.uint8)
    for radius in np.sort(np.minimum(12 / rng.random(canvas.size // 1000) ** 0.6, 120))[::-1]:
        centre = int(rng.integers(canvas.shape[1])), int(rng.integers(canvas.shape[0]))
        cv2.circle(canvas, centre, int(radius), int(rng.integers(30, 220)), -1)
    return cv2.GaussianBlur(canvas.astype(np.float32), (0, 0), 1.3)[1::3, 1::3]


def pan(seed, count, shape=(96, 128), speed=(0.4, 1.3)):
    """Return consecutive pictures of one shot, which moves by `speed` pixels down and across from each to the next."""
    scene = draw_still(seed, tuple(side + int(step * count) + 4 for side, step in zip(shape, speed, strict=True)))
    shifts = [np.float32([[1, 0, -2 - speed[1] * t], [0, 1, -2 - speed[0] * t]]) for t in range(count)]
    return np.stack([cv2.warpAffine(scene, shift, shape[::-1], flags=cv2.INTER_CUBIC) for shift in shifts])


def weave(fields, first=0):
    """Weave each two pictures into a frame. The first gives the earlier field, whose parity is `first`."""
    frames = fields[0 : len(fields) - 1 : 2].copy()
    frames[:, 1 - first :: 2] = fields[1::2, 1 - first :: 2]
    return frames


def pull_down(film, phase=0):
    """Return the picture at each field time of a 3:2 telecine."""
    return film[np.arange(phase, len(film) * 5 // 2) * 2 // 5]


def store_frames(frames, sigma=0.0):
    """Return the pictures as grey 8-bit frames, with noise."""
    noisy = frames + sigma * np.random.default_rng(0).standard_normal(np.shape(frames))
    return [(frame,) for frame in np.clip(np.rint(noisy), 0, 255).astype(np.uint8)]
