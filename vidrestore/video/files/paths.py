"""Checks which output names may be written, and writes files so that they appear whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.video.files.parts import JoinedName, MergedName
from vidrestore.video.files.sequence import parse_pattern
from vidrestore.video.files.storage import StorageLostError, is_storage_lost

PARTIAL = ".partial"
"""The ending of every file and folder that holds unfinished work."""


def list_files(name: str | Path) -> list[Path]:
    """Return the existing files that a name or a pattern stands for."""
    if isinstance(name, MergedName):
        return [path for capture in name.captures for path in list_files(capture)]
    if isinstance(name, JoinedName):
        return [Path(part) for part in name.parts if os.path.lexists(part)]
    if pattern := parse_pattern(name):
        return pattern.paths()
    return [Path(name)] if str(name) != "-" and os.path.lexists(name) else []


def check_output(name: str | Path, inputs: Iterable[str | Path], overwrite: bool) -> None:
    """Refuse an output that is an input, also through a link; one that exists; and one that has no folder."""
    with report_os_errors(name):
        existing = list_files(name)
        check_not_input(name, existing, inputs)
        if any(path.is_dir() for path in existing):
            raise UsageError(f"{name}: a folder, where a file is to be written")
        if existing and not overwrite:
            raise UsageError(f"{existing[0]}: already exists; pass --overwrite to replace it")
        if not parse_pattern(name) and not Path(name).parent.is_dir():
            raise UsageError(f"{name}: its folder does not exist")


def check_not_input(name: str | Path, outputs: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    """Refuse outputs of which any is the same file as an input, by device and inode."""
    written = set(_identify_files(outputs))
    if written and not written.isdisjoint(_identify_files(path for source in inputs for path in list_files(source))):
        raise UsageError(f"{name}: the output is the input, which is never overwritten")


def write_atomically(path: str | Path, data: bytes | str) -> None:
    """Write a small file under another name, and rename it once it is on the disk."""
    path = Path(path)
    temporary = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    with report_os_errors(path):
        try:
            temporary.write_bytes(data.encode(errors="backslashreplace") if isinstance(data, str) else data)
            flush_to_disk(temporary)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def flush_to_disk(path: Path) -> None:
    """Wait until a file, or a folder's list of files, would survive a power cut."""
    if path.is_dir():
        with suppress(OSError):  # not every system can flush a folder
            _fsync_path(path, os.O_RDONLY)
    else:
        _fsync_path(path, os.O_RDWR)


@contextmanager
def report_os_errors(name: str | Path) -> Iterator[None]:
    """Report a failure of the file system as one line about a name."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        if is_storage_lost(error):
            raise StorageLostError.from_cause(name, cause) from None
        other = f" ({error.filename})" if isinstance(error, FileNotFoundError) and error.filename else ""
        raise VidrestoreError(f"{name}: {cause}{other}") from None


def _fsync_path(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _identify_files(paths: Iterable[Path]) -> Iterator[tuple[int, int]]:
    return ((status.st_dev, status.st_ino) for status in (path.stat() for path in paths if path.exists()))
