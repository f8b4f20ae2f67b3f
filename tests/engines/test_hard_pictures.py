"""The pictures that deinterlacers and denoisers are known to spoil: titles, thin lines, fades and fast motion."""

import cv2
import numpy as np
import pytest
from drawn import draw_still, pan

import vidrestore

COUNT, SHAPE = 12, (96, 160)


def add_text(picture, x, y):
    frame = np.rint(picture).astype(np.uint8)
    for line, text in enumerate(["Archive 1987", "thin E=F lines", "The End"]):
        cv2.putText(frame, text, (x, y + 24 * line), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (235,), 1, cv2.LINE_AA)
    return frame


def draw_diagonals(time):
    y, x = np.indices(SHAPE)
    distances = [abs((y - slope * x + 0.35 * time) % 31 - 15) for slope in (0.2, -0.45)]
    return 40 + 180 * np.exp(-(np.minimum(*distances) ** 2) / 1.2)


CLIPS = {
    "still title": lambda: [add_text(np.full(SHAPE, 30), 10, 24)] * COUNT,
    "title over a pan": lambda: [add_text(0.6 * frame, 10, 24) for frame in pan(1, COUNT, SHAPE, (0.3, 2.2))],
    "crawling text": lambda: [add_text(np.full(SHAPE, 30), 40 - 3 * time, 24) for time in range(COUNT)],
    "rolling credits": lambda: [add_text(np.full(SHAPE, 30), 10, 44 - 2 * time) for time in range(COUNT)],
    "thin diagonals": lambda: [draw_diagonals(time) for time in range(COUNT)],
    "fade": lambda: [16 + (draw_still(2, SHAPE) - 16) * (1 - time / COUNT) for time in range(COUNT)],
    "fast pan": lambda: pan(3, COUNT, (240, 352), (1.5, 13)),
}


def damage_and_restore(name, preset, sigma):
    """The clean clip, and what comes back from it once it is noised and interlaced."""
    clean = np.rint((CLIPS | UNFOLLOWABLE)[name]()).astype(np.uint8)
    damaged = np.rint(clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).clip(0, 255).astype(np.uint8)
    woven = damaged[::2].copy()
    woven[:, 1::2] = damaged[1::2, 1::2]
    return clean, vidrestore.deinterlace(woven, "tff", preset=preset, sigma="auto" if sigma else 0)


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("name", CLIPS)
def test_a_noisy_tape_comes_out_better_than_line_averaging_makes_the_clean_one(name, preset):
    clean, result = damage_and_restore(name, preset, 3)
    clean = clean.astype(float)
    averaging_error = np.mean(((clean[:, :-2] + clean[:, 2:]) / 2 - clean[:, 1:-1]) ** 2) / 2
    assert np.mean((result - clean) ** 2) < averaging_error


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_a_still_title_does_not_twitter(preset):
    clean, result = damage_and_restore("still title", preset, 0)
    assert np.sqrt(np.mean(np.diff(result.astype(float), axis=0) ** 2)) < 1.5
    assert np.array_equal(result[1:-1], clean[1:-1])


def blend_pictures():
    """A converter's fields: each is a mix of the two nearest pictures of a fast pan."""
    film, times = pan(4, 7, SHAPE, (0.5, 11)), np.arange(COUNT) * 25 / 60 + 0.2
    return [film[int(time)] * (1 - time % 1) + film[int(time) + 1] * (time % 1) for time in times]


def draw_counter():
    frames = np.rint(0.5 * pan(5, COUNT, SHAPE, (0.1, 0.5))).astype(np.uint8)
    for time, frame in enumerate(frames):
        cv2.putText(frame, f"{time * 7919 % 10_000:04}", (10, 60), cv2.FONT_HERSHEY_DUPLEX, 1.2, (240,), 2, cv2.LINE_AA)
    return frames


UNFOLLOWABLE = {
    "blended fields": blend_pictures,
    "a counter": draw_counter,
    "a fast ticker": lambda: [add_text(np.full(SHAPE, 30), 80 - 9 * time, 24) for time in range(COUNT)],
    "flashes": lambda: pan(6, COUNT, SHAPE) * np.where(np.arange(COUNT) % 4 == 1, 1.1, 0.6)[:, None, None],
}


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize("name", UNFOLLOWABLE)
def test_what_no_flow_can_follow_does_not_comb_anywhere(name, preset):
    clean, result = (clip.astype(np.float32) for clip in damage_and_restore(name, preset, 0))
    averaged = np.array([cv2.filter2D(frame, -1, np.array([[0.5], [0], [0.5]])) for frame in clean])
    for time in range(COUNT):
        averaged[time, time % 2 :: 2] = clean[time, time % 2 :: 2]
    ours, plain = (np.sqrt(np.abs([cv2.blur(e * e, (8, 8)) for e in clip - clean])) for clip in (result, averaged))
    assert np.mean(ours**2) < np.mean(plain**2) and (ours - plain).max() < 25
