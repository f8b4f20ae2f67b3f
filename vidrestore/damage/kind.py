"""The one interface of every kind of damage: detect it, decide, repair, describe, and simulate."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Literal, Protocol, TypeVar

import numpy as np

from vidrestore.config.repair import REPAIRS
from vidrestore.findings import Finding, Line, Severity
from vidrestore.frames import FieldOrder, Floats, Layout, Picture, Run
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

# The samples that kinds share. Asking for others costs another pass of the decoder.
RUNS = 6
RUN_FRAMES = 4
LONGER_RUNS = 12
LONGER_FRAMES = 12

OwnFinding = TypeVar("OwnFinding", bound=Finding)


class Samples(Protocol):
    """Runs of frames from across the footage. `thorough` is false where a short job has time only for a glance."""

    @property
    def name(self) -> str: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def flagged(self) -> FieldOrder | None: ...
    @property
    def rate(self) -> float: ...
    @property
    def thorough(self) -> bool: ...
    @property
    def workers(self) -> Workers: ...

    def read_runs(self) -> list[Run]:
        """Return the shared runs as they are stored, or else a glance. Short footage is one run."""

    def read_long_runs(self, runs: int = LONGER_RUNS, frames: int = LONGER_FRAMES) -> list[Run]:
        """Return stored runs that are long enough to show a cadence. Decoding them takes time."""

    def mend_runs(self) -> list[list[Picture]]:
        """Return the shared runs as the earlier kinds leave them."""

    def mend_runs_with(self, kind: "Kind", problem: Problem) -> list[list[Picture]]:
        """Return the shared runs after one more kind's repair. The later kinds are given these, so it runs once."""


@dataclass(frozen=True)
class Damage:
    """What `degrade` does to clean frames. Amounts are in 8-bit levels.

    `kernel` blurs luma, or all of RGB. `scale` takes the mean of each block. `gain` is the levels that one photon
    gives, for Poisson noise. `sigma` is Gaussian noise, which `smear` spreads along the rows by a Gaussian of that many
    pixels. `impulses` is the share of samples that turn black or white. `interlace` weaves each two frames into one.
    `torn_rows` are those of head switching. `amounts` are for the kinds that have a switch, as their keys describe.
    """

    kernel: Floats | None = None
    scale: int = 1
    gain: float = 0.0
    sigma: float = 0.0
    smear: float = 0.0
    impulses: float = 0.0
    interlace: Literal["tff", "bff"] | None = None
    seed: int = 0
    torn_rows: int = 0
    amounts: Mapping[str, float] = field(default_factory=dict)

    def draw_on(self, name: str) -> tuple[float, np.random.Generator]:
        """Return one kind's amount, and seeded random numbers that no other kind shares."""
        return self.amounts[name], np.random.default_rng([self.seed, zlib.crc32(name.encode())])


class Kind(Generic[OwnFinding]):
    """One kind of damage. A method that a kind leaves out does nothing.

    A kind with a key in `config/repair.py` has a switch. Damage comes and goes along a tape, so unless that is off its
    `repair` runs whatever the samples showed, and decides picture by picture. Only implausible findings stop it.
    """

    name: str
    finding_type: type[OwnFinding]
    neighbours = 0
    """The pictures on each side that `repair` reads."""
    severity_limits = (math.inf, math.inf)
    """The results of `measure_amount` from which the damage is moderate, and heavy."""
    plain_words: tuple[str, str] | None = None
    """What a tape's owner would call the damage, and what is done about it."""

    def detect(self, samples: Samples, problem: Problem) -> OwnFinding:
        """Measure the damage in the samples. `problem` holds the decisions of the kinds before this one."""
        raise NotImplementedError

    def decide(self, finding: OwnFinding, problem: Problem) -> Problem:
        """Return the problem with what this kind leaves to the engine or to later kinds, such as a kernel."""
        return problem

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        """Yield the pictures, mended or marked for the engine, without writing into the planes that are given.

        Unless `is_forced`, a picture that shows no damage comes out as it went in.
        """
        return iter(pictures)

    def describe(self, finding: OwnFinding, problem: Problem) -> list[Line]:
        """Return what was found, in the user's units, and what will be done about it.

        A kind with a switch is asked only if it found its damage.
        """
        return []

    def measure_amount(self, finding: OwnFinding) -> float | None:
        """Return one figure for how bad the damage that was found is, if it has degrees."""
        return None

    def is_undone(self, finding: OwnFinding, problem: Problem) -> bool:
        """Say whether the plan undoes what was found. A kind with a switch tells by `note_repair` instead."""
        return bool(finding.found)

    def list_warnings(self, finding: OwnFinding, problem: Problem) -> list[str]:
        """Return what the user should doubt, or cannot have."""
        return []

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        """Return what was done over a whole run, from the sums of the figures in `Picture.repaired`, and `pictures`."""
        return f"mended in {totals['pictures']:.0f} pictures"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        """Do this damage to pictures whose planes are float32 levels.

        Until the scan weaves them, each is a whole frame, and a `parity` says which of its rows will be kept.
        """
        return pictures

    def count_neighbours(self, problem: Problem) -> int:
        """Return the pictures on each side that `repair` reads. Kinds before the scan state only a margin."""
        return self.neighbours

    def count_margin(self, problem: Problem) -> int:
        """Return the stored frames on each side that the result of `repair` depends on."""
        neighbours = self.count_neighbours(problem)
        return problem.count_frames_for(neighbours) + 1 if neighbours else 0

    @property
    def has_switch(self) -> bool:
        return self.name in REPAIRS

    def is_off(self, problem: Problem) -> bool:
        """Say whether the user has switched this kind off."""
        return self.has_switch and getattr(problem.config.repair, self.name) == "off"

    def is_forced(self, problem: Problem) -> bool:
        """Say whether the user vouches for the damage, so that weak evidence is enough."""
        return self.has_switch and getattr(problem.config.repair, self.name) == "on"

    def is_running(self, problem: Problem) -> bool:
        """Say whether the stream passes through this kind's `repair`."""
        finding = problem.findings.get(self.name, Finding())
        return not self.has_switch or (finding.found is not None and not finding.stood_down)

    def grade(self, finding: OwnFinding) -> Severity | None:
        """Return how bad the damage is, in a word; None if it was not found, or has no degrees."""
        if not finding.found or (amount := self.measure_amount(finding)) is None:
            return None
        moderate, heavy = self.severity_limits
        return "light" if amount < moderate else "moderate" if amount < heavy else "heavy"

    def get_finding(self, problem: Problem) -> OwnFinding:
        """Return what `detect` found, or an empty finding if it has not run."""
        finding = problem.findings.get(self.name)
        return finding if isinstance(finding, self.finding_type) else self.finding_type()

    def note_repair(self, picture: Picture, **figures: float) -> Picture:
        """Return a picture with a record of what was done to it. The first figure says how bad the damage was."""
        return replace(picture, repaired={**picture.repaired, self.name: figures})
