"""The work folder beside an output, where the plan and the finished chunks wait until the output is whole.

`OUTPUT.partial/` holds the `lock`, the `writer`'s note, and a folder for each job, named by a digest of the input, the
command, the config, the kernels and the versions. That has `plan.json`, and for each chunk `FRAME.piece` and
`FRAME.json`. The latter is written last, and only then does the chunk count. The layout is private to one release.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from vidrestore.cadences import FilmCadence, FilmClock
from vidrestore.config.printing import to_mapping
from vidrestore.config.reading import from_mapping
from vidrestore.config.schema import Config
from vidrestore.damage import KINDS
from vidrestore.errors import VidrestoreError
from vidrestore.frames import Layout
from vidrestore.jobs.restore.levels import LumaLevels
from vidrestore.jobs.restore.lock import TakenError, lock_folder
from vidrestore.jobs.restore.results import Stretch
from vidrestore.plan import Plan
from vidrestore.problem import Correction, Problem, Segment, Shot
from vidrestore.tape import Span
from vidrestore.video.files.paths import PARTIAL, flush_to_disk, write_atomically
from vidrestore.video.reading.captions import CaptionData
from vidrestore.video.reading.log import ReadEvent
from vidrestore.video.writing.encode import Encoder, count_frames, remove_piece

WORK_VERSION = 7
_CHUNK_RECORD = re.compile(r"[0-9]+\.json")
_JOB_FOLDER = re.compile(r"[0-9a-f]{16}")


@dataclass(frozen=True)
class Chunk:
    """The stored frames from `start` to `stop`, restored as `frames` frames in a piece of `size` bytes.

    The input ends with the `last` chunk, which may be empty. `ended_early` and `changed` are as in the reader's log.
    """

    start: int
    stop: int
    frames: int
    stretches: tuple[Stretch, ...]
    events: tuple[ReadEvent, ...]
    last: bool
    ended_early: str | None
    changed: bool
    size: int = 0
    input_levels: LumaLevels | None = None
    output_levels: LumaLevels | None = None
    captions: tuple[CaptionData, ...] = ()

    def locate_piece(self, folder: Path) -> Path:
        return folder / f"{self.start:09}.piece"

    def locate_record(self, folder: Path) -> Path:
        return self.locate_piece(folder).with_suffix(".json")


def locate_work_folder(output: Path) -> Path:
    return output.absolute().with_name(output.name + PARTIAL)


@contextmanager
def lock_work_folder(output: Path) -> Iterator[Path]:
    """Hold an output's work folder for this process alone. It is removed on success, or if nothing is finished."""
    work = locate_work_folder(output)
    with ExitStack() as stack:
        if not work.parent.exists():
            stack.callback(_remove_if_empty, work.parent)
        work.mkdir(parents=True, exist_ok=True)
        stack.callback(_remove_if_empty, work)  # after the lock's files, which some systems keep while they are open
        try:
            stack.enter_context(lock_folder(work))
        except TakenError:
            raise VidrestoreError(f"{output}: another process is writing it") from None
        try:
            yield work
        except BaseException as error:
            _clear_jobs(work, keep_finished=True)
            if type(error) is VidrestoreError and _may_hold_chunks(work):
                raise VidrestoreError(f"{error}; finished work is kept: run the same command again to go on") from None
            raise
        _clear_jobs(work, keep_finished=False)


def open_job_folder(work: Path, identity: dict[str, Any]) -> Path:
    """Return the folder of one input, config and version. Each has its own, so that they are never mixed."""
    digest = hashlib.sha256(json.dumps([WORK_VERSION, identity], sort_keys=True).encode()).hexdigest()
    folder = work / digest[:16]
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path.suffix not in (".json", ".piece"):  # left by a process that was killed
            remove_piece(path)
    return folder


def holds_other_work(folder: Path) -> bool:
    return any(other != folder and _has_chunks(other) for other in _list_job_folders(folder.parent))


def save_chunk(chunk: Chunk, encoder: Encoder | None, folder: Path) -> Chunk:
    """Finish a chunk's piece, and then write the record that makes it count."""
    if encoder:
        assert encoder.piece
        try:
            encoder.finish()
            remove_piece(chunk.locate_piece(folder))
            encoder.piece.replace(chunk.locate_piece(folder))
        except BaseException:
            encoder.abandon()
            raise
        chunk = replace(chunk, size=_measure_size(chunk.locate_piece(folder)))
    _write_record(chunk.locate_record(folder), asdict(chunk))
    flush_to_disk(folder)
    return chunk


def load_finished_chunks(folder: Path) -> list[Chunk]:
    """Return the chunks whose pieces still hold every frame, and that do not overlap. Others will be done again.

    A failure to read is raised, since the chunk may be whole when its share is back.
    """
    chunks: list[Chunk] = []
    paths = set(folder.iterdir())
    for path in sorted(path for path in paths if _CHUNK_RECORD.fullmatch(path.name)):
        if record := _read_record(path):
            chunk = _parse_chunk(record)
            piece = chunk.locate_piece(folder)
            whole = piece in paths and _measure_size(piece) == chunk.size and count_frames(piece) == chunk.frames
            if (whole or not chunk.frames) and (not chunks or chunks[-1].stop <= chunk.start):
                chunks.append(chunk)
                continue
        remove_piece(path)
    return chunks


def forget_chunks(chunks: Iterable[Chunk], folder: Path) -> None:
    for chunk in chunks:
        chunk.locate_record(folder).unlink()


def save_input_record(stamp: str, checksum: str | None, folder: Path) -> None:
    """Store the digest of the stamp of the input that the chunks come from, and its checksum once that is known."""
    _write_record(folder / "input.json", {"stamp": stamp, "sha256": checksum})


def load_input_record(folder: Path) -> tuple[str | None, str | None]:
    """Return the stamp and the checksum that `save_input_record` stored, or None for each."""
    path = folder / "input.json"
    record = _read_record(path) if path in folder.iterdir() else None
    return (record["stamp"], record["sha256"]) if record else (None, None)


def save_plan(plan: Plan, folder: Path) -> None:
    """Store the plan for a resumed job: measuring again would cost time, and might decide otherwise."""
    record = {
        "command": plan.command,
        "problem": _encode_problem(plan.problem),
        "segments": [
            [_get_ends(each.frames), _get_ends(each.readable), _encode_problem(each.problem)] for each in plan.segments
        ],
        "spans": [[_get_ends(span.frames), span.blank, span.date and span.date.isoformat()] for span in plan.spans],
    }
    _write_record(folder / "plan.json", record)


def load_plan(folder: Path, layout: Layout, asked: Config) -> Plan | None:
    """Return the plan that `save_plan` stored, if it is whole."""
    path = folder / "plan.json"
    if path not in folder.iterdir() or not (record := _read_record(path)):
        return None
    segments = (
        Segment(range(*frames), range(*readable), _decode_problem(problem, layout, asked))
        for frames, readable, problem in record["segments"]
    )
    spans = (
        Span(range(*frames), blank, date and datetime.fromisoformat(date)) for frames, blank, date in record["spans"]
    )
    return Plan(record["command"], _decode_problem(record["problem"], layout, asked), tuple(segments), tuple(spans))


def _get_ends(frames: range) -> tuple[int, int]:
    return frames.start, frames.stop


def _encode_problem(problem: Problem) -> dict[str, Any]:
    findings = {name: asdict(finding) for name, finding in problem.findings.items()}
    film = {"cadence": problem.cadence and asdict(problem.cadence), "clock": problem.clock and asdict(problem.clock)}
    return vars(problem) | film | {"layout": None, "config": to_mapping(problem.config), "findings": findings}


def _decode_problem(record: dict[str, Any], layout: Layout, asked: Config) -> Problem:
    config = replace(from_mapping(record["config"], "the stored plan"), threads=asked.threads, output=asked.output)
    sides = ("guard_rows", "bars", "mattes", "covered", "cropped", "boxed")
    decided: dict[str, Any] = record | {name: tuple(record[name]) for name in sides}
    for name in ("kernel", "chroma_kernel"):
        decided[name] = decided[name] and np.array(decided[name], np.float32)
    decided["cadence"] = record.get("cadence") and FilmCadence(**record["cadence"])
    decided["clock"] = record.get("clock") and FilmClock.from_json(record["clock"])
    decided["shots"] = [
        Shot(first, frames, Correction(tuple(black), tuple(white), tuple(gamma), saturation), late_rows)
        for first, frames, (black, white, gamma, saturation), late_rows in record["shots"]
    ]
    found = record["findings"]
    findings = {kind.name: kind.finding_type(**found[kind.name]) for kind in KINDS if kind.name in found}
    decided |= {"layout": layout, "config": config, "findings": findings}
    return Problem(**decided)


def _write_record(path: Path, record: dict[str, Any]) -> None:
    """Write a line of JSON under a checksum of it and of its name, since a damaged digit would still be JSON."""
    line = json.dumps(record, default=np.ndarray.tolist).encode()
    write_atomically(path, _hash_record(path, line) + b"\n" + line)


def _read_record(path: Path) -> dict[str, Any] | None:
    checksum, _, line = path.read_bytes().partition(b"\n")
    return json.loads(line) if checksum == _hash_record(path, line) else None


def _hash_record(path: Path, line: bytes) -> bytes:
    return json.dumps({"sha256": hashlib.sha256(path.name.encode() + line).hexdigest()}).encode()


def _parse_chunk(record: dict[str, Any]) -> Chunk:
    stretches = (item | {"noise": tuple(item["noise"]), "cuts": tuple(item["cuts"])} for item in record["stretches"])
    nested: dict[str, Any] = {
        "stretches": tuple(Stretch(**stretch) for stretch in stretches),
        "events": tuple(ReadEvent(**event) for event in record["events"]),
        "captions": tuple(CaptionData(**data) for data in record["captions"]),
    }
    nested |= {key: record[key] and LumaLevels(**record[key]) for key in ("input_levels", "output_levels")}
    return Chunk(**record | nested)


def _measure_size(piece: Path) -> int:
    return sum(path.stat().st_size for path in (piece.iterdir() if piece.is_dir() else [piece]))


def _list_job_folders(work: Path) -> list[Path]:
    return [path for path in work.iterdir() if _JOB_FOLDER.fullmatch(path.name)]


def _has_chunks(folder: Path) -> bool:
    """Say whether a folder holds a piece. `glob` would take one that cannot be listed for an empty one."""
    return any(path.suffix == ".piece" for path in folder.iterdir())


def _may_hold_chunks(work: Path) -> bool:
    try:
        return any(map(_has_chunks, _list_job_folders(work)))
    except OSError:
        return True


def _clear_jobs(work: Path, keep_finished: bool) -> None:
    """Remove what jobs have made in a work folder, and never a file that somebody else put there."""
    with suppress(OSError):
        for folder in _list_job_folders(work):
            if not (keep_finished and _has_chunks(folder)):
                shutil.rmtree(folder)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
