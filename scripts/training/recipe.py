"""What it takes to train one network."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator
from torch import Tensor

from training import model
from training.clips import Library
from training.examples import Example


@dataclass(frozen=True)
class Recipe:
    """A network's shape and schedule, and what makes the `examples` of one new clip.

    Making an example costs more than a step on it, so each is used `reuse` times. `loss` gives the error of an answer
    in decibels, and its gradient. A `symmetric` task is the same on mirrored pictures and on negatives. `start`
    names a network of the same shape to go on from, and `needs` those that must be trained before this one.
    The last steps take their examples from `distilled_examples`, if there are any. A share `keep` of the shipped
    weights is mixed back in at the end.
    """

    name: str
    candidates: int
    examples: Callable[[Generator, Library], list[Example]]
    kind: type[model.Chain | model.Residual]
    width: int
    sides: tuple[int, ...]
    steps: int
    rate: float
    reuse: float
    loss: Callable[[Tensor, Example], tuple[float, Tensor]] = model.measure_loss
    symmetric: bool = True
    start: str | None = None
    needs: tuple[str, ...] = ()
    distilled_examples: Callable[[Generator, Library], list[Example]] | None = None
    keep: float = 0.0
