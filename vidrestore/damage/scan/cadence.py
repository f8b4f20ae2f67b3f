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

from vidrestore.damage.scan.fields import FieldCopies, pair_energies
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

_QUIET = 0.5  # squared levels: tiles that comb less than this have little say
_STILL = 5.0  # squared levels: nor have tiles that change less than this
_FAINTEST = 0.05  # squared levels of combing that mean anything
_CODING_ERROR = 4.0  # squared levels
_ORDER_LOST = 4.0
_ALIASING = 0.12
_MODEL_ERROR = 0.2  # of the spread of the four weaves: real motion is uneven
_EXCESS = 4.0  # the weight of the one test that tells matching fields from fields that are merely close
_UNEVEN_VIDEO = 3.5
_WOVEN_VIDEO = 3.5  # the least cost of weaving a frame that has a patch of video
_CHANGE_IN_SHOT = 14.0
_CHANGE_AT_CUT = 2.0
_AGAINST_FLAG = (3.0, 0.5)  # once, and for each frame
_FILM = 0.3  # for each frame: of two cadences that fit, the plainer wins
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
        energies[:, 2:4] += np.outer([-2, -1, 1, 2], [-1, 1]) * _ALIASING
    energies -= energies[:, :4].mean(axis=-1, keepdims=True)
    return energies / np.linalg.norm(energies[:, :4], axis=-1, keepdims=True)


def _predict_cadence(cadence: Cadence, previous: Cadence) -> NDArray[np.float64]:
    """Return `_predict_energies` for each of the _UNEVEN_FILM ways in which a frame of this cadence may move."""
    steps = previous.steps[1], *cadence.steps[:2]
    ways = list(_UNEVEN_FILM) if steps == (1, 0, 1) else [steps] * len(_UNEVEN_FILM)
    return np.array([_predict_energies(way, cadence.first) for way in ways])


_PREDICTIONS = np.array([_predict_cadence(c, CADENCES[index]) for c, index in zip(CADENCES, _PREVIOUS, strict=True)])
_WHOLE = np.array([-0.5, -0.5, 0.5, 0.5])  # the combing of progressive frames
_VIDEO = np.array([cadence.kind in ("tff", "bff") for cadence in CADENCES])
_PULLDOWNS = np.array([cadence.kind in ("3:2", "2:2") for cadence in CADENCES])


def misfit(old: FieldCopies, new: FieldCopies) -> Costs:
    """How badly each cadence, as that of the frame `new`, explains it and the frame before."""
    energies = pair_energies(old, new)
    combing, changing = energies[:4], energies[4:]

    # A tile has a say as far as it moves. Weaves that differ by much more than its fields change show only aliasing.
    moved = changing.max(axis=0)
    spread = np.ptp(combing, axis=0) + 1e-6
    aliased = np.maximum(spread - 2.5 * moved, 0)
    say = moved / (moved + _STILL) * (1 - aliased / spread) ** 2
    weights = (say + 1e-6) / (energies.max(axis=0) + _QUIET)
    level = combing.mean(axis=0) @ weights
    combed, changed = combing @ weights - level, changing @ weights - level
    # What does not move, times what does, averages to zero over a tile. Tape noise ties samples in tens.
    samples = new.fine[0].size / len(weights) / 10
    chance = 2 * (combing.min(axis=0) * changing.mean(axis=0) + _QUIET**2 / 10) @ weights**2 / samples
    chance += (_FAINTEST * weights.sum()) ** 2 + ((aliased * weights) ** 2).sum()
    # Fine detail is the combing that neither noise nor motion explains. As it moves, it favours one weave for long.
    detail = np.maximum(combing.min(axis=0) - moved, 0) @ weights
    chance += (_MODEL_ERROR * detail) ** 2
    tolerance = chance + _MODEL_ERROR**2 * (combed @ combed)

    # An encoder gives both fields of a frame the same errors. The sum keeps each tile's sign, so that the noise of many
    # still tiles cannot explain away a few that move.
    most_error = np.minimum(moved, _CODING_ERROR)
    coding_error = max(np.clip(_WHOLE @ combing, -most_error, most_error) @ weights, 0)
    least_changed = changed - 3 * np.sqrt(chance)
    squares = _fit_cadences(combed, least_changed)
    before_encoding = combed - np.clip(combed @ _WHOLE, 0, coding_error) * _WHOLE
    squares[_PULLDOWNS] = np.minimum(squares, _fit_cadences(before_encoding, least_changed))[_PULLDOWNS]

    in_order = (combed[3] - combed[2]) * np.array([1, -1])
    as_encoded = _unexplained_by_encoded_video(combed, in_order, coding_error)
    squares[_VIDEO] = np.minimum(squares[_VIDEO], as_encoded[:, None])

    # A held drawing lasts for three fields or more, so one parity must all but repeat.
    unrepeated = max(changed.min() - combed.min(), 0)
    hold_cost = _to_cost(unrepeated**2 / (chance + (_REPEAT_ERROR * np.ptp(combed)) ** 2))
    costs = (_to_cost(squares / tolerance) + _HOLD_COSTS + hold_cost * _HOLDS).min(axis=1)

    # In video, the weave of the two middle fields combs as much as the frames do. Under smooth motion the widest weave
    # dwarfs all three, so a lack of that combing is judged beside the frames' own.
    # But fields of one parity that differ by more than the frames comb show that time does pass between the middle two.
    frame_combing = combed[:2].min()
    passing = max(changed.min() - combed[:2].max(), 0)
    lack = np.maximum(frame_combing - combed[2:] - 2 * passing, 0)
    lack_tolerance = chance + (_MODEL_ERROR * (frame_combing + level)) ** 2
    costs[_VIDEO] = np.maximum(costs[_VIDEO], _to_cost(lack**2 / lack_tolerance))

    # Video may move as unevenly as it likes, as long as its fields are in order.
    disorder = np.minimum(in_order, 0) ** 2 / tolerance
    costs[_VIDEO] = np.minimum(costs[_VIDEO], _UNEVEN_VIDEO + _to_cost(disorder))
    return costs - costs.min()


def _fit_cadences(combed: Costs, changed: Costs) -> Costs:
    """Return the squared error of each cadence and each way of moving, at the amount of motion that fits it best.

    `combed` are the four weaves' energies and `changed` the two parities', both less the mean of the four.
    """
    motion = np.maximum(_PREDICTIONS[..., :4] @ combed, 0)
    unexplained = combed @ combed - motion**2
    # Fields of one parity differ by no more than fields of both that are as far apart in time.
    excess = np.maximum(changed - motion[..., None] * _PREDICTIONS[..., 4:], 0)
    return np.asarray((unexplained + _EXCESS * ~_VIDEO[:, None, None] * (excess**2).sum(axis=-1)).min(axis=-1))


def penalise_weaving(costs: Costs) -> Costs:
    """Return the misfits of a frame in which some part is known to be video, whatever the rest of it is."""
    penalised = np.where(_VIDEO, costs, np.maximum(costs, costs[_VIDEO].min() + _WOVEN_VIDEO))
    return penalised - penalised.min()


def _to_cost(squares: Costs | float) -> Costs:
    """Return the negative log-likelihood of squared errors, in variances, under a distribution with heavy tails."""
    return np.asarray(8 * np.log1p(squares / 16))


def _unexplained_by_encoded_video(combed: Costs, in_order: Costs, coding_error: float) -> Costs:
    """An encoder gives both fields of a frame the same errors, and moves them together where it can. So video may
    look like whole frames by the size of those errors, and by some times the trace that is left of its order."""
    most = coding_error + _ORDER_LOST * np.maximum(in_order, 0)
    rest = combed - np.outer(np.clip(combed @ _WHOLE - np.abs(in_order) / 2, 0, most), _WHOLE)
    motion = np.einsum("ogw,ow->og", _PREDICTIONS[_VIDEO, 0, :, :4], rest).max(axis=1)
    return (rest**2).sum(axis=1) - np.maximum(motion, 0) ** 2


def path_costs(
    before: Sequence[Costs | None], after: Sequence[Costs | None], flagged: Pattern | None, pulldown: Pulldown | None
) -> Costs:
    """The cost of the best path through each cadence of one frame.

    `before` are the misfits of the frames up to and with this one, `after` those of the frames that follow;
    None stands for a cut. A kind of cadence is doubted unless it is `flagged`, or fits the file's known `pulldown`.
    """
    # Film on PAL slips in and out of step with the stored frames at its edits.
    film = ("3:2", "2:2", "progressive") if pulldown == "2:2" else ("3:2", "2:2")
    expected = (flagged, *film[1:]) if pulldown == "2:2" else (flagged, pulldown)
    doubted = np.array([flagged is not None and cadence.kind not in expected for cadence in CADENCES])
    each_frame = _AGAINST_FLAG[1] * doubted + _FILM * np.array([cadence.kind in film for cadence in CADENCES])
    past, future = np.zeros(len(CADENCES)), np.zeros(len(CADENCES))
    for costs in before:
        past = _step(past[_PREVIOUS], costs, each_frame)
    for costs in reversed(after):
        future = _step(future, costs, each_frame)[_NEXT]
    return past + future + _AGAINST_FLAG[0] * doubted


def _step(totals: Costs, costs: Costs | None, each_frame: Costs) -> Costs:
    if costs is None:
        return np.minimum(totals, totals.min() + _CHANGE_AT_CUT)
    return np.minimum(totals + costs + each_frame, totals.min() + _CHANGE_IN_SHOT)


def follows(old: Cadence, new: Cadence) -> bool:
    """Whether two consecutive frames keep to one pattern."""
    return CADENCES[_NEXT[CADENCES.index(old)]] == new
