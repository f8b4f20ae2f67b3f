"""The kinds of damage that have a switch: each is repaired where it is found, everywhere, or never."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vidrestore.damage.kind import Damage, Finding, Kind, Samples
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

STOOD_DOWN = "stood_down"
"""The fact that holds a repair's objection to its own findings. Only a repair that stood down has it."""


class Measurement(NamedTuple):
    """What the samples show. `words` say how much, in the user's units, and what will be done about it.

    An `objection` says what was found and why it cannot be believed. The repair then stands down for the whole file.
    """

    found: bool
    words: str
    facts: Mapping[str, Any] = {}
    objection: str = ""


class Repair(Kind):
    """Damage comes and goes along a tape, so a repair runs even if the samples are clean, and decides by picture.

    Only its switch, or findings that are implausible, keep it from running.
    It finds the facts that it measured on the samples in `problem.repairs[name]`.
    """

    neighbours = 0
    """The pictures on each side that `mend` reads."""

    def look(self, samples: Samples, problem: Problem) -> Measurement:
        """Measure the damage."""
        raise NotImplementedError

    def mend(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        """The stream without the damage. Unless `is_forced`, a picture that shows none comes out as it went in."""
        raise NotImplementedError

    def spoil(
        self, pictures: Iterator[Picture], layout: Layout, amount: float, random: np.random.Generator
    ) -> Iterator[Picture]:
        """`simulate`, for an amount above 0."""
        raise NotImplementedError

    def is_forced(self, problem: Problem) -> bool:
        """Whether the user vouches for the damage, so that weak evidence is enough."""
        return getattr(problem.config.repair, self.name) == "on"

    def noted(self, picture: Picture, **figures: float) -> Picture:
        """A picture with the record of what this repair did to it. The first figure says how bad the damage was."""
        return replace(picture, repaired={**picture.repaired, self.name: figures})

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        if getattr(problem.config.repair, self.name) == "off":
            return Finding(problem, {"found": None})
        found, words, facts, objection = self.look(samples, problem)
        if objection and not self.is_forced(problem):
            reason = f"{objection}; stand down (--repair {self.name} overrules this)"
            facts = {"found": False, **facts, STOOD_DOWN: objection}
            return Finding(problem, facts, (f"{self.name.capitalize()}: {reason}",))
        facts = {"found": bool(found), **facts}
        if not found:
            words = "not found in the samples; repair it all the same, as asked" if self.is_forced(problem) else ""
        lines = (f"{self.name.capitalize()}: {words}",) if words else ()
        return Finding(replace(problem, repairs={**problem.repairs, self.name: facts}), facts, lines)

    def reach(self, problem: Problem) -> int:
        return self.neighbours if self.name in problem.repairs else 0

    def act(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return self.mend(pictures, problem, workers) if self.name in problem.repairs else iter(pictures)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        if not (amount := damage.amounts.get(self.name)):
            return pictures
        random = np.random.default_rng([damage.seed, zlib.crc32(self.name.encode())])
        return self.spoil(pictures, layout, amount, random)


def own_rows(picture: Picture, plane: int, layout: Layout) -> Floats:
    """The rows of a plane that belong to the picture, as levels in a new array."""
    return layout.to_levels(get_field_rows(picture.planes[plane], picture.parity))


def with_rows(picture: Picture, rows: Sequence[Floats | None], layout: Layout) -> Picture:
    """The reverse of `own_rows`, for every plane. None leaves a plane as it is."""
    planes = list(picture.planes)
    for index, levels in enumerate(rows):
        if levels is not None:
            planes[index] = planes[index].copy()
            get_field_rows(planes[index], picture.parity)[:] = layout.to_stored(levels)
    return replace(picture, planes=tuple(planes))
