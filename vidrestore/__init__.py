"""Restore archive video.

The names in `__all__` are the public API. Every module of the package is internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vidrestore.errors import UsageError, VidrestoreError

if TYPE_CHECKING:
    from vidrestore.api import deconvolve, deinterlace, denoise, estimate_kernel, restore
    from vidrestore.file_api import DamageReport, FileFindings, Restoration, TapeSpan, inspect, restore_file

__all__ = [
    "DamageReport",
    "FileFindings",
    "Restoration",
    "TapeSpan",
    "UsageError",
    "VidrestoreError",
    "deconvolve",
    "deinterlace",
    "denoise",
    "estimate_kernel",
    "inspect",
    "restore",
    "restore_file",
]
_ON_ARRAYS = ("deconvolve", "deinterlace", "denoise", "estimate_kernel", "restore")


def __getattr__(name: str) -> Any:
    """Import the numerical code on first use, so that `vidrestore --help` does not wait for it."""
    if name in __all__:
        return getattr(import_module("vidrestore.api" if name in _ON_ARRAYS else "vidrestore.file_api"), name)
    raise AttributeError(f"module 'vidrestore' has no attribute {name!r}")
