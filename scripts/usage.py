"""Measures the time and the memory of a whole process. Not for Windows, which lacks `os.wait4`."""

import os
import subprocess
import sys
import time
from typing import Any, NamedTuple


class Usage(NamedTuple):
    """Seconds, and the peak memory of the largest process in MB."""

    wall: float
    cpu: float
    memory: float


def run_timed(*command: object, may_fail: bool = False, **options: Any) -> Usage:
    """Run a command, with `Popen`'s options, and count its children too."""
    began = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdin=subprocess.DEVNULL, **options)
    _, status, used = os.wait4(process.pid, 0)
    if status and not may_fail:
        sys.exit(f"failed: {command}")
    return Usage(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
