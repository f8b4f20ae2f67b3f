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
_CHANGE_IN_SHOT = 14.0
_CHANGE_AT_CUT = 2.0
_AGAINST_FLAG = (3.0, 0.5)  # once, and for each frame
_FILM = 0.3  # for each frame: of two cadences that fit, the plainer wins


def _predictions() -> NDArray[np.float64]:
    """For each cadence and each growth of combing with time: the four weaves' combing, then each parity's change.

    They are shifted and scaled so that the four have zero mean and unit length.
    """
    lags = []
    for cadence, previous in zip(CADENCES, _PREVIOUS, strict=True):
        within_old, between, within_new = CADENCES[previous].steps[1], *cadence.steps[:2]
        order = -1 if cadence.first else 1
        across = [between, within_old + between + within_new][::order]
        same_parity = [within_old + between, between + within_new][::order]
        lags.append([within_old, within_new, *across, *same_parity])
    energies = np.array(lags, float)[:, None, :] ** np.array([2.0, 1.4, 0.9, 0.4])[:, None]
    # Aliased detail, or a misplaced field, makes one weave across whole frames comb more than the other.
    energies[0, :, 2:4] += np.outer([-2, -1, 1, 2], [-1, 1]) * _ALIASING
    energies -= energies[..., :4].mean(axis=-1, keepdims=True)
    return energies / np.linalg.norm(energies[..., :4], axis=-1, keepdims=True)


_PREDICTIONS = _predictions()
_WHOLE = np.array([-0.5, -0.5, 0.5, 0.5])  # the combing of progressive frames
_VIDEO = np.array([cadence.kind in ("tff", "bff") for cadence in CADENCES])


def misfit(old: FieldCopies, new: FieldCopies) -> Costs:
    """How badly each cadence, as that of the frame `new`, explains it and the frame before."""
    energies = pair_energies(old, new)
    combing, changing = energies[:4], energies[4:]

    # A tile has a say as far as it moves. Weaves that differ by much more than its fields change show only aliasing.
    moved = changing.max(axis=0)
    spread = np.ptp(combing, axis=0) + 1e-6
    aliased = np.maximum(spread - 2.5 * moved, 0)
    say = moved / (moved + _STILL) * (1 - aliased / spread) ** 2
    weights = (say + 1e-6) / (combing.max(axis=0) + _QUIET)
    level = combing.mean(axis=0) @ weights
    combed, changed = combing @ weights - level, changing @ weights - level
    # What does not move, times what does, averages to zero over a tile. Tape noise ties samples in tens.
    samples = new.fine[0].size / len(weights) / 10
    chance = 2 * (combing.min(axis=0) * changing.mean(axis=0) + _QUIET**2 / 10) @ weights**2 / samples
    chance += (_FAINTEST * weights.sum()) ** 2 + ((aliased * weights) ** 2).sum()
    tolerance = chance + _MODEL_ERROR**2 * (combed @ combed)

    motion = np.maximum(_PREDICTIONS[..., :4] @ combed, 0)
    unexplained = combed @ combed - motion**2
    # Fields of one parity differ by no more than fields of both that are as far apart in time.
    excess = np.maximum(changed - motion[..., None] * _PREDICTIONS[..., 4:] - 3 * np.sqrt(chance), 0)
    squares = (unexplained + _EXCESS * ~_VIDEO[:, None] * (excess**2).sum(axis=-1)).min(axis=1)

    in_order = (combed[3] - combed[2]) * np.array([1, -1])
    as_encoded = _unexplained_by_encoded_video(combed, in_order, np.minimum(moved, _CODING_ERROR) @ weights)
    squares[_VIDEO] = np.minimum(squares[_VIDEO], as_encoded)
    costs = 8 * np.log1p(squares / tolerance / 16)

    # Video may move as unevenly as it likes, as long as its fields are in order.
    disorder = np.minimum(in_order, 0) ** 2 / tolerance
    costs[_VIDEO] = np.minimum(costs[_VIDEO], _UNEVEN_VIDEO + 8 * np.log1p(disorder / 16))
    return costs - costs.min()


def _unexplained_by_encoded_video(combed: Costs, in_order: Costs, coding_error: float) -> Costs:
    """An encoder gives both fields of a frame the same errors, and moves them together where it can. So video may
    look like whole frames by the size of those errors, and by some times the trace that is left of its order."""
    most = coding_error + _ORDER_LOST * np.maximum(in_order, 0)
    rest = combed - np.outer(np.clip(combed @ _WHOLE - np.abs(in_order) / 2, 0, most), _WHOLE)
    motion = np.einsum("ogw,ow->og", _PREDICTIONS[_VIDEO, :, :4], rest).max(axis=1)
    return (rest**2).sum(axis=1) - np.maximum(motion, 0) ** 2


def path_costs(before: Sequence[Costs | None], after: Sequence[Costs | None], flagged: Pattern | None) -> Costs:
    """The cost of the best path through each cadence of one frame.

    `before` are the misfits of the frames up to and with this one, `after` those of the frames that follow;
    None stands for a cut.
    """
    doubted = np.array([flagged is not None and cadence.kind != flagged for cadence in CADENCES])
    each_frame = _AGAINST_FLAG[1] * doubted + _FILM * np.array([c.kind in ("3:2", "2:2") for c in CADENCES])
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
