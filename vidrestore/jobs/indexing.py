"""Makes a file's index block by block, shares the blocks among ranks, and keeps them in the user's cache folder.

So a job that is stopped goes on from its last block, and the next command on the same file finds the index ready.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from vidrestore.config.printing import to_mapping
from vidrestore.config.schema import Config
from vidrestore.errors import VidrestoreError
from vidrestore.jobs import cache
from vidrestore.jobs.checksums import take_fingerprint
from vidrestore.jobs.progress import Reporter
from vidrestore.parallel import shares
from vidrestore.parallel.background import prefetch_items
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.ranks import Ranks
from vidrestore.tape import INDEX_MARGIN, RECORD, Records, TapeIndex, index_frames
from vidrestore.video.files.paths import write_atomically
from vidrestore.video.files.stamp import InputStamp, take_stamp
from vidrestore.video.reading.dv_dates import find_date_changes
from vidrestore.video.reading.merged import simplify_for_index
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source

BLOCK_FRAMES = 500
_FRAMES_AHEAD = 8
_KEPT_INDEXES = 200  # the least recently used of any more are removed

Blocks = dict[int, Records]
"""Records by the number of their block's first frame. A block that is short, or empty, is the last."""


def survey_tape(source: Source, config: Config, reporter: Reporter, ranks: Ranks) -> TapeIndex:
    """Return a file's index, and make what is missing of it. The first rank calls this, inside `Ranks.lead`."""
    source = simplify_for_index(source)
    stamp = source.stamp or take_stamp(source.name)
    folder = _locate_index(source, config)
    stamp.check_unchanged()  # or the folder could be another file's
    blocks = _load_blocks(folder)
    starts = list(range(0, source.frames or 1, BLOCK_FRAMES))
    chunks = [range(start, start + BLOCK_FRAMES) for start in starts[:-1]] + [range(starts[-1], shares.OPEN)]
    if _join_blocks(blocks) is None:
        missing = [chunk for chunk in chunks[:-1] if chunk.start not in blocks]
        if _join_blocks(blocks, starts[-1]) is None:
            missing.append(chunks[-1])
        if len(chunks) == 1:  # it is over before anyone would wonder
            reporter = Reporter()
        reporter.begin(f"Indexing {source.name}", source.frames, sum(map(len, blocks.values())))
        ranks.on_progress = reporter.advance
        try:
            for made in ranks.run_everywhere(_index_share, source, stamp, config, folder, missing):
                for start in made.keys() - _load_blocks(folder).keys():  # another machine's
                    _save_block(folder, start, made[start])
                blocks |= made
        finally:
            reporter.end()
        cache.remove_old_entries(folder.parent, _KEPT_INDEXES)
    records = _join_blocks(blocks)
    assert records is not None
    return TapeIndex(records, float(source.format.rate), _find_dates(source, folder))


def find_stored_index(source: Source, config: Config) -> TapeIndex | None:
    """Return a file's index if an earlier command has finished it."""
    if source.track.pipe:
        return None
    source = simplify_for_index(source)
    folder = _locate_index(source, config)
    records = _join_blocks(_load_blocks(folder))
    return None if records is None else TapeIndex(records, float(source.format.rate), _find_dates(source, folder))


def index_window(source: Source, frames: range, threads: int) -> TapeIndex:
    """Return the index of a few frames, numbered from 0 and without dates. It is not stored."""
    context = range(max(frames.start - INDEX_MARGIN, 0), frames.stop + INDEX_MARGIN)
    with closing(read(simplify_for_index(source), context, threads=threads)) as stored:
        records = islice(
            index_frames(stored, source.format.layout, context.start, frames.start, float(source.format.rate)),
            len(frames),
        )
        return TapeIndex(np.concatenate([np.empty(0, RECORD), *records]), float(source.format.rate))


def _find_dates(source: Source, folder: Path) -> dict[int, datetime]:
    """Return DV's dates by frame. They are kept beside the blocks, since finding them reads all of the file."""
    path = folder / "dates"
    if text := cache.load_checked(path):
        return {frame: datetime.fromisoformat(date) for frame, date in json.loads(text)}
    dates = find_date_changes(source)
    text = json.dumps([(frame, date.isoformat()) for frame, date in dates.items()]).encode()
    if source.codec == "dvvideo":
        cache.save_checked(path, text)
    return dates


def _index_share(
    ranks: Ranks, source: Source, stamp: InputStamp, config: Config, folder: Path, missing: Sequence[range]
) -> Blocks:
    """Make and store this rank's part of the missing blocks."""
    cv2.setNumThreads(0)
    made, stamp = {}, stamp.move_to_this_machine()
    for run in shares.assign_chunks(missing, ranks.rank, ranks.size):
        for start, records in _index_run(source, range(run[0].start, run[-1].stop), count_threads(config), ranks):
            stamp.check_unchanged()
            _save_block(folder, start, records)
            made[start] = records
    return made


def _index_run(source: Source, frames: range, threads: int, ranks: Ranks) -> Iterator[tuple[int, Records]]:
    context = range(max(frames.start - INDEX_MARGIN, 0), frames.stop + INDEX_MARGIN)
    with closing(prefetch_items(read(source, context, threads=threads), _FRAMES_AHEAD)) as stored:
        stream = index_frames(stored, source.format.layout, context.start, frames.start, float(source.format.rate))
        for start in frames[::BLOCK_FRAMES]:
            block = [np.empty(0, RECORD)]
            for record in islice(stream, BLOCK_FRAMES):
                block.append(record)
                ranks.progress(1)
            yield start, np.concatenate(block)
            if len(block) <= BLOCK_FRAMES:
                return


def _join_blocks(blocks: Blocks, start: int = 0) -> Records | None:
    """Return all the records from a block on, or None if a block is missing before the last."""
    joined: list[Records] = []
    while (block := blocks.get(start + len(joined) * BLOCK_FRAMES)) is not None:
        joined.append(block)
        if len(block) < BLOCK_FRAMES:
            return np.concatenate(joined)
    return None


def _locate_index(source: Source, config: Config) -> Path:
    """Return the folder named for all that the records depend on: the input, how it is read, and the release."""
    settings = to_mapping(config)
    reading = [settings[key] for key in ("input", "start", "duration", "end")]
    frames = [repr(source.derivation), repr(source.format)]
    files = [take_fingerprint(source.name), take_stamp(source.name).digest]
    return cache.locate_entry("index", [files, reading, frames, RECORD.descr, BLOCK_FRAMES])


def _save_block(folder: Path, start: int, records: Records) -> None:
    """Store a block under its checksum. A cache that cannot be written only costs time."""
    with suppress(OSError, VidrestoreError):
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / f"{start}.block", _hash_block(start, records.tobytes()) + records.tobytes())


def _load_blocks(folder: Path) -> Blocks:
    blocks = {}
    with suppress(OSError):
        for path in folder.glob("*.block"):
            contents = path.read_bytes()
            checksum, records = contents[: cache.CHECKSUM_BYTES], contents[cache.CHECKSUM_BYTES :]
            if path.stem.isdecimal() and checksum == _hash_block(int(path.stem), records):
                blocks[int(path.stem)] = np.frombuffer(records, RECORD)
        os.utime(folder)
    return blocks


def _hash_block(start: int, records: bytes) -> bytes:
    return hashlib.sha256(b"%d %b" % (start, records)).digest()
