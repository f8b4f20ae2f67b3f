"""Finds the sides of a stored frame that its file declares not to be picture, such as the 32 data rows of IMX."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidrestore.config.schema import Config
from vidrestore.frames import Sides
from vidrestore.video import demux
from vidrestore.video.source import Source

_HEADER_BYTES = 1 << 20
# SMPTE 377: the keys of the generic, CDCI, RGBA and MPEG picture descriptors, and the local tags inside them.
_DESCRIPTOR_KEY = re.compile(re.escape(bytes.fromhex("060e2b34025301010d0101010101")) + rb"[\x27\x28\x29\x51]\x00")
_STORED_HEIGHT = 0x3202
_DISPLAY_HEIGHT = 0x3208
_DISPLAY_Y_OFFSET = 0x320B
_FRAME_LAYOUT = 0x320C
_LAYOUTS_COUNTING_FIELD_ROWS = (1, 4)
_LONG_LENGTH_FLAG = 0x80


def read_hidden_sides(source: Source, video: Any, config: Config) -> Source:
    """Return the source with the sides that MXF's descriptor, QuickTime's aperture or Matroska's crop leaves out."""
    format = source.format
    if source.container != "mxf" or not source.path:
        return hide_sides(source, _read_container_crop(video), config)
    sides = _read_mxf_rows(source.path, format.height)
    if any(sides) and format.aspect:  # the stated shape is the picture's, and libav has spread it over all the rows
        aspect = format.aspect * Fraction(format.height - sum(sides), format.height)
        source = replace(source, format=replace(format, aspect=aspect))
    return hide_sides(source, sides, config)


def hide_sides(source: Source, sides: Sides, config: Config) -> Source:
    """Return the source with these sides marked as no picture, unless they would leave none.

    `--aspect` then gives the shape of the rest, in MXF and under `--size`.
    """
    format = replace(source.format, hidden=sides)
    rows, columns = format.picture_shape
    if not any(sides) or min(sides) < 0 or min(rows, columns) < 1:
        return source
    if (shape := config.input.exact_aspect) and (config.output.size or source.container == "mxf"):
        format = replace(format, aspect=shape * rows / columns)
    return replace(source, format=format)


def _read_container_crop(video: Any) -> Sides:
    """Return the crop that libav lists for a stream. PyAV shows it nowhere else."""
    lines = rf"^  Stream #0:{video.index}\b.*\n(?:    .*\n)*? +Frame [Cc]ropping: (\d+)/(\d+)/(\d+)/(\d+)"
    found = re.search(lines, demux.dump_format(video.container), re.M)
    left, right, top, bottom = map(int, found.groups()) if found else (0, 0, 0, 0)
    return top, bottom, left, right


def _read_mxf_rows(path: Path, height: int) -> Sides:
    """Return the rows above and below the display rectangle of the first descriptor for frames of this height."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    for key in _DESCRIPTOR_KEY.finditer(header):
        items = _parse_local_set(header, key.end())
        fields = 2 if items.get(_FRAME_LAYOUT) in _LAYOUTS_COUNTING_FIELD_ROWS else 1
        if fields * items.get(_STORED_HEIGHT, 0) == height and items.get(_DISPLAY_HEIGHT):
            top = fields * items.get(_DISPLAY_Y_OFFSET, 0)
            bottom = height - top - fields * items[_DISPLAY_HEIGHT]
            return (top, bottom, 0, 0) if bottom >= 0 else (0, 0, 0, 0)
    return 0, 0, 0, 0


def _parse_local_set(header: bytes, position: int) -> dict[int, int]:
    """Return the items, as numbers by their tags, of the set whose BER length starts at this position."""

    def read_number(size: int) -> int:
        nonlocal position
        position += size
        return int.from_bytes(header[position - size : position], "big")

    length = read_number(1)
    if length >= _LONG_LENGTH_FLAG:
        length = read_number(length - _LONG_LENGTH_FLAG)
    items, end = {}, min(position + length, len(header))
    while position < end:
        tag = read_number(2)
        items[tag] = read_number(read_number(2))
    return items
