"""The public functions on files. They do what the commands of the same names do, and return typed findings."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from vidrestore.config.commands import check_request
from vidrestore.config.reading import KEYS, from_mapping
from vidrestore.config.schema import Config
from vidrestore.damage import KINDS
from vidrestore.damage.wording import describe_findings
from vidrestore.errors import UsageError
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.report import note
from vidrestore.jobs.restore import run
from vidrestore.jobs.restore.event_log import open_log, record_end
from vidrestore.jobs.restore.results import Request
from vidrestore.jobs.restore.timeline import summarise_stretches
from vidrestore.jobs.tools.inspect import inspect_file
from vidrestore.parallel.threads import limit_library_threads
from vidrestore.plan import Plan
from vidrestore.problem import Problem
from vidrestore.video.source import Source

FileName = str | os.PathLike[str]
ProgressCallback = Callable[[str, int, int | None], None]
"""Is given the name of a step, the frames that it has done, and about how many there are, if that is known."""


@dataclass(frozen=True)
class DamageReport:
    """One kind of damage: whether it was `found` (None if nobody looked), and how bad it is.

    `figures` are the kind's entry in the JSON of `inspect`.
    """

    found: bool | None
    severity: Literal["light", "moderate", "heavy"] | None
    figures: Mapping[str, Any]


@dataclass(frozen=True)
class TapeSpan:
    """A recording or a `blank`, from `start` to `end` in seconds, with the `damage` of a recording's longest part."""

    start: float
    end: float
    blank: Literal["blue", "black", "snow"] | None
    damage: Mapping[str, DamageReport]


@dataclass(frozen=True)
class FileFindings:
    """What a file holds and what is wrong with it. `summary` has the same in plain lines.

    `frame_rate` is the input's, a second. `recordings` are empty unless the whole tape was read.
    """

    width: int
    height: int
    frame_rate: float
    duration: float | None
    damage: Mapping[str, DamageReport]
    recordings: tuple[TapeSpan, ...]
    summary: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Restoration:
    """A finished job: the `frames` written, the `findings` about its input, and the sums of each kind's `repairs`.

    Its `status` is short if the input ended early.
    """

    output: str
    status: Literal["done", "short"]
    frames: int
    seconds: float
    findings: FileFindings
    repairs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


def restore_file(
    input: FileName,
    output: FileName,
    *,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    **settings: Any,
) -> Restoration:
    """Restore one file as `vidrestore restore` does, bit for bit, and write its sidecar. A stopped job resumes.

    Keyword `settings` are the config's keys. Those of its section `output` go by their own names, as `profile` does.

    >>> import vidrestore
    >>> done = vidrestore.restore_file("tape.mkv", "restored.mkv", preset="fast")
    >>> done.status, done.findings.damage["noise"].severity
    ('done', 'moderate')
    """
    config = _read_settings(settings)
    check_request("restore", config)
    if config.output.split or os.path.isdir(input):
        raise UsageError(
            "restore_file makes one file from one file; `inspect(whole=True)` gives each recording's times"
        )
    names = os.fspath(input), os.fspath(output)
    if config.note:
        note.check_note(config.note, names[:1], names[1], False, overwrite)
    with limit_library_threads(), open_log(config.log, _CallbackReporter(progress), *names) as reporter:
        result = record_end(run.restore_file(Request("restore", config, overwrite), *names, reporter), reporter)
        if config.note:
            note.write_note(config.note, [result], reporter)
    assert result.source and result.plan
    findings = _collect_findings(result.source, result.plan, result.warnings)
    repairs = summarise_stretches(result.stretches)["repairs"] if result.stretches else {}
    status: Literal["done", "short"] = "short" if result.status == "short" else "done"
    return Restoration(result.output, status, result.frames, result.seconds, findings, repairs)


def inspect(
    input: FileName, *, whole: bool = False, progress: ProgressCallback | None = None, **settings: Any
) -> FileFindings:
    """Return what `vidrestore inspect` finds in a file: in samples of it, or in the `whole` of it.

    >>> import vidrestore
    >>> findings = vidrestore.inspect("tape.mkv")
    >>> findings.damage["scan"].figures["measured"], findings.damage["jitter"].found
    ('tff', False)
    """
    with limit_library_threads():
        found = inspect_file(
            os.fspath(input), _read_settings(settings), whole=whole, reporter=_CallbackReporter(progress)
        )
    return _collect_findings(found.source, found.plan, tuple(found.to_json()["notes"]))


class _CallbackReporter(Reporter):
    def __init__(self, callback: ProgressCallback | None) -> None:
        self._callback = callback or (lambda *_: None)
        self._step: tuple[str, int, int | None] = "", 0, None

    def begin(self, name: str, total: int | None, done: int) -> None:
        self._step = name, done, total
        self._callback(*self._step)

    def advance(self, frames: int) -> None:
        name, done, total = self._step
        self._step = name, done + frames, total
        self._callback(*self._step)


def _read_settings(settings: Mapping[str, Any]) -> Config:
    """Return the config. `input` and `output` name the files here, so those sections' keys are taken bare."""
    mapping: dict[str, Any] = {}
    for key, value in settings.items():
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        section = next((name for name in ("output", "input") if f"{name}.{key}" in KEYS), None)
        if section and key not in KEYS:
            mapping.setdefault(section, {})[key] = value
        else:
            mapping[key] = value
    return from_mapping(mapping, "settings")


def _report_damage(problem: Problem) -> dict[str, DamageReport]:
    findings = ((kind, kind.get_finding(problem)) for kind in KINDS)
    return {kind.name: DamageReport(each.found, kind.grade(each), each.to_json()) for kind, each in findings}


def _collect_findings(source: Source, plan: Plan, warnings: tuple[str, ...]) -> FileFindings:
    spans = tuple(
        TapeSpan(
            source.time_of(span.frames.start),
            source.time_of(span.frames.stop),
            span.blank,
            {} if span.blank else _report_damage(plan.find_longest_segment(span.frames).problem),
        )
        for span in plan.spans
    )
    video, summary = source.format, tuple(map(str, describe_findings(plan.problem)))
    facts = video.width, video.height, float(video.rate), source.duration
    return FileFindings(*facts, _report_damage(plan.problem), spans, summary, warnings)
