"""`--note`: one page for a tape's owner, in plain words: what was on it, what was wrong, and what was done."""

import os
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from vidrestore.damage import KINDS
from vidrestore.damage.scan import ScanLines
from vidrestore.errors import UsageError
from vidrestore.jobs import excerpts
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.report import pages
from vidrestore.jobs.restore.results import Result
from vidrestore.jobs.restore.timeline import summarise_stretches
from vidrestore.jobs.restore.wording import BLANK_NAMES
from vidrestore.parallel.launch import count_threads
from vidrestore.tape import Span
from vidrestore.video.files.paths import check_output, write_atomically

_TEXT_WIDTH = 78
_FAULTS = {
    "gap": "Some pictures are missing from the capture, first at {}. The picture holds still there.",
    "error": "The capture is damaged in places, first at {}, and may show blocks there.",
}


@dataclass
class _Entry:
    """One recording, or a blank: its title and times, what was `done`, what was `left`, and two pictures."""

    title: str
    times: str
    is_blank: bool = False
    file: str = ""
    done: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    pictures: dict[str, str | float] = field(default_factory=dict)


def check_note(note: str, inputs: Sequence[str], output: str, many: bool, overwrite: bool) -> None:
    """Refuse, before the job, a note that could not be written after it."""
    path = Path(note)
    if path.suffix.lower() not in (".html", ".htm", ".txt"):
        raise UsageError(f"--note {note}: name an .html or a .txt file")
    if "-" in inputs:
        raise UsageError("--note reads the input again, so it cannot come from a pipe")
    if not (many and path.parent.resolve() == Path(output).resolve() and not path.parent.exists()):
        check_output(note, inputs, overwrite)


def write_note(note: str, results: Sequence[Result], reporter: Reporter) -> None:
    """Write the note for these results, with a part for each tape. Only HTML has pictures."""
    is_text = Path(note).suffix.lower() == ".txt"
    tapes: dict[str, list[_Entry]] = {}
    reporter.begin(note, None if is_text else sum(_count_recordings(result) for result in results), 0)
    try:
        for result in results:
            entries = tapes.setdefault(result.input, [])
            for entry in _list_entries(result, with_pictures=not is_text):
                if not entry.is_blank:
                    entry.title = f"Recording {1 + sum(not other.is_blank for other in entries)}{entry.title}"
                entries.append(entry)
                reporter.advance(bool(entry.pictures))
    finally:
        reporter.end()
    named = [(os.path.basename(input), _summarise_tape(entries), entries) for input, entries in tapes.items()]
    title = named[0][0] if len(named) == 1 else f"{len(named)} tapes"
    Path(note).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(
        note, _format_text(named) if is_text else pages.render_template("note.html", title=title, tapes=named)
    )


def _count_recordings(result: Result) -> int:
    return sum(not span.blank for span in _list_spans(result))


def _list_spans(result: Result) -> Sequence[Span]:
    if not (result.plan and result.source):
        return ()
    return result.plan.spans or (Span(range(result.source.frames or 1)),)


def _list_entries(result: Result, with_pictures: bool) -> Iterator[_Entry]:
    if result.status == "blank":
        yield _Entry(f"{result.message[0].upper()}{result.message[1:]}", "", is_blank=True)
    elif result.status == "failed":
        yield _Entry("", "", left=[f"It could not be restored: {result.message}"])
    elif not (result.plan and result.source):
        yield _Entry("", "", file=os.path.basename(result.output), done=["It was restored in an earlier run."])
    for span in _list_spans(result):
        assert result.source
        start, end = (result.source.time_of(frame) for frame in (span.frames.start, span.frames.stop))
        times = f"{_format_clock(start)} to {_format_clock(end)}"
        if span.blank:
            yield _Entry(f"Nothing recorded: {BLANK_NAMES[span.blank]}", times, is_blank=True)
            continue
        entry = _Entry(_format_date(span.date), times, file=os.path.basename(result.output))
        entry.done, entry.left = _list_repairs(result, span.frames), _list_limits(result, span.frames)
        if with_pictures:
            entry.pictures = _render_pictures(result, span.frames)
        yield entry


def _list_repairs(result: Result, frames: range) -> list[str]:
    """Return a sentence for each kind of damage that a recording had, with what was done about it."""
    assert result.plan
    problem = result.plan.find_longest_segment(frames).problem
    stretches = [stretch for stretch in result.stretches if stretch.first in frames]
    repaired = summarise_stretches(stretches)["repairs"] if stretches else {}
    lines = []
    for kind in KINDS:
        finding = kind.get_finding(problem)
        is_mended = kind.name in repaired if kind.has_switch else kind.is_undone(finding, problem)
        if is_mended and kind.plain_words:
            damage, remedy = kind.plain_words
            severity = kind.grade(finding) or ("light" if kind.has_switch else None)
            lines.append(f"{damage} ({severity}): {remedy}." if severity else f"{damage}: {remedy}.")
    return lines or ["Nothing was found that needed mending."]


def _list_limits(result: Result, frames: range) -> list[str]:
    """Return a sentence for each thing that is still wrong with a recording, as far as the job knows."""
    assert result.plan and result.source
    problem, lines = result.plan.find_longest_segment(frames).problem, []
    for kind in KINDS:
        finding = kind.get_finding(problem)
        is_doubted = finding.stood_down or (
            finding.found and not kind.has_switch and not kind.is_undone(finding, problem)
        )
        if kind.plain_words and is_doubted:
            lines.append(f"{kind.plain_words[0]}: left alone, since mending it might have harmed the picture.")
        elif kind.plain_words and kind.grade(finding) == "heavy":
            lines.append(f"{kind.plain_words[0]}: it was heavy, so some of it will still show.")
    scan = ScanLines().get_finding(problem)
    if scan.blended:
        lines.append("Moving things have a double image, from an old conversion between television systems.")
    if scan.resized and not scan.recovered:
        lines.append("Moving things have stripes, since the capture was resized. A new capture would mend that.")
    for kind_of_fault, sentence in _FAULTS.items():
        if first := next(
            (event for event in result.events if event.kind == kind_of_fault and event.frame in frames), None
        ):
            lines.append(sentence.format(_format_clock(result.source.time_of(first.frame))))
    if result.status == "short" and frames.stop == _list_spans(result)[-1].frames.stop:
        lines.append("The capture breaks off early, so the end may be missing.")
    return lines


def _render_pictures(result: Result, frames: range) -> dict[str, str | float]:
    """Return one of a recording's frames before and after, as URLs, and their aspect."""
    source, plan = result.source, result.plan
    assert plan and source
    longest = plan.find_longest_segment(frames).frames
    first = excerpts.pick_frame_within(source, range(max(longest.start, frames.start), min(longest.stop, frames.stop)))
    for excerpt in excerpts.restore_excerpts(source, plan, [first], 1, count_threads(plan.problem.config)):
        still = excerpts.render_still(excerpt, source)
        return {"before": pages.embed_png(still.before), "after": pages.embed_png(still.after), "aspect": still.aspect}
    return {}


def _summarise_tape(entries: Sequence[_Entry]) -> str:
    count = sum(not entry.is_blank for entry in entries)
    held = "one recording" if count == 1 else f"{count} recordings"
    return f"This tape holds {held}. Times count from the start of the capture, which itself is unchanged."


def _format_clock(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole:02}"


def _format_date(date: datetime | None) -> str:
    return f", filmed on {date.day} {date:%B %Y} at {date:%H:%M}" if date else ""


def _format_text(tapes: Sequence[tuple[str, str, Sequence[_Entry]]]) -> str:
    paragraphs = []
    for name, summary, entries in tapes:
        paragraphs += [f"{name}\n{'=' * len(name)}", textwrap.fill(summary, _TEXT_WIDTH)]
        for entry in entries:
            lines = [", ".join(filter(None, [entry.title, entry.times, entry.file and f"in {entry.file}"]))]
            for heading, items in (("What was wrong, and what was done:", entry.done), ("What is left:", entry.left)):
                lines += [f"  {heading}"] if items else []
                lines += [
                    textwrap.fill(item, _TEXT_WIDTH, initial_indent="  - ", subsequent_indent="    ") for item in items
                ]
            paragraphs.append("\n".join(lines))
    return "\n\n".join(paragraphs) + "\n"
