"""Where a job's messages and progress go."""


class Reporter:
    """Receives a job's messages and progress, on the first rank's main thread. This one drops them."""

    def say(self, text: str) -> None:
        """Tell of a decision or an outcome."""

    def warn(self, text: str) -> None:
        """Warn of something lost, converted or doubtful."""

    def begin(self, name: str, total: int | None, done: int) -> None:
        """Work starts on about `total` output frames, of which an earlier run has `done` some."""

    def advance(self, frames: int) -> None:
        """More output frames are done."""

    def end(self) -> None:
        """The work that `begin` announced is over."""
