"""Progress and exit status for the jobs that read straight through a file and keep no chunks."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from vidrestore.jobs.progress import Reporter
from vidrestore.video.reading.log import ReadLog

Frame = TypeVar("Frame")

ENDED_EARLY = 3


def show_progress(frames: Iterable[Frame], name: str, total: int | None, reporter: Reporter) -> Iterator[Frame]:
    """Yield the same frames, and report each as done."""
    reporter.begin(name, total, 0)
    try:
        for frame in frames:
            yield frame
            reporter.advance(1)
    finally:
        reporter.end()


def report_early_endings(logs: Iterable[tuple[str, ReadLog]], reporter: Reporter) -> int:
    """Warn of each named input that ended early, and give the exit status."""
    endings = [f"{name}: {log.ended_early}" for name, log in logs if log.ended_early]
    for ending in endings:
        reporter.warn(ending)
    return ENDED_EARLY if endings else 0
