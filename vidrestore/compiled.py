"""Compile inner loops with numba, and cache the machine code on disk.

Decorate a function with `@loop`. numba's own cache (`cache=True`) is not safe enough for that: it keeps stale code
after an edit to a loop that is called from another file, and it crashes on a damaged file. It has no public hook for
checking a file, so the classes here extend `numba.core.caching`. That is why pyproject.toml bounds numba's version.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

# NaN and infinity stay meaningful, so that solvers can detect them.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def loop(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a serial loop that releases the GIL, and cache it beside the source or in the user's cache folder."""
    compiled = numba.jit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # no folder is writable: compile on every run
        compiled._cache = _LoopCache(function)
    return compiled


def inline_loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the loops that call it for each pixel. A real call would count references to its arrays."""
    return loop(function, forceinline=True)


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a loop is first compiled rather than read from the cache."""

    class CompileListener(event.Listener):
        has_notified = False

        def on_start(self, _: event.Event) -> None:
            if not self.has_notified:
                self.has_notified = True
                notify()

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", CompileListener())


class _LeanSerialiser(CompileResultCacheImpl):
    """Serialises a compiled loop so that loading it imports no more than it needs."""

    def reduce(self, cres: Any) -> tuple[Any, ...]:
        """Leave out the callees' environments that hold nothing. Loading one imports the module that defined it."""
        *code, environments = super().reduce(cres)
        return *code, tuple(environment for environment in environments if environment.consts)


class _CheckedCacheFiles(IndexDataCacheFile):
    """One loop's cache files, with checksums. A file that a power cut has emptied or damaged counts as missing."""

    def save(self, key: Any, data: Any) -> None:
        """Write an entry with its SHA-256.

        The entry repeats its key, since the index is written first, and two processes may choose one file name.
        """
        entry = self._dump((self._source_stamp, key, data))
        with suppress(OSError):  # a full disk only costs the next run its time
            super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        """Return the entry for a key, or None if it is missing, stale or damaged."""
        with suppress(Exception):  # a damaged pickle raises errors of many kinds
            checksum, entry = super().load(key)
            if checksum == hashlib.sha256(entry).digest():
                stamp, saved_key, data = pickle.loads(entry)
                return data if (stamp, saved_key) == (self._source_stamp, key) else None
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            index = super()._load_index()
            if set(index.values()) == {self._data_name(number + 1) for number in range(len(index))}:
                return index
        return {}


@cache
def _hash_loop_sources() -> str:
    """Hash every file that holds compiled code. numba watches a loop's own file, but not those that it calls."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"\n@loop" in text or b"from numba" in text)).hexdigest()


class _LoopCache(FunctionCache):
    """A loop's disk cache, which an edit to any loop makes stale."""

    _impl_class = _LeanSerialiser

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _hash_loop_sources()
        self._cache_file = _CheckedCacheFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a loop with numba's runtime alone. numba's own method sets up the whole compiler, and imports SciPy."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)
