"""The text files that may lie beside an output and its sidecar: `OUTPUT.framemd5` and the captions in `OUTPUT.scc`."""

import os
from collections.abc import Mapping
from pathlib import Path

from vidrestore.jobs.restore.sidecar import read_sidecar
from vidrestore.video.files.paths import check_output, write_atomically

_ENDINGS = {"framemd5": "framemd5", "captions": "scc"}  # by their keys in the sidecar's `output`


def locate_companion(output: str | Path, kind: str) -> Path:
    return Path(f"{output}.{_ENDINGS[kind]}")


def has_companion(output: str | Path, kind: str) -> bool:
    """Whether the output's sidecar lists this kind of file, and it is still there."""
    listed = (read_sidecar(output) or {}).get("output", {}).get(kind)
    return bool(listed) and os.path.isfile(locate_companion(output, kind))


def check_companion(output: str, kind: str, input: str, overwrite: bool) -> None:
    """Refuse to replace a file that no earlier run wrote, unless `overwrite` allows it."""
    if os.path.lexists(path := locate_companion(output, kind)):
        check_output(path, [input], overwrite or has_companion(output, kind))


def write_companions(output: str, texts: Mapping[str, str | None], input: str, overwrite: bool) -> None:
    """Write each kind's text. Where there is none, an earlier run's file is removed: it would be false of this output.

    Call this before the earlier run's sidecar is replaced.
    """
    for kind, text in texts.items():
        if text is not None:
            check_companion(output, kind, input, overwrite)
    for kind, text in texts.items():
        if text is not None:
            write_atomically(locate_companion(output, kind), text)
        elif has_companion(output, kind):
            locate_companion(output, kind).unlink()


def name_companions(output: str, texts: Mapping[str, str | None]) -> dict[str, str | None]:
    """Return the sidecar's entries: the name of each kind's file, or None."""
    return {kind: None if text is None else locate_companion(output, kind).name for kind, text in texts.items()}
