"""What a restoration is asked to do, with every decision made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from vidrestore.cadences import FilmCadence, FilmClock
from vidrestore.config.schema import Config
from vidrestore.findings import Finding
from vidrestore.frames import FieldOrder, Floats, Layout, Picture, Sides

Scan = Literal["auto", "tff", "bff", "progressive"]
Pulldown = Literal["3:2", "2:2"]
Blank = Literal["blue", "black", "snow"]
Rate = Literal["field", "frame", "film", "woven"]


class Correction(NamedTuple):
    """What `--enhance colour` does to gamma-coded red, green and blue, on a scale from 0 to 1.

    In each channel `black` becomes 0 and `white` becomes 1, and the result is raised to `gamma`. Chroma is then
    multiplied by `saturation`. The defaults change nothing.
    """

    black: tuple[float, ...] = (0.0, 0.0, 0.0)
    white: tuple[float, ...] = (1.0, 1.0, 1.0)
    gamma: tuple[float, ...] = (1.0, 1.0, 1.0)
    saturation: float = 1.0


class Shot(NamedTuple):
    """Stored frames with one correction. In the `first`, the rows of parity `late_rows` still show the shot before."""

    first: int
    frames: int
    correction: Correction
    late_rows: int | None = None


@dataclass(frozen=True)
class Problem:
    """The damage to undo, and the frames to give back.

    `scan` forces an order, or measures it for each shot, with `flagged` standing where the pictures cannot tell.
    Where the samples showed film, `pulldown` is its kind, and a shot needs less evidence to be matched so.
    Film that was repeated or blended in another way has a `cadence`, and a `clock` if it is wanted at its own speed.
    `rate` gives a progressive frame for each field, for each stored frame, or for each film frame (four in five);
    or `woven` frames, whose fields go back to their own rows. `guard_rows` counts the luma rows at the top and the
    bottom that hold no picture (captions, head switching), and `bars` are the black borders. `findings` hold what each
    kind of damage measured. Where the blur changes along the tape, `recordings` describes each one as JSON's types,
    and `kernel` is the commonest.

    `mattes` are the bars that have a hard edge. In the output, the `covered` sides are set to the level `black`, and
    the `cropped` ones are cut off, with any `boxed` bars that hold through the output. A `blank` holds no picture,
    and a `finished` master needs no
    repair: both are only copied.

    The enhancements need the stored `frame_rate`, the `pixel_aspect`, and the `luma_weights` of red and blue. `shots`
    hold the corrections of colour, and `advice` says by kind what the samples showed of the need for an enhancement.
    """

    layout: Layout = field(default_factory=Layout)
    config: Config = field(default_factory=Config)
    kernel: Floats | None = None
    chroma_kernel: Floats | None = None
    scale: int = 1
    scan: Scan = "progressive"
    flagged: FieldOrder | None = None
    pulldown: Pulldown | None = None
    cadence: FilmCadence | None = None
    clock: FilmClock | None = None
    rate: Rate = "woven"
    guard_rows: tuple[int, int] = (0, 0)
    bars: Sides = (0, 0, 0, 0)
    mattes: Sides = (0, 0, 0, 0)
    covered: Sides = (0, 0, 0, 0)
    cropped: Sides = (0, 0, 0, 0)
    boxed: Sides = (0, 0, 0, 0)
    black: int = 0
    blank: Blank | None = None
    finished: bool = False
    findings: Mapping[str, Finding] = field(default_factory=dict)
    recordings: Sequence[Mapping[str, Any]] = ()
    frame_rate: float = 25.0
    pixel_aspect: float = 1.0
    luma_weights: Sequence[float] = (0.299, 0.114)
    shots: Sequence[Shot] = ()
    advice: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def only_copies(self) -> bool:
        return self.finished or self.blank is not None

    def get_kernel(self, plane: int, picture: Picture | None = None) -> Floats | None:
        """Return the blur of a plane, or the picture's own. Luma's applies to all three planes of RGB."""
        if picture and picture.kernels:
            return picture.kernels[plane]
        return self.kernel if plane == 0 or self.layout.rgb else self.chroma_kernel

    def count_frames_for(self, pictures: int) -> int:
        """Return the most stored frames that so many pictures take. Under pulldown one spans three field times."""
        if self.cadence:
            return pictures * self.cadence.max_frames
        return math.ceil(3 * pictures / 2) if self.scan == "auto" else pictures

    def count_output_frames(self, stored: range) -> int:
        """Return how many output frames those stored frames give. Of 3:2, the fifth in a cycle gives none."""
        if self.rate == "film" and self.clock:
            return len(self.clock.list_output_frames(stored))
        if self.rate == "film":
            return (4 * max(stored.stop, stored.start) + 4) // 5 - (4 * stored.start + 4) // 5
        return 2 * len(stored) if self.rate == "field" else len(stored)


@dataclass(frozen=True)
class Segment:
    """Stored `frames` that get one treatment. Their results may draw on the `readable` frames, and on no others.

    A tape's last segment runs to whatever end the input has.
    """

    frames: range
    readable: range
    problem: Problem

    def widen(self, frames: range, margin: int) -> range:
        """Return some of the frames with `margin` more on each side, as far as those may be read."""
        return range(max(frames.start - margin, self.readable.start), min(frames.stop + margin, self.readable.stop))
