"""Shows libav a DV file with its bad headers put right. The file itself is not changed.

In raw DV, and in an AVI of type 1, libav takes each frame's length and its sound from the frame's own header. One wrong
bit there costs that frame with its sound, and in raw DV the next ones too.
"""

import re
from collections.abc import Iterator
from typing import Protocol

from vidrestore.video.files import dv_frames
from vidrestore.video.files.dv_frames import HEADER_BYTES, SEQUENCE_BYTES, SYSTEMS, VOTING_BYTES, DvSystem

_MIN_ID_MATCH = 0.5
_MAX_CHANCE_MATCH = 0.1
_MAX_WIPED_FRAMES = 8
_SNIFFED_BYTES = 4 * SEQUENCE_BYTES
_SURVEYED_BYTES = 2 * max(SYSTEMS)
_AVI_HEADER_BYTES = 1024
_CHUNK_HEAD_BYTES = 8
_CHUNK_HEAD = re.compile(rb"\d\d(?:__|d[bc])(%b)" % b"|".join(re.escape(n.to_bytes(4, "little")) for n in SYSTEMS))
_SCANNED_BYTES = 1 << 22


class ByteSource(Protocol):
    name: str

    def read(self, size: int) -> bytes: ...
    def seek(self, offset: int, whence: int) -> int: ...
    def tell(self) -> int: ...


class MendedDv:
    """A DV file for libav to read. It is raw frames of one `system`, or with None an AVI."""

    def __init__(self, file: ByteSource, system: DvSystem | None) -> None:
        self._file, self._system = file, system
        self.name, self.seek, self.tell = file.name, file.seek, file.tell

    def read(self, size: int) -> bytes:
        start = self._file.tell()
        data = self._file.read(size)
        if corrections := list(self._list_corrections(range(start, start + len(data)))):
            mended = bytearray(data)
            for place, value in corrections:
                mended[place - start] = value
            return bytes(mended)
        return data

    def has_bad_headers(self, span: range) -> bool:
        """Say whether any byte in a span is shown otherwise than it is stored."""
        parts = (span[start : start + _SCANNED_BYTES] for start in range(0, len(span), _SCANNED_BYTES))
        return any(next(self._list_corrections(part), None) for part in parts)

    def _list_corrections(self, span: range) -> Iterator[tuple[int, int]]:
        """Yield the place and the right value of each wrong byte in a span."""
        for start, system in self._list_frames(range(max(span.start - HEADER_BYTES + 1, 0), span.stop)):
            opening = _read_at(self._file, start, VOTING_BYTES)
            corrections = dv_frames.list_header_corrections(opening, system) if len(opening) == VOTING_BYTES else {}
            if corrections and not self._is_other_system(start, system):
                yield from ((start + at, value) for at, value in corrections.items() if start + at in span)

    def _list_frames(self, span: range) -> list[tuple[int, DvSystem]]:
        """Return the frames that start in a span."""
        if self._system:
            size = self._system.frame_bytes
            return [(start, self._system) for start in range(span.start + -span.start % size, span.stop, size)]
        first = max(span.start - _CHUNK_HEAD_BYTES, 0)
        heads = _CHUNK_HEAD.finditer(_read_at(self._file, first, span.stop - first))
        return [(first + head.end(), SYSTEMS[int.from_bytes(head[1], "little")]) for head in heads]

    def _is_other_system(self, start: int, system: DvSystem) -> bool:
        """Say whether its blocks show that raw DV has truly changed its format here, or slipped."""
        if not self._system:
            return False
        data = _read_at(self._file, start, system.frame_bytes + SEQUENCE_BYTES)
        if len(data) < system.frame_bytes:
            return True
        if not dv_frames.is_sequence(data[:SEQUENCE_BYTES]) and self._has_slipped(start, system):
            return True
        # The first sequence of this frame and of the next must each be a first sequence, or else be wiped out.
        for sequence in (data[:SEQUENCE_BYTES], data[system.frame_bytes :]):
            if dv_frames.measure_id_match(sequence, system) < _MAX_CHANCE_MATCH and dv_frames.is_sequence(sequence):
                return True
        return False

    def _has_slipped(self, start: int, system: DvSystem) -> bool:
        """Say whether bytes were lost or gained, so that no frame starts in step for a while after this place."""
        starts = (start + number * system.frame_bytes for number in range(1, _MAX_WIPED_FRAMES + 1))
        openings = (_read_at(self._file, each, SEQUENCE_BYTES) for each in starts)
        return not any(not each or dv_frames.measure_id_match(each, system) > _MIN_ID_MATCH for each in openings)


def mend_if_dv(file: ByteSource) -> ByteSource:
    """Return a file as `MendedDv` if it is raw DV or an AVI of type 1, and else as it is."""
    opening = _read_at(file, 0, _SNIFFED_BYTES)
    if opening.startswith(b"RIFF"):
        return MendedDv(file, None) if b"iavs" in opening[:_AVI_HEADER_BYTES] else file
    if dv_frames.measure_id_match(opening, SYSTEMS[min(SYSTEMS)]) < _MIN_ID_MATCH:
        return file
    opening = _read_at(file, 0, _SURVEYED_BYTES)
    if dv_frames.is_high_definition(opening):
        return file
    # Each is tried on a frame and a half, which a change of format soon after cannot outweigh.
    matches = {each: dv_frames.measure_id_match(opening[: 3 * size // 2], each) for size, each in SYSTEMS.items()}
    # Of systems that fit equally, the longest that the file has room for is right.
    fitting = [each for each in matches if each.frame_bytes <= len(opening)]
    return (
        MendedDv(file, max(fitting, key=lambda each: (round(matches[each], 1), each.frame_bytes))) if fitting else file
    )


def _read_at(file: ByteSource, start: int, size: int) -> bytes:
    """Return so many bytes from a place, as far as there are any, and leave the file's position as it was."""
    position, parts = file.tell(), []
    if position < 0 or file.seek(start, 0) < 0:
        return b""
    while size > 0 and (part := file.read(size)):
        parts.append(part)
        size -= len(part)
    file.seek(position, 0)
    return b"".join(parts)
