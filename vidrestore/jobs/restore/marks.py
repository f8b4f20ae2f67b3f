"""Gives an output what is known of its tape: the camera's date, and with `--chapters` its recordings and blanks."""

from collections.abc import Sequence
from dataclasses import replace

from vidrestore.jobs.restore.wording import BLANK_NAMES
from vidrestore.tape import Span
from vidrestore.video.reading.avchd_date import read_avchd_date
from vidrestore.video.reading.dv_dates import read_opening_date
from vidrestore.video.source import Chapter, Source
from vidrestore.video.timecode import advance_timecode


def add_date(source: Source, spans: Sequence[Span]) -> Source:
    """Return the source with the date of its first dated recording or, if it was not indexed, of its first frame."""
    indexed = next((span.date for span in spans if span.date), None)
    return replace(source, recorded=indexed or read_opening_date(source) or read_avchd_date(source))


def add_timecode(source: Source) -> Source:
    """Return the source with a timecode. Where it has none of its own, that counts from the input's first picture."""
    if source.stored:
        return replace(source, stored=add_timecode(source.stored))
    return replace(
        source, timecode=source.timecode or advance_timecode("00:00:00:00", source.skipped, source.format.rate)
    )


def add_chapters(source: Source, spans: Sequence[Span]) -> Source:
    """Return the source with a chapter for each recording and each blank, in place of its own."""
    chapters, number = [], 0
    for span in spans:
        if span.blank:
            title = f"Blank ({BLANK_NAMES[span.blank]})"
        else:
            number += 1
            title = f"Recording {number}, {span.date}" if span.date else f"Recording {number}"
        start, end = (source.origin + frame / source.format.rate for frame in (span.frames.start, span.frames.stop))
        chapters.append(Chapter(start, end, {"title": title}))
    return replace(source, chapter_list=tuple(chapters))
