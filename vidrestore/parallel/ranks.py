"""What the processes of a job do together, as one process alone does it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import usable_cores


class Ranks:
    """One process alone. Its twin for MPI has the same methods."""

    rank = 0
    size = 1

    def __init__(self) -> None:
        self.threads = len(usable_cores())
        self.on_progress: Callable[[int], None] = lambda frames: None

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that every rank enters. If it fails on one, it soon fails on all, with the same error."""
        yield

    def share(self, value: Any) -> Any:
        """The first rank's value."""
        return value

    def gather(self, value: Any) -> list[Any]:
        """On the first rank, the value of each."""
        return [value]

    def progress(self, frames: int) -> None:
        """Count finished frames, for the first rank's `on_progress`."""
        self.on_progress(frames)

    def link(self, previous: bool, next: bool) -> Link | None:
        """The lines to the neighbours named. One process alone has no link at all."""
        return None
