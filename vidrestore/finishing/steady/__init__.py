"""`--enhance steady`: takes out gate weave and the shake of a hand, and keeps the pans, the zooms and the framing.

It works on restored pictures, so on whole frames, one for each field. `tracking` measures how the camera's speed
changes at each. `path` tells shake from intent over a window around the picture, which ends at a cut. `overlays` finds
a burnt-in date, and `moving` resamples the picture once and fills its edges from its neighbours.

>>> import numpy as np
>>> import vidrestore
>>> scene = np.random.default_rng(0).uniform(0.2, 0.8, (30, 40)).repeat(4, 0).repeat(4, 1)
>>> shaken = np.array([scene[4:-4, 4 + n % 2 * 2 :][:, :150] for n in range(12)])
>>> steadied = vidrestore.denoise(shaken, sigma=0, preset="fast", enhance={"steady": 1})
>>> bool(abs(steadied[6] - steadied[5]).mean() < abs(shaken[6] - shaken[5]).mean() / 10)
True
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from vidrestore.damage.edges import measure_black_borders
from vidrestore.finishing.steady.moving import Matrix, move_picture
from vidrestore.finishing.steady.overlays import Box, find_overlays
from vidrestore.finishing.steady.path import measure_shake
from vidrestore.finishing.steady.tracking import Copy, Step, build_matrix, make_copy, measure_step
from vidrestore.frames import Layout, Picture, Planes, Sides
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_REACH_SECONDS = 0.7  # on each side of a picture
_REACH_TIMES = (12, 84)  # field times, at least and at most
_FILL_SHARE = 0.5  # of the reach, from within which the edges are filled
_END_PICTURES = 2  # beyond the reach: those that straddle its ends, and the one that the last is measured against
_MIN_MOVE = 0.02  # pixels: under it a picture is not resampled
_MAX_MOVE_SHARE = 0.08  # of the frame's height
_SOFT_EDGE = 2  # lines beside a bar, which are part bar
_RIM_LINES = 4  # in which a half line or the signal's rise dims the picture
_MIN_RIM_DIMMING = 0.2
_MAX_BAR_SHARE = 0.3
_MAX_SUBTITLED_LEVEL = 36.0  # of most of a bar
_MIN_VISIBLE_SHAKE = 0.001  # of the frame's height

Restored = tuple[Picture, Planes]


@dataclass(frozen=True)
class _Tracked:
    """A picture's `time`, in fields, and what was measured on it. `borders` are its black sides."""

    time: float
    cut: bool
    borders: Sides
    onward: Matrix
    step: Step


@dataclass(frozen=True)
class _Frame:
    picture: Picture
    planes: Planes
    copy: Copy


def count_reach(problem: Problem) -> int:
    """Return the field times on each side that a steadied picture depends on."""
    if not problem.config.enhance.steady or problem.blank:
        return 0
    return _count_window(problem) + 2 * problem.count_frames_for(_END_PICTURES)


def steady_pictures(
    restored: Iterable[Restored], problem: Problem, wanted: range, workers: Workers
) -> Iterator[Restored]:
    """Yield the pictures that show the `wanted` field times, steadied. `restored` has `count_reach` more."""

    def track_frame(window: tuple[list[_Frame], _Frame, list[_Frame]]) -> tuple[_Tracked, _Frame]:
        before, frame, after = window
        earlier = before[0] if before and not frame.picture.cut else None
        later = after[0] if after and not after[0].picture.cut else None
        return _track_frame(earlier, frame, later, problem), frame

    frames = workers.map(lambda item: _Frame(*item, make_copy(item[1][0])), restored)
    tracked = workers.map(track_frame, attach_neighbours(frames, 1))
    return workers.map(lambda window: _steady_frame(*window, problem), _slide_window(tracked, problem, wanted))


def measure_unsteadiness(runs: Sequence[Sequence[Picture]], problem: Problem) -> dict[str, Any]:
    """Return the usual `shake` in some runs of stored pictures, in pixels, and whether it is enough to see."""
    shakes, height = [], 1
    for run in runs:
        # Only fields of one parity are compared, since the others lie a row apart.
        alike = [picture for picture in run if picture.parity == run[0].parity]
        rows = slice(None) if not run or run[0].parity is None else slice(run[0].parity, None, 2)
        swerves = []
        for start in range(0, min(len(alike) - 3, 12), 4):
            lumas = [problem.layout.to_levels(picture.planes[0][rows]) for picture in alike[start : start + 4]]
            lumas = [luma if rows.step is None else luma.repeat(2, axis=0) for luma in lumas]
            copies, height = [make_copy(luma) for luma in lumas], len(lumas[0])
            hidden = _list_hidden_sides(problem, 1)
            steps = [
                measure_step(copies[n], copies[n + 1], copies[n + 2], (1, 1), hidden, problem.pixel_aspect)
                for n in (0, 1)
            ]
            # A repeated picture in a pan, as in a cartoon, is a swerve too.
            if all(np.linalg.norm(step.onward) > 0.1 * np.linalg.norm(step.swerve) for step in steps):
                swerves += [np.linalg.norm(step.swerve[:3]) for step in steps]
        if not any(picture.cut or picture.repeat for picture in run[1:]):
            shakes.append(np.median(swerves) / math.sqrt(6) if swerves else 0.0)  # a second difference of white noise
    shake = round(float(np.median(shakes)), 2) if shakes else 0.0
    return {"would_help": shake > max(_MIN_VISIBLE_SHAKE * height, 0.25), "shake": shake}


def _count_window(problem: Problem) -> int:
    return int(np.clip(round(2 * _REACH_SECONDS * problem.frame_rate), *_REACH_TIMES))


def _find_time(picture: Picture) -> float:
    return (picture.fields.start + picture.fields.stop) / 2


def _list_guard_sides(problem: Problem) -> Sides:
    """Return the guard rows. An export's problem has none to put back, but its config knows them."""
    top, bottom = problem.guard_rows if problem.config.guard_rows == "auto" else problem.config.guard_rows
    return top, bottom, 0, 0


def _list_hidden_sides(problem: Problem, scale: int) -> Sides:
    top, bottom, left, right = (scale * np.maximum(problem.bars, _list_guard_sides(problem))).tolist()
    return top, bottom, left, right


def _track_frame(earlier: _Frame | None, frame: _Frame, later: _Frame | None, problem: Problem) -> _Tracked:
    time, luma, step = _find_time(frame.picture), frame.planes[0], Step(np.zeros(4), np.zeros(4))
    if later:
        times = time - _find_time(earlier.picture) if earlier else 1, _find_time(later.picture) - time
        hidden = _list_hidden_sides(problem, problem.scale)
        step = measure_step(
            earlier.copy if earlier else None, frame.copy, later.copy, times, hidden, problem.pixel_aspect
        )
    onward = build_matrix(step.onward, luma.shape, problem.pixel_aspect)
    return _Tracked(time, frame.picture.cut, _measure_bars(luma, problem), onward, step)


def _measure_bars(luma: np.ndarray, problem: Problem) -> Sides:
    """Return a picture's black or dim sides. A bar that the plan knows counts even with a subtitle in it."""
    sides = list(measure_black_borders(luma, Layout()))
    for side, lines in enumerate((luma, luma[::-1], luma.T, luma.T[::-1])):
        bar = problem.bars[side] * problem.scale
        if bar > sides[side] and np.median(lines[:bar, ::8]) < _MAX_SUBTITLED_LEVEL:
            sides[side] = bar
        means = lines[: _RIM_LINES + 1].mean(axis=1)
        is_dim = means < (1 - _MIN_RIM_DIMMING) * means[-1]
        sides[side] = max(sides[side], int(np.flatnonzero(is_dim).max(initial=-1)) + 1)
    return sides[0], sides[1], sides[2], sides[3]


def _slide_window(
    tracked: Iterable[tuple[_Tracked, _Frame]], problem: Problem, wanted: range
) -> Iterator[tuple[list[_Tracked], int, dict[int, _Frame]]]:
    """Yield for each wanted picture the tracks of its window, its place among them, and the nearer frames by place."""
    reach = _count_window(problem)
    before: deque[_Tracked] = deque(maxlen=reach)
    shown: deque[_Frame] = deque()
    ahead: deque[tuple[_Tracked, _Frame]] = deque()

    def advance() -> Iterator[tuple[list[_Tracked], int, dict[int, _Frame]]]:
        own, frame = ahead.popleft()
        if own.cut:
            before.clear()
            shown.clear()
        while shown and own.time - _find_time(shown[0].picture) > _FILL_SHARE * reach:
            shown.popleft()
        if frame.picture.fields.stop > wanted.start and frame.picture.fields.start < wanted.stop:
            earlier = [each for each in before if own.time - each.time < reach]
            later = list(takewhile(lambda item: not item[0].cut and item[0].time - own.time < reach, ahead))
            near = [*shown, frame, *(other for each, other in later if each.time - own.time <= _FILL_SHARE * reach)]
            tracks = [*earlier, own, *(each for each, _ in later)]
            yield tracks, len(earlier), dict(enumerate(near, len(earlier) - len(shown)))
        before.append(own)
        shown.append(frame)

    for item in tracked:
        ahead.append(item)
        while item[0].time - ahead[0][0].time >= reach:
            yield from advance()
    while ahead:
        yield from advance()


def _steady_frame(tracks: list[_Tracked], own: int, frames: dict[int, _Frame], problem: Problem) -> Restored:
    frame, reach = frames[own], _count_window(problem)
    shape = frame.planes[0].shape
    times = np.array([each.time - tracks[own].time for each in tracks]) / reach
    swerves, on_tripod = (np.array([getattr(each.step, name) for each in tracks]) for name in ("swerve", "on_tripod"))
    swerves[1:-1][on_tripod[:-2] & on_tripod[2:]] = 0  # only the subject can have moved there
    shake = measure_shake(times, reach * swerves[:, :3], own)
    area = _find_area(tracks, shape, problem)
    if np.linalg.norm(shake) < _MIN_MOVE or area[0] >= area[1] or area[2] >= area[3]:
        return frame.picture, frame.planes
    shake *= problem.config.enhance.steady / (1 + (np.linalg.norm(shake) / (_MAX_MOVE_SHARE * shape[0])) ** 4) ** 0.25
    matrix = build_matrix(np.append(shake, 0), shape, problem.pixel_aspect)

    views = {own: np.eye(3)}
    for place in range(own + 1, max(frames) + 1):
        views[place] = tracks[place - 1].onward @ views[place - 1]
    for place in range(own - 1, min(frames) - 1, -1):
        views[place] = np.linalg.pinv(tracks[place].onward) @ views[place + 1]
    others = sorted(frames.keys() - {own}, key=lambda place: (abs(place - own), place))
    sides = [[(frames[n].copy, views[n]) for n in others if (n > own) == is_later] for is_later in (False, True)]
    neighbours = [(frames[place].planes, views[place] @ matrix) for place in others]
    overlays = find_overlays(frame.copy, sides, area)
    return frame.picture, move_picture((frame.planes, matrix), neighbours, area, overlays, problem.layout)


def _find_area(tracks: Sequence[_Tracked], shape: tuple[int, ...], problem: Problem) -> Box:
    """Return the part of the frame that moves: all but the guard rows, and the sides that are black throughout."""
    lengths = np.repeat(shape, 2)
    bars = np.min([each.borders for each in tracks], axis=0)
    bars = np.where((bars > 0) & (bars < _MAX_BAR_SHARE * lengths), bars + _SOFT_EDGE * problem.scale, 0)
    top, bottom, left, right = np.maximum(bars, problem.scale * np.array(_list_guard_sides(problem))).tolist()
    down, across = problem.layout.chroma_step
    bottom = (shape[0] - bottom) // down * down if bottom else shape[0]
    right = (shape[1] - right) // across * across if right else shape[1]
    return math.ceil(top / down) * down, bottom, math.ceil(left / across) * across, right
