"""Lays out a tape as a strip: its recordings and blanks, over a lane for each repair that shows where it worked."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from vidrestore.jobs.recordings import SpanAccount, list_span_accounts
from vidrestore.jobs.restore.results import Stretch
from vidrestore.jobs.restore.timeline import count_noun, summarise_stretches
from vidrestore.plan import Plan
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time

_CELLS = 500  # along a lane, so that the page does not grow with the tape
_SHADES = 4


@dataclass(frozen=True)
class Bar:
    """A part of a lane, in per cent of the tape's length. `shade` runs up to 1, where the damage was worst."""

    left: float
    width: float
    shade: float = 1.0


@dataclass(frozen=True)
class Row:
    """A recording or a blank, its place on the strip, and what each repair did in it."""

    account: SpanAccount
    bar: Bar
    repairs: list[str]


@dataclass(frozen=True)
class Strip:
    """The rows in the tape's order, the bars of each repair, and the times of the strip's start, middle and end."""

    rows: list[Row]
    lanes: dict[str, list[Bar]]
    times: list[str]


def lay_out_tape(source: Source, plan: Plan, stretches: Sequence[Stretch]) -> Strip | None:
    """Return the strip of a tape, if it has been indexed."""
    if not plan.spans:
        return None
    total, rows = plan.spans[-1].frames.stop, []
    for account in list_span_accounts(source, plan):
        frames = account.span.frames
        inside = [stretch for stretch in stretches if stretch.first in frames]
        totals = summarise_stretches(inside)["repairs"] if inside and not account.span.blank else {}
        repairs = [f"{kind} in {count_noun(int(record['pictures']), 'picture')}" for kind, record in totals.items()]
        rows.append(Row(account, Bar(100 * frames.start / total, 100 * len(frames) / total), repairs))
    kinds = dict.fromkeys(kind for stretch in stretches for kind in stretch.repairs)
    times = [format_time(source.time_of(frame)) for frame in (0, total // 2, total)]
    return Strip(rows, {kind: _lay_out_lane(kind, stretches, total) for kind in kinds}, times)


def _lay_out_lane(kind: str, stretches: Sequence[Stretch], total: int) -> list[Bar]:
    cells = min(_CELLS, total)
    worst = np.zeros(cells)
    for stretch in stretches:
        if kind in stretch.repairs:
            first, last = (frame * cells // total for frame in (stretch.first, stretch.first + stretch.frames - 1))
            worst[first : last + 1] = np.maximum(worst[first : last + 1], max(stretch.repairs[kind]["worst"], 1e-6))
    shades = np.ceil(_SHADES * worst / max(worst.max(), 1e-6)) / _SHADES
    runs = ((shade, list(run)) for shade, run in groupby(range(cells), lambda cell: float(shades[cell])))
    return [Bar(100 * run[0] / cells, 100 * len(run) / cells, shade) for shade, run in runs if shade]
