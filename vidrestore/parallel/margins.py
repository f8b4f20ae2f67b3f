"""The margins on each side of a rank's run, taken from the neighbours that own them."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import chain, islice
from typing import Any, TypeVar

from vidrestore.parallel.link import End, Link

Frame = TypeVar("Frame")

_Part = tuple[range, Generator[Any]]
"""Some frame numbers, and as many of those frames as the input has."""


def widened(own: range, margin: int) -> range:
    return range(max(own.start - margin, 0), own.stop + margin)


def with_margins(
    read: Callable[[range], Generator[Frame]], own: range, margin: int, link: Link | None
) -> Generator[Frame]:
    """The frames of `widened(own, margin)`, as far as the input has them. Each of a rank's own is read once.

    The exchange is over when this returns, so another thread may take the frames. Until it does, they are held: a
    margin on each side of a border. What no neighbour owns, as beside a finished chunk, is read here.
    """
    context = widened(own, margin)
    if not link or not (link.previous or link.next):
        return read(context)

    last = own[-margin:] if link.next else own[len(own) :]
    tail = deque(read(last))
    _send(link.next, last, tail)

    first = range(own.start, min(own.start + margin, last.start) if link.previous else own.start)
    body = read(range(own.start, last.start))
    head = deque(islice(body, len(first)))
    _send(link.previous, own[:margin], chain(head, tail) if len(head) == len(first) else head)

    before, after = _receive(link.previous, own[:0]), _receive(link.next, own[len(own) :])
    earlier, later = range(context.start, before[0].start), range(after[0].stop, context.stop)
    parts = [(first, _spending(head)), (range(first.stop, last.start), body), (last, _spending(tail))]
    return _joined([(earlier, read(earlier)), before, *parts, after, (later, read(later))])


def _send(end: End | None, numbers: range, frames: Iterable[Any]) -> None:
    """A message for each frame, so that none grows too large for MPI."""
    if end:
        frames = list(islice(frames, len(numbers)))
        for message in ((numbers, len(frames)), *frames):
            end.send(message)


def _receive(end: End | None, nothing: range) -> _Part:
    numbers, count = end.receive() if end else (nothing, 0)
    return numbers, _spending(deque(end.receive() for _ in range(count)) if end else deque())


def _spending(frames: deque[Frame]) -> Generator[Frame]:
    while frames:
        yield frames.popleft()


def _joined(parts: Iterable[_Part]) -> Generator[Any]:
    """The input ends in the first part that comes out short."""
    for numbers, frames in parts:
        count = 0
        with closing(frames):
            for frame in frames:
                count += 1
                yield frame
        if count < len(numbers):
            return
