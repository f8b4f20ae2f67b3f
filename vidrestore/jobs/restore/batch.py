"""Any number of inputs, each to its own output."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs.inputs import Tell, find_inputs
from vidrestore.jobs.passes import ENDED_EARLY
from vidrestore.jobs.restore import checksums
from vidrestore.jobs.restore.record import Request, Result
from vidrestore.jobs.restore.run import restore_file
from vidrestore.jobs.restore.sidecar import read_sidecar
from vidrestore.jobs.restore.work import work_path
from vidrestore.jobs.watcher import Watcher
from vidrestore.parallel.launch import world
from vidrestore.video.files.paths import check_not_input, check_output, list_files, report_os_errors
from vidrestore.video.reading.probe import probe
from vidrestore.video.timecode import format_time
from vidrestore.video.writing.target import check_settings, find_output_kind, is_output_name


def restore_all(request: Request, inputs: Sequence[str], output: str, watcher: Watcher) -> list[Result]:
    """Every rank calls this. The error of a lone file is raised; in a batch it is that file's result."""
    ranks = world()
    with ranks.together():
        many, pairs = ranks.share(
            None if ranks.rank else (is_batch(inputs, output), pair_up(inputs, output, request.config, watcher.warn))
        )
    if not many:
        return [restore_file(request, inputs[0], output, watcher)]
    return [
        _restore_in_batch(request, input, name, f"[{number}/{len(pairs)}]", watcher)
        for number, (input, name) in enumerate(pairs, 1)
    ]


def is_batch(inputs: Sequence[str], output: str) -> bool:
    """Whether the output is a folder."""
    return len(inputs) > 1 or output.endswith(("/", os.sep)) or any(map(os.path.isdir, (*inputs, output)))


def pair_up(inputs: Sequence[str], output: str, config: Config, tell: Tell) -> list[tuple[str, str]]:
    """Each input with its output. Two inputs with one output, and an output that is any input, are refused."""
    if not is_batch(inputs, output):
        return [(inputs[0], output)]
    if "-" in (*inputs, output):
        raise UsageError("a pipe carries one video: it cannot be one of several inputs, or take a folder")
    if not os.path.isdir(output) and (os.path.lexists(output) or is_output_name(output)):
        raise UsageError(f"{output}: a folder or several inputs need a folder as output")
    check_settings(f"any.{config.output.ending}", config.output)
    by_output: dict[str, tuple[str, str]] = {}
    for found in find_inputs(inputs, leave_out=output, tell=tell):
        name = str(Path(output, found.relative).with_suffix(f".{config.output.ending}"))
        first = by_output.setdefault(name.casefold(), (found.name, name))[0]  # some disks ignore letter case
        if os.path.abspath(first) != os.path.abspath(found.name):
            raise UsageError(f"{first} and {found.name} would both be written to {name}; restore one of them by itself")
    pairs = list(by_output.values())
    check_not_input(output, (Path(name) for _, name in pairs), (name for name, _ in pairs))
    return pairs


def dry_run(request: Request, inputs: Sequence[str], output: str, tell: Tell) -> list[str]:
    """What would be done with each input. Nothing is written."""
    many, lines = is_batch(inputs, output), []
    for input, name in pair_up(inputs, output, request.config, tell):
        try:
            action = (
                "skip: finished" if many and _finished(request, input, name) else _action(request, input, name, many)
            )
        except VidrestoreError as error:
            if not many:
                raise
            action = f"fail: {error}"
        lines.append(f"{input} -> {name}: {action}")
    return lines


def summary(results: Sequence[Result]) -> list[str]:
    """A line for each input, and one for them all."""
    lines = []
    for result in results:
        written = "" if result.status == "failed" else f" -> {result.output}"
        lines.append(f"{result.status:8}{result.input}{written}{': ' if result.message else ''}{result.message}")
    counts = Counter(result.status for result in results)
    return [*lines, ", ".join(f"{count} {status}" for status, count in counts.items())]


def exit_status(results: Sequence[Result]) -> int:
    statuses = {result.status for result in results}
    return VidrestoreError.exit_status if "failed" in statuses else ENDED_EARLY if "short" in statuses else 0


def _restore_in_batch(request: Request, input: str, output: str, place: str, watcher: Watcher) -> Result:
    ranks = world()
    try:
        with ranks.together(), report_os_errors(output):
            if ranks.rank == 0:
                Path(output).parent.mkdir(parents=True, exist_ok=True)
            skipped: Result | None = ranks.share(None if ranks.rank else _finished(request, input, output))
        if skipped:
            return skipped
        watcher.say(f"{place} {input}")
        return restore_file(request, input, output, watcher)
    except Exception as error:  # whatever one file does, the others get their turn
        cause = str(error) if isinstance(error, VidrestoreError) else f"{type(error).__name__}: {error}"
        cause = cause.removeprefix(f"{input}: ")
        watcher.warn(f"{input}: {cause}")
        return Result(input, output, "failed", cause)


def _finished(request: Request, input: str, output: str) -> Result | None:
    """The result of skipping an output that an earlier run made from this very input."""
    if request.overwrite or not os.path.isfile(output) or not (record := read_sidecar(output)):
        return None
    with report_os_errors(input):
        made_from, files = record.get("input", {}), list_files(input)
        same = made_from.get("fingerprint") == checksums.fingerprint(input)
        if not (same or made_from.get("sha256") == checksums.sha256(files)):
            raise UsageError(f"{output}: made from an input that has since changed; pass --overwrite to replace it")
        if record.get("output", {}).get("bytes") != os.path.getsize(output):
            raise UsageError(f"{output}: not the size that its sidecar records; pass --overwrite to replace it")
    return Result(input, output, "skipped", "finished earlier", warnings=tuple(record.get("warnings", ())))


def _action(request: Request, input: str, output: str, many: bool) -> str:
    check_settings(output, request.config.output)
    if find_output_kind(output) != "pipe" and (not many or os.path.lexists(output)):
        check_output(output, [input], request.overwrite)
    source = probe(input, request.config)
    length = "" if source.duration is None else f", {format_time(source.duration)}"
    parts = f", joined from {len(source.track.parts.paths)} parts" if source.track.parts else ""
    verb = "resume" if output != "-" and work_path(Path(output)).is_dir() else request.command
    return f"{verb} ({source.format.width}x{source.format.height} {source.pixel_format}{length}{parts})"
