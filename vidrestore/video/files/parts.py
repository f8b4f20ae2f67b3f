"""Presents a recording that is stored as several files, such as a DVD title's, to libav and ffmpeg as one input."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

from vidrestore.errors import UsageError
from vidrestore.video.files.storage import WatchedFile


class JoinedName(str):
    """The name of a recording's first file, which stands for all of its `parts`."""

    parts: tuple[str, ...]

    @classmethod
    def from_parts(cls, parts: Sequence[str]) -> str:
        """Return the name of these parts, which is a plain string if there is only one."""
        joined = cls(parts[0])
        joined.parts = tuple(parts)
        return joined if len(parts) > 1 else str(parts[0])


class MergedName(str):
    """The name of a tape's first capture, which stands for all of its `captures`."""

    captures: tuple[str, ...]

    @classmethod
    def from_captures(cls, captures: Sequence[str]) -> "MergedName":
        merged = cls(captures[0])
        merged.captures = tuple(captures)
        return merged


def list_captures(name: str) -> tuple[str, ...]:
    """Return the captures that a name stands for, which is only itself unless they are merged."""
    return name.captures if isinstance(name, MergedName) else (name,)


def list_parts(name: str) -> tuple[str, ...]:
    """Return the names that a user gives for an input: those of each part of each capture."""
    return tuple(
        part for each in list_captures(name) for part in (each.parts if isinstance(each, JoinedName) else [each])
    )


@dataclass(frozen=True)
class RecordingParts:
    """Files to be read as one.

    The parts of a stream, such as a DVD's or a camcorder's, are joined byte by byte, since a picture may begin in one
    and end in the next. Whole files are played in turn, each for its `lengths` seconds.
    """

    paths: tuple[Path, ...]
    lengths: tuple[Fraction, ...] = ()

    def build_script(self) -> bytes:
        """Return the list that libav reads: for the `concat` demuxer if there are lengths, else for `concatf`."""
        if broken := next((path for path in self.paths if {"\n", "\r"} & set(str(path))), None):
            raise UsageError(f"{broken}: a name with a line break cannot be joined; rename the file")
        lines = ["'file:" + str(path).replace("'", r"'\''") + "'" for path in self.paths]
        if self.lengths:
            lines = [f"file {n}\nduration {round(1e6 * s)}us" for n, s in zip(lines, self.lengths, strict=True)]
        return "\n".join(lines).encode(errors="surrogateescape")

    def prepare_input(self, folder: Path) -> list[str]:
        """Write the list into `folder`, and return the arguments that open it there. The last is the input's name."""
        (folder / "parts.txt").write_bytes(self.build_script())
        if self.lengths:
            return ["-protocol_whitelist", "file", "-f", "concat", "-safe", "0", "-auto_convert", "0", "parts.txt"]
        return ["-protocol_whitelist", "file,concatf", "concatf:parts.txt"]


class JoinedBytes:
    """The bytes of several files, for libav to read as one."""

    def __init__(self, paths: Sequence[Path], name: str | Path) -> None:
        self._paths, self._display_name = paths, name
        self._starts = list(accumulate((path.stat().st_size for path in paths), initial=0))
        self._index, self._file, self._position = 0, WatchedFile(paths[0], name), 0
        self.name = self._file.name

    def read(self, size: int) -> bytes:
        index = bisect_right(self._starts, self._position) - 1
        if index >= len(self._paths):
            return b""
        if index != self._index:
            self._file.release()
            self._index, self._file = index, WatchedFile(self._paths[index], self._display_name)
        self._file.seek(self._position - self._starts[index], 0)
        data = self._file.read(size)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int) -> int:
        position = offset + (0, self._position, self._starts[-1])[whence]
        if position >= 0:
            self._position = position
        return max(position, -1)

    def tell(self) -> int:
        return self._position

    def release(self) -> None:
        self._file.release()
