"""Brings a field of another capture to the first capture's size, colour model, position and levels."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.frames import CodedPlanes, Floats, Layout, LostBlocks, Mask, Planes

NEUTRAL = 128.0
# BT.601: the rows give Y, U and V from G, B and R. The fit of the levels takes up the range.
_YUV_FROM_GBR = np.array([[0.587, 0.114, 0.299], [-0.3313, 0.5, -0.1687], [-0.4187, -0.0813, 0.5]], np.float32)
_MIN_ALIASING_PITCH = 1.5

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Calibration:
    """How a capture differs from the first, all along the tape.

    The first's column x is its column `pitch * x + left`, and each line of the first is `line_pitch` of its lines.
    Its chroma lies another `chroma_left` pixels to the right and `chroma_down` lines lower. `softness` is the share
    of its second difference along the rows that it lacks. `levels` has, for each plane that it can help with, the
    three factors of `list_level_terms`. `jitter` is the variance of its line shifts over that of the first's.
    """

    pitch: float = 1.0
    left: float = 0.0
    line_pitch: float = 1.0
    chroma_left: float = 0.0
    chroma_down: int = 0
    softness: float = 0.0
    levels: tuple[tuple[float, ...], ...] = ()
    jitter: float = 1.0


class PlacedField(NamedTuple):
    """A field's planes on the first capture's grid, and the samples of each that the capture really has."""

    planes: list[Floats]
    covered: list[Mask]


def compute_luma(frame: Planes, layout: Layout) -> Floats:
    """Return a stored frame's luma, in levels."""
    if not layout.rgb:
        return layout.to_levels(frame[0])
    return np.asarray(
        sum(share * layout.to_levels(plane) for share, plane in zip(_YUV_FROM_GBR[0], frame, strict=True))
    )


def take_field(frame: Planes, parity: int, layout: Layout, as_rgb: bool) -> list[Floats]:
    """Return one field's own rows in levels, as G, B and R or else as luma and any chroma."""
    planes = [layout.to_levels(plane[parity::2]) for plane in frame]
    if layout.rgb == as_rgb:
        return planes
    offsets = np.array([0, NEUTRAL, NEUTRAL], np.float32)
    if layout.rgb:
        return list(cv2.split(cv2.transform(np.dstack(planes), np.c_[_YUV_FROM_GBR, offsets])))  # type: ignore[arg-type]
    if len(planes) == 1:
        return planes * 3
    full = np.dstack([cv2.resize(plane, planes[0].shape[::-1]) for plane in planes])
    return list(cv2.split(cv2.transform(full - offsets, np.linalg.inv(_YUV_FROM_GBR))))  # type: ignore[arg-type]


def find_readable(frame: Planes, parity: int, layout: Layout) -> list[Mask] | None:
    """Return for each plane of a field the samples outside DV's lost blocks, or None if it has no such block."""
    if not isinstance(frame, CodedPlanes) or frame.lost is None:
        return None
    readable = ~LostBlocks.enlarge_cells(frame.lost.cells, frame[0].shape)
    return [readable[::rows, ::columns][parity::2] for rows, columns in map(layout.step, range(len(frame)))]


def place_field(
    planes: list[Floats], own: Layout, shapes: list[Shape], first: Layout, calibration: Calibration, down: int
) -> PlacedField:
    """Return a field from `take_field` on the grid of planes of these `shapes`. Its picture lies `down` lines lower.

    Where the pitch is the same, it is moved by whole samples only: the lines' own shifts take up the rest.
    """
    placed = PlacedField([], [])
    for index, (plane, shape) in enumerate(zip(planes, shapes, strict=False)):
        rows, columns = first.step(index)
        own_rows, own_columns = (1, 1) if first.rgb else own.step(index)
        is_chroma = index > 0 and not first.rgb
        top = (down + (calibration.chroma_down if is_chroma else 0)) * calibration.line_pitch
        left = round(calibration.left) + (calibration.chroma_left if is_chroma else 0)
        line_pitch = calibration.line_pitch * rows / own_rows
        vertical = line_pitch, top / own_rows + (line_pitch - 1) / 2
        lines, covered = _resample_plane(
            plane, shape, vertical, (calibration.pitch * columns / own_columns, left / own_columns)
        )
        if calibration.softness and not is_chroma:
            taps = np.array([[0, 1, 0]]) - calibration.softness * np.array([[1, -2, 1]])
            lines = np.asarray(cv2.filter2D(lines, -1, taps, borderType=cv2.BORDER_REPLICATE))
        placed.planes.append(lines)
        placed.covered.append(covered)
    return placed


def _resample_plane(
    plane: Floats, shape: Shape, vertical: tuple[float, float], horizontal: tuple[float, float]
) -> tuple[Floats, Mask]:
    """Return a plane sampled with a (pitch, start) along each axis, and the samples that lie inside it."""
    places = [
        pitch * np.arange(size) + start for size, (pitch, start) in zip(shape, (vertical, horizontal), strict=True)
    ]
    inside = [(place > -0.6) & (place < size - 0.4) for place, size in zip(places, plane.shape, strict=True)]
    is_whole = vertical[0] == horizontal[0] == 1 and vertical[1] % 1 == horizontal[1] % 1 == 0
    box = [round(pitch) | 1 if pitch > _MIN_ALIASING_PITCH else 1 for pitch in (horizontal[0], vertical[0])]
    if max(box) > 1:
        plane = np.asarray(cv2.GaussianBlur(plane, box, 0))
    matrix = np.array([[horizontal[0], 0, horizontal[1]], [0, vertical[0], vertical[1]]], float)
    flags = cv2.WARP_INVERSE_MAP | (cv2.INTER_NEAREST if is_whole else cv2.INTER_CUBIC)
    lines = cv2.warpAffine(plane, matrix, shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(lines), inside[0][:, None] & inside[1]
