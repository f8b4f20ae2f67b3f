"""Derives the tape's own frames from a source that a screen recorder or a scaler has repeated or enlarged."""

from dataclasses import replace
from fractions import Fraction

from vidrestore.damage.scan import Grid, Unscaled, find_tape_rate, measure_changes, pick_frames
from vidrestore.findings import Line
from vidrestore.frames import Run
from vidrestore.video.derived import RepeatsRemoved
from vidrestore.video.playback import tag_colour_for_size
from vidrestore.video.reading.read import read, sample
from vidrestore.video.reading.separate_fields import FIELD_RATE
from vidrestore.video.source import Source


def remove_repeats(source: Source, threads: int, *, whole: bool) -> Source:
    """Return a source with one copy of each woven frame, if this one has the rate of fields and repeats them.

    With `whole`, all of it is read to pick the copies. Otherwise they are taken at even steps.
    """

    def sample_runs(runs: int, length: int) -> list[Run]:
        return sample(source, runs, length, threads)

    format = source.format
    if format.rate < FIELD_RATE or source.track.pipe:
        return source
    if not (rate := find_tape_rate(sample_runs, format.layout, format.rate, format.field_order)):
        return source
    step = format.rate / rate
    picks = pick_frames(measure_changes((frame[0] for frame in read(source)), format.layout), step) if whole else ()
    times = "twice" if abs(step - 2) < 0.01 else f"{float(step):.1f} times"
    line = Line("Repeats", f"each woven frame is stored {times}; take it once, at {float(rate):.4g} frames a second")
    thinned = source.derive(RepeatsRemoved(step, picks), format)
    return replace(thinned, frames=len(picks) or thinned.frames, recovery=(*source.recovery, line))


def undo_enlargement(source: Source, grid: Grid) -> Source:
    """Return a source whose frames have the rows that they had before a scaler mixed their fields."""
    format = source.format
    aspect = (format.aspect or 1) / Fraction(grid.pitch).limit_denominator(1000)
    colour = tag_colour_for_size(format, format.width, grid.rows)
    format = replace(format, height=grid.rows, aspect=aspect, field_order=None, colour=colour)
    rows = round(grid.stored / grid.pitch)
    line = Line("Combing", f"resized, from about {rows} rows; undo that to recover the fields")
    return replace(source.derive(Unscaled(grid, format.layout), format), recovery=(*source.recovery, line))
