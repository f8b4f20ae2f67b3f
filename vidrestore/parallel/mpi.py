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
from vidrestore.parallel.threads import get_usable_cores

traffic = logging.getLogger("vidrestore.traffic")
"""Logs every message, at the debug level, as: sender, receiver, kind, bytes."""

_SHORTEST_SLEEP = 1e-4
_LONGEST_SLEEP = 2e-3
_SLEEP_GROWTH = 1.2
_SECONDS_BETWEEN_REPORTS = 0.25


class _Tag(IntEnum):
    CONTROL = 1
    FRAMES = 2
    PROGRESS = 3
    FAILED = 4
    LEFT = 5


class _OtherRankFailedError(Exception):
    """Another rank has failed."""


def get_world_size() -> int:
    return MPI.COMM_WORLD.size


class MpiRanks(Ranks):
    """The ranks of `MPI_COMM_WORLD`, used from the main thread."""

    def __init__(self) -> None:
        super().__init__()
        self._world = MPI.COMM_WORLD
        self._leaving = MPI.COMM_WORLD.Dup()
        self.rank = self._world.rank
        self.size = self._world.size
        cores = get_usable_cores()
        sharing = sum(bool(cores & theirs) for theirs in self._world.Split_type(MPI.COMM_TYPE_SHARED).allgather(cores))
        self.threads = max(len(cores) // sharing, 1)
        self._inbox: defaultdict[tuple[int, _Tag], deque[Any]] = defaultdict(deque)
        self._sending: list[tuple[MPI.Request, bytes]] = []
        self._failed = False
        self._blocks = 0
        self._left: dict[int, int] = {}
        self._unreported = 0
        self._reported = 0.0
        atexit.register(self._leave)

    @contextmanager
    def together(self) -> Iterator[None]:
        failure: BaseException | None = None
        try:
            yield
        except _OtherRankFailedError:
            pass
        except BaseException as error:
            failure = self._simplify_error(error)
            for rank in self._list_other_ranks():
                self._send(rank, _Tag.FAILED, None)
        self._wait_for_barrier(self._world, self._check_all_here)
        self._inbox.clear()
        self._failed = False
        self._unreported = 0
        failures = [failure for failure in self._world.allgather(failure) if failure]
        self._blocks += 1
        if failures:
            raise next((failure for failure in failures if isinstance(failure, KeyboardInterrupt)), failures[0])

    def share(self, value: Any) -> Any:
        if self.rank:
            return self.receive(0, _Tag.CONTROL)
        for rank in self._list_other_ranks():
            self._send(rank, _Tag.CONTROL, value)
        self._wait_until(lambda: not self._sending, self._check_for_failure)
        return value

    def gather(self, value: Any) -> list[Any]:
        if self.rank:
            self._report_progress()
            self._send(0, _Tag.CONTROL, value)
            return []
        return [value, *(self.receive(rank, _Tag.CONTROL) for rank in self._list_other_ranks())]

    def progress(self, frames: int) -> None:
        self._unreported += frames
        if self.rank == 0 or time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._report_progress()
        self._collect_messages()
        self._check_for_failure()

    def link(self, previous: bool, next: bool) -> Link:
        return Link(
            self.rank,
            _MpiChannelEnd(self, self.rank - 1) if previous else None,
            _MpiChannelEnd(self, self.rank + 1) if next else None,
        )

    def send_frames(self, rank: int, message: Any) -> None:
        self._send(rank, _Tag.FRAMES, message)

    def receive(self, rank: int, kind: _Tag) -> Any:
        """Return the next message of a kind from a rank.

        It also waits until our own messages are taken: a large one moves only while its sender is inside MPI.
        """
        self._wait_until(lambda: bool(self._inbox[rank, kind]) and not self._sending, self._check_for_failure)
        return self._inbox[rank, kind].popleft()

    def _list_other_ranks(self) -> list[int]:
        return [rank for rank in range(self.size) if rank != self.rank]

    def _simplify_error(self, error: BaseException) -> BaseException:
        """Return an error that can be pickled, and printed as one line."""
        if isinstance(error, VidrestoreError | KeyboardInterrupt):
            return error
        return VidrestoreError(f"rank {self.rank} failed: {type(error).__name__}: {error}")

    def _report_progress(self) -> None:
        if self.rank == 0:
            self.on_progress(self._unreported)
        elif self._unreported:
            self._send(0, _Tag.PROGRESS, self._unreported)
        self._unreported = 0
        self._reported = time.monotonic()

    def _send(self, rank: int, kind: _Tag, message: Any) -> None:
        """Start a synchronous send, whose request ends only once the message has been taken."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        traffic.debug("%d %d %s %d", self.rank, rank, kind.name.lower(), len(data))
        self._sending.append((self._world.Issend(data, rank, kind), data))

    def _collect_messages(self) -> None:
        """Take every message that has come."""
        status = MPI.Status()
        while arrived := self._world.Improbe(status=status):
            data = bytearray(status.Get_count())
            arrived.Recv(data)
            kind = _Tag(status.tag)
            message = pickle.loads(data)
            if kind == _Tag.PROGRESS:
                self.on_progress(message)
            elif kind == _Tag.FAILED:
                self._failed = True
            elif kind == _Tag.LEFT:
                self._left[status.source] = message
            else:
                self._inbox[status.source, kind].append(message)
        self._sending = [(request, data) for request, data in self._sending if not request.Test()]

    def _wait_until(self, over: Callable[[], bool], check: Callable[[], None]) -> None:
        sleep = _SHORTEST_SLEEP
        self._collect_messages()
        while not over():
            check()
            time.sleep(sleep)
            sleep = min(_SLEEP_GROWTH * sleep, _LONGEST_SLEEP)
            self._collect_messages()

    def _check_for_failure(self) -> None:
        self._check_all_here()
        if self._failed:
            raise _OtherRankFailedError

    def _check_all_here(self) -> None:
        """End the job if a rank has exited without coming to this block. The first rank has then said why."""
        for rank, blocks in self._left.items():
            if blocks <= self._blocks:
                if rank:
                    print(f"error: rank {rank} ended before the others", file=sys.stderr, flush=True)
                self._world.Abort(VidrestoreError.exit_status)
                # MPICH's abort returns while the launcher acts on it. A plain exit would wait for the lost rank.
                os._exit(VidrestoreError.exit_status)

    def _wait_for_barrier(self, communicator: MPI.Intracomm, check: Callable[[], None]) -> None:
        """Wait until every rank is here and no message is on its way."""
        self._wait_until(lambda: not self._sending, check)
        self._wait_until(communicator.Ibarrier().Test, check)

    def _leave(self) -> None:
        for rank in self._list_other_ranks() if self.rank == 0 else [0]:
            self._send(rank, _Tag.LEFT, self._blocks)
        self._wait_for_barrier(self._leaving, lambda: None)


@dataclass(frozen=True)
class _MpiChannelEnd:
    ranks: MpiRanks
    neighbour: int

    def send(self, message: Any) -> None:
        self.ranks.send_frames(self.neighbour, message)

    def receive(self) -> Any:
        return self.ranks.receive(self.neighbour, _Tag.FRAMES)
