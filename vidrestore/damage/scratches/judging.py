"""Tells a scratch from a pole, a wire or a fold, by how it behaves over the pictures around.

What stands in the scene keeps its look and moves with the scene, or faster and steadily if it is nearer. A scratch
belongs to the film's path through a machine, so it trembles or sways by itself, and each frame is cut differently.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scratches.following import PicturePair, follow_line, take_median
from vidrestore.damage.scratches.lines import BandedPicture, Trace

MIN_COVERAGE = 0.55
"""The share of the height that a line must cover to be judged at all, unless the film is known to be worn."""
MIN_COVERAGE_IF_WORN = 0.3
_MIN_USUAL_COVERAGE = 0.4  # along its course
_FULL_COVERAGE = 0.75
_MIN_STEPS = 3
_MIN_FLICKER = 1.0
_MIN_FLICKER_SHARE = 0.3  # of the steps: a film's frame may be held for three pictures
_ERRORS_IGNORED = 2.0  # standard errors of each step
_MIN_REVERSAL = 0.15  # columns that a trembling line moves against its main direction
_MIN_TREMBLE = 0.18  # columns by which a step that the scene does not explain differs from the last
_MIN_OWN_SHARE = 0.5  # of a line's motion, that the scene must leave unexplained
_MAX_PARALLAX = 3.0  # how much faster than the scene a near thing may shake
_MIN_TRAVEL = 1.0  # columns, against the scene
_MIN_SWAY = 0.5  # columns, away from a steady course
_MAX_DRIFT = 1.5  # columns from one picture to the next, in the mean
_MAX_LEAN_CHANGE = 0.5  # over the travel: what hangs or is rooted swings, and a scratch slides
_CROWD_COLUMNS = 40
_MIN_CROWD = 3  # other lines that near, as in a fence or a curtain

Series = NDArray[np.float64]


class _Course(NamedTuple):
    """A line's steps in columns, their errors, and the scene's steps as (whole, left, right) rows."""

    shifts: Series
    errors: Series
    scene: Series


def find_scratches(picture: BandedPicture, pairs: Mapping[int, PicturePair], is_worn: bool) -> list[Trace]:
    """Return the lines of a picture that are scratches. `pairs` are those of its shot, by their offset from it.

    Less evidence is enough on a film that `is_worn`: one known to have scratches.
    """
    least = MIN_COVERAGE_IF_WORN if is_worn else MIN_COVERAGE
    if picture.best_coverage < least:
        return []
    judged = (number for number, trace in enumerate(picture.traces) if trace.coverage >= least)
    return [picture.traces[number] for number in judged if _is_scratch(picture, number, pairs, is_worn)]


def _is_scratch(picture: BandedPicture, number: int, pairs: Mapping[int, PicturePair], is_worn: bool) -> bool:
    followed = follow_line(pairs, number)
    if len(followed) < _MIN_STEPS:
        return False
    shifts, errors, flickers = np.array([(step.shift, step.error, step.flicker) for *_, step in followed]).T
    coverage = take_median(np.array([trace.coverage for _, trace, _ in followed]))
    if coverage < _MIN_USUAL_COVERAGE:
        return False
    if np.count_nonzero(flickers > _MIN_FLICKER) >= max(_MIN_FLICKER_SHARE * len(flickers), _MIN_STEPS):
        return True
    turns_back = _measure_reversal(shifts, errors) > _MIN_REVERSAL
    may_tremble = turns_back and _measure_tremble(shifts, errors) > _MIN_TREMBLE
    travel = float(np.ptp(np.cumsum([0, *shifts])))
    leans = np.array([trace.lean for _, trace, _ in followed])
    may_slide = (
        coverage >= _FULL_COVERAGE
        and (is_worn or _measure_sway(shifts) > _MIN_SWAY)
        and abs(shifts).mean() < _MAX_DRIFT
        and np.ptp(leans) < _MAX_LEAN_CHANGE * max(travel, _MIN_TRAVEL)
        and not _is_crowded(picture, picture.traces[number])
    )
    if not (may_tremble or may_slide):
        return False
    scene = [pair.measure_scene_shifts(trace) for pair, trace, _ in followed]
    is_known = np.array([each is not None for each in scene])
    if np.count_nonzero(is_known) < _MIN_STEPS:
        return is_worn and may_tremble
    course = _Course(shifts[is_known], errors[is_known], np.array([each for each in scene if each]).T)
    return (may_tremble and _trembles_alone(course)) or (may_slide and _slides_alone(course))


def _trembles_alone(course: _Course) -> bool:
    """Say whether a line's unsteadiness is its own, whichever part of the scene it is held against."""
    least = max(_MIN_TREMBLE, _MIN_OWN_SHARE * _measure_tremble(course.shifts, course.errors))
    for scene in course.scene:
        unsteady = np.diff(scene)
        gain = np.clip(unsteady @ np.diff(course.shifts) / (unsteady @ unsteady + 1e-6), 0, _MAX_PARALLAX)
        if _measure_tremble(course.shifts - gain * scene, course.errors) < least:
            return False
    return True


def _slides_alone(course: _Course) -> bool:
    """Say whether a line moves over a still scene, or stays behind a moving one."""
    speed = abs(course.shifts).mean()
    for scene in course.scene:
        if np.ptp(np.cumsum([0, *(course.shifts - scene)])) < _MIN_TRAVEL:
            return False
        is_still = np.ptp(np.cumsum([0, *scene])) < _MIN_TRAVEL / 2
        if not is_still and speed > _MIN_OWN_SHARE * abs(scene).mean():
            return False
    return True


def _measure_reversal(shifts: Series, errors: Series) -> float:
    """Return the columns that a line surely moves in the direction that it takes less."""
    sure = np.maximum(abs(shifts) - _ERRORS_IGNORED * errors, 0)
    return float(min(sure[shifts > 0].sum(), sure[shifts < 0].sum()))


def _measure_tremble(shifts: Series, errors: Series) -> float:
    """Return the columns by which a step differs from the last, beyond what its error explains, as a root mean square.

    The largest differences are cut down to the next, since they may come from a single jolt.
    """
    changes = np.sort(np.square(np.diff(shifts)))
    changes = np.minimum(changes, changes[-2 - len(changes) // 8])
    return float(max(changes.mean() - 2 * (_ERRORS_IGNORED * take_median(errors)) ** 2, 0) ** 0.5)


def _measure_sway(shifts: Series) -> float:
    """Return the columns over which a line strays from a steady course."""
    return float(np.ptp(np.cumsum([0, *(shifts - shifts.mean())])))


def _is_crowded(picture: BandedPicture, trace: Trace) -> bool:
    near = (other for other in picture.traces if abs(other.column - trace.column) < _CROWD_COLUMNS)
    return sum(other.coverage >= _FULL_COVERAGE for other in near) > _MIN_CROWD
