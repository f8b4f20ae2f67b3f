"""Runs ffmpeg as a child process that cannot block on its messages, fail unnoticed or outlive this one."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.parallel.children import start_child
from vidrestore.video.files.storage import StorageLostError, mentions_lost_storage

_PIPE_BYTES = 1 << 20  # the most that Linux gives an ordinary user
_SECONDS_FOR_LAST_LINES = 10
# A build from git has no release number, so the version of this library tells its age.
_LIBAVFORMAT = {"5.1": (59, 27), "6.0": (60, 3), "7.0": (61, 1)}
_PROGRAM_VARIABLE = "IMAGEIO_FFMPEG_EXE"
_OLDEST_RELEASE = "5.1"
_LOG_LINE = re.compile(r"((?:\[[^]]* @ \w+\] )*)\[(\w+)\] (.*)")


class FfmpegRefusedError(VidrestoreError):
    """ffmpeg gave up by itself, with room on the disk."""


@cache
def find_program(chosen: str | None) -> str:
    """Return the path of the chosen ffmpeg, or of the bundled one."""
    if chosen is None:
        import imageio_ffmpeg

        try:
            chosen = imageio_ffmpeg.get_ffmpeg_exe()
        except RuntimeError:
            raise VidrestoreError("the bundled ffmpeg is missing or does not start: name one with --ffmpeg") from None
    if (found := shutil.which(chosen)) is None:
        raise UsageError(f"{chosen}: no such ffmpeg program")
    return str(Path(found).absolute())


def read_version(chosen: str | None) -> str:
    """Return the version of the chosen or bundled ffmpeg, and refuse one that is too old."""
    require_release(chosen, _OLDEST_RELEASE, "vidrestore")
    return _read_banner(chosen)[0]


def is_at_least(chosen: str | None, release: str) -> bool:
    """Whether an ffmpeg is of this release or a later one, or does not tell its age."""
    libavformat = _read_banner(chosen)[1]
    return not libavformat or libavformat >= _LIBAVFORMAT[release]


def require_release(chosen: str | None, release: str, needed_by: str) -> None:
    """Refuse an ffmpeg older than `release`. `needed_by` names what needs it, for the message."""
    if not is_at_least(chosen, release):
        name = _read_banner(chosen)[0]
        remedies = ["leave out --ffmpeg"] if chosen else []
        remedies += [f"unset {_PROGRAM_VARIABLE}"] if os.environ.get(_PROGRAM_VARIABLE) else []
        advice = f"; {' and '.join(remedies)} to use the bundled one" if remedies else ""
        raise UsageError(
            f"{find_program(chosen)}: ffmpeg {name} is too old: {needed_by} needs {release} or later{advice}"
        )


@cache
def _read_banner(chosen: str | None) -> tuple[str, tuple[int, int] | None]:
    """Return the version of an ffmpeg, and of its libavformat."""
    path = find_program(chosen)
    try:
        banner = subprocess.run([path, "-version"], stdin=subprocess.DEVNULL, capture_output=True).stdout
    except OSError:
        banner = b""
    if not (found := re.match(rb"ffmpeg version (\S+)", banner)):
        raise UsageError(f"{path}: not a working ffmpeg")
    library = re.search(rb"libavformat +(\d+)\. *(\d+)", banner)
    return found[1].decode(errors="replace"), library and (int(library[1]), int(library[2]))


class Ffmpeg:
    """One run of ffmpeg in a folder, so that the names it writes hold none of the user's text.

    `failure_prefix` starts the message of a failure. One that is `fed` reads our pipe, and ends when that closes.
    """

    def __init__(
        self,
        chosen: str | None,
        arguments: Sequence[str],
        failure_prefix: str,
        folder: Path | None,
        *,
        fed: bool = False,
    ) -> None:
        read_version(chosen)
        self._failure_prefix = failure_prefix
        self._cause: str | None = None
        self._disk_full = False
        self._storage_error: str | None = None
        self._demuxing_error: str | None = None
        self._cleanup = ExitStack()
        starting = start_child(
            [
                find_program(chosen),
                "-hide_banner",
                "-nostdin",
                "-nostats",
                "-y",
                "-loglevel",
                "level+error",
                *arguments,
            ],
            cwd=folder,
            stdin=subprocess.PIPE if fed else subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if folder else None,
            stderr=subprocess.PIPE,
        )
        self._process = self._cleanup.enter_context(starting)
        if self._process.stdin and sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(self._process.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._listener = threading.Thread(target=self._read_messages, daemon=True)
        self._listener.start()

    def write(self, data: Any) -> None:
        """Send bytes to ffmpeg's standard input."""
        assert self._process.stdin
        try:
            self._process.stdin.write(data)
        except OSError:
            self.finish()
            raise VidrestoreError(f"{self._failure_prefix}: ffmpeg stopped reading") from None

    def finish(self, is_damaged: Callable[[], bool] = lambda: False) -> None:
        """Wait for ffmpeg to end, and raise an error that names the cause if it failed.

        ffmpeg takes an input that fails for one that ends. That passes only if the input itself `is_damaged`.
        """
        try:
            self._close_input()
            status = self._process.wait()
        finally:
            self.kill()
        if self._disk_full:
            raise VidrestoreError(f"{self._failure_prefix}: no space left on the disk")
        if status < 0:
            raise VidrestoreError(f"{self._failure_prefix}: ffmpeg was killed ({signal.strsignal(-status)})")
        cause = self._storage_error if status else self._storage_error or self._demuxing_error
        if cause and (status or not is_damaged()):
            raise StorageLostError.from_cause(self._failure_prefix, cause.rpartition(": ")[2].lower())
        if status:
            cause = f"ffmpeg says: {self._cause}" if self._cause else f"ffmpeg ended with status {status}"
            raise FfmpegRefusedError(f"{self._failure_prefix}: {cause}")

    def kill(self) -> None:
        self._process.kill()
        self._cleanup.close()
        self._close_input()
        self._process.wait()
        self._listener.join(timeout=_SECONDS_FOR_LAST_LINES)

    def _close_input(self) -> None:
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    def _read_messages(self) -> None:
        """Read ffmpeg's messages to their end, and keep the cause of any failure.

        The cause of a failure is a library's last error before ffmpeg's first, whose sender has a # in its name.
        """
        assert self._process.stderr
        settled = False
        with self._process.stderr as lines:
            for line in filter(None, (raw.decode(errors="replace").strip() for raw in lines)):
                sender, level, text = parts.groups() if (parts := _LOG_LINE.fullmatch(line)) else ("", "error", line)
                self._disk_full |= "No space left on device" in text
                if mentions_lost_storage(text):
                    self._storage_error = text
                elif text.startswith("Error during demuxing") and "Invalid data" not in text:
                    self._demuxing_error = text  # Windows reports a lost share as an invalid argument
                is_from_ffmpeg = "#" in sender or level == "fatal"
                if not settled and not (is_from_ffmpeg and self._cause):
                    self._cause = text
                settled |= is_from_ffmpeg
