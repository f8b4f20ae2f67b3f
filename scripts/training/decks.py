"""Pictures under random blurs, most of them a tape deck's, for the network that reads a blur from a picture's edges."""

import cv2
import numpy as np
from numpy.random import Generator

from training.channel import CYCLES, TURN, as_kernel, deck
from training.clips import Library
from training.damage import random_kernel
from vidrestore.config.kernels import read_kernel
from vidrestore.damage.blur.blind.crossings import Crossings, crossings
from vidrestore.damage.blur.blind.reading import PLANE, ROWS, SHARP

SHAPE = (240, 352)
EDGES = 160


def scene(rng: Generator, library: Library) -> np.ndarray:
    """Clean luma, with the softness and the edge enhancement of some camera, which are no damage."""
    video = library.videos[rng.integers(len(library.videos))] if library.videos and rng.random() < 0.08 else []
    picture = video[rng.integers(len(video))] if video else library.picture(rng)
    finer = min(rng.uniform(1.4, 2.6), max(min(picture.shape[:2]) / SHAPE[0], 1.2))
    height, width = (int(side * finer) for side in SHAPE)
    for _ in range(4):  # a few tries for a part that has some detail
        angle = rng.choice([0, 0, 90, 90, rng.uniform(0, 180)]) + rng.normal(0, 4)
        side = int(np.hypot(height, width))
        top, left = (rng.integers(max(size - side, 0) + 1) for size in picture.shape[:2])
        plane = np.ascontiguousarray(picture[top : top + side, left : left + side, 0])
        centre = [rng.uniform(0.4, 0.6) * size for size in plane.shape[::-1]]
        matrix = cv2.getRotationMatrix2D(centre, angle, 1)
        matrix[:, 2] -= centre
        matrix[rng.integers(2)] *= rng.uniform(1, 1.2)  # few scenes have as much detail across as down
        matrix[:, 2] += width / 2, height / 2
        crop = cv2.warpAffine(plane, matrix, (width, height), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        if np.quantile(abs(np.diff(crop[::8].astype(np.float32))), 0.99) > 18:
            break
    down = finer * np.exp(rng.uniform(np.log(0.2), np.log(0.6)))
    soft = cv2.GaussianBlur(crop.astype(np.float32), (0, 0), down * rng.uniform(0.75, 1.3), sigmaY=down)
    luma = cv2.resize(soft, SHAPE[::-1], interpolation=rng.choice([cv2.INTER_AREA, cv2.INTER_CUBIC, cv2.INTER_CUBIC]))
    if rng.random() < 0.6:
        amount, radius = rng.uniform(0.1, 1.1), rng.uniform(0.6, 1.2)
        for size in ((7, 1), (1, 7)):
            luma += amount * rng.uniform(0.6, 1.4) * (luma - cv2.GaussianBlur(luma, size, radius, sigmaY=radius))
    if rng.random() < 0.5:  # the filter before a sampler or a scaler
        passed = 0.5 ** (0.5 * (CYCLES / rng.uniform(0.33, 0.47)) ** rng.uniform(4, 10))
        kernel = as_kernel(passed)
        luma = _filtered(luma, kernel) if rng.random() < 0.6 else _filtered(_filtered(luma, kernel), kernel.T)
    return luma.astype(np.float32)


def example(rng: Generator, clean: np.ndarray) -> tuple[Crossings, int, np.ndarray, float]:
    """What a damaged picture shows; the kind of its blur; its response along the rows, or NaN; and the noise."""
    luma = clean[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    luma = (luma - luma[::8].mean()) * np.float32(np.exp(rng.normal(-0.1, 0.3)) * rng.choice([1, 1, 1, -1]))
    luma += np.float32(rng.uniform(80, 160))
    if rng.random() < 0.5:
        luma = luma.clip(rng.uniform(0, 20), rng.uniform(225, 255))
    kind, response = int(rng.choice([SHARP, ROWS, PLANE], p=[0.2, 0.6, 0.2])), np.ones(len(CYCLES), complex)
    if kind == ROWS:
        response = deck(rng)
        luma = _filtered(luma, as_kernel(response))
    elif kind == PLANE:
        kernel = _wide_kernel(rng)
        luma, row = _filtered(luma, kernel), kernel.sum(axis=0)
        response = np.exp(np.outer(TURN, np.arange(len(row)) - len(row) // 2)) @ row
        response *= 1 if np.allclose(kernel, kernel[::-1]) and len(kernel) > 1 else np.nan
    sigma = float(np.exp(rng.uniform(np.log(0.6), np.log(7))))
    return crossings(_recorded(rng, luma, sigma), EDGES), kind, response, sigma


def _wide_kernel(rng: Generator) -> np.ndarray:
    """Defocus, shake or a straight streak, beyond a camera's own softness."""
    if rng.random() < 0.25:
        angle = rng.choice([0, rng.uniform(0, 180)])
        return np.asarray(read_kernel(f"motion:{np.exp(rng.uniform(1.45, 2.8))},{angle}"))
    while True:
        kernel = random_kernel(rng, horizontal=0)
        if kernel.sum(axis=1) @ (np.arange(len(kernel)) - len(kernel) // 2) ** 2 > 0.75:
            return kernel


def _filtered(luma: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.filter2D(luma, -1, kernel[::-1, ::-1].astype(np.float32), borderType=cv2.BORDER_REFLECT))


def _recorded(rng: Generator, luma: np.ndarray, sigma: float) -> np.ndarray:
    """One field, with noise and at times clipping, unsteady lines and compression."""
    rows = luma[::2]
    if rng.random() < 0.15:
        places = np.indices(rows.shape, np.float32)
        late = rng.normal(0, rng.uniform(0.1, 0.6), (len(rows), 1)).astype(np.float32)
        rows = cv2.remap(rows, places[1] + late, places[0], cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)
    noise = rng.standard_normal(rows.shape, np.float32)
    if rng.random() < 0.6:
        noise = cv2.GaussianBlur(noise, (11, 1), rng.uniform(0.5, 1.8)) + rng.choice([0, 0.3]) * noise[::-1]
    stored = np.rint(rows + noise * (sigma / noise.std())).clip(0, rng.choice([255, 255, 235])).astype(np.uint8)
    if rng.random() < 0.35:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(35, 92))]
        stored = np.asarray(cv2.imdecode(cv2.imencode(".jpg", stored, quality)[1], 0))
    return stored.astype(np.float32)
