"""Where a job's messages and progress go."""

from typing import Any


class Reporter:
    """Receives a job's messages and progress, on the first rank's main thread. This one drops them."""

    def say(self, text: str) -> None:
        """Tell of a decision or an outcome."""

    def warn(self, text: str) -> None:
        """Warn of something lost, converted or doubtful."""

    def record(self, event: str, **facts: Any) -> None:
        """Note a file's start, a finding or its end, as JSON's types, for a log."""

    def begin(self, name: str, total: int | None, done: int) -> None:
        """Work starts on about `total` output frames, of which an earlier run has `done` some."""

    def advance(self, frames: int) -> None:
        """More output frames are done."""

    def end(self) -> None:
        """The work that `begin` announced is over."""
