"""The list of cases, and the clip that each one stands for. A case's name and number seed all that is drawn for it."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from evaluation import captures, dv, playback
from evaluation.damage import DAMAGES, ON_FILM, add_fm_noise
from evaluation.lookalikes import FILM, LOOKALIKES
from evaluation.scenes import Material, film_scene
from evaluation.tapes import LOSSLESS, Clip
from evaluation.transfers import film_the_screen

PARTS = ("tuning", "held-out")
_SEEDS = {"tuning": "tuning", "held-out": "unmet"}  # change the second once a fault was mended with its clips in view
_FIELDS = 40
_FILM_FRAMES = 20
_SIZES = ((192, 256), (240, 320), (216, 384))
_ON_TAPE = ("halos", "colour", "dropouts", "jitter", "unequal heads")
_OTHER_DAMAGES = (
    "compression",
    "worn tape",
    "home film",
    "dv",
    "captures",
    "clean captures",
    "bad head",
    "false colour",
)
_CODECS = ("mpeg2video -flags +ildct+ilme -g 15 -bf 2 -q:v {}", "mpeg4 -flags +ildct+ilme -g 30 -q:v {}")


class Case(NamedTuple):
    """One of `count` clips of the same `name`, in one of the PARTS."""

    part: str
    name: str
    number: int
    count: int


class Recording(NamedTuple):
    """What was shown, the frames that were stored of it, and the `kinds` that should be found in them."""

    truth: Clip
    frames: Clip
    interlaced: bool
    kinds: set[str]
    codec: str = LOSSLESS
    spoil_file: Callable[[Path], None] | None = None
    other_captures: tuple[Clip, ...] = ()


def list_cases(part: str, count: int) -> list[Case]:
    """Return `count` cases of each lookalike, and twice as many of each damage."""
    counts = dict.fromkeys(LOOKALIKES, count) | dict.fromkeys([*DAMAGES, *_OTHER_DAMAGES], 2 * count)
    return [Case(part, name, number, total) for name, total in counts.items() for number in range(total)]


def record_case(case: Case, material: Material) -> Recording:
    """Make a case's clip. The cases of one damage cover its strengths evenly."""
    rng = np.random.default_rng([zlib.crc32(f"{_SEEDS[case.part]} {case.name}".encode()), case.number])
    size = _SIZES[rng.integers(len(_SIZES))]
    if case.name in LOOKALIKES:
        truth = Clip.from_rgb(LOOKALIKES[case.name](rng, material, (_FIELDS, *size)))
        sigma = 0 if case.name == "clean" else rng.uniform(0.5, 3)
        kinds = {"film"} if case.name in FILM else {"blends"} if case.name == "blended fields" else set()
        kinds |= {"cadence"} if case.name == "video over home film" else set()
        return Recording(truth, add_fm_noise(rng, truth, sigma).weave(), True, kinds)
    strength, is_film = (case.number + rng.random()) / case.count, case.name in ON_FILM
    if case.name in ("captures", "clean captures"):
        is_worn = case.name == "captures"
        scene = film_scene if is_worn else LOOKALIKES[rng.choice(captures.LOOKALIKES)]
        truth = Clip.from_rgb(scene(rng, material, (_FIELDS, *size)))
        first, *others = captures.play_tape(rng, truth, strength if is_worn else None, 2 + case.number % 2)
        return Recording(truth, first, True, {"merge"}, other_captures=tuple(others))
    if case.name == "bad head":
        truth = Clip.from_rgb(film_scene(rng, material, (_FIELDS, *size)))
        return Recording(truth, playback.wear_one_head(rng, truth, strength).weave(), True, {"bad head"})
    if case.name == "false colour":
        truth = Clip.from_rgb(LOOKALIKES["black and white"](rng, material, (_FIELDS, *size)))
        return Recording(truth, playback.decode_noise_as_colour(rng, truth, strength).weave(), True, {"colour"})
    if case.name == "dv":
        truth = Clip.from_rgb(film_scene(rng, material, (dv.FIELDS, *dv.SIZE)))
        frames = add_fm_noise(rng, truth, rng.uniform(0.5, 2)).weave()
        return Recording(truth, frames, True, {"dv"}, dv.CODEC, partial(dv.lose_blocks, rng, strength))
    if case.name == "home film":
        truth, seen = film_the_screen(
            rng, material, (_FIELDS, *size), lambda film: _apply_damages(rng, film, ["dirt"], strength)
        )
        return Recording(truth, add_fm_noise(rng, seen, rng.uniform(1, 4)).weave(), True, {"cadence", "dropouts"})
    truth = Clip.from_rgb(film_scene(rng, material, (_FILM_FRAMES if is_film else _FIELDS, *size)))
    if case.name == "compression":
        codec = rng.choice(_CODECS).format(round(4 + 14 * strength))
        return Recording(truth, add_fm_noise(rng, truth, rng.uniform(0.5, 3)).weave(), True, {"compression"}, codec)
    names = rng.permutation(_ON_TAPE)[: rng.integers(2, 5)] if case.name == "worn tape" else [case.name]
    damaged = add_fm_noise(rng, _apply_damages(rng, truth, list(names), strength), rng.uniform(1, 4))
    return Recording(truth, damaged if is_film else damaged.weave(), not is_film, {DAMAGES[name][0] for name in names})


def _apply_damages(rng: Generator, clip: Clip, names: list[str], strength: float) -> Clip:
    for name in names:
        clip = Clip(*(plane.astype(np.float32) for plane in DAMAGES[name][1](rng, clip, strength)))
    return clip
