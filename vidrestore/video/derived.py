"""Rules that make a source's frames from its stored pictures, where a capture has not kept them one for one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from vidrestore.frames import Planes


class Derivation(Protocol):
    """A rule that makes each frame of `pictures` consecutive stored ones. The next lies about `step` pictures on."""

    @property
    def pictures(self) -> int: ...
    @property
    def step(self) -> Fraction: ...

    def find_first_picture(self, frame: int) -> int:
        """Return the number of a frame's first stored picture."""

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        """Return the frame that these pictures make. At the end of a file there may be too few."""


@dataclass(frozen=True)
class WovenFields:
    """Weaves each two pictures as the fields of a frame, whose planes have these `rows`.

    `parity` is the earlier picture's: 0 for the top field, 1 for the bottom.
    """

    parity: int
    rows: tuple[int, ...]
    pictures = 2
    step = Fraction(2)

    def find_first_picture(self, frame: int) -> int:
        return 2 * frame

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        earlier, later = pictures[0], pictures[-1]
        top, bottom = (later, earlier) if self.parity else (earlier, later)
        woven = (np.stack(pair, axis=1).reshape(-1, pair[0].shape[1]) for pair in zip(top, bottom, strict=True))
        return tuple(plane[:rows] for plane, rows in zip(woven, self.rows, strict=True))


@dataclass(frozen=True)
class RepeatsRemoved:
    """Takes one copy of each frame, where each is stored about `step` times over.

    `picks` are the numbers of the chosen pictures, as far as they are known.
    """

    step: Fraction
    picks: tuple[int, ...] = ()
    pictures = 1

    def find_first_picture(self, frame: int) -> int:
        if frame < len(self.picks):
            return self.picks[frame]
        if self.picks:
            return self.picks[-1] + math.ceil((frame + 1 - len(self.picks)) * self.step)
        return math.ceil(frame * self.step)

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        return pictures[0]
