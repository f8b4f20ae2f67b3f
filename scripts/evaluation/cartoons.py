"""Cel animation: flat colours inside dark outlines, over a painted background, with drawn effects."""

import cv2
import numpy as np
from numpy.random import Generator

from evaluation.scenes import Shape

_OVERSAMPLING = 3
_EFFECT_SHARE = 0.2  # of the drawings


def draw_cartoon(rng: Generator, shape: Shape) -> np.ndarray:
    """Return as many different drawings as `shape` has pictures, as float32 RGB."""
    count, height, width = shape
    size = np.array([width, height]) * _OVERSAMPLING
    ink, pen = rng.integers(0, 40, 3).tolist(), int(rng.integers(3, 8))
    background = _paint_background(rng, size, ink, pen)
    figures = [
        (rng.uniform(0.25, 0.75, 2), rng.normal(0, (0.25, 0.05)), rng.uniform(0.07, 0.16), _pick_paint(rng))
        for _ in range(rng.integers(1, 4))
    ]
    drawings = []
    for number in range(count):
        cel = background.copy()
        for index, (home, travel, radius, paint) in enumerate(figures):
            place = home + travel * np.sin(number / 5) + (0, 0.04 * np.sin(1.3 * number + index))
            _draw_figure(cel, place * size, radius * size[1], number + index, paint, ink, pen)
        if rng.random() < _EFFECT_SHARE:
            _draw_effect(rng, cel, ink, pen)
        small = cv2.resize(cel, (width, height), interpolation=cv2.INTER_AREA).astype(np.float32)
        drawings.append(cv2.GaussianBlur(small, (3, 3), 0.5))
    return np.array(drawings)


def _pick_paint(rng: Generator) -> list[int]:
    return rng.integers(50, 250, 3).tolist()


def _to_point(place: np.ndarray) -> list[int]:
    return np.rint(place).astype(int).tolist()


def _paint_background(rng: Generator, size: np.ndarray, ink: list[int], pen: int) -> np.ndarray:
    canvas = np.full((size[1], size[0], 3), _pick_paint(rng), np.uint8)
    horizon = int(size[1] * rng.uniform(0.55, 0.8))
    canvas[horizon:] = _pick_paint(rng)
    cv2.line(canvas, (0, horizon), (int(size[0]), horizon), ink, pen)
    for _ in range(rng.integers(1, 7)):
        corners = (rng.uniform(0, 1, 2) + rng.uniform(-0.15, 0.15, (2, 2))) * size
        for colour, thickness in ((_pick_paint(rng), -1), (ink, pen)):
            cv2.rectangle(canvas, *map(_to_point, corners), colour, thickness)
    return canvas


def _draw_figure(
    cel: np.ndarray, centre: np.ndarray, radius: float, pose: int, paint: list[int], ink: list[int], pen: int
) -> None:
    for limb in (0.3, 1.2, 2.0, 2.9):
        angle = limb + 0.7 * np.sin(1.1 * pose + 2 * limb)
        end = centre + 1.9 * radius * np.array([np.cos(angle), np.sin(angle)])
        cv2.line(cel, _to_point(centre), _to_point(end), ink, pen + 2)
    for colour, thickness in ((paint, -1), (ink, pen)):
        cv2.circle(cel, _to_point(centre), int(radius), colour, thickness)
    for side in (-1, 1):
        eye = _to_point(centre + radius * np.array([0.35 * side, -0.25]))
        cv2.circle(cel, eye, int(radius / 5), (250, 250, 250), -1)
        cv2.circle(cel, eye, int(radius / 10), ink, -1)
    mouth = [int(radius / 2.5), int(radius * (0.05 + 0.1 * (pose % 3)))]
    cv2.ellipse(cel, _to_point(centre + np.array([0, radius / 2.5])), mouth, 0, 0, 360, ink, -1)


def _draw_effect(rng: Generator, cel: np.ndarray, ink: list[int], pen: int) -> None:
    """Speed lines, or the star of an impact. Either lasts for one drawing."""
    centre = rng.uniform(0.2, 0.8, 2) * cel.shape[1::-1]
    reach = len(cel) * rng.uniform(0.08, 0.2)
    if rng.random() < 0.5:
        for line in range(4):
            start = centre + np.array([rng.uniform(-10, 10), line * reach / 3])
            cv2.line(cel, _to_point(start), _to_point(start + np.array([1.5 * reach, 0])), ink, pen)
        return
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    star = centre + (reach * np.resize([1, 0.4], 14))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    cv2.fillPoly(cel, [star.astype(np.int32)], (255, 245, 160))
    cv2.polylines(cel, [star.astype(np.int32)], True, ink, pen)
