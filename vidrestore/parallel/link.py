"""Message channels between a rank and its two neighbours, with a stand-in for threads of one process."""

import copy
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, Protocol


class ChannelEnd(Protocol):
    """One end of an ordered channel to a neighbour. Sending never waits for the neighbour; receiving does."""

    def send(self, message: Any) -> None: ...

    def receive(self) -> Any: ...


@dataclass(frozen=True)
class Link:
    """The channels to the ranks that own the frames just before and just after this rank's, where there are any."""

    rank: int
    previous: ChannelEnd | None = None
    next: ChannelEnd | None = None


@dataclass(frozen=True)
class _QueueEnd:
    outgoing: SimpleQueue[Any]
    incoming: SimpleQueue[Any]

    def send(self, message: Any) -> None:
        self.outgoing.put(copy.deepcopy(message))

    def receive(self) -> Any:
        return self.incoming.get()


def make_local_links(count: int) -> list[Link]:
    """Return a chain of links inside one process. Each must be used on a thread of its own."""
    lines: list[tuple[SimpleQueue[Any], SimpleQueue[Any]]] = [(SimpleQueue(), SimpleQueue()) for _ in range(count - 1)]
    return [
        Link(
            rank,
            _QueueEnd(*reversed(lines[rank - 1])) if rank else None,
            _QueueEnd(*lines[rank]) if rank < count - 1 else None,
        )
        for rank in range(count)
    ]
