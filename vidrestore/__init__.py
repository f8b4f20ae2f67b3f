"""Restore archive video.

The names in `__all__` are the public API. Every module of the package is internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vidrestore.errors import UsageError, VidrestoreError

if TYPE_CHECKING:
    from vidrestore.api import deconvolve, deinterlace, denoise, estimate_kernel, restore

__all__ = ["UsageError", "VidrestoreError", "deconvolve", "deinterlace", "denoise", "estimate_kernel", "restore"]


def __getattr__(name: str) -> Any:
    """Import the numerical code on first use, so that `vidrestore --help` does not wait for it."""
    if name in __all__:
        return getattr(import_module("vidrestore.api"), name)
    raise AttributeError(f"module 'vidrestore' has no attribute {name!r}")
