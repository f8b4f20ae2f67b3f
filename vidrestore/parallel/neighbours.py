"""A sliding window over a stream, for stages that need the frames around each frame."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def attach_neighbours(items: Iterable[Item], reach: int) -> Iterator[tuple[list[Item], Item, list[Item]]]:
    """Yield (before, item, after) for each item, with up to `reach` items on each side, in the stream's order."""
    before: deque[Item] = deque(maxlen=reach)
    ahead: deque[Item] = deque()

    def advance() -> tuple[list[Item], Item, list[Item]]:
        window = list(before), ahead.popleft(), list(ahead)
        before.append(window[1])
        return window

    for item in items:
        ahead.append(item)
        if len(ahead) > reach:
            yield advance()
    while ahead:
        yield advance()
