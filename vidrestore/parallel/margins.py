"""Halo exchange: a rank gets the frames on each side of its own run from the neighbours that own them."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import chain, islice
from typing import Any, TypeVar

from vidrestore.parallel.link import ChannelEnd, Link

Frame = TypeVar("Frame")

_FrameRun = tuple[range, Generator[Any]]
"""Some frame numbers, and as many of those frames as the input has."""


def widen_range(own: range, margin: int) -> range:
    """Return a range of frames with `margin` more on each side, but none before frame 0."""
    return range(max(own.start - margin, 0), own.stop + margin)


def read_with_margins(
    read: Callable[[range], Generator[Frame]], own: range, margin: int, link: Link | None, context: range | None = None
) -> Generator[Frame]:
    """Return the frames of `widen_range(own, margin)`, as far as the input has them. A rank's own are read once.

    The exchange is over when this returns, so another thread may take the frames. Until it does, they are held: a
    margin on each side of a border. What no neighbour owns, as beside a finished chunk, is read here. A
    narrower `context` cuts the margins short.
    """
    context = context or widen_range(own, margin)
    if not link or not (link.previous or link.next):
        return read(context)

    last = own[-margin:] if link.next else own[len(own) :]
    tail = deque(read(last))
    _send_frames(link.next, last, tail)

    first = range(own.start, min(own.start + margin, last.start) if link.previous else own.start)
    body = read(range(own.start, last.start))
    head = deque(islice(body, len(first)))
    _send_frames(link.previous, own[:margin], chain(head, tail) if len(head) == len(first) else head)

    before = _receive_frames(link.previous, own[:0])
    after = _receive_frames(link.next, own[len(own) :])
    earlier = range(context.start, before[0].start)
    later = range(after[0].stop, context.stop)
    parts = [(first, _drain_frames(head)), (range(first.stop, last.start), body), (last, _drain_frames(tail))]
    return _join_parts([(earlier, read(earlier)), before, *parts, after, (later, read(later))])


def _send_frames(end: ChannelEnd | None, numbers: range, frames: Iterable[Any]) -> None:
    """Send the frames in a message each, so that none grows too large for MPI."""
    if end:
        frames = list(islice(frames, len(numbers)))
        for message in ((numbers, len(frames)), *frames):
            end.send(message)


def _receive_frames(end: ChannelEnd | None, nothing: range) -> _FrameRun:
    numbers, count = end.receive() if end else (nothing, 0)
    return numbers, _drain_frames(deque(end.receive() for _ in range(count)) if end else deque())


def _drain_frames(frames: deque[Frame]) -> Generator[Frame]:
    while frames:
        yield frames.popleft()


def _join_parts(parts: Iterable[_FrameRun]) -> Generator[Any]:
    """Yield the parts' frames in turn. The input ends in the first part that comes out short."""
    for numbers, frames in parts:
        count = 0
        with closing(frames):
            for frame in frames:
                count += 1
                yield frame
        if count < len(numbers):
            return
