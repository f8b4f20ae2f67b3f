"""The collective operations of a job's ranks, as a single process does them. `mpi.MpiRanks` does them over MPI."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import get_usable_cores


class Ranks:
    """The ranks of a job that has only one process."""

    rank = 0
    size = 1

    def __init__(self) -> None:
        self.threads = len(get_usable_cores())
        self.on_progress: Callable[[int], None] = lambda frames: None

    @contextmanager
    def together(self) -> Iterator[None]:
        """Enter a block with every rank. If it fails on one, it soon fails on all, with the same error."""
        yield

    def share(self, value: Any) -> Any:
        """Broadcast: return the first rank's value on every rank."""
        return value

    def gather(self, value: Any) -> list[Any]:
        """Return every rank's value on the first rank, and an empty list on the others."""
        return [value]

    def progress(self, frames: int) -> None:
        """Count finished frames, for the first rank's `on_progress`."""
        self.on_progress(frames)

    def link(self, previous: bool, next: bool) -> Link | None:
        """Return the channels to the neighbours asked for. A single process has no link at all."""
        return None
