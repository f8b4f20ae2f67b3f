"""Finds a film's rate, and how it was transferred, in runs of frames from across a file."""

from collections.abc import Sequence
from itertools import pairwise, product
from operator import attrgetter
from typing import NamedTuple, get_args

import numpy as np

from vidrestore.cadences import FilmCadence, Method
from vidrestore.damage.scan import cuts
from vidrestore.damage.scan.fields import FieldCopies
from vidrestore.damage.scan.film import model
from vidrestore.damage.scan.film.model import PHASES, WINDOW
from vidrestore.frames import FieldOrder, Floats

USUAL_RATES = (18.0, 16.0, 50 / 3, 20.0, 24.0, 25.0, 30.0)
"""Of home film, of projectors that keep in step with a television camera, of the cinema, and of video."""

_DRAWN_RATES = (6.0, 8.0, 25 / 3, 10.0, 12.0, 12.5, 15.0)  # of cartoons on twos, threes and fours
_MIN_RATE = 13.0
_RATE_SPACING = 0.025
_OTHER_RATES = tuple(
    rate
    for rate in (round(_MIN_RATE * (1 + _RATE_SPACING) ** number, 2) for number in range(1, 24))
    if all(abs(rate / other - 1) > _RATE_SPACING for other in (*USUAL_RATES, *_DRAWN_RATES))
)
_MAX_STEP = 0.97
_MAX_BLENDED_STEP = 0.87  # with fewer slots to spare, the frames cannot be told from their mixes
_MAX_ODD_BLENDED_STEP = 0.72  # the same, at a rate that is not usual
_PIECE_FRAMES = 20  # over which a cadence must keep its phase
_MIN_TELLING_SHARE = 0.3  # of the pieces
_MIN_BLENDED_SHARE = 0.5  # the same: one sudden turn of the camera looks like a fade's
_SCREENED_FRAMES = 4
_MAX_UNEVEN_RATIO = 0.55  # of the least change among those frames to the greatest
_MAX_FADED_RATIO = 0.8
_MIN_UNEVEN_SHARE = 0.3  # of the groups of such frames
_MAX_WHOLE_FRAME_COMBING = 0.3  # of the change between the fields of two frames
_MIN_FLASH_LEVELS = 8.0
_MAX_FLASH_SHARE = 0.05  # of the fields
_NEAR_BEST = 0.97
_LUCK_EXPONENT = 0.002
_USUAL_RATE_BONUS = 1.04
_REPEAT_BONUS = 1.03
_PULLDOWN_BONUS = 1.08


class Search(NamedTuple):
    """The `methods` that are tried, and the evidence that a cadence needs.

    Its gain over video, as `model.measure_costs` counts, must exceed `min_gain`. It must also have `min_steady_share`
    of the gain that there would be if each window could choose its own cadence, as suits a cartoon's uneven holds.
    Noise adds up to `chance_gain` to that.
    """

    methods: tuple[Method, ...] = get_args(Method)
    min_gain: float = 0.12
    min_steady_share: float = 0.86
    chance_gain: float = 0.03
    expects_film: bool = False


UNASKED = Search()
REPEATS_ONLY = Search(("repeat",))
KNOWN_BLENDS = Search(min_gain=0.04, expects_film=True)
"""Where `blends` has found a converter's beat."""
VOUCHED = Search(min_gain=0.015, min_steady_share=0.4, chance_gain=0, expects_film=True)
"""Where the user has asked for the film's rate."""


class _Candidate(NamedTuple):
    rate: float
    method: Method


class _Fit(NamedTuple):
    """A candidate's `gains` in each piece, its `total` gain over video, and a `score` that adds its own odds."""

    candidate: _Candidate
    gains: Floats
    total: float
    score: float


def has_uneven_changes(runs: Sequence[Sequence[FieldCopies]], order: FieldOrder, *, fades: bool = False) -> bool:
    """Return whether short runs move by fits and starts, as transferred film does. It is a cheap test.

    Where there may be `fades` that nothing else would find, less is enough.
    """
    ratio = _MAX_FADED_RATIO if fades else _MAX_UNEVEN_RATIO
    uneven = [changes.min() < ratio * changes.max() for changes in _list_changes(runs, order)]
    return bool(uneven) and bool(np.mean(uneven) >= _MIN_UNEVEN_SHARE)


def has_flashes(runs: Sequence[Sequence[FieldCopies]]) -> bool:
    """Say whether some fields are far brighter than those around. A strobe's beat would pass for a blend's."""
    means = [np.array([float(field.mean()) for frame in run for field in frame.fine]) for run in runs if len(run) > 1]
    spikes = [own[2:-2] - np.maximum(own[:-4], own[4:]) > _MIN_FLASH_LEVELS for own in means]
    return bool(spikes and np.concatenate([[False], *spikes]).mean() > _MAX_FLASH_SHARE)


def has_whole_frames(runs: Sequence[Sequence[FieldCopies]], order: FieldOrder) -> bool:
    """Return whether the picture changes only between stored frames, whose fields have this order, and not in them."""
    changes = np.reshape(_list_changes(runs, order), (-1, 2 * _SCREENED_FRAMES - 1))
    return bool(len(changes)) and bool(changes[:, ::2].mean() < _MAX_WHOLE_FRAME_COMBING * changes[:, 1::2].mean())


def _list_changes(runs: Sequence[Sequence[FieldCopies]], order: FieldOrder) -> list[Floats]:
    """Return the relative sizes of the changes from slot to slot, in each group of _SCREENED_FRAMES."""
    length = _SCREENED_FRAMES
    groups = (run[start : start + length] for run in runs for start in range(0, len(run) - length + 1, length))
    windows = ([slot for frame in group for slot in model.cut_slots(frame, order)] for group in groups)
    return [model.pool_tiles(model.multiply_changes(window)).diagonal() for window in windows]


def fit_cadence(
    runs: Sequence[Sequence[FieldCopies]], frame_rate: float, order: FieldOrder, search: Search = UNASKED
) -> FilmCadence | None:
    """Return the cadence that explains the runs, if it is a film's and neither 3:2 nor 2:2 pulldown."""
    fields = order != "progressive"
    slot_rate = frame_rate * (2 if fields else 1)
    pieces = [piece for run in runs for shot in _split_at_cuts(run) for piece in _pool_pieces(shot, order)]
    candidates = _list_candidates((*USUAL_RATES, *_DRAWN_RATES), search.methods, slot_rate)
    if not (pieces and candidates):
        return None
    fits, free = _fit_candidates(pieces, candidates, slot_rate, fields)
    best = max(fits, key=attrgetter("score"))
    # Repeats show at any rate near their own, but a fade only at its own.
    tries_fades = search.expects_film and best.gains.mean() <= search.min_gain
    method = "fade" if tries_fades else best.candidate.method
    if (best.score > 0 or tries_fades) and (others := _list_candidates(_OTHER_RATES, [method], slot_rate)):
        best = max(best, *_fit_candidates(pieces, others, slot_rate, fields)[0], key=attrgetter("score"))
    min_share = _MIN_BLENDED_SHARE
    if best.candidate.method == "repeat":  # of 24 frames in 25, most pieces have no repeat
        min_share = _MIN_TELLING_SHARE * min((1 - best.candidate.rate / slot_rate) * WINDOW, 1)
    if (
        _is_known_otherwise(best.candidate, slot_rate, fields)
        or np.mean(best.gains > search.min_gain) < min_share
        or best.total < search.min_steady_share * free - search.chance_gain * len(pieces)
    ):
        return None
    rate, method = best.candidate
    return FilmCadence(round(rate, 3), rate / slot_rate, method, order)


def _split_at_cuts(run: Sequence[FieldCopies]) -> list[Sequence[FieldCopies]]:
    """Return a run's shots. A cut must stand out from all of the run, since among repeats any change stands out."""
    sizes = [cuts.measure_change(old.coarse[0], new.coarse[0]) for old, new in pairwise(run)]
    starts = [index + 1 for index, size in enumerate(sizes) if cuts.is_jump(size, sizes[:index] + sizes[index + 1 :])]
    return [run[start:stop] for start, stop in pairwise([0, *starts, len(run)])]


def _pool_pieces(run: Sequence[FieldCopies], order: FieldOrder) -> list[list[Floats]]:
    """Return the pooled products of each window, for each piece of a run."""
    pieces = []
    for numbers in np.array_split(np.arange(len(run)), max(round(len(run) / _PIECE_FRAMES), 1)):
        slots = [slot for number in numbers for slot in model.cut_slots(run[number], order)]
        windows = (slots[start : start + WINDOW] for start in range(len(slots) - WINDOW + 1))
        if len(slots) >= WINDOW + 2:
            pieces.append([model.pool_tiles(model.multiply_changes(window)) for window in windows])
    return pieces


def _list_candidates(rates: Sequence[float], methods: Sequence[Method], slot_rate: float) -> list[_Candidate]:
    return [
        _Candidate(rate, method)
        for rate, method in product(rates, methods)
        if rate / slot_rate <= _get_max_step(rate, method)
    ]


def _get_max_step(rate: float, method: Method) -> float:
    if method == "repeat":
        return _MAX_STEP
    return _MAX_ODD_BLENDED_STEP if rate in _OTHER_RATES else _MAX_BLENDED_STEP


def _fit_candidates(
    pieces: Sequence[Sequence[Floats]], candidates: Sequence[_Candidate], slot_rate: float, fields: bool
) -> tuple[list[_Fit], float]:
    """Return each candidate's fit, and the gain that there would be if each window could choose its own."""
    steps = np.array([candidate.rate / slot_rate for candidate in candidates])
    tables = [model.predict_film(rate / slot_rate, method, fields=fields) for rate, method in candidates]
    predictions = model.Predictions(*map(np.array, zip(*tables, strict=True)))
    by_phase, free = zip(*(_follow_piece(piece, predictions, steps, fields) for piece in pieces), strict=True)
    peaks = np.max(by_phase, axis=2)
    # Smooth motion suits a fade at any phase, so only the lead over the other phases counts.
    gains = np.maximum(np.minimum(peaks, peaks - np.mean(by_phase, axis=2)), 0)
    # A rate that fits at few phases owes more to luck: 16 frames a second can pass for 16.67 for half a second.
    luck = np.mean(by_phase >= (peaks - (1 - _NEAR_BEST) * gains)[..., None], axis=2) ** _LUCK_EXPONENT
    scores = (np.maximum(peaks, 0) * luck).sum(axis=0) * [
        _find_bonus(candidate, slot_rate, fields) for candidate in candidates
    ]
    return list(map(_Fit, candidates, gains.T, np.maximum(peaks, 0).sum(axis=0).tolist(), scores.tolist())), float(
        np.maximum(free, 0).sum()
    )


def _follow_piece(
    windows: Sequence[Floats], predictions: model.Predictions, steps: model.Doubles, fields: bool
) -> tuple[Floats, float]:
    """Return the mean gain of each candidate at each phase, and the mean of each window's best gain."""
    totals, free = np.zeros((len(steps), PHASES), np.float32), 0.0
    for start, pooled in enumerate(windows):
        gains = model.measure_gains(pooled, predictions, fields=fields)
        phases = np.arange(PHASES) + np.rint(start * steps[:, None] * PHASES).astype(int)
        totals += np.take_along_axis(gains, phases % PHASES, axis=1)
        free += float(gains.max())
    return np.asarray(totals / len(windows), np.float32), free / len(windows)


def _find_bonus(candidate: _Candidate, slot_rate: float, fields: bool) -> float:
    """Return the factor on a candidate's gain that lets the likelier of two equal ones win."""
    bonus = 1.0 if candidate.rate in _OTHER_RATES else _USUAL_RATE_BONUS
    if candidate.method == "repeat":
        bonus *= _PULLDOWN_BONUS if _is_known_otherwise(candidate, slot_rate, fields) else _REPEAT_BONUS
    return bonus


def _is_known_otherwise(candidate: _Candidate, slot_rate: float, fields: bool) -> bool:
    """Return whether a candidate is a cartoon's, or a pulldown that the scan matches by itself."""
    slots = round(slot_rate / candidate.rate, 2)
    is_pulldown = fields and (slots <= 2 or slots == 2.5)
    return candidate.rate in _DRAWN_RATES or (candidate.method == "repeat" and is_pulldown)
