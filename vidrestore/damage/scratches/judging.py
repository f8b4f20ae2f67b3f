"""Tells a scratch from a pole, a wire or a fold, by how it behaves over the pictures around.

What stands in the scene keeps its look and shakes with the scene, though it may pass faster if it is nearer, or swing.
A scratch belongs to the film's path through a machine, so it trembles or sways by itself and with no fixed end, and
each frame is cut differently.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scratches.following import Link, PicturePair, follow_line, take_median
from vidrestore.damage.scratches.lines import BandedPicture, Trace

_MIN_USUAL_COVERAGE = 0.4  # along its course
_FULL_COVERAGE = 0.7
_PLAINER_COVERAGE = 0.2
_MIN_STEPS = 3
_MIN_FLICKER_SHARE = 0.3  # of the steps: a film's frame may be held for three pictures
_MAX_ALTERNATION_SHARE = 0.5  # the change over two steps, over that of one
_ERRORS_IGNORED = 1.7  # standard errors of each step
_MIN_REVERSAL = 0.15  # columns that a trembling line moves against its main direction
_MIN_TREMBLE = 0.18  # columns
_MAX_SPEED_SHARE = 0.6  # of a moving scene's, for a line to stay behind it
_PARALLAXES = (0.7, 3.0)  # the least and the most that a thing shakes, over what the scene does
_MIN_TRAVEL = 1.0  # columns, against the scene
_MAX_STILL_SHIFT = 0.06  # columns from one picture to the next
_MAX_SWING_ROUGHNESS = 0.8  # the spread of the changes between steps, over that of the steps
_PARTS = 6  # of the height
_MAX_ANCHOR_SHARE = 0.5  # of the motion of the part that moves most
# A step is a jump if it differs from the usual one by so many columns, and this multiple of what others do.
_MIN_JUMP = 1.5
_JUMP_FACTOR = 4.0

Series = NDArray[np.float64]


class Proof(NamedTuple):
    """The least evidence on which a line counts as a scratch.

    `coverage` is a share of the height, `flicker` is as in `Step`, and `sway` is in columns. Motion counts only over
    so many `steps`, of at most `drift` columns in the mean; and where the scene leaves `own_share` of its unsteadiness
    unexplained, has at most this `correlation` with it, and is at most `scene_ratio` times as unsteady. On a film that
    `is_worn` a bare scene is no obstacle, and one that `is_vouched` for loses even the lines that keep a steady course.
    """

    coverage: float = 0.55
    flicker: float = 0.9
    sway: float = 0.5
    steps: int = 5
    drift: float = 0.7
    own_share: float = 0.6
    correlation: float = 1.0
    scene_ratio: float = math.inf
    is_worn: bool = False
    is_vouched: bool = False


IN_SAMPLES = Proof()
IF_NOT_FOUND = Proof(sway=math.inf, steps=10, own_share=0.8, correlation=0.6, scene_ratio=1.0)
IF_FOUND = Proof(coverage=0.3, flicker=0.65, sway=0.3, drift=1.2, is_worn=True)
IF_FORCED = IF_FOUND._replace(is_vouched=True)


def find_scratches(picture: BandedPicture, pairs: Mapping[int, PicturePair], proof: Proof) -> list[Trace]:
    """Return the lines of a picture that are scratches. `pairs` are those of its shot, by their offset from it."""
    if picture.best_coverage < proof.coverage:
        return []
    judged = ((number, trace) for number, trace in enumerate(picture.traces) if trace.coverage >= proof.coverage)
    found = [trace for number, trace in judged if _is_scratch(follow_line(pairs, number), proof)]
    return [trace for trace in found if not _is_gap(trace, picture.traces, found)]


def _is_gap(trace: Trace, traces: Sequence[Trace], found: Sequence[Trace]) -> bool:
    """Say whether a line may be only the gap beside a plainer one that belongs to the scene."""
    plainer = (other for other in traces if other.coverage > trace.coverage + _PLAINER_COVERAGE)
    return trace.may_be_gap_beside(other for other in plainer if not any(other is each for each in found))


def _is_scratch(course: Sequence[Link], proof: Proof) -> bool:
    if len(course) < _MIN_STEPS or len(course := _drop_jumps(course)) < _MIN_STEPS:
        return False
    coverage = take_median(np.array([link.trace.coverage for link in course]))
    if coverage < _MIN_USUAL_COVERAGE:
        return False
    shifts, errors, flickers = np.array([link.step for link in course]).T
    is_crowded = any(link.crowd for link in course)
    # One slat of a fence is easily mistaken for the next, so a line among its like proves nothing about the film.
    if is_crowded and (len(course) < proof.steps or not proof.is_worn):
        return False
    flickering = np.count_nonzero(flickers > (IN_SAMPLES if is_crowded else proof).flicker)
    if flickering >= max(_MIN_FLICKER_SHARE * len(course), _MIN_STEPS) and not _alternates(course):
        return True
    if len(course) < proof.steps or abs(shifts).mean() > proof.drift:
        return False
    error = take_median(errors)
    least_sway = max(proof.sway, _ERRORS_IGNORED * 2 * error)
    may_tremble = _measure_reversal(shifts, errors) > _MIN_REVERSAL and _measure_tremble(shifts, error) > _MIN_TREMBLE
    may_slide = coverage >= _FULL_COVERAGE and (proof.is_worn or _measure_sway(shifts) > least_sway)
    may_slide = may_slide and not is_crowded
    if not (may_tremble or may_slide) or _swings(course, shifts):
        return False
    scenes = [link.pair.measure_scene_shifts(link.trace) for link in course]
    is_known = np.array([scene is not None for scene in scenes])
    if np.count_nonzero(is_known) < _MIN_STEPS:
        return proof.is_worn and may_tremble and not is_crowded
    shifts, parts = shifts[is_known], list(np.array([scene for scene in scenes if scene]).T)
    if _measure_tremble(shifts, error) > _MIN_TREMBLE:
        crowds = np.array([link.measure_crowd_shift() for link in course])[is_known]
        if not _is_own_motion(shifts, [*parts, crowds], lambda series: _measure_tremble(series, error), proof):
            return False
        if may_tremble:
            return True
    return may_slide and _slides_alone(shifts, parts, least_sway, proof)


def _alternates(course: Sequence[Link]) -> bool:
    """Say whether a line only goes back and forth between two looks, as a fine pattern does between the two fields."""
    contrasts = np.array([link.trace.contrasts for link in course])
    adjacent, apart = (abs(contrasts[lag:] - contrasts[:-lag]).mean() for lag in (1, 2))
    return bool(apart < _MAX_ALTERNATION_SHARE * adjacent)


def _is_own_motion(shifts: Series, parts: Sequence[Series], measure: Callable[[Series], float], proof: Proof) -> bool:
    """Say whether a line's unsteadiness, by some `measure`, remains whichever part of the scene it is held against."""
    own = measure(shifts)
    if measure(parts[0]) > proof.scene_ratio * (own + 1e-6):
        return False
    for scene in parts:
        unsteady = scene - scene.mean()
        fitted = np.clip(unsteady @ shifts / (unsteady @ unsteady + 1e-6), *_PARALLAXES)
        if unsteady @ shifts > proof.correlation * len(shifts) * scene.std() * shifts.std() + 1e-6:
            return False
        if min(measure(shifts - scene), measure(shifts - fitted * scene)) < proof.own_share * own:
            return False
    return True


def _slides_alone(shifts: Series, parts: Sequence[Series], least_sway: float, proof: Proof) -> bool:
    """Say whether a line moves smoothly against the scene, and not as a near thing would.

    One that keeps its place over a moving scene may be fixed to the camera, or followed by it.
    """
    if any(_measure_travel(shifts - scene) < _MIN_TRAVEL for scene in parts):
        return False
    if all(take_median(abs(scene)) < _MAX_STILL_SHIFT for scene in parts):
        return proof.is_vouched or _measure_sway(shifts) > least_sway
    if any(abs(shifts).mean() > _MAX_SPEED_SHARE * abs(scene).mean() for scene in parts):
        return False
    if _measure_sway(shifts) <= least_sway:
        return proof.is_vouched
    return _is_own_motion(shifts, parts, _measure_sway, proof)


def _swings(course: Sequence[Link], shifts: Series) -> bool:
    """Say whether a line moves smoothly, and one part much less than the rest, as where it hangs or is rooted."""
    if np.diff(shifts).std() > _MAX_SWING_ROUGHNESS * shifts.std():
        return False
    centres = np.array([link.trace.centres for link in course])
    offsets = (centres - np.median(centres, axis=0)).reshape(len(course), _PARTS, -1)
    spreads = np.median(offsets, axis=2).std(axis=0)
    return bool(spreads.min() < _MAX_ANCHOR_SHARE * spreads.max())


def _drop_jumps(course: Sequence[Link]) -> list[Link]:
    """Return a course without the few steps that are far longer than the rest: they led to some other line."""
    shifts = np.array([link.step.shift for link in course])
    misses = abs(shifts - take_median(shifts))
    limit = _MIN_JUMP + _JUMP_FACTOR * take_median(misses)
    return [link for link, miss in zip(course, misses, strict=True) if miss < limit]


def _measure_reversal(shifts: Series, errors: Series) -> float:
    """Return the columns that a line surely moves in the direction that it takes less."""
    sure = np.maximum(abs(shifts) - _ERRORS_IGNORED * errors, 0)
    return float(min(sure[shifts > 0].sum(), sure[shifts < 0].sum()))


def _measure_tremble(shifts: Series, error: float) -> float:
    """Return the columns by which a step differs from the last, beyond its `error`, as a root mean square.

    The largest differences are cut down to the next, since they may come from a single jolt.
    """
    changes = np.sort(np.square(np.diff(shifts)))
    changes = np.minimum(changes, changes[-2 - len(changes) // 8])
    return float(max(changes.mean() - 2 * (_ERRORS_IGNORED * error) ** 2, 0) ** 0.5)


def _measure_travel(shifts: Series) -> float:
    """Return the columns over which a line ranges."""
    return float(np.ptp(np.cumsum([0, *shifts])))


def _measure_sway(shifts: Series) -> float:
    """Return the columns over which a line strays from a steady course."""
    return _measure_travel(shifts - shifts.mean())
