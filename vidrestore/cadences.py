"""How a film's frames lie in a file's, where they were repeated or blended to fill another rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from vidrestore.frames import FieldOrder

Method = Literal["repeat", "pair", "shutter", "fade"]
"""How a transfer goes from one film frame to the next: at once; through one even mix, as when two fields are averaged;
by mixing only the picture in which the frame changes; or by a steady fade."""


@dataclass(frozen=True)
class FilmCadence:
    """Film of `rate` frames a second, of which `step` pass in each slot.

    A *slot* is what the transfer made at one time: a field of this `order`, or a whole frame if that is progressive.
    """

    rate: float
    step: float
    method: Method
    order: FieldOrder

    @property
    def is_blended(self) -> bool:
        return self.method != "repeat"

    @property
    def slot_fields(self) -> int:
        """The field times in one slot."""
        return 2 if self.order == "progressive" else 1

    @property
    def max_slots(self) -> int:
        """The most slots that count as one film frame."""
        return math.ceil(1 / self.step) + 1

    @property
    def max_frames(self) -> int:
        """The stored frames that so many slots take."""
        return math.ceil(self.max_slots * self.slot_fields / 2)


@dataclass(frozen=True)
class FilmClock:
    """The output at a film's own speed: `frames` of it for each `stored` frames of the input.

    `times` are the field times that the output shows, from its frame `first` on. Any other frame shows its own time.
    """

    frames: int
    stored: int
    first: int = 0
    times: tuple[int, ...] = ()

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "FilmClock":
        return cls(record["frames"], record["stored"], record["first"], tuple(record["times"]))

    @property
    def ratio(self) -> Fraction:
        """The output's rate over the input's."""
        return Fraction(self.frames, self.stored)

    @property
    def reach(self) -> int:
        """The stored frames by which the time that is shown may lie outside those that an output frame belongs to."""
        return math.ceil(2 / self.ratio)

    def list_output_frames(self, stored: range) -> range:
        """Return the numbers of the output frames that begin during some stored frames."""
        return range(math.ceil(stored.start * self.ratio), math.ceil(stored.stop * self.ratio))

    def find_middle(self, frame: int) -> float:
        """Return the field time at the middle of an output frame."""
        return (2 * frame + 1) * self.stored / self.frames

    def find_shown_time(self, frame: int) -> int:
        """Return the field time whose picture an output frame shows."""
        index = frame - self.first
        return self.times[index] if 0 <= index < len(self.times) else int(self.find_middle(frame))
