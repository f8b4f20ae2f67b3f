"""`--log`: one JSON object a line, for each file's start, findings, warnings and end."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vidrestore.errors import UsageError
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore.results import Result
from vidrestore.parallel.launch import get_launched_rank
from vidrestore.video.files.paths import report_os_errors

if TYPE_CHECKING:
    from vidrestore.plan import Plan
    from vidrestore.video.source import Source

_FIRST_BYTES = b'{"time": '


@contextmanager
def open_log(path: str | None, reporter: Reporter, input: str | None, output: str) -> Iterator[Reporter]:
    """Yield a reporter that also writes to the log, if there is one. An error that ends the job is its last line."""
    if not path or get_launched_rank():
        yield reporter
        return
    logging = LoggingReporter(reporter, path)
    try:
        yield logging
    except (Exception, KeyboardInterrupt) as error:
        status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        logging.record("end", input=input, output=output, status=status, message=str(error), frames=0, seconds=0)
        raise


def record_findings(source: "Source", plan: "Plan", reporter: Reporter) -> None:
    """Record each blank, and each kind of damage that a segment has, with its figures and its times in seconds."""
    from vidrestore.damage import KINDS

    for segment in plan.segments:
        end = None if source.frames is None else round(source.time_of(min(segment.frames.stop, source.frames)), 3)
        times = {"start": round(source.time_of(segment.frames.start), 3), "end": end}
        if segment.problem.blank:
            reporter.record("finding", kind="blank", severity=None, figures={"blank": segment.problem.blank}, **times)
        for kind in KINDS:
            if (finding := kind.get_finding(segment.problem)).found or finding.stood_down:
                reporter.record(
                    "finding", kind=kind.name, severity=kind.grade(finding), figures=finding.to_json(), **times
                )


def record_end(result: Result, reporter: Reporter) -> Result:
    """Record how a file's job ended, and return its result."""
    facts = {name: getattr(result, name) for name in ("input", "output", "status", "message", "frames")}
    reporter.record("end", **facts, seconds=round(result.seconds, 1))
    return result


class LoggingReporter(Reporter):
    """Passes everything on to another reporter, and appends each event to a file as it happens."""

    def __init__(self, inner: Reporter, path: str) -> None:
        self._inner, self._path = inner, Path(path)
        self._file: dict[str, Any] = {"input": None, "output": None}
        self._check_file()

    def record(self, event: str, **facts: Any) -> None:
        if event in ("start", "end"):
            self._file = {key: facts.pop(key) or self._file[key] for key in ("input", "output")}
        time = datetime.now().astimezone().isoformat(timespec="seconds")
        self._append(json.dumps({"time": time, "event": event, **self._file, **facts}) + "\n")
        if event == "end":
            self._file = dict.fromkeys(self._file)

    def warn(self, text: str) -> None:
        self.record("warning", message=text)
        self._inner.warn(text)

    def say(self, text: str) -> None:
        self._inner.say(text)

    def begin(self, name: str, total: int | None, done: int) -> None:
        self._inner.begin(name, total, done)

    def advance(self, frames: int) -> None:
        self._inner.advance(frames)

    def end(self) -> None:
        self._inner.end()

    def _check_file(self) -> None:
        """Refuse, before the work, a log that cannot be written, or a file that is something else, such as a tape."""
        with report_os_errors(self._path):
            if self._path.is_file():
                with self._path.open("rb") as file:
                    if not _FIRST_BYTES.startswith(file.read(len(_FIRST_BYTES))):
                        raise UsageError(f"--log {self._path}: that file exists, and is not such a log")
            self._path.parent.mkdir(parents=True, exist_ok=True)
        self._append("")

    def _append(self, text: str) -> None:
        """Write in one call to a file that is opened for appending, so that several jobs can share a log."""
        with report_os_errors(self._path), self._path.open("ab", buffering=0) as file:
            file.write(text.encode())
