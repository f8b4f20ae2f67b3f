"""Child processes that end when this one does, even if it is killed without warning."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _EXTENDED_LIMITS = 9
    _KILL_ON_JOB_CLOSE = 0x2000
    _SET_QUOTA_AND_TERMINATE = 0x0101

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are used."""

        _fields_ = (("times", ctypes.c_int64 * 2), ("flags", wintypes.DWORD), ("others", ctypes.c_uint64 * 15))

    _kernel = ctypes.WinDLL("kernel32")
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE

    @contextmanager
    def start_child(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
        """A process that is killed when the block ends. Windows ends a job object's members with its last handle."""
        job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
        limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
        try:
            _kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits))
            process = subprocess.Popen(command, **options)
            member = wintypes.HANDLE(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, process.pid))
            _kernel.AssignProcessToJobObject(job, member)
            _kernel.CloseHandle(member)
            yield process
        finally:
            _kernel.CloseHandle(job)

else:

    @contextmanager
    def start_child(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
        """A process that is killed when the block ends.

        It shares a new process group with a shell that waits on a pipe from us. The pipe closes however we end, and
        the shell then kills the group.
        """
        waiting = ["/bin/sh", "-c", "read -r _; kill -9 0"]
        with subprocess.Popen(waiting, stdin=subprocess.PIPE, cwd="/", process_group=0) as guard:
            yield subprocess.Popen(command, process_group=guard.pid, **options)
