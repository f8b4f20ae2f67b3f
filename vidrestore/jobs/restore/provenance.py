"""Takes an input's checksum beside the work, and by it proves that a stopped job's chunks came from the same bytes."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from vidrestore.errors import VidrestoreError
from vidrestore.jobs import checksums
from vidrestore.jobs.restore import work
from vidrestore.parallel.background import run_in_background
from vidrestore.video.files.stamp import InputStamp


class InputChecksum:
    """The checksum of a job's input, which is stored in the job's folder as soon as it is known.

    `captures` has the files of each capture. The checksums of several are joined by spaces.
    """

    def __init__(self, captures: Sequence[Sequence[Path]], stamp: InputStamp, folder: Path) -> None:
        self._stamp, self._folder = stamp, folder
        self._abandoned, self._writing = threading.Event(), threading.Lock()
        self._checksum = run_in_background(lambda: self._hash_captures(captures))

    def _hash_captures(self, captures: Sequence[Sequence[Path]]) -> str | None:
        found = (checksums.hash_input(files, self._stamp.digest, self._abandoned) for files in captures)
        return " ".join(filter(None, found)) or None

    def wait(self) -> str | None:
        """Return the checksum, or None for a pipe."""
        return self._checksum.result()

    def abandon(self) -> None:
        """Stop reading the input. Nothing is written into the folder after this."""
        with self._writing:
            self._abandoned.set()

    def matches_stored_work(self) -> bool:
        """Whether the folder's chunks come from this input. If it was touched since, only all its bytes can tell."""
        stamp, checksum = work.load_input_record(self._folder)
        if stamp == self._stamp.digest:
            return True
        is_same = checksum is not None and checksum == self.wait()
        self._stamp.check_unchanged()
        return is_same

    def claim_folder(self) -> None:
        """Record that every chunk in the folder comes from this input."""
        stamp, checksum = work.load_input_record(self._folder)
        if stamp != self._stamp.digest:
            is_same = self._checksum.done() and checksum == self.wait()
            work.save_input_record(self._stamp.digest, checksum if is_same else None, self._folder)
        self._checksum.add_done_callback(self._store_checksum)

    def _store_checksum(self, checksum: Future[str | None]) -> None:
        with self._writing, suppress(OSError, VidrestoreError):  # the job itself meets the same fault, and reports it
            if not self._abandoned.is_set() and not checksum.exception():
                self._stamp.check_unchanged()
                work.save_input_record(self._stamp.digest, checksum.result(), self._folder)
