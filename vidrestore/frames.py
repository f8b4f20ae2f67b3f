"""The values that every layer passes around: planes, their layout, and what was seen at one moment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Planes = tuple[NDArray[Any], ...]
"""One frame: Y (grey), Y U V, or G B R. Stored planes are uint8 or uint16; working planes are float32 levels."""


@dataclass(frozen=True)
class Layout:
    """How a frame's samples are stored. A chroma sample covers `chroma_step` luma (rows, columns)."""

    depth: int = 8
    chroma_step: tuple[int, int] = (1, 1)
    rgb: bool = False

    @property
    def unit(self) -> int:
        """The code values in one 8-bit level."""
        return 1 << (self.depth - 8)

    @property
    def peak(self) -> float:
        """The largest code value, in levels."""
        return ((1 << self.depth) - 1) / self.unit

    def step(self, plane: int) -> tuple[int, int]:
        """The luma (rows, columns) under one sample of a plane."""
        return self.chroma_step if plane else (1, 1)

    def to_levels(self, stored: NDArray[Any]) -> Floats:
        """Stored samples as float32 8-bit levels. The scale is a power of two, so nothing is rounded."""
        levels = stored.astype(np.float32)
        if self.unit != 1:
            levels *= np.float32(1 / self.unit)
        return levels

    def to_stored(self, levels: Floats) -> NDArray[Any]:
        """Levels as the nearest code values."""
        codes = np.rint(levels * np.float32(self.unit) if self.unit != 1 else levels)
        np.clip(codes, 0, (1 << self.depth) - 1, out=codes)
        return codes.astype(np.uint8 if self.depth == 8 else np.uint16)


@dataclass(frozen=True)
class Noise:
    """One plane's noise: its standard deviation in 8-bit levels, and its spectrum as three correlations.

    `across` and `across2` are with the samples one and two along the row; `down` is with the next observed row.
    """

    sigma: float
    across: float = 0.0
    across2: float = 0.0
    down: float = 0.0


@dataclass(frozen=True)
class Picture:
    """What was observed of one moment: a whole frame, or one field.

    `planes` are stored planes of full frame size. With a `parity`, only the rows `parity::2` of each plane belong to
    this moment. `fields` are the field times that show it, counted from the file's start (stored frame n holds times
    2n and 2n + 1): one for a video field, two for a progressive frame, two or three for a telecined one.
    `cut` says that the picture before this one belongs to another shot. `noise` has one entry a plane, once measured.
    """

    planes: Planes
    fields: range
    parity: int | None = None
    cut: bool = False
    noise: tuple[Noise, ...] = ()
