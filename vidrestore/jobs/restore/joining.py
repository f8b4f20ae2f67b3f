"""Joins a job's chunks and the other streams into one verified file, and writes its checksums and captions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidrestore.jobs import checksums
from vidrestore.jobs.restore import companions, marks, sidecar, timeline
from vidrestore.jobs.restore.captions import compose_captions
from vidrestore.jobs.restore.chunks import Job
from vidrestore.jobs.restore.results import Result
from vidrestore.jobs.restore.sound import SoundStep, SoundTreatment
from vidrestore.jobs.restore.work import Chunk
from vidrestore.parallel.background import run_in_background
from vidrestore.video.source import Source
from vidrestore.video.writing import decoded_sound, write
from vidrestore.video.writing.frame_checksums import list_frame_checksums
from vidrestore.video.writing.mux import EncodedPiece
from vidrestore.video.writing.target import Target


@dataclass(frozen=True)
class JoinedOutput:
    """An output that is whole, but whose `files` still have their working names."""

    files: list[Path]
    target: Target
    source: Source
    """The source, with the date, timecode and chapters that the output was given."""
    sidecar_entry: dict[str, Any]
    sound: SoundTreatment | None


def join_output(
    job: Job,
    chunks: Sequence[Chunk],
    result: Result,
    folder: Path,
    overwrite: bool,
    warn: Callable[..., None],
    sound_step: SoundStep,
) -> JoinedOutput:
    """Join the chunks in a job's `folder`, and read the result back. `warn` is given any number of lines."""
    problem, end = job.plan.problem, chunks[-1].stop
    target = _settle_aspect(job, timeline.find_commonest_aspect(job.source, result.events, end), warn)
    source = _add_marks(job, target)
    pieces = [EncodedPiece(chunk.locate_piece(folder), chunk.frames) for chunk in chunks if chunk.frames]
    cut_end = source.limit is not None or chunks[-1].changed
    try:
        tracks, sound = sound_step.enhance_tracks(source, target, result.frames, cut_end, folder, warn)
        files, notes = write.join_pieces(pieces, target, source, cut_end, tracks)
    finally:
        decoded_sound.remove_files(folder)
    restored = job.delivery.given if job.delivery else target.format
    warn(*notes, *timeline.check_field_flag(problem, restored, result.stretches))
    job.stamp.check_unchanged()  # the other streams have just been read from it

    checksum = run_in_background(lambda: checksums.hash_files(files))
    write.verify_output(files, result.frames, target)
    texts = {"framemd5": list_frame_checksums(files[0], result.frames, target) if target.settings.framemd5 else None}
    found = [data for chunk in chunks for data in chunk.captions]
    texts["captions"], notes = compose_captions(source, found, end, files[0], target)
    warn(*notes)
    entry = sidecar.describe_file(result.output, files, checksum.result())
    entry |= {"frames": result.frames, "cropped": problem.cropped, "hidden": target.format.hidden}
    companions.write_companions(result.output, texts, source.name, overwrite)
    return JoinedOutput(files, target, source, entry | companions.name_companions(result.output, texts), sound)


def _settle_aspect(job: Job, commonest: Fraction | None, warn: Callable[..., None]) -> Target:
    """Return the job's target with the pixel aspect that most frames had, unless they have been resized."""
    target = job.target
    if commonest == job.source.format.aspect:
        return target
    if target.settings.size:
        warn("--size has kept the first frame's shape, which most frames lack; --aspect sets another")
        return target
    return replace(target, format=replace(target.format, aspect=commonest))


def _add_marks(job: Job, target: Target) -> Source:
    """Return the job's source with its date, and with the timecode and chapters that the target asks for."""
    source = marks.add_date(job.source, job.plan.spans)
    if target.is_for_broadcast:
        source = marks.add_timecode(source)
    if target.settings.chapters:
        source = marks.add_chapters(source, job.plan.spans)
    return source
