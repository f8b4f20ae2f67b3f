"""What breaks the rule that a picture is its neighbours, moved: held drawings, blends, flashes, insets and jumps.

A network that never meets these trusts its neighbours too far, and combs.
"""

import cv2
import numpy as np
from numpy.random import Generator

from training import drawings


def add_events(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Return a clip of (frames, rows, columns, planes) with one or two kinds of event in it."""
    kinds = (
        _hold_part,
        _blend_pictures,
        _add_flashes,
        _paste_insets,
        _change_text,
        _add_erratic_motion,
        _scatter_specks,
    )
    for index in rng.choice(len(kinds), rng.integers(1, 3), replace=False):
        clip = kinds[index](rng, clip)
    return np.ascontiguousarray(clip.clip(0, 255), np.float32)


def _pick_window(rng: Generator, side: int) -> tuple[slice, slice]:
    sizes = rng.integers(12, side * 3 // 4, 2)
    top, left = rng.integers(0, side - sizes)
    return np.s_[top : top + sizes[0], left : left + sizes[1]]


def _shift_pictures(clip: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    moved = (
        cv2.warpAffine(frame, np.c_[np.eye(2), shift], frame.shape[1::-1], None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)
        for frame, shift in zip(clip, shifts, strict=True)
    )
    return np.reshape(list(moved), clip.shape)


def _hold_part(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Let a window, or the whole picture, change only every few fields, and then by much."""
    held = ((np.arange(len(clip)) + rng.uniform(0, 5)) / rng.choice([2, 2.5, 3, 4, 5])).astype(int)
    shifts = rng.normal(0, rng.uniform(0, 6), (held[-1] + 1, 2))
    window = (slice(None), *(_pick_window(rng, clip.shape[1]) if rng.random() < 0.5 else ()))
    clip[window] = _shift_pictures(clip[np.searchsorted(held, held)], shifts[held])[window]
    return clip


def _blend_pictures(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Mix, as a standards converter does, the two nearest pictures of a slower, and so faster moving, source."""
    times = np.arange(len(clip)) * rng.choice([0.4, 0.42, 0.5, 0.83]) + rng.random()
    steps = np.arange(len(clip))[:, None] - times.mean()
    source = _shift_pictures(clip, steps * rng.normal(0, (7, 2)) * rng.choice([0.3, 1]))
    later = (times % 1).astype(np.float32)[:, None, None, None]
    return source[times.astype(int)] * (1 - later) + source[times.astype(int) + 1] * later


def _add_flashes(rng: Generator, clip: np.ndarray) -> np.ndarray:
    for luma in (frame[..., 0] for frame in clip if rng.random() < 0.3):
        light = np.exp(rng.uniform(-2.8, 0)) * rng.uniform(0.3, 1, (2, 2)).astype(np.float32)
        luma *= 1 + cv2.resize(light, luma.shape[::-1])
    return clip


def _paste_insets(rng: Generator, clip: np.ndarray) -> np.ndarray:
    other = np.rot90(clip[0], rng.integers(1, 4)).copy()
    for start in rng.integers(len(clip), size=rng.integers(2, 6)):
        window = _pick_window(rng, clip.shape[1])
        clip[(slice(start, start + rng.choice([1, 2, 2, 3, 10])), *window)] = other[window]
    return clip


def _change_text(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Add lettering of which one side stands still, while the other is new in every field or every few."""
    side, size, period = clip.shape[1], rng.uniform(0.8, 2.2), rng.choice([1, 1, 2, 5])
    shade, seam = rng.choice([20, 235, 235]), 2 * rng.integers(side)
    lettering = np.zeros((2 * side, 2 * side), np.uint8)
    for time, frame in enumerate(clip):
        if time % period == 0:
            fresh = np.zeros_like(lettering)
            for _ in range(3):
                drawings.write(rng, fresh, (255,), size)
            lettering[:, seam if time else 0 :] = fresh[:, seam if time else 0 :]
        frame[..., 0] += (
            (shade - frame[..., 0]) * cv2.resize(lettering, (side, side), interpolation=cv2.INTER_AREA) / 255
        )
    return clip


def _add_erratic_motion(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Add motion that is too fast or too uneven for the flow."""
    steady = np.arange(len(clip))[:, None] - len(clip) / 2
    shifts = (
        steady * rng.normal(0, (12, 3)) if rng.random() < 0.4 else rng.normal(0, rng.uniform(0.5, 5), (len(clip), 2))
    )
    window = (slice(None), *(_pick_window(rng, clip.shape[1]) if rng.random() < 0.6 else ()))
    clip[window] = _shift_pictures(clip, shifts)[window]
    return clip


def _scatter_specks(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Add small things that fly faster than they are wide."""
    count, side = rng.integers(10, 90), clip.shape[1]
    places, velocities = rng.uniform(0, side, (count, 2)), rng.normal(0, rng.uniform(2, 15), (count, 2))
    sizes, shade = rng.uniform(1, rng.uniform(3, 9), (count, 2)), rng.choice([20, 235, 235])
    for time, frame in enumerate(clip):
        cover = np.zeros((side, side), np.uint8)
        for place, size in zip((places + time * velocities) % side, sizes, strict=True):
            cv2.ellipse(cover, (place.tolist(), size.tolist(), 40.0 * time), (255,), -1, cv2.LINE_AA)
        frame[..., 0] += (shade - frame[..., 0]) * cv2.GaussianBlur(cover, (3, 3), 0.5) / 255
    return clip
