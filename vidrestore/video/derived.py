"""Frames that are made from the stored pictures, where a capture has not kept them one for one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from vidrestore.frames import Planes


class Derivation(Protocol):
    """A frame is made of `pictures` consecutive stored ones. The next lies about `step` pictures on."""

    @property
    def pictures(self) -> int: ...
    @property
    def step(self) -> Fraction: ...

    def find_first_picture(self, frame: int) -> int:
        """The first stored picture of a frame."""

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        """The frame. At the end of a file it may be given too few pictures."""


@dataclass(frozen=True)
class WovenFields:
    """Each two pictures are the fields of a frame with planes of these `rows`. The earlier has this `parity`."""

    parity: int
    rows: tuple[int, ...]
    pictures = 2
    step = Fraction(2)

    def find_first_picture(self, frame: int) -> int:
        return 2 * frame

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        top, bottom = (pictures[0], pictures[-1])[:: -1 if self.parity else 1]
        woven = (np.stack(pair, axis=1).reshape(-1, pair[0].shape[1]) for pair in zip(top, bottom, strict=True))
        return tuple(plane[:rows] for plane, rows in zip(woven, self.rows, strict=True))


@dataclass(frozen=True)
class RepeatsRemoved:
    """Each frame is stored about `step` times over. `picks` name one copy of each, as far as they are known."""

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
