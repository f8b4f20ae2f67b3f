"""Puts the recordings and the blanks of an indexed tape into words, for `inspect` and for the report."""

from dataclasses import dataclass
from itertools import count

from vidrestore.damage.wording import describe_findings, list_warnings
from vidrestore.findings import Line
from vidrestore.jobs.restore.wording import BLANK_NAMES
from vidrestore.plan import Plan
from vidrestore.problem import Problem
from vidrestore.tape import Span
from vidrestore.tape_plan import treats_segments
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time


@dataclass(frozen=True)
class SpanAccount:
    """A recording with its `number` from 1, or a blank with none. `parts` has the times and lines of each segment."""

    span: Span
    number: int | None
    times: str
    parts: list[tuple[str, list[Line]]]

    @property
    def name(self) -> str:
        """Words such as "Recording 2" or "Blue screen"."""
        return BLANK_NAMES[self.span.blank].capitalize() if self.span.blank else f"Recording {self.number}"

    @property
    def date(self) -> str:
        """When the camera says that it was filmed, or nothing."""
        return self.span.date.isoformat(" ") if self.span.date else ""


def list_span_accounts(source: Source, plan: Plan) -> list[SpanAccount]:
    """Return an account of each recording and blank, in the tape's order."""

    def describe_times(frames: range) -> str:
        return f"{format_time(source.time_of(frames.start))} to {format_time(source.time_of(frames.stop))}"

    is_measured = treats_segments(plan.command, plan.problem.config)  # else the findings are the whole tape's
    accounts, numbers = [], count(1)
    for span in plan.spans:
        parts = plan.list_parts(span.frames) if is_measured and not span.blank else []
        described = [(describe_times(frames), _describe_damage(problem)) for frames, problem in parts]
        number = None if span.blank else next(numbers)
        accounts.append(SpanAccount(span, number, describe_times(span.frames), described))
    return accounts


def _describe_damage(problem: Problem) -> list[Line]:
    if problem.blank:
        return [Line("Blank", BLANK_NAMES[problem.blank])]
    found = [line for line in describe_findings(problem) if line.label != "Not found"]
    return [*found, *(Line("Note", warning) for warning in list_warnings(problem))]
