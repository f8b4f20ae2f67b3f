"""Detect an MPI launcher (mpiexec or srun) from the environment, and start MPI only if there is one."""

import os
from functools import cache

from vidrestore.config.schema import Config
from vidrestore.errors import VidrestoreError
from vidrestore.parallel.ranks import Ranks

# What Open MPI, MPICH's Hydra and Slurm tell each process: how many there are, and which it is. With -pmi-port, Hydra
# leaves the number for MPI to find.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    (None, "PMI_ID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_MPI_SWITCH = "VIDRESTORE_MPI"


def get_launched_rank() -> int:
    """Return this process's rank according to its launcher, which holds even if MPI fails to start."""
    return _read_launcher_variables()[0]


@cache
def get_ranks() -> Ranks:
    """Return the ranks that this process works with. MPI is loaded only if a launcher started more than one."""
    rank, size = _read_launcher_variables()
    if size == 1:
        return Ranks()
    launched = f"{size or 'MPI'} processes were launched"
    way_out = f"For processes that work on different files, set {_MPI_SWITCH}=0"
    try:
        from vidrestore.parallel.mpi import MpiRanks, get_world_size
    except (ImportError, RuntimeError):
        raise VidrestoreError(
            f"{launched}, but MPI is not installed: install mpi4py, and mpich if the system has no MPI. {way_out}"
        ) from None
    if get_world_size() != size if size else get_world_size() <= rank:
        raise VidrestoreError(
            f"{launched}, but each sees {get_world_size()}: the launcher belongs to another MPI than "
            f"the library that mpi4py loaded. {way_out}"
        )
    return MpiRanks()


def count_threads(config: Config) -> int:
    """Return the number of threads asked for, or this rank's share of the cores."""
    return get_ranks().threads if config.threads == "auto" else config.threads


def _read_launcher_variables() -> tuple[int, int | None]:
    """Return this process's rank and the number of ranks, which is None if only MPI knows it."""
    if os.environ.get(_MPI_SWITCH) != "0":
        for size, rank in _LAUNCHERS:
            if os.environ.get(rank, "").isdecimal():
                if size is None and "PMI_PORT" in os.environ:
                    return int(os.environ[rank]), None
                if size and os.environ.get(size, "").isdecimal():
                    return int(os.environ[rank]), max(int(os.environ[size]), 1)
    return 0, 1
