"""The processes of a job: one alone, or the ranks that an MPI launcher started."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from vidrestore.config.schema import Config
from vidrestore.errors import VidrestoreError
from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import usable_cores

# What Open MPI, MPICH's Hydra and Slurm tell each process: how many there are, and which it is.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_SWITCH = "VIDRESTORE_MPI"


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


def launched_rank() -> int:
    """Which process this is by its launcher's account, which holds even if MPI fails to start."""
    return _launched()[0]


@cache
def world() -> Ranks:
    """This process's ranks. MPI is loaded only if a launcher started more than one."""
    size = _launched()[1]
    if size == 1:
        return Ranks()
    way_out = f"For processes that work on different files, set {_SWITCH}=0"
    try:
        from vidrestore.parallel.mpi import MpiRanks, world_size
    except (ImportError, RuntimeError):
        raise VidrestoreError(
            f"{size} processes were launched, but MPI is not installed: install vidrestore[mpi] for the system's MPI, "
            f"or vidrestore[mpich]. {way_out}"
        ) from None
    if world_size() != size:
        raise VidrestoreError(
            f"{size} processes were launched, but each sees {world_size()}: the launcher belongs to another MPI than "
            f"the library that mpi4py loaded. {way_out}"
        )
    return MpiRanks()


def thread_count(config: Config) -> int:
    """The threads asked for, or this rank's share of the cores."""
    return world().threads if config.threads == "auto" else config.threads


def _launched() -> tuple[int, int]:
    if os.environ.get(_SWITCH) != "0":
        for size, rank in _LAUNCHERS:
            if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
                return int(os.environ[rank]), max(int(os.environ[size]), 1)
    return 0, 1
