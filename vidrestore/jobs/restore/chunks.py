"""Restores runs of frames in one stream, and saves them chunk by chunk so that a stopped job can go on."""

import os
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

from vidrestore.errors import VidrestoreError
from vidrestore.frames import Picture, Planes
from vidrestore.jobs.footage import get_enlargement
from vidrestore.jobs.restore.levels import LumaLevels, measure_levels, sum_levels
from vidrestore.jobs.restore.timeline import PictureLog
from vidrestore.jobs.restore.work import Chunk, save_chunk
from vidrestore.parallel import shares
from vidrestore.parallel.background import prefetch_items, run_in_background
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.link import Link
from vidrestore.parallel.margins import read_with_margins
from vidrestore.parallel.ranks import Ranks
from vidrestore.plan import Plan
from vidrestore.problem import Problem, Segment
from vidrestore.stream import count_margin, restore_frames
from vidrestore.video.files.paths import PARTIAL
from vidrestore.video.files.stamp import InputStamp
from vidrestore.video.reading.captions import Line21Reader
from vidrestore.video.reading.log import ReadLog
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source
from vidrestore.video.writing.delivery import Delivery
from vidrestore.video.writing.depth import round_levels
from vidrestore.video.writing.encode import Encoder
from vidrestore.video.writing.target import Target

_PIXELS_AHEAD = 4_000_000  # decoded: enough to keep a core busy while another waits, as at the start
_MOST_AHEAD = 20
_FILM_CYCLE = 5
_BLANK_CHUNKS = 4  # a blank's chunks are so many times as long as others
_BLANK_COST = 0.15  # of a frame with `fast`: it is still decoded and encoded
_PRESET_COSTS = {"fast": 1.0, "balanced": 1.8, "best": 7.5}
_REPAIR_COSTS = {"dropouts": 0.25, "jitter": 0.1, "composite": 0.3, "colour": 0.1}
_SEALING_SECONDS = 8  # that a stopped job gives its last chunk; a stuck encoder must not hold up Ctrl-C


@dataclass(frozen=True)
class Job:
    """What is read, what is done to it, and what is written.

    `stamp` is the input's, from before it was opened. A `delivery` makes the target's frames of the restored ones.
    """

    source: Source
    plan: Plan
    target: Target
    stamp: InputStamp
    delivery: Delivery | None = None

    @property
    def keeps_stored_planes(self) -> bool:
        """Whether a master's frames can go to the encoder as they are decoded."""
        return self.problem.finished and not self.delivery and self.target.format.layout == self.source.format.layout

    @property
    def problem(self) -> Problem:
        """The longest segment's, whose rate and size all the others share."""
        return self.plan.problem


def find_chunk_step(problem: Problem) -> int:
    """Return the number of stored frames whose multiples chunks start at, so that none splits a cycle of film."""
    return _FILM_CYCLE if problem.rate == "film" else 1


def plan_chunk_starts(job: Job, ranks: int) -> list[int]:
    """Return the first frame of each chunk. None crosses a segment, and blanks get few, since they cost little."""
    length, step = job.target.settings.chunk_frames, find_chunk_step(job.problem)
    if len(job.plan.segments) == 1 or job.source.frames is None:
        return shares.plan_chunk_starts(job.source.frames, ranks, step, length)
    pictured = sum(
        _count_stored_frames(job, segment.frames) for segment in job.plan.segments if not segment.problem.blank
    )
    usual = shares.plan_chunk_starts(pictured, ranks, step, length)
    length = usual[1] if len(usual) > 1 else shares.round_up(shares.LONGEST_CHUNK, step)
    starts = []
    for segment in job.plan.segments:
        first, apart = segment.frames.start, length * (_BLANK_CHUNKS if segment.problem.blank else 1)
        end = first + _count_stored_frames(job, segment.frames)
        starts += [first, *range(shares.round_up(first + apart, step), end, apart)]
    return starts


def restore_share(ranks: Ranks, job: Job, folder: Path, pending: Sequence[range]) -> list[Chunk]:
    """Restore this rank's part of the pending chunks into a folder. Only its first run has neighbours at work."""
    job = replace(job, stamp=job.stamp.move_to_this_machine())
    borders = {segment.frames.start for segment in job.plan.segments}
    costs = [_estimate_cost(job, chunk) for chunk in pending] if len(borders) > 1 else []
    adjoins = partial(shares.adjoins_next, pending, ranks=ranks.size, costs=costs, borders=borders)
    finished: list[Chunk] = []
    for index, run in enumerate(shares.assign_chunks(pending, ranks.rank, ranks.size, costs, borders)):
        link = ranks.link(index == 0 and adjoins(ranks.rank - 1), index == 0 and adjoins(ranks.rank))
        finished += _Pipeline(job, job.plan.find_segment(run[0].start), ranks).restore_chunks(run, folder, link)
    return finished


def restore_to_pipe(job: Job, ranks: Ranks) -> list[Chunk]:
    """Restore every frame onto standard output, and return a record of each segment."""
    chunks, encoder = [], None
    for segment in job.plan.segments:
        run, before = _Pipeline(job, segment, ranks), encoder.frames if encoder else 0
        with closing(run.stream_frames(segment.frames, None)) as frames:
            encoder = run.encode_frames(frames, None, encoder)
        chunks.append(run.record_chunk(segment.frames, encoder, before))
        if chunks[-1].last:
            break
    if encoder:
        encoder.finish()
    return chunks


def _count_stored_frames(job: Job, frames: range) -> int:
    return max(min(frames.stop, job.source.frames or 0) - frames.start, 1)


def _estimate_cost(job: Job, chunk: range) -> float:
    """Return about how long a chunk takes, where a frame with no damage to repair takes 1 with `fast`."""
    problem = job.plan.find_segment(chunk.start).problem
    repairs = sum(_REPAIR_COSTS.get(name, 0) for name, finding in problem.findings.items() if finding.found)
    each = _BLANK_COST if problem.blank else _PRESET_COSTS[problem.config.preset] + repairs
    return each * _count_stored_frames(job, chunk)


class _Pipeline:
    """Decoding, restoring and encoding, each a little ahead of the next. One chunk is sealed while the next starts."""

    def __init__(self, job: Job, segment: Segment, ranks: Ranks) -> None:
        self.job, self.segment, self.ranks = job, segment, ranks
        self.threads = count_threads(job.problem.config)
        self.log, self.picture_log = ReadLog(), PictureLog()
        self.read_to = 0
        self.input_levels: dict[int, LumaLevels] = {}  # by stored frame, since reading runs ahead of the chunk
        self.output_levels: LumaLevels | None = None

    def restore_chunks(self, chunks: Sequence[range], folder: Path, link: Link | None) -> list[Chunk]:
        job = self.job
        length = job.target.settings.chunk_frames or shares.LONGEST_CHUNK
        sealed: list[Future[Chunk]] = []
        try:
            with closing(self.stream_frames(range(chunks[0].start, chunks[-1].stop), link)) as frames:
                for span in shares.cut_open_chunk(chunks, length, find_chunk_step(job.problem)):
                    piece = folder / f"{span.start}-{os.getpid()}.{job.target.piece_kind}{PARTIAL}"
                    encoder = self.encode_frames(islice(frames, job.problem.count_output_frames(span)), piece)
                    self._check_input(encoder)
                    chunk = self.record_chunk(span, encoder)
                    sealed.append(run_in_background(partial(save_chunk, chunk, encoder, folder)))
                    if len(sealed) > 1:
                        sealed[-2].result()
                    if chunk.last:
                        break
            return [chunk.result() for chunk in sealed]
        finally:
            wait(sealed, timeout=_SEALING_SECONDS)

    def encode_frames(
        self, frames: Iterator[Planes], piece: Path | None, encoder: Encoder | None = None
    ) -> Encoder | None:
        """Give the frames to this encoder or a new one, and return it unfinished; None if there were no frames."""
        try:
            for frame in frames:
                encoder = encoder or Encoder(self.job.target, piece, self.threads)
                encoder.write(frame)
                self.output_levels = sum_levels([self.output_levels, measure_levels(frame, self.job.target.format)])
                self.ranks.progress(1)
        except BaseException:
            if encoder:
                encoder.abandon()
            raise
        return encoder

    def record_chunk(self, span: range, encoder: Encoder | None, before: int = 0) -> Chunk:
        """Return the record of a span that has been encoded. One that came out short is the input's last.

        The encoder had been given `before` frames already.
        """
        written = encoder.frames - before if encoder else 0
        may_end = self.segment.frames.stop == shares.OPEN
        last = written < self.job.problem.count_output_frames(span) or (may_end and self.read_to < span.stop)
        span = range(span.start, max(self.read_to, span.start)) if last else span
        if written != (expected := self.job.problem.count_output_frames(span)):
            if encoder:
                encoder.abandon()
            raise VidrestoreError(f"{self.job.source.name}: {written} frames were restored where {expected} were due")
        ending = (self.log.ended_early, self.log.changed) if last else (None, False)
        chunk = Chunk(span.start, span.stop, written, self.picture_log.take(span), self.log.take(span), last, *ending)
        input_levels = sum_levels(self.input_levels.pop(number, None) for number in span)
        output_levels, self.output_levels = self.output_levels, None
        captions = self.log.take_captions(span)
        return replace(chunk, input_levels=input_levels, output_levels=output_levels, captions=captions)

    def stream_frames(self, wanted: range, link: Link | None) -> Generator[Planes]:
        source, problem = self.job.source, self.segment.problem
        margin = count_margin(problem)
        context = self.segment.widen(wanted, margin)
        first, link = context.start, link if margin else None
        reader = partial(read, source, log=self.log, threads=self.threads)
        buffered = min(max(_PIXELS_AHEAD // (source.format.width * source.format.height), 2), _MOST_AHEAD)
        with closing(prefetch_items(read_with_margins(reader, wanted, margin, link, context), buffered)) as stored:
            frames = restore_frames(
                self._count_frames(stored, first),
                problem,
                first=first,
                wanted=wanted,
                threads=self.threads,
                observe=self._log_picture,
                link=link,
                store=None if self.job.keeps_stored_planes else self._round_frame,
            )
            yield from self._hold_gap_frames(frames, wanted.start) if problem.rate == "field" else frames

    def _check_input(self, encoder: Encoder | None) -> None:
        """Abandon a chunk, and raise, if any of its frames may have come from another file."""
        try:
            self.job.stamp.check_unchanged()
        except BaseException:
            if encoder:
                encoder.abandon()
            raise

    def _round_frame(self, frame: Planes) -> Planes:
        unscaled = get_enlargement(self.job.source, self.job.problem)
        frame = unscaled.enlarge_frame(frame) if unscaled else frame
        if self.job.delivery:
            return self.job.delivery.convert_frame(frame)
        return round_levels(frame, self.job.source.format, self.job.target.format)

    def _log_picture(self, picture: Picture) -> None:
        self.picture_log.observe(picture)
        number, later = divmod(picture.fields.start, 2)
        if picture.repeat and not later and self.job.problem.rate == "field" and not self.log.is_gap(number):
            self.log.mark("repeat", number)

    def _count_frames(self, stored: Iterator[Planes], first: int) -> Iterator[Planes]:
        line_21 = Line21Reader(self.job.source.format)
        for number, frame in enumerate(stored, first):
            self.read_to = number + 1
            self.input_levels[number] = measure_levels(frame, self.job.source.format)
            if not self.log.is_gap(number):
                self.log.keep_captions(line_21.read_rows(frame, number))
            yield frame

    def _hold_gap_frames(self, fields: Iterator[Planes], first: int) -> Iterator[Planes]:
        """Show the second field twice for each frame that fills a gap. Both in turn would shake the picture."""
        for number, earlier in enumerate(fields, first):
            later = next(fields)
            yield from (later if self.log.is_gap(number) else earlier, later)
