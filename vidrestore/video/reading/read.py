"""Reads a source's frames at a constant rate: any range exactly, or short runs from across the file.

A frame is a tuple of planes, each (rows, columns) of code values at the file's own depth.
"""

import math
import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import chain, islice

from vidrestore.frames import Planes, Run
from vidrestore.parallel.threads import Workers
from vidrestore.video.decode import decode, decode_at_byte
from vidrestore.video.decoded import DecodedPicture
from vidrestore.video.demux import find_end_time
from vidrestore.video.derived import Derivation, RepeatsRemoved
from vidrestore.video.pipe import Pipe
from vidrestore.video.reading.captions import read_user_data
from vidrestore.video.reading.log import ReadLog
from vidrestore.video.reading.merged import Merged, merge_frames
from vidrestore.video.reading.side_data import read_field_order
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time
from vidrestore.video.timing.frame_numbers import ROUNDING_OFFSET, find_field_number, find_frame_number

_MISSING_FRAMES_ALLOWED = 2
_MAX_FIELDS_PER_PICTURE = 3  # soft telecine repeats one field; a longer step is a gap
_MAX_USUAL_STEP_FRAMES = Fraction(7, 4)
_SEEK_BACKOFF = 8  # each seek that lands late is repeated from this many times as far back
_LENGTH_SLACK_SECONDS = Fraction(1, 4)  # by which a file's length may overstate its streams', since they start apart
_MAX_UNINDEXED_FRAMES = 3000  # a derived source with no index is sampled only this far in
SMALL_FILE = 32 << 20
"""The bytes up to which a file with no index is quick enough to read through, for exact times."""


def read(
    source: Source, frames: range | None = None, log: ReadLog | None = None, threads: int = 0
) -> Generator[Planes]:
    """Yield the frames of a range, as far as the source has them. They are the same wherever the range starts.

    A gap in the timestamps is filled with the picture before it, and soft telecine comes out as hard telecine.
    """
    frames = range(sys.maxsize) if frames is None else frames
    if isinstance(source.derivation, Merged) and frames:
        with closing(_read_derived_frames(source, frames, log or ReadLog(), threads)) as own:
            yield from merge_frames(own, frames.start, source, partial(read, threads=threads), threads)
        return
    if source.derivation:
        if frames:
            yield from _read_derived_frames(source, frames, log or ReadLog(), threads)
        return
    if source.limit is not None:
        frames = range(frames.start, min(frames.stop, source.limit))
    if frames:
        with closing(decode_from_before(source, frames.start, threads)) as pictures:
            yield from _ConstantRateGrid(source, frames, log or ReadLog()).place_pictures(pictures)


def sample(source: Source, runs: int, length: int, threads: int = 1) -> list[Run]:
    """Return up to `runs` runs of `length` frames, spread over the source. The time does not grow with its length."""
    if (
        source.stored
        and source.derivation
        and source.derivation.step == 1
        and not isinstance(source.derivation, Merged)
    ):
        make = source.derivation.make_frame
        stored = sample(source.stored, runs, length, threads)
        return [Run(first, [make([frame]) for frame in frames]) for first, frames in stored]
    kept = (Pipe.BUFFERED_PICTURES - 2) // (source.derivation.step if source.derivation else 1)
    total = min(kept, source.limit or sys.maxsize) if source.frames is None else source.frames
    if source.derivation and not source.track.indexed:  # it is entered only by going through it from the start
        total = min(total, _MAX_UNINDEXED_FRAMES)
    runs = min(runs, total // length)
    if total < 2 * length:
        return [Run(0, list(read(source, range(length))))]
    if source.frames is None:
        frames = list(read(source, range(total)))
        return [Run(start, frames[start : start + length]) for start in range(0, len(frames), total // runs)][:runs]
    parts = (range(total * index // runs, total * (index + 1) // runs) for index in range(runs))
    with Workers(min(threads, runs)) as workers:
        found = [run for run in workers.map(lambda part: _read_run_within(source, part, length), parts) if run.frames]
    return found or [Run(0, list(read(source, range(length))))]


def sample_within(source: Source, frames: range, runs: int, length: int, threads: int = 1) -> list[Run]:
    """Return up to `runs` runs of `length` frames, spread over a range and exactly inside it."""
    runs = max(min(runs, len(frames) // length), 1)
    parts = (frames[len(frames) * index // runs : len(frames) * (index + 1) // runs] for index in range(runs))
    middles = (part[max(len(part) - length, 0) // 2 :][:length] for part in parts)
    with Workers(min(threads, runs)) as workers:
        return list(workers.map(lambda middle: Run(middle.start, list(read(source, middle))), middles))


def _read_derived_frames(source: Source, frames: range, log: ReadLog, threads: int) -> Generator[Planes]:
    """Yield the frames of a derived source, and log its stored pictures' faults under those frames' numbers."""
    assert source.stored and source.derivation
    derivation, faults = source.derivation, ReadLog()
    stop = derivation.find_first_picture(frames[-1]) + derivation.pictures
    needed = range(derivation.find_first_picture(frames.start), min(stop, sys.maxsize))
    position = needed.start
    with closing(read(source.stored, needed, faults, threads)) as stored:
        for number in frames:
            skipped = derivation.find_first_picture(number) - position
            pictures = list(islice(stored, skipped, skipped + derivation.pictures))
            log.ended_early, log.changed = faults.ended_early or log.ended_early, faults.changed or log.changed
            if not pictures:
                return
            passed = range(position - 1, position + skipped + len(pictures))
            for event in faults.take(passed):
                if event.kind != "gap" or not _makes_up_for_gap(derivation, number):
                    log.mark(event.kind, number, event.count, event.detail)
            log.keep_captions(replace(data, frame=number) for data in faults.take_captions(passed))
            position = passed.stop
            yield derivation.make_frame(pictures)


def _makes_up_for_gap(derivation: Derivation, frame: int) -> bool:
    """Whether a missing picture is no loss: it was a repeat, or another capture has it."""
    return isinstance(derivation, RepeatsRemoved) or (isinstance(derivation, Merged) and derivation.is_replaced(frame))


def _read_run_within(source: Source, part: range, length: int) -> Run:
    """Return a run near the middle of a part. It starts on a key frame where it can, so that no decoding is wasted."""
    middle, track = part.start + (len(part) - length) // 2, source.track
    if source.derivation:
        return Run(middle, list(read(source, range(middle, middle + length))))
    extent = source.extent or range(track.size)
    exact = track.indexed or (source.extent is not None and extent.stop <= SMALL_FILE)
    if exact:
        pictures = decode(track, source.origin + middle / source.format.rate)
    else:
        assert source.frames
        pictures = decode_at_byte(track, extent.start + len(extent) * middle // source.frames)
    with closing(pictures):
        if (landed := next(pictures, None)) is None:
            return Run(middle, [])
        if not exact:
            source = replace(source, origin=landed.time - middle / source.format.rate)
        first = max(math.ceil((landed.time - source.origin) * source.format.rate - ROUNDING_OFFSET / 2), part.start)
        wanted = range(first, min(first + length, part.stop))
        frames = _ConstantRateGrid(source, wanted, ReadLog()).place_pictures(chain([landed], pictures))
        return Run(first, list(islice(frames, len(wanted))))


def decode_from_before(source: Source, frame: int, threads: int = 0) -> Generator[DecodedPicture]:
    """Yield pictures from before a frame's time. A seek may land late, so it is repeated from ever further back."""
    lead = 1
    while lead < source.skipped + frame and not source.track.pipe:
        with closing(decode(source.track, source.origin + (frame - lead) / source.format.rate, threads)) as pictures:
            landed = next(pictures, None)
            if landed and find_frame_number(source, landed.time) < frame:
                yield landed
                yield from pictures
                return
        lead *= _SEEK_BACKOFF
    yield from decode(source.track, None, threads)


@dataclass
class _ConstantRateGrid:
    """Places pictures on the frame times of a source, to give the `wanted` frames."""

    source: Source
    wanted: range
    log: ReadLog
    _next: int = field(default=-sys.maxsize, init=False)

    def place_pictures(self, pictures: Iterator[DecodedPicture]) -> Iterator[Planes]:
        """Yield the wanted frames: fill gaps, drop surplus pictures, and stop where the format changes."""
        format = self.source.format
        held: DecodedPicture | None = None
        for picture in _correct_stray_times(pictures, format.rate):
            field_number = find_field_number(self.source, picture)
            number, straddles = divmod(field_number, 2)
            if self._next >= self.wanted.stop and (number >= self._next or not picture.has_format(format)):
                return  # only now is it known whether the last frame had surplus pictures
            if not picture.has_format(format):
                if number < 0 or (picture.errors and held):
                    continue
                if held:
                    yield from self._repeat_until(held, number, gap=True)
                self._stop_at_change(picture, number)
                return
            if number < self._next:
                self._log_event("surplus", self._next - 1)
                self._log_captions(picture, self._next - 1)
                continue
            gap = held is None or field_number - find_field_number(self.source, held) > _MAX_FIELDS_PER_PICTURE
            yield from self._repeat_until(held or picture, number, gap)
            if number >= self.wanted.stop:
                return
            if number in self.wanted:
                self._log_faults(picture, number)
                self._log_captions(picture, number)
                yield self._weave_across_pictures(held, picture) if straddles and held else picture.copy_planes(format)
            held, self._next = picture, number + 1
        if held and find_field_number(self.source, held) % 2:
            yield from self._repeat_until(held, self._next + 1, gap=False)
        self._log_early_end(held)

    def _repeat_until(self, picture: DecodedPicture, until: int, gap: bool) -> Iterator[Planes]:
        """Yield `picture` for each wanted frame before `until`, and log those if they fill a `gap`."""
        for number in range(max(self._next, self.wanted.start), min(until, self.wanted.stop)):
            if gap:
                self._log_event("gap", number)
            yield picture.copy_planes(self.source.format)
        self._next = max(self._next, until)

    def _weave_across_pictures(self, earlier: DecodedPicture, later: DecodedPicture) -> Planes:
        """Return the frame that holds the last field of one picture and the first field of the next."""
        format = self.source.format
        parity = int(read_field_order(later.frame) == "bff")
        woven = earlier.copy_planes(format)
        for plane, other in zip(woven, later.copy_planes(format), strict=True):
            plane[parity::2] = other[parity::2]
        return woven

    def _log_event(self, kind: str, number: int, count: int = 1, detail: str = "") -> None:
        if number >= self.wanted.start:
            self.log.mark(kind, number, count, detail)

    def _log_captions(self, picture: DecodedPicture, number: int) -> None:
        if number >= self.wanted.start:
            self.log.keep_captions([read_user_data(picture.frame, number)])

    def _log_faults(self, picture: DecodedPicture, number: int) -> None:
        if picture.errors:
            self._log_event("error", number, picture.errors)
        if picture.lost:
            self._log_event("unreadable", number, picture.lost.count)
        if picture.aspect and picture.aspect != self.source.coded_aspect and not self.source.fixed_aspect:
            self._log_event("aspect", number, detail=f"{picture.aspect.numerator}:{picture.aspect.denominator}")

    def _stop_at_change(self, picture: DecodedPicture, number: int) -> None:
        source, frame = self.source, picture.frame
        number = max(number, self._next)
        time = format_time(source.time_of(number))
        self.log.changed = True
        self.log.ended_early = (
            f"the picture changes from {source.format.width}x{source.format.height} {source.pixel_format} to "
            f"{frame.width}x{frame.height} {frame.format.name} at {time}; restore the rest with --start {time}"
        )

    def _log_early_end(self, last: DecodedPicture | None) -> None:
        """Log an early end, if the last picture falls well short of the file's stated length."""
        source, rate = self.source, self.source.format.rate
        if source.stated_frames is None or last is None:
            return
        due = min(source.stated_frames, source.limit or sys.maxsize) - _MISSING_FRAMES_ALLOWED
        shown_until = last.time + (last.frame.duration or 0) * (last.frame.time_base or 0)
        if max(self._next, find_frame_number(source, shown_until)) >= due:
            return
        if (
            source.stated_for_all
            and find_end_time(source.track, last.time) + _LENGTH_SLACK_SECONDS >= source.origin + due / rate
        ):
            return
        ended, stated = (format_time(source.time_of(frame)) for frame in (self._next, source.stated_frames))
        self.log.ended_early = f"the input ends at {ended}, short of its stated {stated}"


def _correct_stray_times(pictures: Iterable[DecodedPicture], rate: Fraction) -> Iterator[DecodedPicture]:
    """Yield the pictures, moving one whose time is not between its neighbours' to just after the one before.

    It looks ahead only after an unusual step.
    """
    pictures = iter(pictures)
    previous: Fraction | None = None
    ahead: list[DecodedPicture] = []
    while picture := (ahead.pop() if ahead else next(pictures, None)):
        if previous is not None and not 0 < (picture.time - previous) * rate < _MAX_USUAL_STEP_FRAMES:
            ahead += islice(pictures, 1)
            if ahead and previous < ahead[0].time and not previous < picture.time < ahead[0].time:
                picture = replace(picture, time=min(previous + 1 / rate, (previous + ahead[0].time) / 2))
        yield picture
        previous = picture.time
