"""The one way to compile a loop."""

from collections.abc import Callable
from typing import Any

import numba

# NaN and infinity stay meaningful, so that solvers can detect them.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial loop that releases the GIL, and cache it beside the source or in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable: compile on every run
        return numba.njit(**_OPTIONS)(function)


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a loop is first compiled rather than read from the cache."""
    from numba.core import event

    class Listener(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())
