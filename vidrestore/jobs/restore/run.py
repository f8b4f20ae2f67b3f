"""One input to one output: plan on the first rank, restore on all of them, and join on the first."""

import os
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidrestore.config.kernels import as_taps, read_kernel
from vidrestore.config.printing import to_mapping
from vidrestore.config.schema import is_auto
from vidrestore.damage.scan.pictures import frames_out
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.frames import FieldOrder
from vidrestore.jobs.footage import as_planned, enlarged_again, look_at
from vidrestore.jobs.restore import checksums, findings, sidecar, work
from vidrestore.jobs.restore.chunks import Job, chunk_step, restore_share, restore_to_pipe
from vidrestore.jobs.restore.record import Request, Result
from vidrestore.jobs.restore.work import Chunk
from vidrestore.jobs.watcher import Watcher
from vidrestore.parallel import shares
from vidrestore.parallel.background import in_background
from vidrestore.parallel.launch import world
from vidrestore.parallel.ranks import Ranks
from vidrestore.plan import Plan
from vidrestore.problem import Problem
from vidrestore.stream import output_shape
from vidrestore.video.demux import count_packets
from vidrestore.video.files.paths import check_output, list_files, report_os_errors
from vidrestore.video.format import MAX_SIDE, VideoFormat
from vidrestore.video.reading.log import merge_events
from vidrestore.video.reading.probe import probe
from vidrestore.video.timing.drift import correct_clock_drift
from vidrestore.video.writing import write
from vidrestore.video.writing.depth import match_stored_depth
from vidrestore.video.writing.mux import EncodedPiece
from vidrestore.video.writing.playback import tag_colour_for_size
from vidrestore.video.writing.target import Target, check_settings, find_output_kind

_RATE_FACTORS = {"field": Fraction(2), "frame": Fraction(1), "woven": Fraction(1), "film": Fraction(4, 5)}


def restore_file(request: Request, input: str, output: str, watcher: Watcher) -> Result:
    """Every rank calls this. All get the first rank's status, or the same error; only the first gets the details."""
    ranks = world()
    with report_os_errors(output), ExitStack() as resources, ranks.together(), report_os_errors(output):
        if ranks.rank:
            restore_job, folder, pending = ranks.share(None)
            ranks.gather(restore_share(restore_job, folder, pending, ranks))
            return Result(input, output, ranks.share(None))
        run = _FileRun(request, input, output, watcher, ranks)
        result = run.to_pipe() if output == "-" else run.to_file(resources)
        ranks.share(result.status)
        return result


def restored_format(format: VideoFormat, problem: Problem) -> VideoFormat:
    """Woven frames are flagged with the order that was forced or measured, or else as the source was."""
    order: FieldOrder | None = "progressive"
    if problem.rate == "woven" and problem.scan != "progressive":
        measured = problem.flagged if problem.flagged in ("tff", "bff") else format.field_order
        order = measured if problem.scan == "auto" else problem.scan
    height, width = output_shape((format.height, format.width), problem)
    if max(width, height) > MAX_SIDE:
        raise UsageError(f"scale {problem.scale} gives frames of {width}x{height}, over the limit of {MAX_SIDE} a side")
    rate, colour = format.rate * _RATE_FACTORS[problem.rate], tag_colour_for_size(format, width, height)
    return replace(format, width=width, height=height, rate=rate, field_order=order, colour=colour)


class _FileRun:
    """The first rank's part."""

    def __init__(self, request: Request, input: str, output: str, watcher: Watcher, ranks: Ranks) -> None:
        self.request, self.output, self.watcher, self.ranks = request, output, watcher, ranks
        self.began = time.monotonic()
        self.warnings: list[str] = []
        if ranks.size > 1 and "-" in (input, output):
            raise UsageError("a pipe cannot be shared among ranks: use files, or one process")
        check_settings(output, request.config.output)
        if find_output_kind(output) != "pipe":
            check_output(output, [input], request.overwrite)
            replaceable = request.overwrite or sidecar.read_sidecar(output) is not None
            if os.path.lexists(sidecar.sidecar_path(output)):
                check_output(sidecar.sidecar_path(output), [input], replaceable)
        self.source = correct_clock_drift(count_packets(probe(input, request.config)))
        self.files = [] if self.source.track.pipe else list_files(input)

    def to_pipe(self) -> Result:
        self.source, plan = look_at(self.request.command, self.source, self.request.config, whole=True)
        job = self._announce(plan)
        with self._progress(job, []):
            chunk = restore_to_pipe(job, self.ranks)
        return self._result(plan, [chunk])

    def to_file(self, resources: ExitStack) -> Result:
        request = self.request
        work_folder = resources.enter_context(work.locked(Path(self.output)))
        check_output(self.output, [], request.overwrite)  # another process may just have finished it
        abandoned = threading.Event()
        resources.callback(abandoned.set)
        checksum = in_background(lambda: checksums.sha256(self.files, abandoned) if self.files else None)
        fingerprint = self._fingerprint()
        folder = work.job_folder(work_folder, self._identity(fingerprint))

        plan, finished = self._resume(folder)
        job, source = self._announce(plan), self.source
        write.check_single_image(job.target, frames_out(plan.problem, range(source.frames or 0)))
        write.write_trial_frame(job.target, source, folder)
        pending = self._pending(job, finished)
        with self._progress(job, finished):
            self.ranks.share((job, folder, pending))
            gathered = self.ranks.gather(restore_share(job, folder, pending, self.ranks))
        chunks = _in_order([*finished, *(chunk for share in gathered for chunk in share)])

        input_entry = sidecar.file_entry(source.name, self.files, checksum.result()) | {"fingerprint": fingerprint}
        input_entry |= {"parts": [str(path) for path in source.track.parts.paths]} if source.track.parts else {}
        if self.files and self._fingerprint() != fingerprint:
            raise VidrestoreError(f"{source.name}: it changed while it was being restored")
        return self._finish(job, plan, chunks, folder, input_entry)

    def _fingerprint(self) -> str:
        """A pipe never gives the same frames for certain, so it is never resumed."""
        return checksums.fingerprint(self.source.name) if self.files else uuid.uuid4().hex

    def _identity(self, fingerprint: str) -> dict[str, Any]:
        """All that the output's frames depend on."""
        config = self.request.config
        given = (None if is_auto(spec) else read_kernel(spec) for spec in (config.kernel, config.chroma_kernel))
        return {
            "input": fingerprint,
            "versions": sidecar.versions(config.output.ffmpeg),
            "command": self.request.command,
            "config": to_mapping(replace(config, threads="auto")),
            "kernels": [None if kernel is None else as_taps(kernel) for kernel in given],
        }

    def _resume(self, folder: Path) -> tuple[Plan, list[Chunk]]:
        """The plan and the chunks of an earlier run of this very job, or a new plan."""
        request = self.request
        if work.holds_other_work(folder):
            self.watcher.warn(f"{folder.parent} holds work from a changed input, config or version, which is not used")
        finished = work.finished_chunks(folder)
        if finished and (plan := work.kept_plan(folder, self.source.format.layout, request.config)):
            self.watcher.say(f"Resuming: {sum(chunk.frames for chunk in finished)} frames are already done.")
            self.source = as_planned(self.source, plan)
            return plan, finished
        work.forget(finished, folder)
        self.source, plan = look_at(request.command, self.source, request.config, whole=True)
        work.keep_plan(plan, folder)
        return plan, []

    def _announce(self, plan: Plan) -> Job:
        source = self.source
        format = restored_format(source.format, plan.problem)
        if source.stored and enlarged_again(source, plan.problem):
            format = replace(source.stored.format, rate=format.rate, field_order=format.field_order)
        target = Target(self.output, format, self.request.config.output)
        for line in plan.decisions:
            self.watcher.say(line)
        self._warn(*plan.warnings, *write.describe_losses(self.source, target))
        return Job(self.source, plan.problem, match_stored_depth(target))

    def _pending(self, job: Job, finished: Sequence[Chunk]) -> list[range]:
        length = job.target.settings.chunk_frames
        starts = shares.chunk_starts(self.source.frames, self.ranks.size, chunk_step(job.problem), length)
        end = min((chunk.stop for chunk in finished if chunk.last), default=shares.OPEN)
        return shares.pending(starts, (range(chunk.start, chunk.stop) for chunk in finished), end)

    @contextmanager
    def _progress(self, job: Job, finished: Sequence[Chunk]) -> Iterator[None]:
        total = self.source.frames and frames_out(job.problem, range(self.source.frames))
        self.watcher.begin(self.source.name, total, sum(chunk.frames for chunk in finished))
        self.ranks.on_progress = self.watcher.advance
        try:
            yield
        finally:
            self.watcher.end()

    def _finish(self, job: Job, plan: Plan, chunks: Sequence[Chunk], folder: Path, input: dict[str, Any]) -> Result:
        """The sidecar is written first, so that an output under its final name always has one."""
        source, result = self.source, self._result(plan, chunks)
        aspect = findings.commonest_aspect(source, result.events, chunks[-1].stop)
        aspect = job.target.format.aspect if aspect == source.format.aspect else aspect
        target = replace(job.target, format=replace(job.target.format, aspect=aspect))
        pieces = [EncodedPiece(chunk.piece(folder), chunk.frames) for chunk in chunks if chunk.frames]
        files, notes = write.join_pieces(pieces, target, source, cut_end=source.limit is not None or chunks[-1].changed)
        self._warn(*notes, *findings.wrong_flag(plan.problem, target.format, result.stretches))
        checksum = in_background(lambda: checksums.sha256(files))
        write.verify_output(files, result.frames, target)
        result = replace(result, warnings=tuple(self.warnings), seconds=time.monotonic() - self.began)
        sidecar.write_sidecar(
            self.output,
            plan.command,
            plan.problem.config,
            status=result.status,
            input=input | {"frames": chunks[-1].stop},
            output=sidecar.file_entry(self.output, files, checksum.result()) | {"frames": result.frames},
            estimates=sidecar.estimates(plan, result.stretches),
            warnings=result.warnings,
            timeline=sidecar.timeline(result),
        )
        write.publish_output(files, target, source)
        return result

    def _result(self, plan: Plan, chunks: Sequence[Chunk]) -> Result:
        source, last = self.source, chunks[-1]
        frames = sum(chunk.frames for chunk in chunks)
        if not frames:
            raise VidrestoreError(f"{source.name}: {last.ended_early or 'none of its pictures can be decoded'}")
        events = merge_events(event for chunk in chunks for event in chunk.events)
        self._warn(*findings.fault_warnings(source, events, findings.commonest_aspect(source, events, last.stop)))
        self._warn(*filter(None, [last.ended_early]))
        return Result(
            source.name,
            self.output,
            "short" if last.ended_early else "done",
            last.ended_early or "",
            frames,
            time.monotonic() - self.began,
            tuple(self.warnings),
            source,
            plan,
            tuple(stretch for chunk in chunks for stretch in chunk.stretches),
            events,
        )

    def _warn(self, *lines: str) -> None:
        for line in lines:
            self.warnings.append(line)
            self.watcher.warn(f"{self.source.name}: {line}")


def _in_order(chunks: Sequence[Chunk]) -> list[Chunk]:
    """The chunks up to the input's end. Ranks that started past it have added empty ones."""
    ordered = sorted(chunks, key=lambda chunk: (chunk.start, chunk.stop))
    return ordered[: 1 + next(index for index, chunk in enumerate(ordered) if chunk.last)]
