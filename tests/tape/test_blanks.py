"""Blue screens, black and snow are blank; what only looks like them is not."""

import cv2
import numpy as np
import pytest
from drawn import draw_still

from vidrestore.frames import Layout
from vidrestore.tape.blanks import classify_blank

SHAPE = (240, 320)
FLAT = np.zeros(SHAPE, np.float32)
SNOW = cv2.blur(np.random.default_rng(1).normal(110, 70, SHAPE), (3, 1))


def write(level, text, place):
    ink = cv2.putText(np.zeros(SHAPE, np.uint8), text, place, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255,), 1)
    return np.where(ink > 100, 235, level)


def light_lamp():
    return cv2.circle(FLAT + 18, (250, 60), 2, (200,), -1)


CASES = {
    "blue": ((FLAT + 41, 240, 110), "blue"),
    "a pale blue with the deck's word": ((write(70, "PLAY", (24, 34)), 200, 105), "blue"),
    "black": ((FLAT + 16, 128, 128), "black"),
    "snow": ((SNOW, 128, 128), "snow"),
    "a title on blue": ((write(41, "Christmas 1989", (90, 120)), 240, 110), None),
    "a caption on black": ((write(16, "The End", (130, 215)), 128, 128), None),
    "a night with one lamp": ((light_lamp(), 128, 128), None),
    "a dim room": ((14 + draw_still(1, SHAPE) / 14, 128, 128), None),
    "a sky": ((FLAT + np.linspace(95, 125, SHAPE[0])[:, None], 185, 100), None),
    "a grey wall": ((FLAT + 100, 128, 128), None),
    "a weak signal": ((SNOW + 0.8 * cv2.resize(draw_still(2, (48, 64)), SHAPE[::-1]) - 100, 128, 128), None),
}


@pytest.mark.parametrize("depth, sigma", [(8, 0), (8, 4), (10, 2)])
@pytest.mark.parametrize("name", CASES)
def test_only_an_even_frame_is_blank(name, depth, sigma):
    (luma, u, v), expected = CASES[name]
    layout, rng = Layout(depth, (1, 2)), np.random.default_rng(0)
    planes = luma, FLAT[:, ::2] + u, FLAT[:, ::2] + v
    frame = tuple(layout.to_stored(np.float32(plane + rng.normal(0, sigma, plane.shape))) for plane in planes)
    assert classify_blank(frame, layout) == expected
