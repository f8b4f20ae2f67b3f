"""What a restoration is asked to do, with every decision made."""

from dataclasses import dataclass, field
from typing import Literal

from vidrestore.config.schema import Config
from vidrestore.frames import Floats, Layout

Scan = Literal["auto", "tff", "bff", "progressive"]
Rate = Literal["field", "frame", "film", "woven"]


@dataclass(frozen=True)
class Problem:
    """The damage to undo, and the frames to give back.

    `scan` forces an order, or measures it for each shot, with `flagged` standing where the pictures cannot tell.
    `rate` gives a progressive frame for each field, for each stored frame, or for each film frame (four in five);
    or `woven` frames, whose fields go back to their own rows. `guard_rows` counts the luma rows at the top and the
    bottom that hold no picture (captions, head switching).
    """

    layout: Layout = field(default_factory=Layout)
    config: Config = field(default_factory=Config)
    kernel: Floats | None = None
    chroma_kernel: Floats | None = None
    scale: int = 1
    scan: Scan = "progressive"
    flagged: Literal["tff", "bff", "progressive"] | None = None
    rate: Rate = "woven"
    guard_rows: tuple[int, int] = (0, 0)

    def kernel_of(self, plane: int) -> Floats | None:
        """The blur of a plane: luma's applies to all three planes of RGB."""
        return self.kernel if plane == 0 or self.layout.rgb else self.chroma_kernel
