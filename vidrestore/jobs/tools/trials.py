"""Finds which part of a source another file was restored from, so that `compare` can set the two side by side."""

from typing import NamedTuple

from vidrestore.frames import Sides
from vidrestore.jobs import checksums
from vidrestore.jobs.restore.sidecar import read_sidecar


class Origin(NamedTuple):
    """The time in its source, in seconds, at which an output starts, and the sides that were `cropped` off."""

    start: float
    cropped: Sides
    is_partial: bool


def find_origin(output: str, source: str) -> Origin | None:
    """Return where an output came from, if its sidecar says that it was made from this very source."""
    record = None if "-" in (output, source) else read_sidecar(output)
    if not record or record.get("input", {}).get("fingerprint") != checksums.take_fingerprint(source):
        return None
    try:
        config = record["config"]
        top, bottom, left, right = map(int, record["output"].get("cropped") or config.get("crop") or (0, 0, 0, 0))
        is_partial = any(config.get(key) for key in ("start", "duration", "end"))
        return Origin(float(config.get("start") or 0), (top, bottom, left, right), is_partial)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
