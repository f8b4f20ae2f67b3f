"""Faults for `--enhance colour` and `--enhance steady`, their lookalikes, and the figures of each.

Every case is a pair of RGB clips from 0 to 255: what should be seen, and what was stored. In a lookalike they are one.
"""

import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from scipy import signal

from evaluation.damage import add_fm_noise
from evaluation.scenes import Material, film_scene
from evaluation.tapes import Clip, read_clip, write_clip
from vidrestore.cli.app import run
from vidrestore.config.schema import Config
from vidrestore.jobs.tools.inspect import inspect_file

Maker = Callable[[Generator, Material], tuple[np.ndarray, np.ndarray]]

_SIZE = (192, 256)
_COLOUR_FRAMES = 6
_STEADY_FRAMES = 30
_BORDER = 16  # pixels, beyond the frame, that a shaking camera sees
_GAMMA = 2.2
_ROWS, _COLUMNS = np.indices(_SIZE)


def _relight(clip: np.ndarray, gains: Any) -> np.ndarray:
    """Multiply the light, and not its coded values."""
    return 255 * ((clip / 255) ** _GAMMA * gains).clip(0, 1) ** (1 / _GAMMA)


def _fade_dyes(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Each dye keeps a share of its density, cyan least as a rule, and the base has yellowed."""
    densities = -np.log10(0.003 + 0.997 * (clip / 255) ** _GAMMA)
    kept = rng.uniform((0.35, 0.75, 0.55), (0.6, 0.95, 0.85))
    return 255 * 10 ** (-(densities * kept + (0, 0.01, rng.uniform(0, 0.1))) / _GAMMA)


def _misbalance_white(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """The camera was set for daylight under a lamp, or the reverse. Its brightest channel clips."""
    return _relight(clip, np.exp(rng.choice([-1, 1]) * rng.uniform(0.3, 0.5) * np.array([0.7, 0, -1.3])))


def _copy_tape(rng: Generator, clip: np.ndarray) -> np.ndarray:
    """Each generation adds its set-up again, and loses level and chroma."""
    luma = clip @ np.float32([0.299, 0.587, 0.114])[:, None]
    for _ in range(rng.integers(2, 4)):
        clip, luma = 15 + 0.88 * (luma + 0.92 * (clip - luma)), 15 + 0.88 * luma
    return clip


def _underexpose(rng: Generator, clip: np.ndarray) -> np.ndarray:
    return _relight(clip, 2 ** -rng.uniform(2, 3.5))


def _light_by_sunset(rng: Generator, clip: np.ndarray) -> np.ndarray:
    horizon = _SIZE[0] * rng.uniform(0.4, 0.6) + 8 * np.sin(_COLUMNS / rng.uniform(15, 40))
    sky = (0.5 + 0.5 * _ROWS / horizon)[..., None] * (255, rng.uniform(130, 170), rng.uniform(60, 100))
    return np.where((horizon > _ROWS)[..., None], sky, _relight(clip, (0.3, 0.12, 0.05)))


def _light_by_candle(rng: Generator, clip: np.ndarray) -> np.ndarray:
    distance = np.hypot(_ROWS - rng.uniform(80, 130), _COLUMNS - rng.uniform(90, 170))[..., None]
    light = np.array([1, rng.uniform(0.4, 0.55), rng.uniform(0.1, 0.25)]) / (1 + (distance / 45) ** 2)
    return np.maximum(_relight(clip, light), (distance < 4) * np.array([255, 240, 190]))


def _grow_field(rng: Generator, clip: np.ndarray) -> np.ndarray:
    shade = 0.45 + clip.mean(axis=-1, keepdims=True) / 400
    return shade * (rng.uniform(70, 110), rng.uniform(130, 160), rng.uniform(40, 70))


def _write_card(rng: Generator, clip: np.ndarray) -> np.ndarray:
    card = np.full((*_SIZE, 3), rng.uniform(20, 160, 3), np.uint8)
    cv2.putText(card, "Summer 1987", (24, 104), cv2.FONT_HERSHEY_DUPLEX, 1, rng.uniform(170, 240, 3).tolist(), 2)
    return np.broadcast_to(card, clip.shape)


def _add_date(clip: np.ndarray) -> np.ndarray:
    letters = cv2.putText(np.zeros(_SIZE, np.uint8), "14.7.1987", (150, 164), cv2.FONT_HERSHEY_PLAIN, 1.1, 255)
    outline = cv2.dilate(letters, np.ones((3, 3), np.uint8))[..., None] / 255
    return clip * (1 - outline) + letters[..., None]


def _make_colour_case(change: Callable[[Generator, np.ndarray], np.ndarray], is_fault: bool) -> Maker:
    def make(rng: Generator, material: Material) -> tuple[np.ndarray, np.ndarray]:
        scene = film_scene(rng, material, (_COLOUR_FRAMES, *_SIZE))
        changed = change(rng, scene)
        return scene if is_fault else changed, changed

    return make


def _weave_in_gate(rng: Generator) -> np.ndarray:
    """Worn perforations place each frame anew, mostly up and down, and the film sways across."""
    sway = np.sin(np.arange(_STEADY_FRAMES) * rng.uniform(0.5, 0.9))[:, None] * (0.8, 0, 0)
    return sway + rng.normal(0, (0.3, 0.9, 0.03), (_STEADY_FRAMES, 3))


def _shake_hand(rng: Generator) -> np.ndarray:
    """A hand trembles at a few hertz, and rolls a little."""
    tremor = signal.lfilter(*signal.butter(2, (2, 6), "band", fs=25), rng.normal(size=(2 * _STEADY_FRAMES, 3)), axis=0)
    return tremor[_STEADY_FRAMES:] / tremor.std() * rng.uniform(1, 3) * (1, 1, 0.15)


def _start_pan(rng: Generator) -> np.ndarray:
    return (np.arange(_STEADY_FRAMES) - rng.integers(10, 20)).clip(0)[:, None] * (rng.uniform(0.4, 0.8), 0, 0)


def _view_scene(scene: np.ndarray, path: np.ndarray, zoom: float = 0.0) -> np.ndarray:
    middle, frames = (scene.shape[2] / 2, scene.shape[1] / 2), []
    for time, (frame, (across, down, turn)) in enumerate(zip(scene, path, strict=True)):
        matrix = cv2.getRotationMatrix2D(middle, turn, 1 + zoom * time)
        matrix[:, 2] += across - _BORDER, down - _BORDER
        frames.append(cv2.warpAffine(frame, matrix, _SIZE[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT))
    return np.array(frames)


def _film_from_tripod(rng: Generator, material: Material) -> np.ndarray:
    return film_scene(rng, material, (_STEADY_FRAMES, _SIZE[0] + 2 * _BORDER, _SIZE[1] + 2 * _BORDER), speed=0)


def _make_shake_case(move: Callable[[Generator], np.ndarray], is_dated: bool = False) -> Maker:
    def make(rng: Generator, material: Material) -> tuple[np.ndarray, np.ndarray]:
        scene, path = _film_from_tripod(rng, material), move(rng)
        truth, stored = _view_scene(scene, 0 * path), _view_scene(scene, path)
        return (_add_date(truth), _add_date(stored)) if is_dated else (truth, stored)

    return make


def _make_move_case(move: Callable[[Generator], np.ndarray], zoom: float = 0.0) -> Maker:
    def make(rng: Generator, material: Material) -> tuple[np.ndarray, np.ndarray]:
        clip = _view_scene(_film_from_tripod(rng, material), move(rng), zoom)
        return clip, clip

    return make


def _stand_still(_: Generator) -> np.ndarray:
    return np.zeros((_STEADY_FRAMES, 3))


def _film_dancer(rng: Generator, material: Material) -> tuple[np.ndarray, np.ndarray]:
    """A subject that fills over half of a tripod's frame, and jerks about."""
    clip, dancer = (_view_scene(_film_from_tripod(rng, material), _stand_still(rng)) for _ in range(2))
    for frame, (across, down, _) in zip(clip, _shake_hand(rng).round().astype(int), strict=True):
        frame[30 + down : 180 + down, 38 + across : 218 + across] = dancer[0, :150, :180]
    return clip, clip


CASES: dict[str, dict[str, Maker]] = {
    "colour": {
        "faded dyes": _make_colour_case(_fade_dyes, True),
        "wrong white balance": _make_colour_case(_misbalance_white, True),
        "copy of a copy": _make_colour_case(_copy_tape, True),
        "too dark": _make_colour_case(_underexpose, True),
        "good colour": _make_colour_case(lambda _, clip: clip, False),
        "sunset": _make_colour_case(_light_by_sunset, False),
        "candlelight": _make_colour_case(_light_by_candle, False),
        "green field": _make_colour_case(_grow_field, False),
        "title card": _make_colour_case(_write_card, False),
    },
    "steady": {
        "gate weave": _make_shake_case(_weave_in_gate),
        "shaking hand": _make_shake_case(_shake_hand),
        "shake under a date": _make_shake_case(_shake_hand, is_dated=True),
        "passers-by": _make_move_case(_stand_still),
        "start of a pan": _make_move_case(_start_pan),
        "zoom": _make_move_case(_stand_still, zoom=0.01),
        "dancer": _film_dancer,
    },
}
"""By the kind of enhancement, and then by name."""


def score_cases(kind: str, part: str, count: int, material: Material) -> Iterator[dict[str, Any]]:
    """Yield each clip's CIELAB distance from the truth `before` and `after`, and whether `inspect` `suggested` it."""
    for name, make in CASES[kind].items():
        for number in range(count):
            rng = np.random.default_rng([zlib.crc32(f"{part} {name}".encode()), number])
            truth, stored = map(Clip.from_rgb, make(rng, material))
            with tempfile.TemporaryDirectory() as folder:
                tape, output = Path(folder, "tape.mkv"), Path(folder, "enhanced.mkv")
                write_clip(tape, add_fm_noise(rng, stored, 1), interlaced=False)
                if status := run(["export", str(tape), "-o", str(output), "--enhance", kind, "-q", "--threads", "1"]):
                    raise RuntimeError(f"vidrestore export exited with {status}")
                before, after = (_measure_distance(read_clip(path, _SIZE), truth) for path in (tape, output))
                advice = inspect_file(str(tape), Config(threads=1)).plan.problem.advice
            yield {"name": name, "before": before, "after": after, "suggested": advice[kind]["would_help"]}


def _measure_distance(clip: Clip, truth: Clip) -> float:
    def convert_to_lab(each: Clip) -> np.ndarray:
        luma = (each.y[..., ::2] - 16) / 219
        blue, red = (0.5 + (plane - 128) / 224 for plane in each[1:])
        rgb = cv2.cvtColor(np.dstack([np.vstack(plane) for plane in (luma, red, blue)]), cv2.COLOR_YCrCb2RGB)
        return cv2.cvtColor(cv2.blur(rgb, (3, 3)).clip(0, 1), cv2.COLOR_RGB2Lab)

    return float(np.linalg.norm(convert_to_lab(clip) - convert_to_lab(truth), axis=-1).mean())
