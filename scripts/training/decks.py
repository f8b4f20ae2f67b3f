"""Pictures under random blurs, most of them a tape deck's, for the network that reads a blur from a picture's edges."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scipy import fft

from training import luma_path
from training.channel import CYCLES, DELAY_PHASE, convert_to_kernel
from training.clips import Library
from training.damage import draw_kernel
from vidrestore.config.kernels import read_kernel
from vidrestore.damage.blur.blind.blur_network import GRID, PLANE, ROWS, SHARP
from vidrestore.damage.blur.blind.edge_profiles import ACROSS, MARGIN, EdgeProfiles, extract_edge_profiles

SHAPE = (288, 416)
_PIECES = 96  # of rows, on which the undoing of a deck is scored
_MAX_DELAY = 0.15  # pixels
_PAD = (luma_path.LENGTH - SHAPE[1]) // 2


class Truth(NamedTuple):
    """What the network should find.

    `response` is that of the nearest linear blur along the rows, or NaN. `denoised` are pieces of rows as the engine
    would leave them without a kernel, and `clean` are their middles before the deck. `floor` is the squared error that
    is left whatever the network answers.
    """

    kind: np.ndarray
    response: np.ndarray
    sigma: np.ndarray
    denoised: np.ndarray
    clean: np.ndarray
    floor: np.ndarray


def make_scene(rng: Generator, library: Library) -> np.ndarray:
    """Return clean luma, with the softness and the edge enhancement of some camera, which are no damage."""
    video = library.videos[rng.integers(len(library.videos))] if library.videos and rng.random() < 0.08 else []
    picture = video[rng.integers(len(video))] if video else library.pick_picture(rng)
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
        kernel = convert_to_kernel(passed)
        luma = _convolve(luma, kernel) if rng.random() < 0.6 else _convolve(_convolve(luma, kernel), kernel.T)
    if rng.random() < 0.25:  # part of the scene is out of focus, or moves while the shutter is open
        size = (int(rng.integers(3, 12)), 1) if rng.random() < 0.4 else (int(rng.integers(3, 8)),) * 2
        part = cv2.resize(rng.normal(0, 3, (3, 4)), SHAPE[::-1], interpolation=cv2.INTER_CUBIC).clip(0, 1)
        luma += part * (cv2.blur(luma, size) - luma)
    return luma.astype(np.float32)


def make_example(rng: Generator, clean: np.ndarray) -> tuple[EdgeProfiles, Truth]:
    """Damage a scene at random, and return what it then shows, with the truth."""
    luma = _expose(rng, clean)
    kind, response = int(rng.choice([SHARP, ROWS, PLANE], p=[0.22, 0.66, 0.12])), np.ones(len(CYCLES), complex)
    wide = _add_other_damage(rng, np.pad(luma[::2], ((0, 0), (_PAD, _PAD)), "symmetric"))
    clean_rows = played = wide[:, _PAD:-_PAD]
    if kind == ROWS:
        played = _line_up(wide, luma_path.play_through_deck(rng, wide))
        played, response = played[:, _PAD:-_PAD], _fit_response(wide, played)
    elif kind == PLANE:
        kernel = _draw_wide_kernel(rng)
        played, row = _convolve(luma, kernel)[::2], kernel.sum(axis=0)
        response = np.exp(np.outer(DELAY_PHASE, np.arange(len(row)) - len(row) // 2)) @ row
        response *= 1 if np.allclose(kernel, kernel[::-1]) and len(kernel) > 1 else np.nan
    sigma = float(np.exp(rng.uniform(np.log(0.7), np.log(7))))
    stored, denoised = _record(rng, played, sigma)
    length = 2 * (ACROSS + MARGIN + 1)
    row, left = rng.integers(len(stored), size=(_PIECES, 1)), rng.integers(SHAPE[1] - length, size=(_PIECES, 1))
    places = left + np.arange(length)
    floor = 0.2 + 0.05 * sigma**2 + 0.01 * np.mean(np.diff(clean_rows[:, ::4], axis=0) ** 2)
    pieces = denoised[row, places].astype(np.float16), clean_rows[row, places[:, MARGIN:-MARGIN]].astype(np.float16)
    truth = Truth(np.array(kind), response.astype(np.complex64), np.float32(sigma), *pieces, np.float32(floor))
    return extract_edge_profiles(stored), truth


def _expose(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Return a scene at another contrast and brightness, often with blown light and crushed shade."""
    luma = clean[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    luma = (luma - luma[::8].mean()) * np.float32(np.exp(rng.normal(-0.05, 0.35)) * rng.choice([1, 1, 1, -1]))
    luma += np.float32(rng.uniform(80, 160))
    return luma.clip(rng.uniform(5, 25), rng.uniform(220, 250))


def _add_other_damage(rng: Generator, rows: np.ndarray) -> np.ndarray:
    """Add what is no deck's doing, and is left for others to find: a ghost, or the notch of a composite decoder."""
    if rng.random() < 0.06:
        gain, delay = rng.uniform(0.04, 0.25), rng.uniform(9, 30) * rng.choice([1, 1, -1])
        rows = luma_path.filter_rows(rows, (1 + gain * np.exp(-2j * np.pi * luma_path.CYCLES * delay)) / (1 + gain))
    if rng.random() < 0.08:
        distance = (luma_path.CYCLES - rng.choice([0.265, 0.328])) / rng.uniform(0.02, 0.06)
        rows = luma_path.filter_rows(rows, 1 - rng.uniform(0.5, 1) * np.exp(-0.5 * distance**2))
    return rows


def _line_up(clean: np.ndarray, played: np.ndarray) -> np.ndarray:
    """Return the played rows, moved until their broad shapes lie within `_MAX_DELAY` of the clean ones.

    No picture shows how far a deck has moved it as a whole, and a network that had to guess would move every tape.
    """
    delay = -np.angle(_fit_response(clean, played)[1]) / (2 * np.pi * CYCLES[1])
    excess = delay - np.clip(delay, -_MAX_DELAY, _MAX_DELAY)
    return luma_path.filter_rows(played, np.exp(2j * np.pi * luma_path.CYCLES * excess))


def _fit_response(clean: np.ndarray, played: np.ndarray) -> np.ndarray:
    """Return the linear response, over `CYCLES`, that best explains the played rows."""
    before, after = fft.rfft(clean[::2]), fft.rfft(played[::2])
    step = luma_path.LENGTH // GRID
    cross, power = (after * before.conj()).sum(axis=0)[::step], np.square(abs(before)).sum(axis=0)[::step]
    return np.r_[1, (cross / (power + 1))[1:]]


def _draw_wide_kernel(rng: Generator) -> np.ndarray:
    """Return defocus, shake or a straight streak, beyond a camera's own softness."""
    if rng.random() < 0.25:
        angle = rng.choice([0, rng.uniform(0, 180)])
        return np.asarray(read_kernel(f"motion:{np.exp(rng.uniform(1.45, 2.8))},{angle}"))
    while True:
        kernel = draw_kernel(rng, horizontal=0)
        if kernel.sum(axis=1) @ (np.arange(len(kernel)) - len(kernel) // 2) ** 2 > 0.75:
            return kernel


def _convolve(luma: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.filter2D(luma, -1, kernel[::-1, ::-1].astype(np.float32), borderType=cv2.BORDER_REFLECT))


def _record(rng: Generator, rows: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a field with noise and at times clipping, unsteady lines and compression; and as the engine leaves it."""
    limits = (rng.choice([16, rng.uniform(0, 16)]), rng.choice([235, rng.uniform(235, 255)]))
    limits = limits if rng.random() < 0.6 else (0, 255)
    unsteady = rows
    if rng.random() < 0.2:
        late = rng.normal(0, rng.uniform(0.1, 0.5), (len(rows), 1)).astype(np.float32)
        unsteady = rows + late * np.gradient(rows, axis=1)
    noise = rng.standard_normal(rows.shape, np.float32)
    if rng.random() < 0.7:
        white = rng.choice([0, 0.3, rng.uniform(0, 0.2)]) * noise[::-1]
        noise = cv2.GaussianBlur(noise, (15, 1), rng.uniform(0.5, 2.2)) + white
    noise *= sigma / noise.std()
    noisy = unsteady.clip(*limits) + noise if rng.random() < 0.5 else (unsteady + noise).clip(*limits)
    if rng.random() < 0.06:  # a digitiser's pattern, or what is left of the subcarrier
        phases = rng.uniform(0.24, 0.45) * np.arange(rows.shape[1]) + rng.choice([0, 0.25, 0.5]) * np.c_[: len(rows)]
        noisy = noisy + np.float32(rng.uniform(0.5, 4)) * np.sin(2 * np.pi * phases, dtype=np.float32)
    stored = np.rint(noisy).clip(0, 255).astype(np.uint8)
    steady = rows.clip(*limits)
    # The engine leaves next to no noise in plain parts, and about half of it in busy ones.
    busy = cv2.blur(np.square(np.gradient(steady, axis=1)), (7, 3)).astype(np.float32)
    left = 0.06 + rng.uniform(0.3, 0.6) * busy / (busy + 2 * sigma**2)
    denoised = steady + left * (stored - steady)
    if rng.random() < 0.35:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(30, 92))]
        coded = np.asarray(cv2.imdecode(cv2.imencode(".jpg", stored, quality)[1], 0))
        denoised += 0.7 * left * (coded - stored.astype(np.float32))
        stored = coded
    return stored.astype(np.float32), denoised
