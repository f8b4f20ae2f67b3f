"""Restores any number of inputs, each to its own output, and skips those that an earlier run finished."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs import checksums
from vidrestore.jobs.inputs import Warn, find_inputs, is_pipe
from vidrestore.jobs.kernel_folder import choose_own_kernel
from vidrestore.jobs.limits import check_limits
from vidrestore.jobs.merging import open_captures
from vidrestore.jobs.passes import ENDED_EARLY
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore.event_log import record_end
from vidrestore.jobs.restore.reruns import FINISHED, describe_skipped
from vidrestore.jobs.restore.results import Request, Result
from vidrestore.jobs.restore.run import restore_file
from vidrestore.jobs.restore.sidecar import read_sidecar
from vidrestore.jobs.restore.split import OmittedBlank, Recording, TapePart, split_tape
from vidrestore.jobs.restore.work import locate_work_folder
from vidrestore.parallel.launch import get_ranks
from vidrestore.parallel.ranks import Ranks
from vidrestore.video.files.parts import list_captures
from vidrestore.video.files.paths import check_not_input, check_output, list_files, report_os_errors
from vidrestore.video.reading.probe import probe
from vidrestore.video.timecode import format_time
from vidrestore.video.timing.packet_count import count_packets
from vidrestore.video.writing.target import check_settings, find_output_kind, is_output_name


def restore_all(request: Request, inputs: Sequence[str], output: str, reporter: Reporter) -> list[Result]:
    """Restore each input. The error of a lone file is raised; in a batch it is that file's result.

    Every rank calls this.
    """
    ranks = get_ranks()
    with ranks.together():
        pairs = ranks.share(None if ranks.rank else pair_outputs(inputs, output, request.config, reporter.warn))
        many, several = ranks.share((is_batch(inputs, output), _has_several_inputs(inputs)))
    if request.config.output.split:
        return _restore_tapes(request, pairs, reporter, several)
    if not many:
        return [record_end(restore_file(request, inputs[0], output, reporter), reporter)]
    return [
        _restore_in_batch(request, input, name, f"[{number}/{len(pairs)}]", reporter)
        for number, (input, name) in enumerate(pairs, 1)
    ]


def is_batch(inputs: Sequence[str], output: str) -> bool:
    """Say whether the output is a folder."""
    return _has_several_inputs(inputs) or output.endswith(("/", os.sep)) or os.path.isdir(output)


def _has_several_inputs(inputs: Sequence[str]) -> bool:
    return len(inputs) > 1 or any(map(os.path.isdir, inputs))


def pair_outputs(inputs: Sequence[str], output: str, config: Config, warn: Warn) -> list[tuple[str, str]]:
    """Return each input with its output. Two inputs with one output, and an output that is an input, are refused.

    Under `--split` the output is the name that a tape's files are numbered after. Several tapes get a folder each.
    """
    split = config.output.split
    if (split or config.output.chapters) and (output == "-" or any(map(is_pipe, inputs))):
        raise UsageError(f"{'--split' if split else '--chapters'} needs files to read and to write, not a pipe")
    if not (split or is_batch(inputs, output)):
        return [(inputs[0], output)]
    if "-" in (*inputs, output):
        raise UsageError("a pipe carries one video: it cannot be one of several inputs, or take a folder")
    if not os.path.isdir(output) and (os.path.lexists(output) or is_output_name(output)):
        cause = "--split needs" if split else "a folder or several inputs need"
        raise UsageError(f"{output}: {cause} a folder as output")
    check_settings(f"any.{config.output.ending}", config.output)
    by_output: dict[str, tuple[str, str]] = {}
    for found in find_inputs(inputs, leave_out=output, warn=warn):
        path = Path(output, found.relative).with_suffix(f".{config.output.ending}")
        name = str(path.with_suffix("") / path.name if split and _has_several_inputs(inputs) else path)
        first = by_output.setdefault(name.casefold(), (found.name, name))[0]  # some disks ignore letter case
        if os.path.abspath(first) != os.path.abspath(found.name):
            raise UsageError(f"{first} and {found.name} would both be written to {name}; restore one of them by itself")
    pairs = list(by_output.values())
    check_not_input(output, (Path(name) for _, name in pairs), (name for name, _ in pairs))
    return pairs


def describe_dry_run(request: Request, inputs: Sequence[str], output: str, reporter: Reporter) -> list[str]:
    """Return a line for each input, or each part of a split tape, that says what would be done with it.

    No output is written. A tape that is to be split is indexed, which saves the real job that step.
    """
    lines = []
    for input, name in pair_outputs(inputs, output, request.config, reporter.warn):
        if not request.config.output.split:
            lines.append(_describe_job(request, input, name, is_batch(inputs, output)))
            continue
        try:
            lines += [_describe_part(input, part) for part in split_tape(request, input, name, reporter, Ranks())]
        except VidrestoreError as error:
            if not _has_several_inputs(inputs):
                raise
            lines.append(f"{input} -> {Path(name).parent}: fail: {error}")
    return lines


def summarise_results(results: Sequence[Result]) -> list[str]:
    """Return a line for each input, and one for them all."""
    lines = []
    for result in results:
        written = "" if result.status in ("failed", "blank") else f" -> {result.output}"
        lines.append(f"{result.status:8}{result.input}{written}{': ' if result.message else ''}{result.message}")
    counts = Counter(result.status for result in results)
    return [*lines, ", ".join(f"{count} {status}" for status, count in counts.items())]


def choose_exit_status(results: Sequence[Result]) -> int:
    statuses = {result.status for result in results}
    return VidrestoreError.exit_status if "failed" in statuses else ENDED_EARLY if "short" in statuses else 0


def _restore_tapes(
    request: Request, pairs: Sequence[tuple[str, str]], reporter: Reporter, several: bool
) -> list[Result]:
    """Restore each recording of each tape. A tape that cannot be split is a result among `several`, else an error."""
    ranks, results = get_ranks(), []
    for number, (input, name) in enumerate(pairs, 1):
        if several:
            reporter.say(f"[{number}/{len(pairs)}] {input}")
        try:
            with ranks.together(), report_os_errors(input):
                parts = ranks.share(ranks.lead(partial(split_tape, request, input, name, reporter, ranks)))
        except Exception as error:
            if not several:
                raise
            results.append(_report_failure(error, input, name, reporter))
        else:
            results += _restore_parts(input, name, parts, reporter)
    return results


def _restore_parts(input: str, name: str, parts: Sequence[TapePart], reporter: Reporter) -> Iterator[Result]:
    recordings = [part.output for part in parts if isinstance(part, Recording)]
    for part in parts:
        if isinstance(part, OmittedBlank):
            reporter.warn(f"{input}: {part.line}")
            yield Result(input, name, "blank", part.line)
            continue
        place = f"[recording {recordings.index(part.output) + 1}/{len(recordings)}, {part.times}]"
        result = _restore_in_batch(part.request, input, part.output, place, reporter, part)
        yield replace(result, message="; ".join(filter(None, [part.times, result.message])))


def _restore_in_batch(
    request: Request, input: str, output: str, place: str, reporter: Reporter, recording: Recording | None = None
) -> Result:
    ranks = get_ranks()
    try:
        with ranks.together(), report_os_errors(output):
            if ranks.rank == 0:
                Path(output).parent.mkdir(parents=True, exist_ok=True)
            finished = None if ranks.rank else _check_finished(request, input, output, recording is not None)
            skipped: Result | None = ranks.share(finished)
        if skipped:
            if skipped.message != FINISHED:
                reporter.warn(f"{output}: {skipped.message}")
            return record_end(skipped, reporter)
        reporter.say(f"{place} {input}")
        index, fingerprint = (recording.index, recording.fingerprint) if recording else (None, None)
        return record_end(restore_file(request, input, output, reporter, index, fingerprint), reporter)
    except Exception as error:  # whatever one file does, the others get their turn
        return _report_failure(error, input, output, reporter)


def _report_failure(error: Exception, input: str, output: str, reporter: Reporter) -> Result:
    cause = str(error) if isinstance(error, VidrestoreError) else f"{type(error).__name__}: {error}"
    cause = cause.removeprefix(f"{input}: ")
    reporter.warn(f"{input}: {cause}")
    return record_end(Result(input, output, "failed", cause), reporter)


def _check_finished(request: Request, input: str, output: str, is_recording: bool) -> Result | None:
    """Return the result of skipping an output, if an earlier run made it from this very input, or this part of it."""
    if request.overwrite or not os.path.isfile(output) or not (record := read_sidecar(output)):
        return None
    with report_os_errors(input):
        same = record.get("input", {}).get("fingerprint") == checksums.take_fingerprint(input)
        if not (same or _has_recorded_checksums(input, record)):
            raise UsageError(f"{output}: made from an input that has since changed; pass --overwrite to replace it")
        settings, span = record.get("config"), {"start": request.config.start, "end": request.config.end}
        if is_recording and not (isinstance(settings, dict) and span.items() <= settings.items()):
            raise UsageError(f"{output}: made from another part of the tape; pass --overwrite to replace it")
        if record.get("output", {}).get("bytes") != os.path.getsize(output):
            raise UsageError(f"{output}: not the size that its sidecar records; pass --overwrite to replace it")
    return describe_skipped(replace(request, config=choose_own_kernel(request.config, input)), input, output, record)


def _has_recorded_checksums(input: str, record: dict[str, Any]) -> bool:
    """Whether an input, or each of its captures, has the checksum that a sidecar records."""
    found = [checksums.hash_files(list_files(capture)) for capture in list_captures(input)]
    with suppress(LookupError, TypeError):  # a sidecar may have been edited
        entries = record["merge"]["captures"] if record.get("merge") else [record["input"]]
        return found == [entry["sha256"] for entry in entries]
    return False


def _describe_part(input: str, part: TapePart) -> str:
    if isinstance(part, OmittedBlank):
        return f"{input}: {part.line}"
    return f"{_describe_job(part.request, input, part.output, many=True, is_recording=True)}, {part.times}"


def _describe_job(request: Request, input: str, output: str, many: bool, is_recording: bool = False) -> str:
    try:
        finished = many and _check_finished(request, input, output, is_recording)
        if finished:
            action = f"skip: finished{finished.message.removeprefix(FINISHED)}"
        else:
            action = _describe_action(request, input, output, many)
    except VidrestoreError as error:
        if not many:
            raise
        action = f"fail: {error}"
    return f"{input} -> {output}: {action}"


def _describe_action(request: Request, input: str, output: str, many: bool) -> str:
    check_settings(output, request.config.output)
    if find_output_kind(output) != "pipe" and (not many or os.path.lexists(output)):
        check_output(output, [input], request.overwrite)
    config = choose_own_kernel(request.config, input)
    opened = probe(input, config)
    source = check_limits(opened, config, output)
    gaps = "".join(f"; {note}" for note in source.notes[len(opened.notes) :])
    if source.track.parts:  # each may have a clock of its own
        source = count_packets(source)
    length = "" if source.duration is None else f", {format_time(source.duration)}"
    parts = f", joined from {len(source.track.parts.paths)} parts" if source.track.parts else ""
    if config.input.merge:
        others = [capture.name for capture in open_captures(request.command, input, config)[1:]]
        gaps += f"; merge with {', '.join(others)}, which adds to the time estimated"
    verb = "resume" if output != "-" and locate_work_folder(Path(output)).is_dir() else request.command
    return f"{verb} ({source.format.width}x{source.format.height} {source.pixel_format}{length}{parts}){gaps}"
