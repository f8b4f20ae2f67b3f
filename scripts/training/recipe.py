"""What it takes to train one network."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from training.clips import Library
from training.examples import Example
from training.model import Chain, Residual


@dataclass(frozen=True)
class Recipe:
    """A network's shape and schedule, and what makes the `examples` of one new clip.

    Making an example costs more than a step on it, so each is used `reuse` times.
    """

    name: str
    candidates: int
    examples: Callable[[Generator, Library], list[Example]]
    kind: type[Chain | Residual]
    width: int
    sides: tuple[int, ...]
    steps: int
    rate: float
    reuse: float
