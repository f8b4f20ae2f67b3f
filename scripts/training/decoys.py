"""Picture that resembles a dropout or dirt, and must stay: balls, limbs, rain, rules, short titles and flashes."""

import cv2
import numpy as np
from numpy.random import Generator

from training import drawings


def add_decoys(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Draw some of them into a clip of Y, U and V."""
    if not fields and rng.random() < 0.6:
        _bustle(rng, clip)
    for add, share in ((_flyers, 0.3), (_limbs, 0.5), (_rain, 0.15), (_rules, 0.3), (_titles, 0.3), (_flash, 0.08)):
        if rng.random() < share:
            add(rng, clip, fields)


def _paint(rng: Generator) -> np.ndarray:
    colour = rng.uniform(40, 216, 2) if rng.random() < 0.4 else (128, 128)
    return np.array([rng.choice([rng.uniform(200, 250), rng.uniform(10, 250)]), *colour], np.float32)


def _lay(frame: np.ndarray, mask: np.ndarray, paint: np.ndarray) -> None:
    rows, columns = np.nonzero(mask)
    frame[rows, columns] += (mask[rows, columns, None] / np.float32(255)) * (paint - frame[rows, columns])


def _bustle(rng: Generator, clip: np.ndarray) -> None:
    """Legs, bags and folds of cloth: parts of the picture itself, which jerk and turn from one frame to the next."""
    side = clip.shape[1]
    for _ in range(rng.integers(1, 6)):
        mask, centre = np.zeros((side, side), np.float32), rng.uniform(0, side, 2)
        cv2.ellipse(mask, (centre.tolist(), rng.uniform(6, [70, 35]).tolist(), rng.uniform(0, 180)), (1,), -1)
        part = np.dstack([np.roll(clip[0], rng.choice([0, rng.integers(side)]), 0), mask])
        part[..., 0] += (part[..., 0] - part[..., 0].mean()) * rng.uniform(0, 1.5) + rng.normal(0, 25)
        part[..., 0] = part[..., 0].clip(10, 245)
        part = cv2.GaussianBlur(part, (0, 0), rng.uniform(0.3, 1.2))
        steps = rng.normal(0, [5, 2, 5]) + np.cumsum(rng.normal(0, rng.uniform(0.3, 3), (len(clip), 3)), axis=0)
        for frame, (across, down, turn) in zip(clip, np.cumsum(steps, axis=0), strict=True):
            matrix = cv2.getRotationMatrix2D(centre.tolist(), turn, 1) + np.array([[0, 0, across], [0, 0, down]])
            moved = cv2.warpAffine(part, matrix, (side, side), borderMode=cv2.BORDER_REFLECT)
            frame += moved[..., 3:] * (moved[..., :3] - frame)


def _flyers(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """In one frame, a small thing that flies faster than this cannot be told from dirt by what lies near it."""
    side, fastest = clip.shape[1], 25 if fields else 8
    count = rng.integers(1, 9)
    places, radii, paint = rng.uniform(0, side, (count, 2)), 1 + rng.exponential(2.5, count), _paint(rng)
    angles, shutter = rng.uniform(0, 7, count), rng.choice([0, rng.uniform(0, 0.5)])
    speeds = rng.uniform(2, fastest, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    for time, frame in enumerate(clip):
        mask = np.zeros((side, side), np.uint8)
        for place, speed, radius in zip(places, speeds, radii, strict=True):
            at = (place + time * speed) % side
            ends = [(16 * end).astype(int).tolist() for end in (at, at + shutter * speed)]
            cv2.line(mask, ends[0], ends[1], (255,), round(2 * radius), cv2.LINE_AA, 4)
        _lay(frame, mask, paint)


def _limbs(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Hands, hooves, wings and their shadows: they swing and change shape faster than flow can follow."""
    side = clip.shape[1]
    for _ in range(rng.integers(1, 7)):
        place, drift, swing = rng.uniform(0, side, 2), rng.normal(0, [4, 1.5]), rng.normal(0, 12, 2)
        rate, (phase, beat), paint = rng.uniform(0.2, 0.8), rng.uniform(0, 7, 2), _paint(rng)
        axes, tilt, turning = 1.5 + rng.exponential([9, 2]), rng.normal(0, 35), rng.normal(0, 20)
        soft, shape = rng.uniform(0.5, 1.4), rng.uniform(0, 0.6)
        for time, frame in enumerate(clip):
            mask, wave = np.zeros((side, side), np.uint8), np.sin(rate * time + phase)
            centre, size = place + (time - 5) * drift + wave * swing, axes * (1 + shape * np.sin(rate * time + beat))
            cv2.ellipse(mask, (centre.tolist(), (2 * size).tolist(), tilt + wave * turning), (255,), -1, cv2.LINE_AA)
            _lay(frame, cv2.GaussianBlur(mask, (0, 0), soft), paint)


def _rain(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    side, fall = clip.shape[1], np.array([rng.normal(0, 0.3), 1]) * rng.uniform(15, 50)
    light, drops = rng.uniform(8, 60 if fields else 30) / 255, rng.integers(2, 14)
    for frame in clip:
        mask = np.zeros((side, side), np.uint8)
        for start in rng.uniform(-20, side, (drops, 2)):
            cv2.line(mask, start.astype(int).tolist(), (start + fall).astype(int).tolist(), (255,), rng.integers(1, 3))
        frame[..., 0] += np.float32(light) * mask


def _rules(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Lines of one or two rows, which stand still, creep or scroll."""
    side = clip.shape[1]
    for _ in range(rng.integers(1, 4)):
        row, (left, right), paint = rng.integers(side), np.sort(rng.integers(-40, side + 40, 2)), _paint(rng)
        down, across, rows = rng.choice([0, 0, 0, 0, 1, 2, -1]), rng.choice([0, 0, 3, -6]), rng.choice([1, 1, 2])
        for time, frame in enumerate(clip):
            top, start, stop = (row + down * time) % side, left + across * time, right + across * time
            frame[top : top + rows, max(start, 0) : max(stop, 0)] = paint


def _titles(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Text and cursors that show for two frames or more, and may scroll."""
    side, mask = clip.shape[1], np.zeros(clip.shape[1:3], np.uint8)
    for _ in range(rng.integers(0, 3)):
        drawings.write(rng, mask, (255,), rng.uniform(0.35, 1.1))
    top, left = rng.integers(side, size=2)
    mask[top : top + rng.choice([2, 3, 14]), left : left + rng.choice([2, 8, 14, 60])] = 255
    first, paint, speed = rng.integers(-2, len(clip) - 2), _paint(rng), rng.choice([0, 0, rng.integers(1, 12)])
    for time in range(max(first, 0), min(first + rng.integers(2, 7) + 2 * fields, len(clip))):
        _lay(clip[time], np.roll(mask, -speed * time, axis=1), paint)


def _flash(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """It lights near things more than far ones, and a rolling shutter catches only some rows."""
    side = clip.shape[1]
    gain = 1 + rng.uniform(0.2, 1.5) * cv2.resize(rng.random((3, 3), np.float32), (side, side))
    if rng.random() < 0.3:
        gain[: rng.integers(side - 40)] = 1
    clip[rng.integers(len(clip)), ..., 0] *= gain
