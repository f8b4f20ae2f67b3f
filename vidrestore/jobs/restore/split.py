"""`--split`: turns a tape into an ordinary job for each of its recordings."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs.checksums import take_fingerprint
from vidrestore.jobs.footage import derive_tape_frames
from vidrestore.jobs.indexing import survey_tape
from vidrestore.jobs.limits import open_whole_source
from vidrestore.jobs.merging import merge_captures
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore.master import find_tape_index
from vidrestore.jobs.restore.results import Request
from vidrestore.jobs.restore.wording import BLANK_NAMES
from vidrestore.parallel.ranks import Ranks
from vidrestore.tape import Span, TapeIndex
from vidrestore.video.reading.merged import drop_other_captures
from vidrestore.video.timecode import format_time

_MIN_NUMBER_DIGITS = 2
_DATE_IN_NAME = "%Y-%m-%d_%H-%M-%S"


@dataclass(frozen=True)
class Recording:
    """The job of one recording: its request, its file, its `times` on the tape in words, and its cut of the index.

    `fingerprint` is that of the tape when it was cut up.
    """

    request: Request
    output: str
    times: str
    index: TapeIndex | None
    fingerprint: str


@dataclass(frozen=True)
class OmittedBlank:
    """A blank that gets no file, with the `line` that says what and where it is."""

    line: str


TapePart = Recording | OmittedBlank


def split_tape(request: Request, input: str, name: str, reporter: Reporter, ranks: Ranks) -> list[TapePart]:
    """Return a tape's recordings and blanks in order. The files are called `name`, with a number and any date added.

    The first rank calls this, inside `Ranks.lead`.
    """
    source = open_whole_source(input, request.config)
    if source.track.pipe:
        raise UsageError(f"{input}: --split reads the tape twice, so it cannot come from a pipe")
    fingerprint = take_fingerprint(input)  # the survey checks that it is that of the file that was opened
    source = merge_captures(request.command, source, request.config, reporter, ranks)
    source = derive_tape_frames(request.command, source, request.config, whole=True)
    survey = partial(survey_tape, source, request.config, reporter, ranks)
    index = find_tape_index(request.command, source, request.config, survey)
    assert index
    spans = index.spans
    count = sum(not span.blank for span in spans)
    if not count:
        kinds = " and ".join(dict.fromkeys(BLANK_NAMES[span.blank] for span in spans if span.blank))
        cause = f"it is all blank ({kinds})" if kinds else "none of its pictures can be decoded"
        raise VidrestoreError(f"{input}: {cause}, so there is no recording to write")
    parts: list[TapePart] = []
    number, digits = 0, max(len(str(count)), _MIN_NUMBER_DIGITS)
    for span in spans:
        start, stop = (round(source.time_of(frame), 3) for frame in (span.frames.start, span.frames.stop))
        times = f"{format_time(start)} to {format_time(stop)}"
        if span.blank:
            parts.append(OmittedBlank(f"{BLANK_NAMES[span.blank]} from {times} is left out"))
            continue
        number += 1
        # The last recording runs on to the input's own end, so that its job notices a file that was cut short.
        end = request.config.stop if span is spans[-1] else stop
        config = _limit_config(request.config, request.config.start if span is spans[0] else start, end)
        # Frames that are derived may be picked otherwise from another start, so their job indexes them anew.
        cut = None if drop_other_captures(source).derivation else index.cut(span.frames)
        output = _name_file(name, number, digits, span)
        parts.append(Recording(replace(request, config=config), output, times, cut, fingerprint))
    return parts


def _limit_config(config: Config, start: float, end: float | None) -> Config:
    """Return the config of a job that writes one file, from `start` to `end` in seconds."""
    within = tuple(entry for entry in config.stretches if entry.stop > start and (end is None or entry.start < end))
    output = replace(config.output, split=False)
    return replace(config, start=start, duration=None, end=end, stretches=within, output=output)


def _name_file(name: str, number: int, digits: int, span: Span) -> str:
    path = Path(name)
    date = f"-{span.date:{_DATE_IN_NAME}}" if span.date else ""
    return str(path.with_name(f"{path.stem}-{number:0{digits}}{date}{path.suffix}"))
