"""Which fields show the same moment, and in what order: the cadence that best explains a run of frames.

Two consecutive frames can be woven in four ways, and a weave combs more the further apart in time its fields are.
Each cadence predicts which weaves comb. Noise, vertical detail and a misplaced field add the same to all four,
so only their differences are used. The cheapest path through the cadences, which may change at little cost at a cut
and at great cost elsewhere, gives each frame's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.fields import FieldCopies, measure_pair_energies
from vidrestore.problem import Pulldown

Pattern = Literal["tff", "bff", "progressive", "3:2", "2:2"]
Costs = NDArray[np.float64]
"""A negative log-likelihood for each of CADENCES."""


@dataclass(frozen=True)
class Cadence:
    """One stored frame's place in a pattern.

    `first` is the parity of its earlier field. `steps` says whether the moment changes before its earlier field,
    between its fields, and after its later field. `phase` counts the frames since the pattern began.
    """

    kind: Pattern
    first: int
    steps: tuple[int, int, int]
    phase: int


_PATTERNS: list[tuple[Pattern, int, tuple[int, ...]]] = [
    ("progressive", 0, (1, 0)),
    ("tff", 0, (1, 1)),
    ("bff", 1, (1, 1)),
    ("2:2", 0, (0, 1)),
    ("2:2", 1, (0, 1)),
    ("3:2", 0, (1, 0, 0, 1, 0) * 2),
    ("3:2", 1, (1, 0, 0, 1, 0) * 2),
]
_PLACES = [(kind, first, steps, time) for kind, first, steps in _PATTERNS for time in range(0, len(steps), 2)]

CADENCES = tuple(
    Cadence(kind, first, (steps[time], steps[time + 1], steps[(time + 2) % len(steps)]), time // 2)
    for kind, first, steps, time in _PLACES
)
_PREVIOUS = np.array([_PLACES.index((*place[:3], (place[3] - 2) % len(place[2]))) for place in _PLACES])
_NEXT = np.argsort(_PREVIOUS)

_COMBING_FLOOR = 0.5  # squared levels: tiles that comb less than this have little weight
_HALF_WEIGHT_CHANGE = 5.0  # squared levels: nor have tiles that change less than this
_MIN_COMBING = 0.05  # squared levels of combing that mean anything
_CODING_ERROR = 4.0  # squared levels
_ORDER_LOSS_RATIO = 4.0  # the field order that an encoder may erase, over the trace that it leaves
_ALIASING_STEP = 0.12  # between the imbalances that are tried for the two weaves across progressive frames
_MODEL_ERROR = 0.2  # of the spread of the four weaves: real motion is uneven
_EXCESS_CHANGE_WEIGHT = 4.0  # the weight of the one test that tells matching fields from fields that are merely close
_UNEVEN_VIDEO_COST = 3.5
_WOVEN_VIDEO_COST = 3.5  # the least cost of weaving a frame that has a patch of video
_CHANGE_IN_SHOT_COST = 14.0
_CHANGE_AT_CUT_COST = 2.0
_AGAINST_FLAG_COST = 3.0
_AGAINST_FLAG_FRAME_COST = 0.5
_MAX_SPREAD_RATIO = 2.5  # of the weaves over the change of the fields: more is aliasing
_CORRELATED_SAMPLES = 10  # that tape noise ties together
_CHANCE_SIGMAS = 3
_TAIL_DEGREES = 16  # of freedom, of the Student distribution of errors
_FILM_FRAME_COST = 0.3  # for each frame: of two cadences that fit, the plainer wins
_GROWTH_EXPONENTS = np.array([2.0, 1.4, 0.9, 0.4])  # of combing with time: from slow, smooth motion to fast motion
# Four fields can span three frames of film. A cartoon may hold its drawing over either change of frame, at these costs.
# They differ so that drawings on twos, which fit two phases of 3:2, settle on the same one in every frame.
_UNEVEN_FILM = {(1.0, 0.0, 1.0): 0.0, (1.0, 0.0, 0.0): 0.0, (0.0, 0.0, 1.0): 1.0}
_HOLD_COSTS = np.array(list(_UNEVEN_FILM.values()))
_HOLDS = np.array([sum(steps) == 1 for steps in _UNEVEN_FILM])
_REPEAT_ERROR = 0.05  # of the change from one drawing to the next: what an encoder adds to a held one


def _predict_energies(steps: Sequence[float], first: int) -> NDArray[np.float64]:
    """Return the four weaves' combing and each parity's change, for each growth of combing with time.

    `steps` are the times between four consecutive fields, of which the first has the parity `first`. The energies are
    shifted and scaled so that the four weaves have zero mean and unit length.
    """
    within_old, between, within_new = steps
    order = -1 if first else 1
    across = [between, within_old + between + within_new][::order]
    same_parity = [within_old + between, between + within_new][::order]
    energies = np.array([within_old, within_new, *across, *same_parity], float) ** _GROWTH_EXPONENTS[:, None]
    if not (within_old or within_new):
        # Aliased detail, or a misplaced field, makes one weave across whole frames comb more than the other.
        energies[:, 2:4] += np.outer([-2, -1, 1, 2], [-1, 1]) * _ALIASING_STEP
    energies -= energies[:, :4].mean(axis=-1, keepdims=True)
    return energies / np.linalg.norm(energies[:, :4], axis=-1, keepdims=True)


def _predict_cadence(cadence: Cadence, previous: Cadence) -> NDArray[np.float64]:
    """Return `_predict_energies` for each of the _UNEVEN_FILM ways in which a frame of this cadence may move."""
    steps = previous.steps[1], *cadence.steps[:2]
    motions = list(_UNEVEN_FILM) if steps == (1, 0, 1) else [steps] * len(_UNEVEN_FILM)
    return np.array([_predict_energies(motion, cadence.first) for motion in motions])


_PREDICTIONS = np.array([_predict_cadence(c, CADENCES[index]) for c, index in zip(CADENCES, _PREVIOUS, strict=True)])
_PROGRESSIVE_COMBING = np.array([-0.5, -0.5, 0.5, 0.5])  # the combing of progressive frames
_IS_VIDEO = np.array([cadence.kind in ("tff", "bff") for cadence in CADENCES])
_IS_PULLDOWN = np.array([cadence.kind in ("3:2", "2:2") for cadence in CADENCES])


def measure_misfits(old: FieldCopies, new: FieldCopies) -> Costs:
    """Return how badly each of CADENCES, as that of the frame `new`, explains it and the frame before.

    The misfits are negative log-likelihoods, and the best is 0.
    """
    energies = measure_pair_energies(old, new)
    combing, changing = energies[:4], energies[4:]

    # A tile has weight as far as it moves. Weaves that differ by much more than its fields change show only aliasing.
    moved = changing.max(axis=0)
    spread = np.ptp(combing, axis=0) + 1e-6
    aliased = np.maximum(spread - _MAX_SPREAD_RATIO * moved, 0)
    confidence = moved / (moved + _HALF_WEIGHT_CHANGE) * (1 - aliased / spread) ** 2
    weights = (confidence + 1e-6) / (energies.max(axis=0) + _COMBING_FLOOR)
    level = combing.mean(axis=0) @ weights
    combed, changed = combing @ weights - level, changing @ weights - level
    # What does not move, times what does, averages to zero over a tile.
    samples = new.fine[0].size / len(weights) / _CORRELATED_SAMPLES
    chance = (
        2
        * (combing.min(axis=0) * changing.mean(axis=0) + _COMBING_FLOOR**2 / _CORRELATED_SAMPLES)
        @ weights**2
        / samples
    )
    chance += (_MIN_COMBING * weights.sum()) ** 2 + ((aliased * weights) ** 2).sum()
    # Fine detail is the combing that neither noise nor motion explains. As it moves, it favours one weave for long.
    detail = np.maximum(combing.min(axis=0) - moved, 0) @ weights
    chance += (_MODEL_ERROR * detail) ** 2
    tolerance = chance + _MODEL_ERROR**2 * (combed @ combed)

    # An encoder gives both fields of a frame the same errors. The sum keeps each tile's sign, so that the noise of many
    # still tiles cannot explain away a few that move.
    most_error = np.minimum(moved, _CODING_ERROR)
    coding_error = max(np.clip(_PROGRESSIVE_COMBING @ combing, -most_error, most_error) @ weights, 0)
    least_changed = changed - _CHANCE_SIGMAS * np.sqrt(chance)
    squares = _fit_cadences(combed, least_changed)
    before_encoding = combed - np.clip(combed @ _PROGRESSIVE_COMBING, 0, coding_error) * _PROGRESSIVE_COMBING
    squares[_IS_PULLDOWN] = np.minimum(squares, _fit_cadences(before_encoding, least_changed))[_IS_PULLDOWN]

    in_order = (combed[3] - combed[2]) * np.array([1, -1])
    as_encoded = _fit_encoded_video(combed, in_order, coding_error)
    squares[_IS_VIDEO] = np.minimum(squares[_IS_VIDEO], as_encoded[:, None])

    # A held drawing lasts for three fields or more, so one parity must all but repeat.
    unrepeated = max(changed.min() - combed.min(), 0)
    hold_cost = _to_cost(unrepeated**2 / (chance + (_REPEAT_ERROR * np.ptp(combed)) ** 2))
    costs = (_to_cost(squares / tolerance) + _HOLD_COSTS + hold_cost * _HOLDS).min(axis=1)

    # In video, the weave of the two middle fields combs as much as the frames do. Under smooth motion the widest weave
    # far exceeds all three, so a lack of that combing is judged beside the frames' own.
    # But fields of one parity that differ by more than the frames comb show that time does pass between the middle two.
    frame_combing = combed[:2].min()
    passing = max(changed.min() - combed[:2].max(), 0)
    lack = np.maximum(frame_combing - combed[2:] - 2 * passing, 0)
    lack_tolerance = chance + (_MODEL_ERROR * (frame_combing + level)) ** 2
    costs[_IS_VIDEO] = np.maximum(costs[_IS_VIDEO], _to_cost(lack**2 / lack_tolerance))

    # Video may move as unevenly as it likes, as long as its fields are in order.
    disorder = np.minimum(in_order, 0) ** 2 / tolerance
    costs[_IS_VIDEO] = np.minimum(costs[_IS_VIDEO], _UNEVEN_VIDEO_COST + _to_cost(disorder))
    return costs - costs.min()


def _fit_cadences(combed: Costs, changed: Costs) -> Costs:
    """Return the squared error of each cadence and each way of moving, at the amount of motion that fits it best.

    `combed` are the four weaves' energies and `changed` the two parities', both less the mean of the four.
    """
    motion = np.maximum(_PREDICTIONS[..., :4] @ combed, 0)
    unexplained = combed @ combed - motion**2
    # Fields of one parity differ by no more than fields of both that are as far apart in time.
    excess = np.maximum(changed - motion[..., None] * _PREDICTIONS[..., 4:], 0)
    excess_weights = np.where(_IS_VIDEO, 0.0, _EXCESS_CHANGE_WEIGHT)[:, None, None]
    return np.asarray((unexplained + excess_weights * (excess**2).sum(axis=-1)).min(axis=-1))


def penalise_weaving(costs: Costs) -> Costs:
    """Return the misfits of a frame in which some part is known to be video, whatever the rest of it is."""
    penalised = np.where(_IS_VIDEO, costs, np.maximum(costs, costs[_IS_VIDEO].min() + _WOVEN_VIDEO_COST))
    return penalised - penalised.min()


def _to_cost(squares: Costs | float) -> Costs:
    """Return the negative log-likelihood of squared errors, in variances, under a distribution with heavy tails."""
    return np.asarray(_TAIL_DEGREES / 2 * np.log1p(squares / _TAIL_DEGREES))


def _fit_encoded_video(combed: Costs, in_order: Costs, coding_error: float) -> Costs:
    """Return the squared error of each field order, allowing for an encoder.

    An encoder gives both fields of a frame the same errors, and moves them together where it can. So video may look
    like whole frames by the size of those errors, and by some times the trace that is left of its order.
    """
    most = coding_error + _ORDER_LOSS_RATIO * np.maximum(in_order, 0)
    rest = combed - np.outer(
        np.clip(combed @ _PROGRESSIVE_COMBING - np.abs(in_order) / 2, 0, most), _PROGRESSIVE_COMBING
    )
    motion = np.einsum("ogw,ow->og", _PREDICTIONS[_IS_VIDEO, 0, :, :4], rest).max(axis=1)
    return (rest**2).sum(axis=1) - np.maximum(motion, 0) ** 2


def find_path_costs(
    before: Sequence[Costs | None], after: Sequence[Costs | None], flagged: Pattern | None, pulldown: Pulldown | None
) -> Costs:
    """Return the cost of the best path through each cadence of one frame.

    `before` are the misfits of the frames up to and with this one, `after` those of the frames that follow;
    None stands for a cut. A kind of cadence is doubted unless it is `flagged`, or fits the file's known `pulldown`.
    """
    # Film on PAL slips in and out of step with the stored frames at its edits.
    film = ("3:2", "2:2", "progressive") if pulldown == "2:2" else ("3:2", "2:2")
    expected = (flagged, *film[1:]) if pulldown == "2:2" else (flagged, pulldown)
    doubted = np.array([flagged is not None and cadence.kind not in expected for cadence in CADENCES])
    each_frame = _AGAINST_FLAG_FRAME_COST * doubted + _FILM_FRAME_COST * np.array(
        [cadence.kind in film for cadence in CADENCES]
    )
    past, future = np.zeros(len(CADENCES)), np.zeros(len(CADENCES))
    for costs in before:
        past = _advance_paths(past[_PREVIOUS], costs, each_frame)
    for costs in reversed(after):
        future = _advance_paths(future, costs, each_frame)[_NEXT]
    return past + future + _AGAINST_FLAG_COST * doubted


def _advance_paths(totals: Costs, costs: Costs | None, each_frame: Costs) -> Costs:
    """Return the best path costs one frame further on: a step of the Viterbi algorithm. None stands for a cut."""
    if costs is None:
        return np.minimum(totals, totals.min() + _CHANGE_AT_CUT_COST)
    return np.minimum(totals + costs + each_frame, totals.min() + _CHANGE_IN_SHOT_COST)


def is_next_in_pattern(old: Cadence, new: Cadence) -> bool:
    """Return whether two consecutive frames keep to one pattern."""
    return CADENCES[_NEXT[CADENCES.index(old)]] == new
