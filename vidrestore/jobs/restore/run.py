"""One input to one output: plan on the first rank, restore on all of them, and join on the first."""

import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from vidrestore.config.kernels import as_taps, read_kernel
from vidrestore.config.printing import to_mapping
from vidrestore.config.schema import drop_side_outputs, is_auto
from vidrestore.config.stretches import list_stretches
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.finishing import changes_levels
from vidrestore.jobs import checksums
from vidrestore.jobs.footage import derive_planned_source, get_enlargement, plan_source
from vidrestore.jobs.indexing import survey_tape
from vidrestore.jobs.kernel_folder import choose_own_kernel
from vidrestore.jobs.limits import open_whole_source
from vidrestore.jobs.merging import merge_captures
from vidrestore.jobs.merging.describing import collect_merge
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore import companions, delivering, sidecar, timeline, work
from vidrestore.jobs.restore.chunks import Job, plan_chunk_starts, restore_share, restore_to_pipe
from vidrestore.jobs.restore.disk_space import check_disk_space
from vidrestore.jobs.restore.event_log import record_findings
from vidrestore.jobs.restore.joining import join_output
from vidrestore.jobs.restore.levels import sum_levels
from vidrestore.jobs.restore.master import find_tape_index, read_master
from vidrestore.jobs.restore.output_format import derive_output_format
from vidrestore.jobs.restore.provenance import InputChecksum
from vidrestore.jobs.restore.reruns import describe_request
from vidrestore.jobs.restore.results import Request, Result
from vidrestore.jobs.restore.sound import SoundStep, check_sound_request, collect_sound
from vidrestore.jobs.restore.wording import describe_plan, list_plan_warnings
from vidrestore.jobs.restore.work import Chunk
from vidrestore.jobs.sound_advice import describe_sound_faults, find_sound_faults
from vidrestore.parallel import shares
from vidrestore.parallel.launch import get_ranks
from vidrestore.parallel.ranks import Ranks
from vidrestore.plan import Plan
from vidrestore.tape import TapeIndex
from vidrestore.tape_plan import needs_index
from vidrestore.video.files.parts import list_captures
from vidrestore.video.files.paths import check_output, list_files, report_os_errors
from vidrestore.video.files.stamp import InputTouchedError, take_stamp
from vidrestore.video.reading.log import merge_events
from vidrestore.video.reading.probe import CAPTIONS_NOTE
from vidrestore.video.reading.silence import mark_silent_channels
from vidrestore.video.source import Source
from vidrestore.video.writing import write
from vidrestore.video.writing.channels import pick_channels
from vidrestore.video.writing.depth import match_stored_depth
from vidrestore.video.writing.target import Target, check_settings, find_output_kind

_MAX_RESTARTS = 5  # after the input was touched, as by a backup or by chmod


def restore_file(
    request: Request,
    input: str,
    output: str,
    reporter: Reporter,
    index: TapeIndex | None = None,
    fingerprint: str | None = None,
) -> Result:
    """Restore one input to one output, and return the result. An `index` of its frames saves making one.

    With a `fingerprint`, an input that no longer has it is refused.

    Every rank calls this. All get the first rank's status, or the same error; only the first gets the details.
    """

    def run_job(resources: ExitStack) -> Result:
        nonlocal fingerprint
        own = replace(request, config=choose_own_kernel(request.config, input))
        run = _FirstRankRun(own, input, output, reporter, ranks, index)
        if fingerprint not in (None, run.fingerprint):
            raise VidrestoreError(f"{input}: it changed while it was being read")
        fingerprint = run.fingerprint
        return run.write_to_pipe() if output == "-" else run.write_to_file(resources)

    def run_on_all_ranks() -> Result:
        with report_os_errors(output), ExitStack() as resources, ranks.together(), report_os_errors(output):
            result = ranks.lead(lambda: run_job(resources))
            status = ranks.share(result and result.status)
            return result or Result(input, output, status)

    ranks = get_ranks()
    reporter.record("start", input=str(input), output=output, command=request.command)
    for _ in range(_MAX_RESTARTS):
        try:
            return run_on_all_ranks()
        except InputTouchedError as error:
            reporter.say(f"{error}; going on from the work that was done before that")
    return run_on_all_ranks()


class _FirstRankRun:
    """The part of a job that only the first rank does: check, plan, hand out the work, join and publish."""

    def __init__(
        self, request: Request, input: str, output: str, reporter: Reporter, ranks: Ranks, index: TapeIndex | None
    ) -> None:
        self.index = index
        self.request, self.output, self.reporter, self.ranks = request, output, reporter, ranks
        self.began = time.monotonic()
        self.warnings: list[str] = []
        self.sound_faults: list[str] = []
        if ranks.size > 1 and "-" in (input, output):
            raise UsageError("a pipe cannot be shared among ranks: use files, or one process")
        check_settings(output, request.config.output)
        if find_output_kind(output) != "pipe":
            check_output(output, [input], request.overwrite)
            replaceable = request.overwrite or sidecar.read_sidecar(output) is not None
            if os.path.lexists(sidecar.locate_sidecar(output)):
                check_output(sidecar.locate_sidecar(output), [input], replaceable)
            if request.config.output.framemd5:
                companions.check_companion(output, "framemd5", input, request.overwrite)
        self.source = open_whole_source(input, request.config, output)
        if request.config.output.channels:
            pick_channels(self.source, request.config.output.channels)  # a wrong one is refused before any work
        self.master = read_master(request.command, self.source)
        if self.master:
            self.source = self.master.inform_source(self.source, request.config)
            self.request = replace(request, config=self.master.inform_config(self.source, request.config))
        if request.config.output.chapters and self.source.track.pipe:
            raise UsageError(f"{input}: --chapters reads the tape twice, so it cannot come from a pipe")
        self.captures = {name: [] if self.source.track.pipe else list_files(name) for name in list_captures(input)}
        self.stamp, self.fingerprint = self.source.stamp or take_stamp(input), self._take_fingerprint()
        self.asked = describe_request(request)
        self.source = merge_captures(request.command, self.source, request.config, reporter, ranks)
        self.alignment = repr(self.source.derivation) if request.config.input.merge else None

    def write_to_pipe(self) -> Result:
        plan = self._make_plan()
        job = self._announce_job(plan)
        with self._show_progress(job, []):
            chunks = restore_to_pipe(job, self.ranks)
        with suppress(InputTouchedError):  # what has gone down the pipe cannot be done again
            self.stamp.check_unchanged()
        return self._build_result(plan, chunks)

    def write_to_file(self, resources: ExitStack) -> Result:
        request = self.request
        work_folder = resources.enter_context(work.lock_work_folder(Path(self.output)))
        check_output(self.output, [], request.overwrite)  # another process may just have finished it
        self.stamp.check_unchanged()  # or the fingerprint could be another file's
        identity = self._describe_identity()
        folder = work.open_job_folder(work_folder, identity)
        checksum = InputChecksum(list(self.captures.values()), self.stamp, folder)
        resources.callback(checksum.abandon)

        plan, finished = self._resume_or_plan(folder, identity, checksum)
        job, source = self._announce_job(plan), self.source
        write.check_single_image(job.target, plan.problem.count_output_frames(range(source.frames or 0)))
        write.write_trial_frame(job.target, source, folder)
        self._warn(*filter(None, [check_disk_space(job, folder, sum(chunk.frames for chunk in finished))]))
        pending = self._list_pending(job, finished)
        with self._show_progress(job, finished):
            shares_done = self.ranks.run_everywhere(restore_share, job, folder, pending)
        chunks = _sort_chunks([*finished, *(chunk for share in shares_done for chunk in share)])

        sums = (checksum.wait() or "").split(" ")
        captures = [
            sidecar.describe_file(name, files, sha256 or None)
            for (name, files), sha256 in zip(self.captures.items(), sums, strict=True)
        ]
        input_entry = captures[0] | {"fingerprint": self.fingerprint}
        input_entry |= {"parts": [str(path) for path in source.track.parts.paths]} if source.track.parts else {}
        if not source.track.pipe and self._take_fingerprint() != self.fingerprint:
            raise VidrestoreError(f"{source.name}: it changed while it was being read")
        return self._publish(job, plan, chunks, folder, input_entry, collect_merge(source, captures))

    def _take_fingerprint(self) -> str:
        """Return the input's fingerprint. A pipe gets a new one each time, so that it is never resumed."""
        return uuid.uuid4().hex if self.source.track.pipe else checksums.take_fingerprint(self.source.name)

    def _describe_identity(self) -> dict[str, Any]:
        """Return all that the output's frames depend on, which names the job's folder."""
        config = self.request.config
        configs = (config, *(stretch.config for stretch in list_stretches(config)))
        kernels = (spec for each in configs for spec in (each.kernel, each.chroma_kernel))
        given = (None if is_auto(spec) else read_kernel(spec, scale=config.scale) for spec in kernels)
        return {
            "input": self.fingerprint,
            "alignment": self.alignment,
            "versions": sidecar.list_versions(config.output.ffmpeg),
            "command": self.request.command,
            "config": to_mapping(replace(drop_side_outputs(config), threads="auto")),
            "kernels": [None if kernel is None else as_taps(kernel) for kernel in given],
        }

    def _resume_or_plan(
        self, folder: Path, identity: dict[str, Any], checksum: InputChecksum
    ) -> tuple[Plan, list[Chunk]]:
        """Return the plan and the chunks of an earlier run of this very job, or a new plan and no chunks."""
        request = self.request
        if work.holds_other_work(folder):
            self.reporter.warn(f"{folder.parent} holds work from a changed input, config or version, which is not used")
        finished = work.load_finished_chunks(folder)
        if finished and not checksum.matches_stored_work():
            self.reporter.warn(f"{folder.parent} holds work from an input that has been rewritten, which is not used")
            work.forget_chunks(finished, folder)
            finished = []
        checksum.claim_folder()
        if finished and (plan := work.load_plan(folder, self.source.format.layout, request.config)):
            self.reporter.say(f"Resuming: {sum(chunk.frames for chunk in finished)} frames are already done.")
            self.source = derive_planned_source(self.source, plan)
            return plan, finished
        work.forget_chunks(finished, folder)
        plan = self._make_plan()
        self.stamp.check_unchanged()
        if self._describe_identity() != identity:
            raise VidrestoreError(f"{self.source.name}: a kernel file changed while the job was being planned")
        work.save_plan(plan, folder)
        return plan, []

    def _make_plan(self) -> Plan:
        command, config = self.request.command, self.request.config
        self.source, plan = plan_source(
            command, self.source, config, whole=True, find_index=self._find_index, ranks=self.ranks
        )
        return plan

    def _find_index(self, source: Source) -> TapeIndex | None:
        command, config = self.request.command, self.request.config
        if source.track.pipe:
            return None
        if (needed := needs_index(command, config)) and self.index:
            return self.index
        survey = partial(survey_tape, source, config, self.reporter, self.ranks)
        return find_tape_index(command, source, config, survey, needed)

    def _announce_job(self, plan: Plan) -> Job:
        source = self.source
        format = derive_output_format(source.format, plan.problem)
        if source.stored and get_enlargement(source, plan.problem):
            format = replace(source.stored.format, rate=format.rate, field_order=format.field_order)
        target = Target(self.output, format, self.request.config.output)
        lines, warnings = describe_plan(source, plan), list_plan_warnings(source, plan)
        if delivery := delivering.prepare_delivery(source, plan.problem, target):
            target = replace(target, format=delivery.format)
            lines += delivering.describe_delivery(delivery, target)
            warnings += delivering.list_delivery_warnings(delivery, source, target)
        warnings += check_sound_request(source, target, self.request.config)
        if self.request.command == "restore" and target.has_sound and not self.request.config.enhance.sound:
            self.sound_faults = find_sound_faults(source, plan)
            lines += describe_sound_faults(self.sound_faults)
        for line in lines:
            self.reporter.say(str(line))
        record_findings(source, plan, self.reporter)
        if target.has_sound:
            self.source = mark_silent_channels(source)
        losses = write.describe_losses(self.source, target)
        losses = [line for line in losses if line != CAPTIONS_NOTE or target.kind == "pipe"]  # a file gets an .scc
        self._warn(*warnings, *losses)
        is_stored = plan.problem.finished and not changes_levels(plan.problem)  # no float levels are left to round
        return Job(self.source, plan, target if is_stored else match_stored_depth(target), self.stamp, delivery)

    def _list_pending(self, job: Job, finished: Sequence[Chunk]) -> list[range]:
        starts = plan_chunk_starts(job, self.ranks.size)
        end = min((chunk.stop for chunk in finished if chunk.last), default=shares.OPEN)
        return shares.list_pending_chunks(starts, (range(chunk.start, chunk.stop) for chunk in finished), end)

    @contextmanager
    def _show_progress(self, job: Job, finished: Sequence[Chunk]) -> Iterator[None]:
        total = self.source.frames and job.problem.count_output_frames(range(self.source.frames))
        self.reporter.begin(self.source.name, total, sum(chunk.frames for chunk in finished))
        self.ranks.on_progress = self.reporter.advance
        try:
            yield
        finally:
            self.reporter.end()

    def _publish(
        self, job: Job, plan: Plan, chunks: Sequence[Chunk], folder: Path, input: dict[str, Any], merge: object
    ) -> Result:
        """Join the chunks, verify the output, write its sidecar, and only then give it its final name."""
        result = self._build_result(plan, chunks)
        sound_step = SoundStep(plan, self.reporter, self.request.has_report)
        joined = join_output(job, chunks, result, folder, self.request.overwrite, self._warn, sound_step)
        source = joined.source
        result = replace(
            result, warnings=tuple(self.warnings), seconds=time.monotonic() - self.began, sound=joined.sound
        )
        sound = collect_sound(plan.problem.config, joined.sound, self.sound_faults)
        sidecar.write_sidecar(
            self.output,
            plan.command,
            plan.problem.config,
            asked=self.asked,
            status=result.status,
            input=input | {"frames": chunks[-1].stop, "recorded": source.recorded and source.recorded.isoformat()},
            output=joined.sidecar_entry,
            run_seconds=round(result.seconds, 3),
            levels=sidecar.collect_levels(chunks),
            estimates=sidecar.collect_estimates(plan, result.stretches),
            warnings=result.warnings,
            timeline=sidecar.collect_timeline(result),
            delivery=job.delivery and delivering.collect_delivery(job.delivery),
            enhancements=sidecar.collect_enhancements(source, plan.problem) | {"sound": sound},
            merge=merge,
            master=self.master and self.master.describe_origin(),
        )
        write.publish_output(joined.files, joined.target, source)
        return result

    def _build_result(self, plan: Plan, chunks: Sequence[Chunk]) -> Result:
        source, last = self.source, chunks[-1]
        frames = sum(chunk.frames for chunk in chunks)
        if not frames:
            raise VidrestoreError(f"{source.name}: {last.ended_early or 'none of its pictures can be decoded'}")
        events = merge_events(event for chunk in chunks for event in chunk.events)
        self._warn(*timeline.describe_faults(source, events, timeline.find_commonest_aspect(source, events, last.stop)))
        stretches = tuple(stretch for chunk in chunks for stretch in chunk.stretches)
        if self.request.config.rate == "auto":
            self._warn(*timeline.check_rate(source, plan.problem, stretches))
        self._warn(*filter(None, [last.ended_early]))
        levels = sum_levels(chunk.input_levels for chunk in chunks)
        if levels and self.request.config.output.profile == "broadcast":
            self.reporter.say(str(delivering.describe_legal_range(levels)))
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
            stretches,
            events,
        )

    def _warn(self, *lines: str) -> None:
        for line in lines:
            self.warnings.append(line)
            self.reporter.warn(f"{self.source.name}: {line}")


def _sort_chunks(chunks: Sequence[Chunk]) -> list[Chunk]:
    """Return the chunks in order, up to the input's end. Ranks that started past it have added empty ones."""
    ordered = sorted(chunks, key=lambda chunk: (chunk.start, chunk.stop))
    return ordered[: 1 + next(index for index, chunk in enumerate(ordered) if chunk.last)]
