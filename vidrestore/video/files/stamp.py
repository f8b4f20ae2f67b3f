"""Tells whether an input is still the one that a job opened, so that no work from another is ever stored."""

import hashlib
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vidrestore.errors import VidrestoreError
from vidrestore.video.files.paths import list_files, report_os_errors

_SAMPLED_FILES = 4
_SAMPLED_PLACES = 8
_SAMPLED_BYTES = 1 << 14


class InputTouchedError(VidrestoreError):
    """An input has its old size and date, but was written, replaced, or given other permissions meanwhile."""


@dataclass(frozen=True)
class InputStamp:
    """The state of an input's files, as one `machine` saw it.

    `dates` is a digest of their sizes and modification times. `history` is one of their status-change times, which
    copying the original back does not restore. `samples` is one of a little of their content.
    """

    name: str
    files: tuple[Path, ...]
    machine: str
    dates: str
    history: str
    samples: str

    @property
    def digest(self) -> str:
        return self.dates + self.history

    def check_unchanged(self) -> None:
        """Raise unless all that has been read since the stamp was taken came from the same content."""
        with report_os_errors(self.name):
            dates, history = _hash_statuses(self.files)
        if dates != self.dates:
            raise VidrestoreError(f"{self.name}: it changed while it was being read")
        if history != self.history:
            raise InputTouchedError(f"{self.name}: it was touched while it was being read")

    def move_to_this_machine(self) -> "InputStamp":
        """Return the stamp for a rank to check. Another machine may see other times on the same content."""
        if self.machine == platform.node():
            return self
        own = take_stamp(self.name)
        if own.samples != self.samples:
            raise VidrestoreError(
                f"{self.name}: it changed, or is another file on {own.machine} than on {self.machine}"
            )
        return own


def take_stamp(name: str) -> InputStamp:
    """Return the stamp of a file, of a recording's parts or of numbered images. That of a pipe never changes."""
    with report_os_errors(name):
        files = tuple(path.absolute() for path in list_files(name) if os.path.isfile(path))
        return InputStamp(name, files, platform.node(), *_hash_statuses(files), _hash_samples(files))


def _hash_statuses(files: Sequence[Path]) -> tuple[str, str]:
    dates, history = hashlib.sha256(), hashlib.sha256()
    for path in files:
        status = path.stat()
        dates.update(f"{status.st_size} {status.st_mtime_ns}\n".encode())
        history.update(f"{status.st_ctime_ns} {path.lstat().st_ctime_ns}\n".encode())  # a link may be pointed elsewhere
    return dates.hexdigest(), history.hexdigest()


def _hash_samples(files: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in files[:: max(len(files) // _SAMPLED_FILES, 1)]:
        size = path.stat().st_size
        with path.open("rb") as file:
            for place in range(_SAMPLED_PLACES):
                file.seek(size * place // _SAMPLED_PLACES)
                digest.update(file.read(_SAMPLED_BYTES))
    return digest.hexdigest()
