"""The last steps of a delivery, in float levels: colour matrix, size, legal range, black bars, and the one rounding."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vidrestore.finishing.legal_range import WHITE, limit_levels
from vidrestore.finishing.resampling import Axis, resample_plane
from vidrestore.frames import Floats, Planes, Sides
from vidrestore.video.format import VideoFormat
from vidrestore.video.writing.colour_matrices import compute_level_map, find_black_levels
from vidrestore.video.writing.sizing import derive_delivered_format
from vidrestore.video.writing.target import Target

_NO_SIDES = (0, 0, 0, 0)
_FIRST_FIELDS = {"tff": 0, "bff": 1}
_PEAK_QUANTILE = 0.999  # of a frame's luma: a few specks do not set the knee


@dataclass(frozen=True)
class Delivery:
    """Turns frames of the `given` format into those of `format`, with the picture between black `bars`.

    The `cut` sides of the given frames are left out. With a `peak`, the levels are made legal, and luma at that level
    becomes white.
    """

    given: VideoFormat
    format: VideoFormat
    cut: Sides = _NO_SIDES
    bars: Sides = _NO_SIDES
    peak: float | None = None

    def convert_frame(self, frame: Planes) -> Planes:
        """Return a frame of float levels as the output's code values."""
        top, bottom, left, right = self.bars
        picture = replace(self.format, width=self.format.width - left - right, height=self.format.height - top - bottom)
        planes = tuple(
            self._resample_plane(plane, index, picture) for index, plane in enumerate(self._convert_colour(frame))
        )
        return self._round_between_bars(planes if self.peak is None else limit_levels(planes, self.peak))

    def measure_peak(self, frames: Iterable[Planes]) -> float:
        """Return the level that the highlights of some given frames reach, or white if they stay under it."""
        top, bottom, left, right = self.given.hidden
        lumas = (self._convert_colour(frame)[0] for frame in frames)
        pictures = (luma[top : len(luma) - bottom, left : luma.shape[1] - right] for luma in lumas)
        return max([WHITE, *(round(float(np.quantile(luma, _PEAK_QUANTILE)), 1) for luma in pictures)])

    def _convert_colour(self, frame: Planes) -> list[Floats]:
        """Return the planes in the output's matrix and range, each still on its given grid."""
        gains, offsets = compute_level_map(self.given, self.format)
        planes = []
        for index, (row, offset) in enumerate(zip(gains.tolist(), offsets.tolist(), strict=True)):
            if index or self.given.grey or self.given.layout.chroma_step == (1, 1):
                plane = _mix_planes(frame, row, offset)
            else:
                plane = _mix_planes(frame[:1], row[:1], offset)
                if any(row[1:]):  # a new matrix moves some of the chroma into luma
                    grids = (_describe_grid(self.given, plane=number) for number in (1, 0))
                    plane = plane + resample_plane(_mix_planes(frame[1:], row[1:], 0), *grids)
            planes.append(plane)
        return planes

    def _resample_plane(self, plane: Floats, index: int, picture: VideoFormat) -> Floats:
        given = _describe_grid(self.given, 0 if self.given.grey else index, self.cut)
        return resample_plane(plane, given, _describe_grid(picture, index))

    def _round_between_bars(self, planes: Planes) -> Planes:
        layout = self.format.layout
        if not any(self.bars):
            return tuple(map(layout.to_stored, planes))
        frame = []
        for index, black in enumerate(find_black_levels(self.format)):
            stored, (down, across) = layout.to_stored(planes[index]), layout.step(index)
            top, left = self.bars[0] // down, self.bars[2] // across
            padded = np.full(self.format.plane_shapes[index], round(black * layout.unit), stored.dtype)
            padded[top : top + len(stored), left : left + stored.shape[1]] = stored
            frame.append(padded)
        return tuple(frame)


def plan_delivery(target: Target) -> Delivery | None:
    """Return the steps that the target's settings ask for, if they ask for any. A `peak` is yet to be measured."""
    if not (target.settings.size or target.is_for_broadcast):
        return None
    format, bars = derive_delivered_format(target)
    cut = target.format.hidden if target.settings.size else _NO_SIDES
    return Delivery(target.format, format, cut, bars, WHITE if target.settings.profile == "broadcast" else None)


def _mix_planes(planes: Planes, gains: list[float], offset: float) -> Floats:
    """Return the sum of the offset and of each plane times its gain. Planes with no gain may lie on another grid."""
    terms = [
        plane if gain == 1 else plane * np.float32(gain) for plane, gain in zip(planes, gains, strict=True) if gain
    ]
    if not terms:
        return np.full_like(planes[0], offset)
    total: Floats = sum(terms[1:], start=terms[0])
    return total + np.float32(offset) if offset else total


def _describe_grid(format: VideoFormat, plane: int, cut: Sides = _NO_SIDES) -> tuple[Axis, Axis]:
    """Return where a plane's rows and columns lie. Chroma is in MPEG-2's place unless the tags say otherwise."""
    (rows, columns), (down, across) = format.plane_shapes[plane], format.layout.step(plane)
    siting = format.colour.chroma_siting or "left"
    first_row = down / 2
    if siting.startswith("top") and not format.interlaced:
        first_row = 0.5
    elif siting.startswith("bottom") and not format.interlaced:
        first_row = down - 0.5
    first_column = 0.5 if siting.endswith("left") else across / 2
    return (
        Axis(rows, down, first_row, cut[0], format.height - cut[1], _FIRST_FIELDS.get(format.field_order or "")),
        Axis(columns, across, first_column, cut[2], format.width - cut[3]),
    )
