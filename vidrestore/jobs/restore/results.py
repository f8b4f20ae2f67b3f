"""What a job is asked, and what came of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from vidrestore.config.schema import Config

if TYPE_CHECKING:
    from vidrestore.jobs.restore.sound import SoundTreatment
    from vidrestore.plan import Plan
    from vidrestore.video.reading.log import ReadEvent
    from vidrestore.video.source import Source

Status = Literal["done", "short", "skipped", "failed", "blank"]


@dataclass(frozen=True)
class Request:
    """A restoring command and its settings."""

    command: str
    config: Config
    overwrite: bool = False
    has_report: bool = False


@dataclass(frozen=True)
class Stretch:
    """What was measured in a few stored frames: each plane's mean noise, the scan, and the frames that start a shot.

    `correlations` are those of each plane's noise. `repairs` has, for each kind that did anything, the `pictures` that
    it mended, the sums of its figures, the `worst` of its first figure, and the `worst_frame` that had it.
    """

    first: int
    frames: int
    noise: tuple[float, ...]
    scan: str
    cuts: tuple[int, ...]
    correlations: list[list[float]]
    repairs: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Result:
    """One input's outcome. A `short` one was written, but its input ended early. `frames` counts the output's.

    Under `--split` each recording has one, and so has each `blank` that is left out.
    """

    input: str
    output: str
    status: Status
    message: str = ""
    frames: int = 0
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    source: "Source | None" = None
    plan: "Plan | None" = None
    stretches: tuple[Stretch, ...] = ()
    events: "tuple[ReadEvent, ...]" = ()
    sound: "SoundTreatment | None" = None
