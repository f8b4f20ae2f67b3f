"""The collective operations of a job's ranks, as a single process does them. `mpi.MpiRanks` does them over MPI."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import get_usable_cores

Outcome = TypeVar("Outcome")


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

    def lead(self, work: Callable[[], Outcome]) -> Outcome | None:
        """Do some work on the first rank, and return its result there. The others stand by for `run_everywhere`."""
        if self.rank == 0:
            outcome = work()
            self.share(None)
            return outcome
        while task := self.share(None):
            self.gather(task[0](self, *task[1]))
        return None

    def run_everywhere(self, function: Callable[..., Outcome], *arguments: Any) -> list[Outcome]:
        """Call a module's function on every rank, with the ranks and these arguments, and return each one's result.

        Only the first rank calls this, from inside `lead`.
        """
        self.share((function, arguments))
        return self.gather(function(self, *arguments))

    def progress(self, frames: int) -> None:
        """Count finished frames, for the first rank's `on_progress`."""
        self.on_progress(frames)

    def link(self, previous: bool, next: bool) -> Link | None:
        """Return the channels to the neighbours asked for. A single process has no link at all."""
        return None
