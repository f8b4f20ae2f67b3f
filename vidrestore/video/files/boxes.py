"""Finds the boxes of a QuickTime or MP4 file, for the few fields that libav neither shows nor sets."""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO

_HEADER = struct.Struct(">I4s")
_LONG_SIZE_BYTES = 8


def find_boxes(file: BinaryIO, path: str, within: range | None = None) -> Iterator[range]:
    """Yield the byte span of the content of each box at a path such as `moov/trak/tkhd`."""
    within = range(file.seek(0, os.SEEK_END)) if within is None else within
    wanted, _, rest = path.partition("/")
    position = within.start
    while position + _HEADER.size <= within.stop:
        file.seek(position)
        size, kind = _HEADER.unpack(file.read(_HEADER.size))
        if size == 1:
            size = int.from_bytes(file.read(_LONG_SIZE_BYTES), "big")
        elif size == 0:
            size = within.stop - position
        content = range(file.tell(), min(position + size, within.stop))
        if size < _HEADER.size:
            return
        if kind == wanted.encode():
            yield from find_boxes(file, rest, content) if rest else [content]
        position += size
