"""Picture that resembles a dropout or dirt, and must stay: things that fly, glint, are drawn in, or are cut in."""

import cv2
import numpy as np
from numpy.random import Generator

from training import drawings


def add_decoys(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Draw some decoys into a clip of Y, U and V."""
    if not fields and rng.random() < 0.6:
        _add_moving_patches(rng, clip)
    for add, share in _SHARES.items():
        if rng.random() < share:
            add(rng, clip, fields)


def _draw_colour(rng: Generator) -> np.ndarray:
    colour = rng.uniform(40, 216, 2) if rng.random() < 0.4 else (128, 128)
    return np.array([rng.choice([rng.uniform(200, 250), rng.uniform(10, 250)]), *colour], np.float32)


def _paint_mask(frame: np.ndarray, mask: np.ndarray, paint: np.ndarray) -> None:
    rows, columns = np.divmod(np.flatnonzero(mask > 0), mask.shape[1])
    frame[rows, columns] += (mask[rows, columns, None] / np.float32(255)) * (paint - frame[rows, columns])


def _add_moving_patches(rng: Generator, clip: np.ndarray) -> None:
    """Add parts of the picture itself that jerk and turn between frames, as legs, bags and folds of cloth do."""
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


def _add_flying_objects(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add small flying things. In one frame, faster ones could not be told from dirt by what lies near them."""
    side, fastest = clip.shape[1], 25 if fields else 8
    count = rng.integers(1, 9)
    places, radii, paint = rng.uniform(0, side, (count, 2)), 1 + rng.exponential(2.5, count), _draw_colour(rng)
    angles, shutter = rng.uniform(0, 7, count), rng.choice([0, rng.uniform(0, 0.5)])
    speeds = rng.uniform(2, fastest, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    for time, frame in enumerate(clip):
        mask = np.zeros((side, side), np.uint8)
        for place, speed, radius in zip(places, speeds, radii, strict=True):
            at = (place + time * speed) % side
            ends = [(16 * end).astype(int).tolist() for end in (at, at + shutter * speed)]
            cv2.line(mask, ends[0], ends[1], (255,), round(2 * radius), cv2.LINE_AA, 4)
        _paint_mask(frame, mask, paint)


def _add_limbs(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add hands, hooves, wings and their shadows, which swing and change shape faster than flow can follow."""
    side = clip.shape[1]
    for _ in range(rng.integers(1, 7)):
        place, drift, swing = rng.uniform(0, side, 2), rng.normal(0, [4, 1.5]), rng.normal(0, 12, 2)
        rate, (phase, beat), paint = rng.uniform(0.2, 0.8), rng.uniform(0, 7, 2), _draw_colour(rng)
        axes, tilt, turning = 1.5 + rng.exponential([9, 2]), rng.normal(0, 35), rng.normal(0, 20)
        soft, shape = rng.uniform(0.5, 1.4), rng.uniform(0, 0.6)
        for time, frame in enumerate(clip):
            mask, wave = np.zeros((side, side), np.uint8), np.sin(rate * time + phase)
            centre, size = place + (time - 5) * drift + wave * swing, axes * (1 + shape * np.sin(rate * time + beat))
            cv2.ellipse(mask, (centre.tolist(), (2 * size).tolist(), tilt + wave * turning), (255,), -1, cv2.LINE_AA)
            _paint_mask(frame, cv2.GaussianBlur(mask, (0, 0), soft), paint)


def _add_rain(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    side, fall = clip.shape[1], np.array([rng.normal(0, 0.3), 1]) * rng.uniform(15, 50)
    light, drops = rng.uniform(8, 60 if fields else 30) / 255, rng.integers(2, 14)
    for frame in clip:
        mask = np.zeros((side, side), np.uint8)
        for start in rng.uniform(-20, side, (drops, 2)):
            cv2.line(mask, start.astype(int).tolist(), (start + fall).astype(int).tolist(), (255,), rng.integers(1, 3))
        frame[..., 0] += np.float32(light) * mask


def _add_thin_lines(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add lines of one or two rows, which stand still, creep or scroll."""
    side = clip.shape[1]
    for _ in range(rng.integers(1, 4)):
        row, (left, right), paint = rng.integers(side), np.sort(rng.integers(-40, side + 40, 2)), _draw_colour(rng)
        down, across, rows = rng.choice([0, 0, 0, 0, 1, 2, -1]), rng.choice([0, 0, 3, -6]), rng.choice([1, 1, 2])
        for time, frame in enumerate(clip):
            top, start, stop = (row + down * time) % side, left + across * time, right + across * time
            frame[top : top + rows, max(start, 0) : max(stop, 0)] = paint


def _add_titles(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add text and cursors that show for two frames or more, and may scroll."""
    side, mask = clip.shape[1], np.zeros(clip.shape[1:3], np.uint8)
    for _ in range(rng.integers(0, 3)):
        drawings.write(rng, mask, (255,), rng.uniform(0.35, 1.1))
    top, left = rng.integers(side, size=2)
    mask[top : top + rng.choice([2, 3, 14]), left : left + rng.choice([2, 8, 14, 60])] = 255
    first, paint, speed = rng.integers(-2, len(clip) - 2), _draw_colour(rng), rng.choice([0, 0, rng.integers(1, 12)])
    for time in range(max(first, 0), min(first + rng.integers(2, 7) + 2 * fields, len(clip))):
        _paint_mask(clip[time], np.roll(mask, -speed * time, axis=1), paint)


def _add_flash(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add a flash, which lights near things more than far ones. A rolling shutter catches only some rows."""
    side = clip.shape[1]
    gain = 1 + rng.uniform(0.2, 1.5) * cv2.resize(rng.random((3, 3), np.float32), (side, side))
    if rng.random() < 0.3:
        gain[: rng.integers(side - 40)] = 1
    clip[rng.integers(len(clip)), ..., 0] *= gain


def _add_insets(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add boxes of other picture, with or without a border, that are cut in for a picture or two."""
    side = clip.shape[1]
    for _ in range(rng.integers(1, 4)):
        other = np.rot90(clip[rng.integers(len(clip))], rng.integers(4))
        other = np.ascontiguousarray(np.roll(other, rng.integers(side, size=2), (0, 1)))
        other[..., 0] = (128 + (other[..., 0] - 128) * rng.uniform(-1.5, 1.5) + rng.normal(0, 30)).clip(10, 245)
        (top, left), (height, width) = rng.integers(0, side - 22, 2).tolist(), rng.integers(22, 90, 2).tolist()
        if rng.random() < 0.25:
            cv2.rectangle(
                other, (left + 1, top + 1), (left + width - 2, top + height - 2), _draw_colour(rng).tolist(), 2
            )
        first, box = rng.integers(len(clip)), np.s_[top : top + height, left : left + width]
        for frame in clip[first : first + rng.integers(1, 3)]:
            frame[box] = other[box]


def _add_counter(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add a timecode or a score, some of whose characters are new in every picture."""
    side, paint, ground = clip.shape[1], _draw_colour(rng), _draw_colour(rng)
    size, font, is_boxed = rng.uniform(0.4, 1.3), int(rng.choice([0, 1, 3, 4])), rng.random() < 0.5
    weight, (left, bottom) = int(rng.integers(1, 4)), rng.integers([-10, 15], [side - 60, side]).tolist()
    digits, changing = rng.integers(10, size=7), rng.random(7) < 0.6
    for frame in clip:
        digits = np.where(changing, rng.integers(10, size=7), digits)
        mask = np.zeros((side, side), np.uint8)
        cv2.putText(mask, "".join(map(str, digits)), (left, bottom), font, size, (255,), weight, cv2.LINE_AA)
        if is_boxed:
            frame[max(bottom - int(28 * size), 0) : bottom + 5] = ground
        _paint_mask(frame, mask, paint)


def _add_glints(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add sun on waves: soft, flat highlights that crowd one part of the picture, which itself ripples."""
    side, light = clip.shape[1], rng.uniform(60, 220)
    top, crowd, flatness = rng.integers(side - 40), rng.uniform(4, 30), rng.uniform(1.3, 5)
    ripple, x, y = rng.uniform(0, 3), *np.meshgrid(*[np.arange(side, dtype=np.float32)] * 2)
    for frame in clip:
        across, down = (cv2.resize(part, (side, side)) for part in np.float32(rng.normal(0, ripple, (2, 14, 6))))
        frame[top:] = cv2.remap(frame, x + across, y + down, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)[top:]
        for _ in range(rng.poisson(crowd)):
            row, column, radius = rng.uniform(top, side), rng.uniform(0, side), rng.uniform(1, 3.5)
            near = slice(max(int(row) - 4, 0), int(row) + 5)
            dome = 1 - ((y[near] - row) / radius) ** 2 - ((x[near] - column) / (radius * flatness)) ** 2
            frame[near, :, 0] += light * (rng.uniform(0.4, 2.5) * dome).clip(0, 1)


def _add_flurry(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add flakes or scraps of paper, which the wind carries all one way while each flutters and turns."""
    side, count = clip.shape[1], rng.integers(5, 50)
    places, wind = rng.uniform(0, side, (count, 2)), rng.normal([0, 5], 4) * rng.uniform(0.5, 1.5, (count, 1))
    is_paper, radii = rng.random() < 0.6, rng.uniform(0.7, 3.5, count)
    paints = [_draw_colour(rng) if is_paper else np.float32([235, 128, 128]) for _ in range(count)]
    for frame in clip:
        places = (places + wind + rng.normal(0, 0.7, places.shape)) % side
        for place, radius, paint in zip(places, radii, paints, strict=True):
            mask, axes = np.zeros((side, side), np.uint8), 2 * radius * rng.uniform(0.3 if is_paper else 0.8, 1.2, 2)
            cv2.ellipse(mask, (place.tolist(), axes.tolist(), rng.uniform(0, 180)), (255,), -1, cv2.LINE_AA)
            _paint_mask(frame, mask, paint)


def _add_drawn_effects(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add what an animator puts in one drawing: a sheaf of ruled strokes, or a painted burst inside an outline."""
    side, ink = clip.shape[1], np.float32([rng.uniform(10, 60), 128, 128])
    for first in rng.integers(len(clip), size=rng.integers(1, 4)):
        strokes, body = np.zeros((2, side, side), np.uint8)
        centre, pen = complex(*rng.uniform(15, side - 15, 2)), int(rng.integers(1, 3))
        if rng.random() < 0.6:
            heading = np.exp(1j * rng.choice([0, rng.uniform(0, 7)]))
            starts = 1j * rng.uniform(4, 14) * np.arange(rng.integers(3, 7))
            lines = centre + heading * (
                np.c_[starts, starts + rng.uniform(15, 70)] + rng.normal(0, 3, (len(starts), 1))
            )
        else:
            turns = np.linspace(0, 2 * np.pi, 2 * rng.integers(4, 10) + 1)
            reach = rng.uniform(9, 40) * np.where(np.arange(len(turns)) % 2, rng.uniform(0.3, 0.9), 1)
            lines = centre + (reach * np.exp(1j * (turns + rng.uniform(0, 7))))[None]
        points = list(np.dstack([lines.real, lines.imag]).astype(np.int32))
        cv2.fillPoly(body, points, (255,))
        cv2.polylines(strokes, points, False, (255,), pen, cv2.LINE_AA)
        paint = _draw_colour(rng)
        for frame in clip[first : first + (rng.integers(2, 6) if fields else 1)]:
            _paint_mask(frame, body, paint)
            _paint_mask(frame, strokes, ink)


def _add_credits(rng: Generator, clip: np.ndarray, fields: bool) -> None:
    """Add lines of text that roll up or crawl along, at any speed, over a picture that moves otherwise."""
    side, paint = clip.shape[1], _draw_colour(rng)
    page, size = np.zeros((side, side), np.uint8), rng.uniform(0.35, 0.9)
    for _ in range(rng.integers(1, 4)):
        drawings.write(rng, page, (255,), size)
    speed = np.array([0, rng.choice([1, 2, 3, rng.uniform(0.3, 4)])] if rng.random() < 0.7 else [rng.uniform(1, 9), 0])
    for time, frame in enumerate(clip):
        matrix = np.c_[np.eye(2), -speed * time]
        _paint_mask(frame, cv2.warpAffine(page, matrix, (side, side), borderMode=cv2.BORDER_WRAP), paint)


_SHARES = {
    _add_flying_objects: 0.3,
    _add_limbs: 0.45,
    _add_rain: 0.15,
    _add_thin_lines: 0.3,
    _add_titles: 0.3,
    _add_flash: 0.08,
    _add_insets: 0.25,
    _add_counter: 0.15,
    _add_credits: 0.25,
    _add_glints: 0.15,
    _add_flurry: 0.12,
    _add_drawn_effects: 0.2,
}
"""The share of the clips that get each decoy."""
