"""What the jobs that read straight through a file, and keep no chunks, have in common."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from vidrestore.jobs.watcher import Watcher
from vidrestore.video.reading.log import ReadLog

Frame = TypeVar("Frame")

ENDED_EARLY = 3


def watched(frames: Iterable[Frame], name: str, total: int | None, watcher: Watcher) -> Iterator[Frame]:
    """The same frames, with their progress shown."""
    watcher.begin(name, total, 0)
    try:
        for frame in frames:
            yield frame
            watcher.advance(1)
    finally:
        watcher.end()


def ending_status(logs: Iterable[tuple[str, ReadLog]], watcher: Watcher) -> int:
    """Warn of each named input that ended early, and give the exit status."""
    endings = [f"{name}: {log.ended_early}" for name, log in logs if log.ended_early]
    for ending in endings:
        watcher.warn(ending)
    return ENDED_EARLY if endings else 0
