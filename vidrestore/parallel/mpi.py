"""Ranks over MPI. Every wait sleeps, and listens for a failure: MPI's own would spin on a core, or never end."""

import atexit
import logging
import os
import pickle
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from mpi4py import MPI

from vidrestore.errors import VidrestoreError
from vidrestore.parallel.link import Link
from vidrestore.parallel.ranks import Ranks
from vidrestore.parallel.threads import usable_cores

traffic = logging.getLogger("vidrestore.traffic")
"""Logs every message, at the debug level, as: sender, receiver, kind, bytes."""

_SHORTEST_SLEEP, _LONGEST_SLEEP = 1e-4, 2e-3
_SECONDS_BETWEEN_REPORTS = 0.25


class _Tag(IntEnum):
    CONTROL = 1
    FRAMES = 2
    PROGRESS = 3
    FAILED = 4
    LEFT = 5


class _StoppedError(Exception):
    """Another rank has failed."""


def world_size() -> int:
    return MPI.COMM_WORLD.size


class MpiRanks(Ranks):
    """The ranks of `MPI_COMM_WORLD`, used from the main thread."""

    def __init__(self) -> None:
        super().__init__()
        self._world, self._leaving = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()
        self.rank, self.size = self._world.rank, self._world.size
        cores = usable_cores()
        sharing = sum(bool(cores & theirs) for theirs in self._world.Split_type(MPI.COMM_TYPE_SHARED).allgather(cores))
        self.threads = max(len(cores) // sharing, 1)
        self._inbox: defaultdict[tuple[int, _Tag], deque[Any]] = defaultdict(deque)
        self._sending: list[tuple[MPI.Request, bytes]] = []
        self._failed = False
        self._blocks = 0
        self._left: dict[int, int] = {}
        self._unreported, self._reported = 0, 0.0
        atexit.register(self._leave)

    @contextmanager
    def together(self) -> Iterator[None]:
        failure: BaseException | None = None
        try:
            yield
        except _StoppedError:
            pass
        except BaseException as error:
            failure = self._plain(error)
            for rank in self._others():
                self._send(rank, _Tag.FAILED, None)
        self._settle(self._world, self._check_all_here)
        self._inbox.clear()
        self._failed, self._unreported = False, 0
        failures = [failure for failure in self._world.allgather(failure) if failure]
        self._blocks += 1
        if failures:
            raise next((failure for failure in failures if isinstance(failure, KeyboardInterrupt)), failures[0])

    def share(self, value: Any) -> Any:
        if self.rank:
            return self.receive(0, _Tag.CONTROL)
        for rank in self._others():
            self._send(rank, _Tag.CONTROL, value)
        self._wait(lambda: not self._sending, self._check)
        return value

    def gather(self, value: Any) -> list[Any]:
        if self.rank:
            self._report()
            self._send(0, _Tag.CONTROL, value)
            return []
        return [value, *(self.receive(rank, _Tag.CONTROL) for rank in self._others())]

    def progress(self, frames: int) -> None:
        self._unreported += frames
        if self.rank == 0 or time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._report()
        self._collect()
        self._check()

    def link(self, previous: bool, next: bool) -> Link:
        return Link(
            self.rank, _End(self, self.rank - 1) if previous else None, _End(self, self.rank + 1) if next else None
        )

    def send_frames(self, rank: int, message: Any) -> None:
        self._send(rank, _Tag.FRAMES, message)

    def receive(self, rank: int, kind: _Tag) -> Any:
        """Also waits until our own messages are taken: a large one moves only while its sender is inside MPI."""
        self._wait(lambda: bool(self._inbox[rank, kind]) and not self._sending, self._check)
        return self._inbox[rank, kind].popleft()

    def _others(self) -> list[int]:
        return [rank for rank in range(self.size) if rank != self.rank]

    def _plain(self, error: BaseException) -> BaseException:
        """An error that can be sent, and printed as one line."""
        if isinstance(error, VidrestoreError | KeyboardInterrupt):
            return error
        return VidrestoreError(f"rank {self.rank} failed: {type(error).__name__}: {error}")

    def _report(self) -> None:
        if self.rank == 0:
            self.on_progress(self._unreported)
        elif self._unreported:
            self._send(0, _Tag.PROGRESS, self._unreported)
        self._unreported, self._reported = 0, time.monotonic()

    def _send(self, rank: int, kind: _Tag, message: Any) -> None:
        """The send is synchronous, so its request ends only once the message has been taken."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        traffic.debug("%d %d %s %d", self.rank, rank, kind.name.lower(), len(data))
        self._sending.append((self._world.Issend(data, rank, kind), data))

    def _collect(self) -> None:
        """Take every message that has come."""
        status = MPI.Status()
        while arrived := self._world.Improbe(status=status):
            data = bytearray(status.Get_count())
            arrived.Recv(data)
            kind, message = _Tag(status.tag), pickle.loads(data)
            if kind == _Tag.PROGRESS:
                self.on_progress(message)
            elif kind == _Tag.FAILED:
                self._failed = True
            elif kind == _Tag.LEFT:
                self._left[status.source] = message
            else:
                self._inbox[status.source, kind].append(message)
        self._sending = [(request, data) for request, data in self._sending if not request.Test()]

    def _wait(self, over: Callable[[], bool], check: Callable[[], None]) -> None:
        sleep = _SHORTEST_SLEEP
        self._collect()
        while not over():
            check()
            time.sleep(sleep)
            sleep = min(1.2 * sleep, _LONGEST_SLEEP)
            self._collect()

    def _check(self) -> None:
        self._check_all_here()
        if self._failed:
            raise _StoppedError

    def _check_all_here(self) -> None:
        """End the job if a rank has exited without coming to this block. The first rank has then said why."""
        for rank, blocks in self._left.items():
            if blocks <= self._blocks:
                if rank:
                    print(f"error: rank {rank} ended before the others", file=sys.stderr, flush=True)
                self._world.Abort(VidrestoreError.exit_status)
                # MPICH's abort returns while the launcher acts on it. A plain exit would wait for the lost rank.
                os._exit(VidrestoreError.exit_status)

    def _settle(self, communicator: MPI.Intracomm, check: Callable[[], None]) -> None:
        """Wait until every rank is here and no message is on its way."""
        self._wait(lambda: not self._sending, check)
        self._wait(communicator.Ibarrier().Test, check)

    def _leave(self) -> None:
        for rank in self._others() if self.rank == 0 else [0]:
            self._send(rank, _Tag.LEFT, self._blocks)
        self._settle(self._leaving, lambda: None)


@dataclass(frozen=True)
class _End:
    ranks: MpiRanks
    neighbour: int

    def send(self, message: Any) -> None:
        self.ranks.send_frames(self.neighbour, message)

    def receive(self) -> Any:
        return self.ranks.receive(self.neighbour, _Tag.FRAMES)
