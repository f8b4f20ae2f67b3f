"""What `export` learns from a master's sidecar: its recordings, its edges, and where it came from."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from vidrestore.config.schema import Config
from vidrestore.frames import Sides
from vidrestore.jobs.restore.sidecar import locate_sidecar, read_sidecar
from vidrestore.jobs.restore.wording import BLANK_NAMES
from vidrestore.parallel.shares import OPEN
from vidrestore.problem import Problem
from vidrestore.tape import RECORD, Span, TapeIndex
from vidrestore.video.reading.picture_area import hide_sides
from vidrestore.video.source import Source

_ORIGIN_KEYS = ("versions", "command", "date", "input", "config", "master")
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)  # a sidecar may have been edited


@dataclass(frozen=True)
class _StatedIndex(TapeIndex):
    """An index whose recordings and blanks are those that a sidecar `stated`. It may have no records."""

    stated: tuple[Span, ...] = ()

    @property
    def spans(self) -> list[Span]:
        return list(self.stated)

    def cut(self, frames: range) -> "_StatedIndex":
        spans = []
        for span in self.stated:
            if shared := range(max(span.frames.start, frames.start), min(span.frames.stop, frames.stop)):
                passed = timedelta(seconds=round((shared.start - span.frames.start) / self.rate))
                renumbered = range(shared.start - frames.start, shared.stop - frames.start)
                spans.append(Span(renumbered, span.blank, span.date and span.date + passed))
        return replace(self, records=self.records[frames.start : frames.stop], stated=tuple(spans))


@dataclass(frozen=True)
class Master:
    """An input of `export`, and the `record` in its sidecar."""

    name: str
    record: dict[str, Any]

    def describe_origin(self) -> dict[str, Any]:
        """Return the `master` entry of an export's sidecar: how the master was made, and from what."""
        path = str(locate_sidecar(self.name).absolute())
        return {"sidecar": path} | {key: self.record.get(key) for key in _ORIGIN_KEYS}

    def inform_source(self, source: Source, config: Config) -> Source:
        """Return the source with the sides that the master's own input declared not to be picture."""
        with suppress(*_MALFORMED):
            top, bottom, left, right = map(int, self.record["output"]["hidden"])
            sides: Sides = top, bottom, left, right
            return hide_sides(source, sides, config)
        return source

    def inform_config(self, source: Source, config: Config) -> Config:
        """Return the config with the field order and the guard rows that need not be measured again.

        Guard rows are harder to find once they have been deinterlaced.
        """
        if config.field_order == "auto" and source.format.field_order:
            config = replace(config, field_order=source.format.field_order)
        with suppress(*_MALFORMED):
            made, found = self.record["config"], self.record["estimates"]["damage"]["edges"]["guard_rows"]
            top, bottom = (found["top"], found["bottom"]) if made["guard_rows"] == "auto" else made["guard_rows"]
            is_whole = made["edges"] != "crop" and not (made["crop"] or made["output"].get("size"))
            rows = int(top * made["scale"]), int(bottom * made["scale"])
            if is_whole and config.guard_rows == "auto" and min(rows) >= 0 and sum(rows) < source.format.height:
                config = replace(config, guard_rows=rows)
        return config

    def list_spans(self) -> tuple[Span, ...]:
        """Return the recordings and blanks in the master's own frames, or none if the sidecar does not have them."""
        with suppress(*_MALFORMED):
            count_frames = Problem(rate=self.record["config"]["rate"]).count_output_frames
            spans = []
            for entry in self.record["timeline"]["recordings"]:
                first, stop = (count_frames(range(end)) for end in (entry["first"], entry["first"] + entry["frames"]))
                date = datetime.fromisoformat(entry["date"]) if entry["date"] else None
                spans.append(Span(range(first, stop), entry["blank"], date))
            ends = spans[0].frames.start, spans[-1].frames.stop
            adjoin = all(earlier.frames.stop == later.frames.start for earlier, later in pairwise(spans))
            named = all(span.blank is None or span.blank in BLANK_NAMES for span in spans)
            if adjoin and named and ends == (0, self.record["output"]["frames"]):
                return tuple(spans)
        return ()


def read_master(command: str, source: Source) -> Master | None:
    """Return an export's input with its sidecar, if it has one that describes this very file."""
    record = read_sidecar(source.name) if command == "export" and source.path else None
    is_current = record is not None and record.get("output", {}).get("bytes") == source.track.size
    return Master(source.name, record) if record and is_current else None


def find_tape_index(
    command: str, source: Source, config: Config, survey: Callable[[], TapeIndex], needed: bool = True
) -> TapeIndex | None:
    """Return the index that a master's sidecar states, or else, if one is `needed`, that of a `survey`."""
    master = read_master(command, source)
    spans = master.list_spans() if master and not source.derivation and config.input.frame_rate is None else ()
    if not spans:
        return survey() if needed else None
    wanted = range(source.skipped, source.skipped + source.limit if source.limit else OPEN)
    index = _StatedIndex(np.empty(0, RECORD), float(source.format.rate), stated=spans).cut(wanted)
    # Only the frames themselves show how much of a letterbox is black throughout, and where the cuts are.
    return replace(index, records=survey().records) if config.edges == "crop" or config.enhance.colour else index
