"""Telling flicker from changes of light that belong to the scene, in the steps between consecutive pictures."""

from collections.abc import Sequence

import numpy as np

from vidrestore.damage.flicker.steps import Step, Values

REACH = 9

LEAST = 1.0
"""Levels: the least jump from picture to picture that is repaired."""

_MOST = 40.0  # levels: larger jumps are a strobe
_REVERSALS = 3
_EVENT = 4.0  # times the usual jump


def sizes(terms: Values, basis: Values) -> Values:
    """The root mean square, in levels, of what some changes do to a picture."""
    return np.asarray(np.sqrt(np.square(abs(terms[..., :-1] @ basis)).mean(axis=-1)))


def jump(steps: Sequence[Step], basis: Values, fields: bool, caution: float) -> float:
    """The usual jump in levels, or 0 unless the light keeps going back and forth.

    A fade goes one way, even if by fits and starts. A flash, or a lamp that is lit, leaves most steps as they were.
    `caution` scales the evidence that is asked for.
    """
    terms = np.array([step.terms for step in steps])
    turns = np.sort(sizes(terms[1:] - terms[:-1], basis)) / 2
    low, middle, usual = turns[len(turns) // 3], turns[len(turns) // 2], turns[2 * len(turns) // 3]
    if not caution * LEAST < usual < _MOST or low < max(caution * LEAST / 3, usual / 8):
        return 0.0
    lengths = sizes(terms, basis)
    plain = lengths > usual / 4  # a repeated frame is no step
    directions = terms[plain, :-1] @ basis / lengths[plain, None]
    reversals = ((directions[1:] * directions[:-1].conj()).real.mean(axis=1) < -0.5).sum()
    doubt = np.median(np.array([step.doubt for step in steps])[plain])
    # Motion seldom makes a whole picture brighter in every other field, so that needs less to be believed.
    doubt = doubt / 2 if fields and reversals == len(turns) else doubt * (0.8 + doubt / 4)
    return float(usual) if middle > caution * doubt and reversals >= min(_REVERSALS, len(turns) / 2) else 0.0


def excess(steps: Sequence[Step], at: int, basis: Values, usual: float, fields: bool) -> Values:
    """The terms by which the picture after `at` steps departs from a straight line through those around it."""
    terms = np.array([step.terms for step in steps])
    events = np.flatnonzero(sizes(terms - terms.mean(axis=0), basis) > _EVENT * usual)
    levels = np.vstack([np.zeros_like(terms[:1]), terms.cumsum(axis=0)])
    times = np.arange(len(levels)) - at
    # The line may break at an event. A step between the two fields is fitted too, or it would tilt a one-sided line.
    breaks = [(times > event - at) if event >= at else (times <= event - at) for event in events]
    model = np.array([np.ones(len(times)), times, *breaks, *[(-1.0) ** times] * fields])
    weighted = model * np.cos(np.pi / 2 * times / (REACH + 1)) ** 2
    ridge = np.diag([0.0, 0.5, *[1e-6] * len(breaks), *[0.05] * fields])
    return np.asarray(levels[at] - np.linalg.solve(weighted @ model.T + ridge, weighted @ levels)[0])
