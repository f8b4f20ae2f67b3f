"""What every kind of damage does: it measures itself, says what it found, acts on the stream, and simulates itself."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from vidrestore.frames import FieldOrder, Floats, Layout, Picture, Planes, Run
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

RUNS, RUN_FRAMES = 6, 4
"""The samples that kinds share. Asking for others costs another pass of the decoder."""
LONGER_RUNS = 12


class Samples(Protocol):
    """What a kind may look at. `thorough` is false where a short job leaves no time for more than a glance."""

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

    def stored(self) -> list[Run]:
        """The shared runs as they were read, or else a glance. Short footage is one run."""

    def longer(self, runs: int = LONGER_RUNS) -> list[Run]:
        """Runs as they were read that are long enough to show a cadence. Decoding them takes time."""

    def mended(self) -> list[list[Picture]]:
        """The shared runs, as the earlier kinds leave them."""

    def through(self, kind: "Kind", problem: Problem) -> list[list[Picture]]:
        """The shared runs after one more kind's stage. The later kinds are given these, so it runs only once."""


@dataclass(frozen=True)
class Finding:
    """What a kind measured, and the `problem` with its decisions made.

    `facts` are JSON's types, and always say whether it was `found`: None if nobody looked. Each of the `lines` is a
    label, a colon and plain words.
    """

    problem: Problem
    facts: dict[str, Any]
    lines: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Damage:
    """What to do to clean frames. Amounts are in 8-bit levels.

    `kernel` blurs luma, or all of RGB. `scale` takes the mean of each block. `gain` is the levels that one photon
    gives, for Poisson noise. `sigma` is Gaussian noise, which `smear` spreads along the rows by a Gaussian of that many
    pixels. `impulses` is the share of samples that turn black or white. `interlace` weaves each two frames into one.
    `torn_rows` are those of head switching. `amounts` are for the repairs, by name, as their config keys describe.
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


class Kind:
    """One kind of damage. A method that a kind leaves out does nothing."""

    name: str

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        """Look at the samples, and add this kind's decisions to those of the kinds before it."""
        raise NotImplementedError

    def reach(self, problem: Problem) -> int:
        """The pictures on each side that `act` reads. Kinds that come before the scan state only a margin."""
        return 0

    def margin(self, problem: Problem) -> int:
        """The stored frames on each side that the result of `act` depends on."""
        reach = self.reach(problem)
        return reach and problem.frames_for(reach) + 1

    def act(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        """The stream, mended or marked for the engine. It must not write into the planes that it is given."""
        return iter(pictures)

    def finish(self, frame: Planes, stored: Planes, problem: Problem) -> Planes:
        """The last touch to an output frame of float levels, given the stored frame that it shows."""
        return frame

    def finished_shape(self, shape: tuple[int, int], problem: Problem) -> tuple[int, int]:
        """The rows and columns that `finish` makes of these."""
        return shape

    def summary(self, totals: Mapping[str, float], minutes: float) -> str:
        """What was done over a whole run, from the sums of the figures in `Picture.repaired` and of `pictures`."""
        return f"mended in {totals['pictures']:.0f} pictures"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        """Do this damage to pictures whose planes are float32 levels.

        Until the scan weaves them, each is a whole frame, and a `parity` says which of its rows will be kept.
        """
        return pictures
