"""The `vidrestore` command, and how each way of ending becomes one line and an exit status."""

import ctypes
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from vidrestore.cli import measuring, restoring
from vidrestore.cli.console import print_message
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.parallel.launch import get_ranks

INTERRUPTED = 130

# The parameters of glibc's mallopt, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
_HEAP_MEGABYTES = {_M_TRIM_THRESHOLD: 96, _M_TOP_PAD: 16, _M_MMAP_THRESHOLD: 32}


class _OrderedGroup(click.Group):
    """Lists its commands in the order given, which is that of use, rather than alphabetically."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_OrderedGroup,
    commands=[*restoring.COMMANDS, *measuring.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="vidrestore", message="vidrestore %(version)s")
def vidrestore() -> None:
    """Restore interlaced, blurred, ghosted and noisy archive video.

    \b
    Example:
      vidrestore restore tape.mkv -o restored.mkv

    \b
    Shell completion (or zsh_source, fish_source):
      eval "$(_VIDRESTORE_COMPLETE=bash_source vidrestore)"
    """


def main() -> NoReturn:
    """Run the command line, and exit with its status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our own threads share out the cores
    _keep_freed_memory()
    _configure_output_encoding()
    status = _flush_output(run(sys.argv[1:]))
    gc.freeze()  # spares the exit a slow search through numba's objects
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command line, print any error, and return the exit status."""
    try:
        get_ranks()
        return vidrestore.main(arguments, prog_name="vidrestore", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return UsageError.exit_status
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "vidrestore"
        return _report_failure(f"{error.format_message()} See '{command} --help'.", UsageError.exit_status)
    except VidrestoreError as error:
        return _report_failure(str(error), error.exit_status)
    except OSError as error:
        return _report_failure(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _report_failure("out of memory; try fewer --threads")
    except (click.Abort, KeyboardInterrupt) as stop:
        if isinstance(stop.__cause__, EOFError):  # click takes any EOFError for the user's Ctrl-D
            return _report_failure(f"a file ended too soon: {stop.__cause__}")
        print_message("interrupted")
        return INTERRUPTED


def _keep_freed_memory() -> None:
    """Tell glibc to keep freed memory, in one heap for all threads.

    Otherwise it hands freed planes back to the system, and the next frame pays to have them cleared again. With a heap
    each, every thread would keep as much as it ever needed.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_M_ARENA_MAX, 1)
        for parameter, megabytes in _HEAP_MEGABYTES.items():
            mallopt(parameter, megabytes << 20)


def _configure_output_encoding() -> None:
    """Let stdout and stderr print any file name.

    A pipe or a file on Windows gets UTF-8, not the code page. What another encoding lacks is printed as escapes.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            code_page = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if code_page else None, errors="backslashreplace")


def _flush_output(status: int) -> int:
    """Flush stdout and stderr, and return the status, which becomes a failure if that fails.

    What cannot be written is dropped, or Python would try it again as it exits.
    """
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            status = status or _report_failure(str(error.strerror))
    return status


def _report_failure(message: str, status: int = VidrestoreError.exit_status) -> int:
    print_message(message, "error")
    return status
