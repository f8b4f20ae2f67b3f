"""Restores runs of frames in one stream, and saves them chunk by chunk so that a stopped job can go on."""

import os
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from vidrestore.errors import VidrestoreError
from vidrestore.frames import Picture, Planes
from vidrestore.jobs.footage import get_enlargement
from vidrestore.jobs.restore.timeline import PictureLog
from vidrestore.jobs.restore.work import Chunk, save_chunk
from vidrestore.parallel import shares
from vidrestore.parallel.background import prefetch_items, run_in_background
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.link import Link
from vidrestore.parallel.margins import read_with_margins, widen_range
from vidrestore.parallel.ranks import Ranks
from vidrestore.problem import Problem
from vidrestore.stream import count_margin, restore_frames
from vidrestore.video.files.paths import PARTIAL
from vidrestore.video.reading.log import ReadLog
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source
from vidrestore.video.writing.depth import round_levels
from vidrestore.video.writing.encode import Encoder
from vidrestore.video.writing.target import Target

_PIXELS_AHEAD = 8_000_000  # decoded: enough to keep a core busy while another waits, as at the start
_MOST_AHEAD = 20
_FILM_CYCLE = 5
_SEALING_SECONDS = 8  # that a stopped job gives its last chunk; a stuck encoder must not hold up Ctrl-C


@dataclass(frozen=True)
class Job:
    """What is read, what is done to it, and what is written."""

    source: Source
    problem: Problem
    target: Target


def find_chunk_step(problem: Problem) -> int:
    """Return the number of stored frames whose multiples chunks start at, so that none splits a cycle of film."""
    return _FILM_CYCLE if problem.rate == "film" else 1


def restore_share(job: Job, folder: Path, pending: Sequence[range], ranks: Ranks) -> list[Chunk]:
    """Restore this rank's part of the pending chunks into a folder. Only its first run has neighbours at work."""
    adjoins = partial(shares.adjoins_next, pending, ranks=ranks.size)
    finished: list[Chunk] = []
    for index, run in enumerate(shares.assign_chunks(pending, ranks.rank, ranks.size)):
        link = ranks.link(index == 0 and adjoins(ranks.rank - 1), index == 0 and adjoins(ranks.rank))
        finished += _Pipeline(job, ranks).restore_chunks(run, folder, link)
    return finished


def restore_to_pipe(job: Job, ranks: Ranks) -> Chunk:
    """Restore every frame onto standard output."""
    run, everything = _Pipeline(job, ranks), range(shares.OPEN)
    with closing(run.stream_frames(everything, None)) as frames:
        encoder = run.encode_frames(frames, None)
    if encoder:
        encoder.finish()
    return run.record_chunk(everything, encoder)


class _Pipeline:
    """Decoding, restoring and encoding, each a little ahead of the next. One chunk is sealed while the next starts."""

    def __init__(self, job: Job, ranks: Ranks) -> None:
        self.job, self.ranks = job, ranks
        self.threads = count_threads(job.problem.config)
        self.log, self.picture_log = ReadLog(), PictureLog()
        self.read_to = 0

    def restore_chunks(self, chunks: Sequence[range], folder: Path, link: Link | None) -> list[Chunk]:
        job = self.job
        length = shares.round_up(job.target.settings.chunk_frames or shares.LONGEST_CHUNK, find_chunk_step(job.problem))
        sealed: list[Future[Chunk]] = []
        try:
            with closing(self.stream_frames(range(chunks[0].start, chunks[-1].stop), link)) as frames:
                for span in shares.cut_open_chunk(chunks, length):
                    piece = folder / f"{span.start}-{os.getpid()}.{job.target.piece_kind}{PARTIAL}"
                    encoder = self.encode_frames(islice(frames, job.problem.count_output_frames(span)), piece)
                    chunk = self.record_chunk(span, encoder)
                    sealed.append(run_in_background(partial(save_chunk, chunk, encoder, folder)))
                    if len(sealed) > 1:
                        sealed[-2].result()
                    if chunk.last:
                        break
            return [chunk.result() for chunk in sealed]
        finally:
            wait(sealed, timeout=_SEALING_SECONDS)

    def encode_frames(self, frames: Iterator[Planes], piece: Path | None) -> Encoder | None:
        """Give the frames to a new encoder, and return it unfinished; None if there were no frames."""
        encoder = None
        try:
            for frame in frames:
                encoder = encoder or Encoder(self.job.target, piece, self.threads)
                encoder.write(frame)
                self.ranks.progress(1)
        except BaseException:
            if encoder:
                encoder.abandon()
            raise
        return encoder

    def record_chunk(self, span: range, encoder: Encoder | None) -> Chunk:
        """Return the record of a span that has been encoded. One that came out short is the input's last."""
        written = encoder.frames if encoder else 0
        last = written < self.job.problem.count_output_frames(span) or self.read_to < span.stop
        span = range(span.start, max(self.read_to, span.start)) if last else span
        if written != (expected := self.job.problem.count_output_frames(span)):
            if encoder:
                encoder.abandon()
            raise VidrestoreError(f"{self.job.source.name}: {written} frames were restored where {expected} were due")
        ending = (self.log.ended_early, self.log.changed) if last else (None, False)
        return Chunk(span.start, span.stop, written, self.picture_log.take(span), self.log.take(span), last, *ending)

    def stream_frames(self, wanted: range, link: Link | None) -> Generator[Planes]:
        source, problem = self.job.source, self.job.problem
        first = widen_range(wanted, count_margin(problem)).start
        reader = partial(read, source, log=self.log, threads=self.threads)
        buffered = min(max(_PIXELS_AHEAD // (source.format.width * source.format.height), 2), _MOST_AHEAD)
        with closing(
            prefetch_items(read_with_margins(reader, wanted, count_margin(problem), link), buffered)
        ) as stored:
            frames = restore_frames(
                self._count_frames(stored, first),
                problem,
                first=first,
                wanted=wanted,
                threads=self.threads,
                observe=self._log_picture,
                link=link,
                store=self._round_frame,
            )
            yield from self._hold_gap_frames(frames, wanted.start) if problem.rate == "field" else frames

    def _round_frame(self, frame: Planes) -> Planes:
        unscaled = get_enlargement(self.job.source, self.job.problem)
        return round_levels(
            unscaled.enlarge_frame(frame) if unscaled else frame, self.job.source.format, self.job.target.format
        )

    def _log_picture(self, picture: Picture) -> None:
        self.picture_log.observe(picture)
        number, later = divmod(picture.fields.start, 2)
        if picture.repeat and not later and self.job.problem.rate == "field" and not self.log.is_gap(number):
            self.log.mark("repeat", number)

    def _count_frames(self, stored: Iterator[Planes], first: int) -> Iterator[Planes]:
        for number, frame in enumerate(stored, first):
            self.read_to = number + 1
            yield frame

    def _hold_gap_frames(self, fields: Iterator[Planes], first: int) -> Iterator[Planes]:
        """Show the second field twice for each frame that fills a gap. Both in turn would shake the picture."""
        for number, earlier in enumerate(fields, first):
            later = next(fields)
            yield from (later if self.log.is_gap(number) else earlier, later)
