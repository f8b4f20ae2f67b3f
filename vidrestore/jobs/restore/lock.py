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

_HELD = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_BEAT_SECONDS = 1.0
_MISSED_BEATS = 5


class TakenError(Exception):
    """Another process is at work in the folder."""


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other processes out of a folder. Nothing that a dead process leaves there keeps out the next one."""
    with _kernel_lock(folder / "lock") as locked, _heartbeat(folder / "writer", locked):
        yield


@contextmanager
def _kernel_lock(path: Path) -> Iterator[bool]:
    """Gives whether the file system has locks."""
    with path.open("ab", buffering=0) as file:
        try:
            _lock(file.fileno())
            locked = True
        except OSError as error:
            if error.errno in _HELD:
                raise TakenError from None
            locked = False
        try:
            yield locked
        finally:
            if sys.platform == "win32":  # an open file cannot be removed there, so neither can the next holder's
                file.close()
            with suppress(OSError):
                path.unlink()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _heartbeat(note: Path, locked: bool) -> Iterator[None]:
    """A note that names this machine, and changes every second. No clocks are compared, since machines' differ."""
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
        if not left_by_dead_neighbour and _changes(note):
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


def _changes(note: Path) -> bool:
    """Whether a note's writer shows any life. Opening the file anew makes a share's client ask its server."""
    try:
        first = note.read_bytes()
        for _ in range(4 * _MISSED_BEATS):
            time.sleep(_BEAT_SECONDS / 4)
            if note.read_bytes() != first:
                return True
    except FileNotFoundError:
        return True
    return False
