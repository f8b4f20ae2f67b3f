"""`--enhance colour`: one correction for each scene's cast, fading, blacks, whites, darkness and saturation.

`measurement` reads a few frames of each shot, without their bars and burnt-in text. `scenes` joins the shots that
read alike, and `decision` makes a correction of each scene's reading: a black point, a white point and a gamma for each
of red, green and blue, and a saturation. All that is part of the plan. The stream then only applies it, by `curves`.

A cast is corrected as far as two independent cues agree on it: the range of each channel, and the colour of the edges.
Edges that nearly all agree, or blacks that have turned pink, are enough by themselves.
A light that is too red for any wrong white balance is a flame or a low sun, and stays. So does a picture that holds
no black, such as a field, and a card with lettering on it.

>>> import numpy as np
>>> import vidrestore
>>> grey = np.random.default_rng(0).uniform(0, 1, (1, 24, 32, 1)).repeat(4, 1).repeat(4, 2)
>>> yellowed = grey * (1, 0.95, 0.7)
>>> corrected = vidrestore.denoise(yellowed, sigma=0, preset="fast", enhance={"colour": 1})
>>> bool(np.ptp(corrected, axis=-1).max() < 0.02)
True
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from vidrestore.finishing.colour.curves import apply_correction, correct_pixels
from vidrestore.finishing.colour.decision import decide_correction, take_tint
from vidrestore.finishing.colour.measurement import LUMA
from vidrestore.finishing.colour.scenes import read_frames
from vidrestore.frames import Picture, Planes, Run
from vidrestore.problem import Correction, Problem

_MIN_VISIBLE_CHANGE = 0.04  # of the way from black to white, in the mean
_GREYS = np.array([[0.1] * 3, [0.5] * 3, [0.8] * 3], np.float32)
_MIN_CAST = 0.04
_MIN_BLACK = 0.03
_MAX_WHITE = 0.93
_MAX_DARK_WHITE = 0.65
_MAX_DARK_GAMMA = 0.9
_MIN_BOOST = 1.1


def correct_picture(picture: Picture, planes: Planes, problem: Problem) -> Planes:
    """Return a picture's float levels after the correction of its shot."""
    number = bisect_right(problem.shots, picture.fields.start // 2, key=lambda shot: shot.first) - 1
    shot = problem.shots[max(number, 0)]
    is_mixed = number > 0 and shot.late_rows is not None and picture.fields.start == 2 * shot.first
    if picture.parity is not None or picture.scan == "telecine":
        return apply_correction(planes, problem.shots[number - 1].correction if is_mixed else shot.correction, problem)
    is_woven = problem.finished and (problem.flagged if problem.scan == "auto" else problem.scan) in ("tff", "bff")
    if not (is_woven or is_mixed) or min(map(len, planes)) < 2:
        return apply_correction(planes, shot.correction, problem)
    woven = tuple(np.empty_like(plane) for plane in planes)
    for parity in (0, 1):
        own = problem.shots[number - 1] if is_mixed and parity == shot.late_rows else shot
        field = apply_correction(tuple(plane[parity::2].copy() for plane in planes), own.correction, problem)
        for plane, rows in zip(woven, field, strict=True):
            plane[parity::2] = rows
    return woven


def measure_faults(runs: Sequence[Run], problem: Problem) -> dict[str, Any]:
    """Return whether a correction would plainly show in half of the sampled runs, and the `faults` that it mends."""
    readings = [reading for run in runs if (reading := read_frames([run.frames[len(run.frames) // 2]], problem))]
    visible = []
    for reading in readings:
        correction = decide_correction(reading)
        if abs(correct_pixels(reading.pixels, correction, LUMA) - reading.pixels).mean() > _MIN_VISIBLE_CHANGE:
            visible.append(name_faults(correction))
    named = dict.fromkeys(fault for faults in visible for fault in faults)
    common = [fault for fault in named if 2 * sum(fault in faults for faults in visible) >= len(visible)]
    return {"would_help": bool(common) and 2 * len(visible) >= len(readings), "faults": common}


def name_faults(correction: Correction) -> list[str]:
    """Return in words what a correction mends."""
    black, white, gamma = (np.array(values) for values in correction[:3])
    cast = max(np.linalg.norm(take_tint(grey)) for grey in correct_pixels(_GREYS, correction, LUMA))
    is_dark = white.max() < _MAX_DARK_WHITE or gamma.max() < _MAX_DARK_GAMMA
    faults = {
        "a cast": cast > _MIN_CAST,
        "lifted blacks": black.min() > _MIN_BLACK,
        "dull whites": white.max() < _MAX_WHITE and not is_dark,
        "too little light": is_dark,
        "weak colours": correction.saturation > _MIN_BOOST,
    }
    return [fault for fault, is_there in faults.items() if is_there]
