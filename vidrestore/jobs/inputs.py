"""From the names that a user gave to the videos that they mean."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from vidrestore.errors import UsageError
from vidrestore.video.paths import PARTIAL
from vidrestore.video.sequence import IMAGE_SUFFIXES, pattern_of

_VIDEO_SUFFIXES = {
    ".264", ".3gp", ".asf", ".avi", ".dif", ".divx", ".dv", ".flv", ".gxf", ".h264", ".hevc", ".lxf", ".m1v", ".m2p",
    ".m2t", ".m2ts", ".m2v", ".m4v", ".mj2", ".mkv", ".mod", ".mov", ".mp4", ".mpeg", ".mpg", ".mpv", ".mts", ".mxf",
    ".nut", ".ogv", ".qt", ".rm", ".rmvb", ".tod", ".trp", ".ts", ".vob", ".vro", ".webm", ".wmv", ".wtv", ".y4m",
}  # fmt: skip


@dataclass(frozen=True)
class Found:
    """An input, and its place in the folder that was named; or its bare name, if it was named itself."""

    name: str
    relative: Path


def find_inputs(names: Iterable[str], leave_out: str | None = None) -> list[Found]:
    """Each folder stands for every video under it, apart from hidden files and the folder `leave_out`."""
    found: list[Found] = []
    for name in names:
        if name != "-" and os.path.isdir(name):
            videos = [Found(str(path), path.relative_to(name)) for path in _videos(Path(name), leave_out)]
            found += videos or _refuse_empty(name)
        elif pattern := pattern_of(name):
            found.append(
                Found(name, Path(f"{pattern.prefix.rstrip('-_. ') or pattern.folder.name}{Path(name).suffix}"))
            )
        else:
            found.append(Found(name, Path(Path(name).name)))
    return found


def _videos(folder: Path, leave_out: str | None) -> Iterator[Path]:
    """A folder that cannot be listed is given out too, so that it fails by itself."""
    unlisted: list[OSError] = []
    skipped = Path(leave_out).resolve() if leave_out else None
    for parent, folders, files in os.walk(folder, onerror=unlisted.append):
        folders[:] = sorted(name for name in folders if _is_shown(name) and Path(parent, name).resolve() != skipped)
        videos = (name for name in sorted(files) if _is_shown(name) and Path(name).suffix.lower() in _VIDEO_SUFFIXES)
        yield from (Path(parent, name) for name in videos)
    yield from (Path(error.filename) for error in unlisted if Path(error.filename) != folder)


def _is_shown(name: str) -> bool:
    return not (name.startswith(".") or name.endswith(PARTIAL))


def _refuse_empty(name: str) -> list[Found]:
    image = next((path for path in sorted(Path(name).iterdir()) if path.suffix.lower() in IMAGE_SUFFIXES), None)
    hint = f"; name numbered images by a pattern, such as {Path(name, f'%06d{image.suffix}')}" if image else ""
    raise UsageError(f"{name}: no videos in this folder{hint}")
