"""Tells a disk or a share that has failed from a file that is damaged.

libav takes a failed read for damage or for the end of the file. A job would then finish short, and delete its chunks.
"""

import errno
import os
from contextlib import suppress
from pathlib import Path

from vidrestore.errors import VidrestoreError

_ERRNO_NAMES = "EIO ESTALE ENOTCONN ETIMEDOUT EHOSTDOWN EHOSTUNREACH ENETDOWN ENETUNREACH ECONNRESET ECONNABORTED ENXIO"
_ERRNOS = frozenset(getattr(errno, name) for name in _ERRNO_NAMES.split() if hasattr(errno, name))
# Not ready, bad network path, unexpected network error, network name deleted, bad network name, and a timeout.
_WINDOWS_ERRORS = frozenset({21, 53, 59, 64, 67, 121})
_ERROR_TEXTS = ("I/O error", *map(os.strerror, _ERRNOS))


class StorageLostError(VidrestoreError):
    """The disk or the share under a file stopped answering."""

    @classmethod
    def from_cause(cls, name: str | Path, cause: str) -> "StorageLostError":
        return cls(f"{name}: {cause}; when its disk or share is back, run the same command again")


def is_storage_lost(error: OSError) -> bool:
    """Whether an error means that a disk or a network share has failed."""
    return error.errno in _ERRNOS or getattr(error, "winerror", None) in _WINDOWS_ERRORS


def mentions_lost_storage(message: str) -> bool:
    """Whether a line from ffmpeg ends in the system's words for such a failure."""
    return message.endswith(_ERROR_TEXTS)


class WatchedFile:
    """A file for libav to read, whose failed reads raise `StorageLostError`.

    PyAV raises the first failure from the call that met it. After that, the file reads as empty.
    """

    def __init__(self, path: Path, name: str | Path) -> None:
        self.name = f"file:{path.absolute()}"  # libav goes by the ending where the content says too little
        self._display_name = name
        self._file = path.open("rb", buffering=0)
        self._size = os.fstat(self._file.fileno()).st_size
        self._failed = False

    def read(self, size: int) -> bytes:
        if self._failed:
            return b""
        try:
            data = self._file.read(size)
            if data or not size or self._file.tell() >= self._size:
                return data
            cause = "it became shorter while it was being read"
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
        self._failed = True
        raise StorageLostError.from_cause(self._display_name, cause)

    def seek(self, offset: int, whence: int) -> int:
        try:
            return self._file.seek(offset, whence)
        except OSError:  # a damaged index can point anywhere
            return -errno.EINVAL

    def tell(self) -> int:
        return self._file.tell()

    def release(self) -> None:
        with suppress(OSError):
            self._file.close()
