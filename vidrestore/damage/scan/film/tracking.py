"""Follows a film's phase along a stream, and says of each slot which film frames it shows.

The phase may drift at little cost, as a projector's does, and jump or give way to video at great cost, as at an edit.
Each slot takes the phase of the cheapest path through the slots near it, so it never matters where the stream began.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.cadences import FilmCadence
from vidrestore.damage.scan.fields import FieldCopies
from vidrestore.damage.scan.film import model
from vidrestore.damage.scan.film.model import PHASES, WINDOW, Doubles, Tiles
from vidrestore.frames import Floats, Mask
from vidrestore.parallel.neighbours import attach_neighbours

_PATH_REACH = 16  # slots
_MISFIT_REACH = 4  # slots
REACH = WINDOW + _PATH_REACH + _MISFIT_REACH + 1
"""The slots on each side that a slot's place depends on."""

# Costs, as `model.measure_costs` counts.
_REPEAT_DRIFT_COST = 0.01  # for each of PHASES
_BLEND_DRIFT_COST = 0.03  # the same: a blend's shares need a steady phase
_JUMP_COST = 0.6
_CHANGE_TO_VIDEO_COST = 1.0  # or back
_VIDEO_COST = 0.03  # for each slot, so that film goes on through a still scene
_VOUCHED_VIDEO_COST = 0.2
_VIDEO = PHASES  # the last state
# Repeats need not keep to the phase where they are plain, as they are at the slip of a projector or at an edit.
_MIN_PLAIN_RATIO = 4.0  # of the film's changes over a repeat's
_PLAIN_REPEAT = 0.3  # of the way from the one to the other, on a scale of ratios
_PLAIN_CHANGE = 0.7
# A tile is a misfit if its error exceeds the sum of these.
_MAX_NOISE_RATIO = 4.0  # over the median tile's error
_MAX_CHANGE_SHARE = 0.25  # of the tile's mean change
_MAX_ALIASED_SHARE = 0.6  # the same, for fields: fine detail that moves sets the two parities apart
_MAX_DETAIL_SHARE = 0.03  # of the tile's variance: jitter and a codec err most at edges
_MAX_ERROR = 2.0  # squared levels
_MIN_SPARE = 0.1  # of a slot's noise must be left after the fit, for its error to mean anything
_MIN_LASTING_SLOTS = 4  # with a misfit in one tile, as under a ticker
_TALL_PATCH = np.ones((3, 1), np.uint8)  # tiles: a dropout is flatter


class Place(NamedTuple):
    """Where a slot lies in the film.

    It `starts` a film frame if the slot before shows another one most. `offset` is its time after the middle of its
    own, in film frames. It shows a `share` of the next frame too or, if that is negative, of the one before. A slot
    that does not fit the film, such as one of video, is not `is_film`, and the rest means nothing.
    """

    is_film: bool
    starts: bool
    offset: float
    share: float


class _Evidence(NamedTuple):
    """A slot, and the window around it, in which `lead` slots come first. State 0 has its `phase` in that window."""

    tiles: Tiles
    products: Floats | None
    lead: int
    phase: int
    costs: Doubles


def track_film(
    frames: Iterable[FieldCopies], cadence: FilmCadence, first: int, *, vouched: bool = False
) -> Iterator[Place]:
    """Yield the place of each slot of the stored frames from number `first` on.

    Where the user has `vouched` for film, only plain video is taken for something else.
    """
    slots = (slot for frame in frames for slot in model.cut_slots(frame, cadence.order))
    windows = enumerate(attach_neighbours(slots, WINDOW - 1), 2 * first // cadence.slot_fields)
    video_cost = _VOUCHED_VIDEO_COST if vouched else _VIDEO_COST
    evidence = (_weigh_window(number, *near, cadence, video_cost) for number, near in windows)
    placed = (_place_slot(*near, cadence) for near in attach_neighbours(evidence, _PATH_REACH))
    is_strict = cadence.is_blended and not vouched
    for before, (place, misfits), after in attach_neighbours(placed, _MISFIT_REACH):
        around = np.array([misfits, *(other for _, other in before + after)])
        if cadence.is_blended and before and before[-1][0].is_film:
            # Where the two nearest frames are mixed evenly, the paths of two slots may count the change differently.
            passed = cadence.step - (place.offset - before[-1][0].offset)
            place = place._replace(starts=passed > 0.5)
        yield place._replace(is_film=place.is_film and not _is_overlaid(around, is_strict))


def _weigh_window(
    number: int, before: list[Tiles], slot: Tiles, after: list[Tiles], cadence: FilmCadence, video_cost: float
) -> _Evidence:
    lead = min(max(WINDOW // 2, WINDOW - 1 - len(after)), len(before))
    window = [*before[len(before) - lead :], slot, *after][:WINDOW]
    if len(window) < WINDOW:
        return _Evidence(slot, None, lead, 0, np.zeros(PHASES + 1))
    fields, products = cadence.order != "progressive", model.multiply_changes(window)
    predictions = model.predict_film(cadence.step, cadence.method, fields=fields)
    gains = model.measure_gains(model.pool_tiles(products), predictions, fields=fields)
    phase = round((number - lead) * cadence.step * PHASES) % PHASES
    return _Evidence(slot, products, lead, phase, np.append(-np.roll(gains, -phase), video_cost))


def _place_slot(
    before: Sequence[_Evidence], own: _Evidence, after: Sequence[_Evidence], cadence: FilmCadence
) -> tuple[Place, Mask]:
    """Return a slot's place on the cheapest path, and the tiles that go against it."""
    moves, totals = _build_move_costs(cadence.is_blended), own.costs.copy()
    for side in (before, after[::-1]):
        path = np.zeros(PHASES + 1)
        for other in side:
            path = (moves + (path + other.costs)).min(axis=1)
        totals += path
    state = int(totals.argmin())
    if state == _VIDEO or own.products is None:
        return Place(False, True, 0.0, 0.0), np.zeros(own.tiles.grid, bool)
    times = ((state + own.phase) % PHASES + 0.5) / PHASES + cadence.step * np.arange(WINDOW)
    positions = model.find_positions(times, cadence.step, cadence.method)
    time = float(times[own.lead])
    frame = math.floor(time + 0.5)
    place = Place(True, bool(time - cadence.step < frame - 0.5), time - frame, float(positions[own.lead] - frame))
    if not cadence.is_blended:
        changes = _follow_plain_repeats(own.products, np.diff(positions) > 0, cadence.step)
        positions = np.cumsum([0.0, *changes])
        starts = bool(changes[own.lead - 1]) if own.lead else True
        place = place._replace(starts=starts, offset=place.offset + (place.starts - starts if own.lead else 0))
    return place, _find_misfits(own.tiles, own.products, positions, own.lead, cadence)


def _follow_plain_repeats(products: Floats, predicted: Mask, step: float) -> Mask:
    """Return whether the film frame changes between each two slots of a window: as is plain, or else as predicted."""
    sizes, fewest = model.pool_tiles(products).diagonal(), math.floor(step * len(predicted))
    repeat, change = np.sort(sizes)[[0, -max(fewest, 1)]]
    if fewest + 1 >= len(predicted) or change < _MIN_PLAIN_RATIO * repeat:  # there may be no repeat among them
        return predicted
    ranks = np.log(sizes / repeat) / np.log(change / repeat)
    return np.asarray((ranks > _PLAIN_CHANGE) | (predicted & (ranks > _PLAIN_REPEAT)))


@cache
def _build_move_costs(is_blended: bool) -> Doubles:
    """Return the cost of going from each state to each other."""
    apart = abs(np.subtract.outer(np.arange(PHASES), np.arange(PHASES)))
    drifts = np.minimum(apart, PHASES - apart) * (_BLEND_DRIFT_COST if is_blended else _REPEAT_DRIFT_COST)
    costs = np.pad(np.minimum(drifts, _JUMP_COST), (0, 1), constant_values=_CHANGE_TO_VIDEO_COST)
    costs[_VIDEO, _VIDEO] = 0
    return np.asarray(costs)


def _find_misfits(tiles: Tiles, products: Floats, positions: Doubles, index: int, cadence: FilmCadence) -> Mask:
    """Return the tiles in which a slot differs from what any film frames at its window's positions would give."""
    shares = model.weigh_frames(positions)
    residual = (np.eye(WINDOW) - shares @ np.linalg.pinv(shares, 0.01))[index]
    if (spare := residual @ residual) < _MIN_SPARE:
        return np.zeros(tiles.grid, bool)
    from_changes = np.cumsum(residual)[:-1]
    errors = 2 * np.einsum("tij,i,j->t", products, from_changes, from_changes) / spare
    allowed = (
        _MAX_NOISE_RATIO * min(float(np.median(errors)), model.MAX_QUIET_CHANGE)
        + (_MAX_CHANGE_SHARE if cadence.order == "progressive" else _MAX_ALIASED_SHARE)
        * np.einsum("tii->t", products)
        / (WINDOW - 1)
        + _MAX_DETAIL_SHARE * np.square(tiles.samples).mean(axis=1)
        + _MAX_ERROR
    )
    return np.asarray(errors > allowed).reshape(tiles.grid)


def _is_overlaid(misfits: Mask, is_strict: bool) -> bool:
    """Return whether something that is no film shows in a slot, given its misfits and then those of its neighbours.

    Dropouts are flat and do not last. They count only if it `is_strict`, and they are in most slots.
    """
    is_tall = cv2.erode(misfits[0].astype(np.uint8), _TALL_PATCH, borderValue=0).any() or misfits[0].mean() > 0.5
    is_lasting = misfits.sum(axis=0).max() >= _MIN_LASTING_SLOTS
    return bool(is_tall or is_lasting or (is_strict and misfits.any(axis=(1, 2)).mean() > 0.5))
