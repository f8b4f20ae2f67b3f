"""ffmpeg as a child process that cannot block on its messages, fail unnoticed or outlive us."""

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
from vidrestore.parallel.children import child
from vidrestore.video.files.storage import StorageLostError, mentions_lost_storage

_PIPE_BYTES = 1 << 20  # the most that Linux gives an ordinary user
_SECONDS_FOR_LAST_LINES = 10
_LIBAVFORMAT = {"5.1": (59, 27), "6.0": (60, 3)}  # a build from git has no release number, so this tells its age
_OLDEST_RELEASE = "5.1"
_LOG_LINE = re.compile(r"((?:\[[^]]* @ \w+\] )*)\[(\w+)\] (.*)")


class FfmpegRefusedError(VidrestoreError):
    """ffmpeg gave up by itself, with room on the disk."""


@cache
def find_program(chosen: str | None) -> str:
    """The path of the chosen ffmpeg, or of the bundled one."""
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
    require_release(chosen, _OLDEST_RELEASE, "vidrestore")
    return _read_banner(chosen)[0]


def require_release(chosen: str | None, release: str, needing: str) -> None:
    """Refuse an ffmpeg that is older than a release."""
    name, libavformat = _read_banner(chosen)
    if libavformat and libavformat < _LIBAVFORMAT[release]:
        way_out = "; leave out --ffmpeg to use the bundled one" if chosen else ""
        raise UsageError(
            f"{find_program(chosen)}: ffmpeg {name} is too old: {needing} needs {release} or later{way_out}"
        )


@cache
def _read_banner(chosen: str | None) -> tuple[str, tuple[int, int] | None]:
    """The version of an ffmpeg, and of its libavformat."""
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

    `doing` starts the message of a failure. One that is `fed` reads our pipe, and ends when that closes.
    """

    def __init__(
        self, chosen: str | None, arguments: Sequence[str], doing: str, folder: Path | None, *, fed: bool = False
    ) -> None:
        read_version(chosen)
        self._doing = doing
        self._cause: str | None = None
        self._disk_full = False
        self._lost: str | None = None
        self._unread: str | None = None
        self._life = ExitStack()
        starting = child(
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
        self._process = self._life.enter_context(starting)
        if self._process.stdin and sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(self._process.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def write(self, data: Any) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(data)
        except OSError:
            self.finish()
            raise VidrestoreError(f"{self._doing}: ffmpeg stopped reading") from None

    def finish(self, is_damaged: Callable[[], bool] = lambda: False) -> None:
        """ffmpeg takes an input that fails for one that ends. That passes only if the input itself `is_damaged`."""
        try:
            self._close_input()
            status = self._process.wait()
        finally:
            self.kill()
        if self._disk_full:
            raise VidrestoreError(f"{self._doing}: no space left on the disk")
        if status < 0:
            raise VidrestoreError(f"{self._doing}: ffmpeg was killed ({signal.strsignal(-status)})")
        cause = self._lost if status else self._lost or self._unread
        if cause and (status or not is_damaged()):
            raise StorageLostError.from_cause(self._doing, cause.rpartition(": ")[2].lower())
        if status:
            cause = f"ffmpeg says: {self._cause}" if self._cause else f"ffmpeg ended with status {status}"
            raise FfmpegRefusedError(f"{self._doing}: {cause}")

    def kill(self) -> None:
        self._process.kill()
        self._life.close()
        self._close_input()
        self._process.wait()
        self._listener.join(timeout=_SECONDS_FOR_LAST_LINES)

    def _close_input(self) -> None:
        if self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    def _listen(self) -> None:
        """The cause of a failure is a library's last error before ffmpeg's first, whose sender has a # in its name."""
        assert self._process.stderr
        settled = False
        with self._process.stderr as lines:
            for line in filter(None, (raw.decode(errors="replace").strip() for raw in lines)):
                sender, level, text = parts.groups() if (parts := _LOG_LINE.fullmatch(line)) else ("", "error", line)
                self._disk_full |= "No space left on device" in text
                if mentions_lost_storage(text):
                    self._lost = text
                elif text.startswith("Error during demuxing") and "Invalid data" not in text:
                    self._unread = text  # Windows reports a lost share as an invalid argument
                own = "#" in sender or level == "fatal"
                if not settled and not (own and self._cause):
                    self._cause = text
                settled |= own
