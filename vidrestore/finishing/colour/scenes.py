"""Reads each shot of a segment, joins like shots into scenes, and gives each scene one correction."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vidrestore.finishing.colour.curves import make_thumbnail, scale_correction
from vidrestore.finishing.colour.decision import decide_correction, take_tint
from vidrestore.finishing.colour.measurement import Reading, pool_readings, read_picture
from vidrestore.frames import Planes, Run
from vidrestore.problem import Correction, Problem, Shot

Sampler = Callable[[int, int, range], list[Run]]
"""Gives up to so many runs of so many frames, from across a range. It leaves out those that start blank."""

_MIN_SHOT_FRAMES = 4  # a shorter one is a flash, or the frame in which a cut falls
_SAMPLES_PER_SHOT = (3, 16)  # at least and at most
_SAMPLE_SECONDS = 2.0  # between them
_SCENE_MEMORY = 200  # readings: a longer scene keeps every other one
_MAX_BLACK_STEP = 0.1  # between the shots of one scene
_MAX_BLACK_TINT_STEP = 0.08
_MAX_EXPOSURE_RATIO = 1.45
_MAX_GAIN_TINT_STEP = 0.13
_MAX_FIELD_CHANGE_RATIO = 0.5  # of a field that still shows the shot before, over that of the other field
_THUMBNAIL_STEP = 4


@dataclass
class _Scene:
    shots: list[range] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)


def plan_shots(shots: Sequence[range], sample: Sampler, problem: Problem) -> tuple[Shot, ...]:
    """Return the consecutive `shots` of a segment, each with the correction of its scene."""
    planned: list[Shot] = []
    for scene in _join_scenes(shots, partial(_read_shot, sample=sample, problem=problem)):
        correction = decide_correction(pool_readings(scene.readings)) if scene.readings else Correction()
        correction = scale_correction(correction, problem.config.enhance.colour)
        start = scene.shots[0].start
        changes = bool(planned) and planned[-1].correction != correction
        late = _find_late_rows(sample, start) if changes and problem.scan != "progressive" else None
        planned += [
            Shot(each.start, len(each), correction, late if each.start == start else None) for each in scene.shots
        ]
    return tuple(planned)


def read_frames(frames: Iterable[Planes], problem: Problem) -> Reading | None:
    """Return the colours of some frames of one shot, or None if most are cards."""
    readings = [read_picture(make_thumbnail(frame, problem)) for frame in frames]
    telling = [reading for reading in readings if reading]
    return pool_readings(telling) if 2 * len(telling) > len(readings) else None


def _read_shot(shot: range, sample: Sampler, problem: Problem) -> Reading | None:
    count = int(np.clip(len(shot) / problem.frame_rate / _SAMPLE_SECONDS, *_SAMPLES_PER_SHOT))
    return read_frames((run.frames[0] for run in sample(count, 1, shot)), problem)


def _join_scenes(shots: Sequence[range], read: Callable[[range], Reading | None]) -> Iterator[_Scene]:
    """Yield the scenes in order. A shot that is too short to read goes with the next, or else with the last."""
    scene, waiting = _Scene(), list[range]()
    has_long_shots = any(len(shot) >= _MIN_SHOT_FRAMES for shot in shots)
    for shot in shots:
        waiting.append(shot)
        if has_long_shots and len(shot) < _MIN_SHOT_FRAMES:
            continue
        reading = read(shot)
        if scene.shots and not (reading and scene.readings and _is_same_scene(reading, scene.readings)):
            yield scene
            scene = _Scene()
        scene.shots += waiting
        waiting = []
        if reading:
            scene.readings = [*scene.readings[:: 1 + len(scene.readings) // _SCENE_MEMORY], reading]
    scene.shots += waiting
    if scene.shots:
        yield scene


def _is_same_scene(shot: Reading, scene: Sequence[Reading]) -> bool:
    """Say whether a shot differs from those so far by no more than another view of the same place would."""
    usual = pool_readings(scene)
    gain_tints = shot.edge_tint - usual.edge_tint, take_tint(np.log(_measure_ranges(shot) / _measure_ranges(usual)))
    dimmer, brighter = sorted([shot.high.max(), usual.high.max()])
    return bool(
        abs(shot.low.min() - usual.low.min()) < _MAX_BLACK_STEP
        and np.linalg.norm(take_tint(shot.low - usual.low)) < _MAX_BLACK_TINT_STEP
        and brighter < _MAX_EXPOSURE_RATIO * dimmer
        and min(np.linalg.norm(gain_tints, axis=1)) < _MAX_GAIN_TINT_STEP
    )


def _measure_ranges(reading: Reading) -> np.ndarray:
    return np.maximum(reading.high - reading.low, 0.01)


def _find_late_rows(sample: Sampler, first: int) -> int | None:
    """Return the parity of the rows of a shot's first frame that still show the shot before, if any do."""
    frames = [frame for run in sample(1, 2, range(first - 1, first + 1)) for frame in run.frames]
    if len(frames) < 2 or len(frames[0][0]) < 2:
        return None
    before, after = (frame[0][:, ::_THUMBNAIL_STEP].astype(np.float32) for frame in frames)
    changes = [abs(after[parity::2] - before[parity::2]).mean() for parity in (0, 1)]
    return int(np.argmin(changes)) if min(changes) < _MAX_FIELD_CHANGE_RATIO * max(changes) else None
