"""Turns the names that a user gave into the videos that they mean: folders, DVD titles and numbered images."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.video.files.parts import JoinedName, MergedName, list_captures
from vidrestore.video.files.paths import PARTIAL
from vidrestore.video.files.sequence import IMAGE_SUFFIXES, parse_pattern
from vidrestore.video.reading.probe import probe

_VIDEO_SUFFIXES = {
    ".264", ".3gp", ".asf", ".avi", ".dif", ".divx", ".dv", ".flv", ".gxf", ".h264", ".hevc", ".lxf", ".m1v", ".m2p",
    ".m2t", ".m2ts", ".m2v", ".m4v", ".mj2", ".mkv", ".mod", ".mov", ".mp4", ".mpeg", ".mpg", ".mpv", ".mts", ".mxf",
    ".nut", ".ogv", ".qt", ".rm", ".rmvb", ".tod", ".trp", ".ts", ".vob", ".vro", ".webm", ".wmv", ".wtv", ".y4m",
}  # fmt: skip
_DISC_IMAGES = {".iso", ".img", ".nrg", ".bin"}
_TITLE_PART = re.compile(r"(vts_\d\d_)([1-9])(\.vob)", re.I)
_MENU = re.compile(r"(video_ts|vts_\d\d_0)\.vob", re.I)
_MOST_LISTED = 20
_MAX_CAPTURES = 9

Warn = Callable[[str], None]


@dataclass(frozen=True)
class InputFile:
    """An input, and its place in the folder that was named; or its bare name, if it was named itself."""

    name: str
    relative: Path


def join_parts(names: Sequence[str], join: bool, warn: Warn) -> list[str]:
    """Return the names with the parts of each recording as one: those of a DVD's title, or with `join` all."""
    if not join:
        titles = _join_titles(names)
        for name in titles:
            _warn_of_next_part(name, warn)
        return titles
    parts: list[str] = []
    for found in find_inputs(names, warn=warn):
        if found.name == "-" or parse_pattern(found.name):
            raise UsageError(f"{found.name}: --join takes files, not a pipe or numbered images")
        parts += found.name.parts if isinstance(found.name, JoinedName) else [found.name]
    return [JoinedName.from_parts(parts)]


def gather_captures(names: Sequence[str], output: str | None, warn: Warn) -> str:
    """Return one name that stands for all the inputs, as captures of one tape. One named twice counts once."""
    captures: dict[str, str] = {}
    for found in find_inputs(names, leave_out=output, warn=warn):
        if is_pipe(found.name):
            raise UsageError(f"{found.name}: --merge reads each capture twice, so it cannot come from a pipe")
        if (path := os.path.realpath(found.name)) in captures:
            warn(f"{found.name}: named twice, and merged once")
        captures.setdefault(path, found.name)
    check_capture_count(len(captures))
    return MergedName.from_captures(list(captures.values()))


def check_capture_count(count: int) -> None:
    if not 2 <= count <= _MAX_CAPTURES:
        raise UsageError(f"--merge (input.merge) takes 2 to {_MAX_CAPTURES} captures of one tape, not {count}")


def is_pipe(name: str) -> bool:
    return name == "-" or (os.path.exists(name) and Path(name).is_fifo())


def find_inputs(names: Iterable[str], leave_out: str | None = None, warn: Warn = lambda _: None) -> list[InputFile]:
    """Return the inputs. A folder stands for every video under it but those in `leave_out`; `warn` hears of others."""
    found: list[InputFile] = []
    for name in names:
        if name != "-" and os.path.isdir(name):
            found += _find_in_folder(name, leave_out, warn) or _refuse_empty(name)
        elif pattern := parse_pattern(name):
            found.append(
                InputFile(name, Path(f"{pattern.prefix.rstrip('-_. ') or pattern.folder.name}{Path(name).suffix}"))
            )
        else:
            found.append(InputFile(name, Path(_choose_base_path(name).name)))
    return found


def _find_in_folder(folder: str, leave_out: str | None, warn: Warn) -> list[InputFile]:
    """Return a folder's videos. An unusual ending stays in an output's name, if two videos share their stem."""
    places = {
        video: _choose_base_path(video).relative_to(folder) for video in _walk_videos(Path(folder), leave_out, warn)
    }
    stems = Counter(place.with_suffix("") for place in places.values())
    clashing = {p for p in places.values() if stems[p.with_suffix("")] > 1 and p.suffix.lower() not in _VIDEO_SUFFIXES}
    return [InputFile(video, Path(f"{p}{p.suffix}") if p in clashing else p) for video, p in places.items()]


def _choose_base_path(name: str) -> Path:
    """Return the path that an output is named after. A whole title goes by its number, without that of a part."""
    name = list_captures(name)[0]
    path = Path(name)
    part = _TITLE_PART.fullmatch(path.name)
    return path.with_name(part[1][:-1] + part[3]) if isinstance(name, JoinedName) and part and part[2] == "1" else path


def _name_next_part(name: str) -> Path | None:
    part = _TITLE_PART.fullmatch(Path(name).name)
    return Path(name).with_name(f"{part[1]}{int(part[2]) + 1}{part[3]}") if part else None


def _join_titles(names: Iterable[str]) -> list[str]:
    titles: list[list[str]] = []
    for name in names:
        if titles and _name_next_part(titles[-1][-1]) == Path(name):
            titles[-1].append(name)
        else:
            titles.append([name])
    return [JoinedName.from_parts(parts) if len(parts) > 1 else parts[0] for parts in titles]


def _warn_of_next_part(name: str, warn: Warn) -> None:
    if (following := _name_next_part(name.parts[-1] if isinstance(name, JoinedName) else name)) and following.is_file():
        warn(f"{name}: this title goes on in {following.name}; name its folder, or all its parts, to restore it whole")


def _walk_videos(folder: Path, leave_out: str | None, warn: Warn) -> Iterator[str]:
    """Yield the videos under a folder, and any folder that cannot be listed, so that it fails by itself."""
    unlisted: list[OSError] = []
    skipped = Path(leave_out).resolve() if leave_out else None
    passed: dict[str, list[Path]] = {}
    for parent, folders, files in os.walk(folder, onerror=unlisted.append):
        shown = (name for name in folders if _is_visible(name) and Path(parent, name).resolve() != skipped)
        folders[:] = sorted(shown, key=_make_natural_key)
        paths = [Path(parent, name) for name in sorted(files, key=_make_natural_key)]
        reasons = {path: _explain_skipping(path) for path in paths}
        reasons |= {Path(parent, name): "a link to a folder" for name in folders if Path(parent, name).is_symlink()}
        for path, reason in reasons.items():
            if reason:
                passed.setdefault(reason, []).append(path)
        yield from _join_titles(str(path) for path in paths if reasons[path] is None)
    yield from (error.filename for error in unlisted if Path(error.filename) != folder)
    for reason, paths in passed.items():
        more = f" and {len(paths) - _MOST_LISTED} more" if len(paths) > _MOST_LISTED else ""
        warn(f"left out, as {reason}: {', '.join(map(str, paths[:_MOST_LISTED]))}{more}")


def _explain_skipping(path: Path) -> str | None:
    """Return why a file is no input: None for a video, and "" for what nobody would expect to be restored."""
    suffix = path.suffix.lower()
    if not _is_visible(path.name):
        return "hidden" if suffix in _VIDEO_SUFFIXES and not path.name.startswith("._") else ""
    if _MENU.fullmatch(path.name):
        return "a DVD's menu"
    if suffix in _VIDEO_SUFFIXES:
        return None
    if suffix in IMAGE_SUFFIXES:
        return "still images (name numbered ones by a pattern, such as %06d.png)"
    try:
        source = probe(path) if path.is_file() else None
    except VidrestoreError:
        source = None
    if suffix in _DISC_IMAGES and (source or suffix == ".iso"):
        return "the image of a disc (mount it, and name its folder)"
    return "" if source is None else "a single picture" if source.frames == 1 else None


def _make_natural_key(name: str) -> list[str | int]:
    """Return a key by which part 2 sorts before part 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]


def _is_visible(name: str) -> bool:
    return not (name.startswith(".") or name.endswith(PARTIAL))


def _refuse_empty(name: str) -> list[InputFile]:
    image = next((path for path in sorted(Path(name).iterdir()) if path.suffix.lower() in IMAGE_SUFFIXES), None)
    hint = f"; name numbered images by a pattern, such as {Path(name, f'%06d{image.suffix}')}" if image else ""
    raise UsageError(f"{name}: no videos in this folder{hint}")
