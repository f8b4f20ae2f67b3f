"""Where a job's messages and progress go."""


class Watcher:
    """Hears nothing; the command line has one that prints. It is called on the first rank's main thread."""

    def say(self, text: str) -> None:
        """A decision or an outcome."""

    def warn(self, text: str) -> None:
        """Something lost, converted or doubtful."""

    def begin(self, name: str, total: int | None, done: int) -> None:
        """Work starts on about `total` output frames, of which an earlier run has `done` some."""

    def advance(self, frames: int) -> None:
        """More output frames are done."""

    def end(self) -> None:
        """The work that `begin` announced is over."""
