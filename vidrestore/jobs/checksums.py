"""Checksums of whole files, and a quick fingerprint that tells when an input has changed."""

import hashlib
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

from vidrestore.video.files.parts import list_captures
from vidrestore.video.files.paths import list_files, report_os_errors

_BLOCK = 1 << 20
_SAMPLED_BLOCKS = 64
_SAMPLED_BYTES = 1 << 16

_input_checksums: dict[tuple[str | Path, ...], str] = {}


def hash_files(files: Iterable[Path], stop: threading.Event | None = None) -> str:
    """Return the SHA-256 of the files in a row, as `cat FILES | sha256sum` gives it. `stop` abandons the work."""
    digest, block = hashlib.sha256(), memoryview(bytearray(_BLOCK))
    for path in files:
        with report_os_errors(path), path.open("rb", buffering=0) as file:
            while not (stop and stop.is_set()) and (size := file.readinto(block)):
                digest.update(block[:size])
    return digest.hexdigest()


def hash_input(files: Sequence[Path], state: str, stop: threading.Event) -> str | None:
    """Return an input's checksum, or None if it has no files.

    The recordings of one tape share one reading of it, for as long as the digest of its `state` stays the same.
    """
    if not files:
        return None
    key = (state, files[0].absolute(), files[-1].absolute())
    checksum = _input_checksums.get(key) or hash_files(files, stop)
    if not stop.is_set():
        _input_checksums[key] = checksum
    return checksum


def take_fingerprint(name: str) -> str:
    """Return a hash of each file's size and time of change, and of blocks from across a single file."""
    with report_os_errors(name):
        first, *others = map(_hash_samples, list_captures(name))
    return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first


def _hash_samples(name: str) -> str:
    digest, files = hashlib.sha256(), list_files(name)
    for path in files:
        status = path.stat()
        digest.update(f"{status.st_size} {status.st_mtime_ns}\n".encode())
    if len(files) == 1:
        size = files[0].stat().st_size
        with files[0].open("rb") as file:
            for position in range(0, size, max(size // _SAMPLED_BLOCKS, _SAMPLED_BYTES)):
                file.seek(position)
                digest.update(file.read(_SAMPLED_BYTES))
    return digest.hexdigest()
