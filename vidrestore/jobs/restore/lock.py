"""One writer for each work folder, also on a share that has no locks or keeps them to each machine."""

import errno
import platform
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ALREADY_LOCKED = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_BEAT_SECONDS = 1.0
_MISSED_BEATS = 5


class TakenError(Exception):
    """Another process is at work in the folder."""


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other processes out of a folder. Nothing that a dead process leaves there keeps out the next one."""
    with _hold_file_lock(folder / "lock") as locked, _keep_heartbeat(folder / "writer", locked):
        yield


@contextmanager
def _hold_file_lock(path: Path) -> Iterator[bool]:
    """Hold the operating system's lock on a file, and yield whether the file system has locks at all."""
    with path.open("ab", buffering=0) as file:
        try:
            _lock_descriptor(file.fileno())
            locked = True
        except OSError as error:
            if error.errno in _ALREADY_LOCKED:
                raise TakenError from None
            locked = False
        try:
            yield locked
        finally:
            if sys.platform == "win32":  # an open file cannot be removed there, so neither can the next holder's
                file.close()
            with suppress(OSError):
                path.unlink()


def _lock_descriptor(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _keep_heartbeat(note: Path, locked: bool) -> Iterator[None]:
    """Keep rewriting a note that names this machine. No clocks are compared, since machines' differ."""
    machine, stopping = platform.node().encode(errors="replace"), threading.Event()

    def beat(mode: str) -> None:
        with note.open(mode) as file:
            file.write(b"%s %s" % (machine, uuid.uuid4().hex.encode()))

    def keep_beating() -> None:
        while not stopping.wait(_BEAT_SECONDS):
            with suppress(OSError):  # the share may come back
                beat("r+b")

    try:
        beat("xb")
    except FileExistsError:
        left_by_dead_neighbour = locked and note.read_bytes().rpartition(b" ")[0] == machine
        if not left_by_dead_neighbour and _is_writer_alive(note):
            raise TakenError from None
        beat("wb")
    beating = threading.Thread(target=keep_beating, daemon=True)
    beating.start()
    try:
        yield
    finally:
        stopping.set()
        beating.join(_BEAT_SECONDS)
        with suppress(OSError):
            note.unlink()


def _is_writer_alive(note: Path) -> bool:
    """Say whether a note changes within a few beats. Opening it anew makes a share's client ask its server."""
    try:
        first = note.read_bytes()
        for _ in range(4 * _MISSED_BEATS):
            time.sleep(_BEAT_SECONDS / 4)
            if note.read_bytes() != first:
                return True
    except FileNotFoundError:
        return True
    return False
