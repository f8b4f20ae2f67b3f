"""The user's cache folder, which keeps what was learned by reading a whole file. One that fails only costs time."""

import hashlib
import json
import os
import shutil
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from vidrestore.errors import VidrestoreError
from vidrestore.video.files.paths import write_atomically

CHECKSUM_BYTES = 32


def locate_entry(kind: str, key: list[object]) -> Path:
    """Return the folder named for a key, which holds all that the contents depend on beside the release."""
    digest = hashlib.sha256(json.dumps([key, metadata.version("vidrestore")]).encode()).hexdigest()
    return _locate_cache() / "vidrestore" / kind / digest[:32]


def save_checked(path: Path, contents: bytes) -> bool:
    """Store some bytes under their checksum, and return whether that could be done."""
    with suppress(OSError, VidrestoreError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, hashlib.sha256(contents).digest() + contents)
        return True
    return False


def load_checked(path: Path) -> bytes | None:
    """Return what `save_checked` stored, unless it is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, contents = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(contents).digest():
            return contents
    return None


def remove_old_entries(folder: Path, kept: int) -> None:
    """Remove all but the most recently used entries of one kind."""
    with suppress(OSError):
        for entry in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime)[kept:]:
            shutil.rmtree(entry)


def _locate_cache() -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen)
    home = Path(os.path.expanduser("~"))
    return home / "Library" / "Caches" if sys.platform == "darwin" else home / ".cache"
