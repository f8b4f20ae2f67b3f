"""Prints messages and progress on stderr. Under MPI, only the first rank prints."""

import os
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING

import click

from vidrestore.config.shell import is_safe_to_print
from vidrestore.jobs.progress import Reporter
from vidrestore.parallel.launch import get_launched_rank

if TYPE_CHECKING:
    from tqdm import tqdm

_COLOURS = {"warning": "yellow", "error": "red"}
_SECONDS_BETWEEN_LINES = 10
_SPEED_SMOOTHING = 0.05  # tqdm's weight for the latest speed


def escape_unprintable(text: str) -> str:
    """Return text as one line that cannot steer a terminal, whatever a file name or a tag in it holds."""
    return "".join(character if is_safe_to_print(character) else ascii(character)[1:-1] for character in text)


def print_message(text: str, kind: str | None = None) -> None:
    """Print a line, marked as a "warning" or an "error" if it is one."""
    if get_launched_rank() != 0:
        return
    mark = click.style(f"{kind}: ", fg=_COLOURS[kind], bold=True) if kind else ""
    click.echo(mark + escape_unprintable(text), err=True, color=False if os.environ.get("NO_COLOR") else None)


class Console(Reporter):
    """Shows a job's progress: a bar on a terminal, or a plain line now and then in a log. Quiet, it only warns."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._bar: tqdm | None = None
        self._lines: _ProgressLines | None = None

    def say(self, text: str) -> None:
        if not self.quiet:
            self._print_above_bar(text, None)

    def warn(self, text: str) -> None:
        self._print_above_bar(text, "warning")

    def begin(self, name: str, total: int | None, done: int) -> None:
        if self.quiet:
            return
        name = "stdin" if name == "-" else escape_unprintable(os.path.basename(name))
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                desc=name, total=total, initial=done, unit="frame", smoothing=_SPEED_SMOOTHING, dynamic_ncols=True
            )
        else:
            self._lines = _ProgressLines(name, total, done)

    def advance(self, frames: int) -> None:
        for progress in (self._bar, self._lines):
            if progress is not None:
                progress.update(frames)

    def end(self) -> None:
        for progress in (self._bar, self._lines):
            if progress is not None:
                progress.close()
        self._bar = self._lines = None

    def announce_compiling(self) -> None:
        """Explain the pause if a loop has to be compiled."""
        from vidrestore.compiled import on_first_compile

        on_first_compile(lambda: self.say("Compiling for this processor, on the first run only."))

    def _print_above_bar(self, text: str, kind: str | None) -> None:
        if self._bar is None:
            print_message(text, kind)
            return
        with self._bar.external_write_mode(sys.stderr):
            print_message(text, kind)


class _ProgressLines:
    """Prints progress as occasional plain lines, for a log.

    The time left follows the speed since the last line, so that a slow start does not distort it for long.
    """

    def __init__(self, name: str, total: int | None, done: int) -> None:
        self.name, self.total, self.done = name, total, done
        self.start = (time.monotonic(), done)
        self.last_line: tuple[float, int] | None = None

    def update(self, frames: int) -> None:
        self.done += frames
        now = (time.monotonic(), self.done)
        self.last_line = self.last_line or now
        if now[0] - self.last_line[0] >= _SECONDS_BETWEEN_LINES and self.done > self.last_line[1]:
            self._print_line(self.last_line, self.total)
            self.last_line = now

    def close(self) -> None:
        if self.done > self.start[1]:
            self._print_line(self.start, None)

    def _print_line(self, since: tuple[float, int], total: int | None) -> None:
        speed = (self.done - since[1]) / max(time.monotonic() - since[0], 1e-3)
        if total and total > self.done:
            left = timedelta(seconds=round((total - self.done) / speed))
            print_message(f"{self.name}: {self.done} of {total} frames, {speed:.1f} frames/s, {left} left")
        else:
            print_message(f"{self.name}: {self.done} frames, {speed:.1f} frames/s")
