"""`Config`: every setting of a run, with its default, its help and its bounds."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from vidrestore.config.enhance import Enhancements
from vidrestore.config.input_output import Input, Output
from vidrestore.config.model import PRIORS, SOLVERS, Model, Solve, check_model
from vidrestore.config.repair import Repairs
from vidrestore.config.setting import LONGEST_INPUT, Seconds, declare_setting
from vidrestore.errors import UsageError

MAX_KERNEL_SIDE = 255
_LARGEST_FRAME = 8192

Taps = tuple[tuple[float, ...], ...]
"""A kernel written out, row by row."""


@dataclass(frozen=True)
class StretchEntry:
    """One item of `stretches`: its times in seconds, and the checked values that it sets, by dotted key."""

    start: float
    stop: float
    settings: tuple[tuple[str, Any], ...] = ()


@dataclass(frozen=True)
class Config:
    """The settings of a run."""

    preset: Literal["fast", "balanced", "best"] = declare_setting("balanced", "The trade of time for picture.")
    prior: str = declare_setting("learned", "What a clean picture is taken to look like.", choices=("learned", *PRIORS))
    solver: str = declare_setting(
        "auto", "The algorithm that minimises the model; `auto` is the prior's own.", choices=("auto", *SOLVERS)
    )
    sigma: float | Literal["auto"] = declare_setting(
        "auto", "The noise's standard deviation, in 8-bit levels at any bit depth.", low=0, high=255
    )
    chroma_sigma: float | Literal["auto"] = declare_setting(
        "auto", "The same, for the two chroma planes.", low=0, high=255
    )
    strength: float = declare_setting(
        1.0, "The share of luma's noise that is removed: under 1 keeps some grain.", low=0, high=1
    )
    sharpness: float | None = declare_setting(
        None,
        "0 is the smoothest faithful picture, 1 is as crisp as the source, and 2 is crisper. Unset, 1 for `restore` "
        "and 0 for the other commands.",
        low=0,
        high=2,
    )
    kernel: str | Taps | None = declare_setting(
        None, "The blur of luma: `none`, `auto`, a formula, a file or rows of taps. Unset, the command's default."
    )
    deck: Taps | None = declare_setting(
        None,
        "A deck at every contrast, as `restore` writes it. It is undone in place of the rows of taps in `kernel`, "
        "and is not used beside any other form of that key.",
    )
    chroma_kernel: str | Taps = declare_setting(
        "none", "The blur of chroma, on its own grid: the same forms. auto asks any command for the colour repair."
    )
    kernel_size: Literal["auto"] | tuple[int, int] = declare_setting(
        "auto", "The rows and columns of an estimated kernel, such as `1x53`.", low=1, high=MAX_KERNEL_SIDE
    )
    scale: int = declare_setting(
        1, "Enlarge the picture this many times, by multi-frame super-resolution.", low=1, high=4
    )
    field_order: Literal["auto", "tff", "bff", "progressive"] = declare_setting(
        "auto", "Which field comes first; `auto` measures it for each shot."
    )
    rate: Literal["auto", "field", "frame", "film", "woven"] = declare_setting(
        "auto", "One frame out for each field, stored frame or film frame; `woven` leaves the fields interlaced."
    )
    cadence: bool = declare_setting(
        True, "Whether `restore` and `rate: film` look for film that was repeated or blended to fill another rate."
    )
    guard_rows: Literal["auto"] | tuple[int, int] = declare_setting(
        "auto",
        "The rows at the top and the bottom that hold no picture, and pass through untouched.",
        low=0,
        high=_LARGEST_FRAME,
    )
    edges: Literal["keep", "cover", "crop"] = declare_setting(
        "keep",
        "Head switching, captions and ragged sides: leave them, black them out, or cut them and any letterbox off.",
    )
    crop: tuple[int, int, int, int] | None = declare_setting(
        None, "Pixels of the input to cut off the top, the bottom, the left and the right.", low=0, high=_LARGEST_FRAME
    )
    start: Seconds = declare_setting(0.0, "Where in the input to start.", low=0, high=LONGEST_INPUT)
    duration: Seconds | None = declare_setting(
        None, "How much of the input to take; unset, all the rest.", above=0, high=LONGEST_INPUT
    )
    end: Seconds | None = declare_setting(
        None, "Where in the input to stop, in place of `duration`.", above=0, high=LONGEST_INPUT
    )
    segments: bool = declare_setting(
        True, "Whether `restore` indexes the tape and treats its recordings apart, or makes one plan for all of it."
    )
    stretches: tuple[StretchEntry, ...] = declare_setting(
        (), "Spans with other settings. Each has `from` and `to`, in the input's times, and the keys that differ there."
    )
    threads: int | Literal["auto"] = declare_setting(
        "auto", "Threads for each process; `auto` shares out the cores.", low=1, high=1024
    )
    log: str | None = declare_setting(
        None, "A file that gains a line of JSON for each start, finding, warning and end."
    )
    note: str | None = declare_setting(None, "An .html or .txt page to write for the tape's owner, in plain words.")
    trial: str | None = declare_setting(None, "KEY=A,B,C: the values of one key that a preview shows side by side.")
    repair: Repairs = field(default_factory=Repairs)
    enhance: Enhancements = field(default_factory=Enhancements)
    input: Input = field(default_factory=Input)
    output: Output = field(default_factory=Output)
    model: Model = field(default_factory=Model)
    solve: Solve = field(default_factory=Solve)

    def __post_init__(self) -> None:
        check_model(self.prior, self.solver, self.model)
        if self.end is not None and self.duration is not None:
            raise UsageError("--end and --duration both say where to stop; give one of them")
        if self.end is not None and self.end <= self.start:
            raise UsageError(f"--end ({self.end:g} s) must come after --start ({self.start:g} s)")

    @property
    def stop(self) -> float | None:
        """Where in the input to stop, in seconds, by `end` or by `duration`; None for the input's own end."""
        return self.end if self.duration is None else self.start + self.duration


def is_auto(kernel: object) -> bool:
    """Whether a kernel setting asks for an estimate."""
    return isinstance(kernel, str) and kernel.lower() == "auto"


def drop_side_outputs(config: Config) -> Config:
    """Return the config without the keys that name other things to write, which no frame depends on."""
    return replace(config, log=None, note=None, trial=None)
