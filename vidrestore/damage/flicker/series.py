"""The size of flicker, and each picture's share of it, from the steps of light between consecutive pictures."""

from collections.abc import Sequence

import numpy as np

from vidrestore.damage.flicker.steps import LightChange, Values

REACH = 9

MIN_JUMP = 1.0
"""Levels: the least jump from picture to picture that is repaired."""

_MAX_JUMP = 40.0  # levels: larger jumps are a strobe, even on every other field
_MAX_STRICT_JUMP = 20.0  # the same, on the usual evidence: a dense volley of flashes hides the light between them
_MIN_STEPS = 5
_MIN_REVERSALS = 3
_MIN_STEP_SHARE = 0.2  # of a large step: a smaller one is a repeated frame or the end of a fade, and has no direction
_EVENT_JUMPS = 4.0  # a step of so many usual jumps is a flash or a lamp
_REVERSAL_COSINE = -0.5  # between two steps
_SLOPE_RIDGE = 0.5
_ALTERNATION_RIDGE = 0.05


def measure_sizes(terms: Values, basis: Values) -> Values:
    """Return the root mean square, in levels, of what some changes do to a picture."""
    return np.asarray(np.sqrt(np.square(abs(terms[..., :-1] @ basis)).mean(axis=-1)))


def measure_jump(steps: Sequence[LightChange], basis: Values, strictness: float) -> float:
    """Return the usual jump in levels, or 0 unless the light keeps going back and forth by more than motion explains.

    A fade goes one way, even if by fits and starts. `strictness` scales the evidence that is asked for.
    """
    if len(steps) < _MIN_STEPS:
        return 0.0
    terms = np.array([step.terms for step in steps])
    turns = np.sort(measure_sizes(terms[1:] - terms[:-1], basis)) / 2
    usual = turns[2 * len(turns) // 3]
    if not strictness * MIN_JUMP < usual < min(_MAX_STRICT_JUMP / strictness, _MAX_JUMP):
        return 0.0
    lengths = measure_sizes(terms, basis)
    moving = lengths > _MIN_STEP_SHARE * max(usual, np.sort(lengths)[3 * len(lengths) // 4])
    directions = terms[moving, :-1] @ basis / lengths[moving, None]
    reversals = ((directions[1:] * directions[:-1].conj()).real.mean(axis=1) < _REVERSAL_COSINE).sum()
    uncertainty = np.median(np.array([step.uncertainty for step in steps])[moving])
    return (
        float(usual) if usual > strictness * uncertainty and reversals >= min(_MIN_REVERSALS, len(turns) / 2) else 0.0
    )


def fit_excess(steps: Sequence[LightChange], at: int, basis: Values, usual: float, fields: bool) -> Values:
    """Return the terms by which the picture after `at` steps departs from a straight line through those around it."""
    terms = np.array([step.terms for step in steps])
    events = np.flatnonzero(measure_sizes(terms - terms.mean(axis=0), basis) > _EVENT_JUMPS * usual)
    levels = np.vstack([np.zeros_like(terms[:1]), terms.cumsum(axis=0)])
    times = np.arange(len(levels)) - at
    # The line may break at an event. A step between the two fields is fitted too, or it would tilt a one-sided line.
    breaks = [(times > event - at) if event >= at else (times <= event - at) for event in events]
    alternation = [(-1.0) ** times] if fields else []
    model = np.array([np.ones(len(times)), times, *breaks, *alternation])
    weighted = model * np.cos(np.pi / 2 * times / (REACH + 1)) ** 2
    ridge = np.diag([0.0, _SLOPE_RIDGE, *[1e-6] * len(breaks), *[_ALTERNATION_RIDGE] * len(alternation)])
    return np.asarray(levels[at] - np.linalg.solve(weighted @ model.T + ridge, weighted @ levels)[0])
