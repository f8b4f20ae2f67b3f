"""Measures luma's extremes, and how much of it lies outside legal range.

The figures are whole counts, so they add up to the same whatever the chunks were.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Planes
from vidrestore.video.format import VideoFormat

LEGAL_BLACK = 16
LEGAL_WHITE = 235
_GBR_LUMA_WEIGHTS = (0.587, 0.114, 0.299)  # BT.601
_SHARE_DIGITS = 4  # significant, so that a few samples in an hour of tape are not shown as none


@dataclass(frozen=True)
class LumaLevels:
    """The `least` and `greatest` of some luma `samples`, in 8-bit levels, and how many lie outside legal range."""

    least: float
    greatest: float
    below: int
    above: int
    samples: int

    def to_json(self) -> dict[str, float]:
        """Return the extremes, and the shares of the samples, from 0 to 1, that are below, above and outside."""
        counts = {"below": self.below, "above": self.above, "outside": self.below + self.above}
        shares = {name: float(f"{count / self.samples:.{_SHARE_DIGITS}g}") for name, count in counts.items()}
        return {"least": round(self.least, 2), "greatest": round(self.greatest, 2), **shares}


def measure_levels(frame: Planes, format: VideoFormat) -> LumaLevels:
    """Return the levels of one frame of code values. In full range, every value is legal."""
    luma, unit = _compute_luma(frame, format), format.layout.unit
    least, greatest = int(luma.min()), int(luma.max())
    black, white = (least, greatest) if format.full_range else (LEGAL_BLACK * unit, LEGAL_WHITE * unit)
    below = int(np.count_nonzero(luma < black)) if least < black else 0
    above = int(np.count_nonzero(luma > white)) if greatest > white else 0
    return LumaLevels(least / unit, greatest / unit, below, above, luma.size)


def sum_levels(parts: Iterable[LumaLevels | None]) -> LumaLevels | None:
    """Return the levels of several frames or chunks together, or None if none was measured."""
    measured = [part for part in parts if part]
    if not measured:
        return None
    return LumaLevels(
        min(part.least for part in measured),
        max(part.greatest for part in measured),
        sum(part.below for part in measured),
        sum(part.above for part in measured),
        sum(part.samples for part in measured),
    )


def _compute_luma(frame: Planes, format: VideoFormat) -> NDArray[Any]:
    if not format.layout.rgb:
        return frame[0]
    return np.rint(sum(np.float32(weight) * plane for weight, plane in zip(_GBR_LUMA_WEIGHTS, frame, strict=True)))
