"""Takes a capture's signatures block by block, as they are needed, and keeps them in the user's cache folder.

Ranks share out the blocks, and a job that is stopped goes on from its last one.
"""

import math
import platform
import shutil
from collections.abc import Sequence
from contextlib import closing
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.jobs import cache
from vidrestore.jobs.checksums import take_fingerprint
from vidrestore.jobs.progress import Reporter
from vidrestore.merge.comparing import Capture
from vidrestore.merge.signatures import count_record_values, take_signature
from vidrestore.parallel import shares
from vidrestore.parallel.background import prefetch_items
from vidrestore.parallel.ranks import Ranks
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source

BLOCK_FRAMES = 500
_FRAMES_AHEAD = 8
_LOADED_BLOCKS = 6
_KEPT_CAPTURES = 18  # the signatures of the least recently used of any more are removed


class SignatureStore:
    """The signatures of a whole capture. The first rank uses it, inside `Ranks.lead`."""

    def __init__(self, source: Source, threads: int, reporter: Reporter, ranks: Ranks) -> None:
        assert source.stamp
        self.source, self._threads, self._reporter, self._ranks = source, threads, reporter, ranks
        frames = [source.track.stream, repr(source.derivation), repr(source.format)]
        self.folder = cache.locate_entry(
            "signatures", [take_fingerprint(source.name), source.stamp.digest, frames, BLOCK_FRAMES]
        )
        self._unsaved: dict[int, bytes] = {}
        self._load_block = lru_cache(_LOADED_BLOCKS)(self._load_block_now)

    @cached_property
    def frames(self) -> range:
        """All the frames that can be decoded. A file's stated length may be wrong either way."""
        start = max((self.source.frames or 1) - 1, 0) // BLOCK_FRAMES * BLOCK_FRAMES
        while len(self._load_block(start)) == BLOCK_FRAMES:
            start += BLOCK_FRAMES
        while start and not len(self._load_block(start)):
            start -= BLOCK_FRAMES
        return range(start + len(self._load_block(start)))

    def open_part(self, frames: range) -> Capture:
        """Return as much of a range as the capture has, once its signatures are taken."""
        frames = range(max(frames.start, 0), min(frames.stop, self.frames.stop))
        starts = range(frames.start // BLOCK_FRAMES * BLOCK_FRAMES, frames.stop, BLOCK_FRAMES) if frames else ()
        missing = [
            start for start in starts if start not in self._unsaved and not _name_block(self.folder, start).exists()
        ]
        if missing:
            self._take_blocks(missing, len(starts))
        return Capture(frames, self._read_records)

    def discard(self) -> None:
        """Remove the signatures, which are large, once the alignment that they were for is stored."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _take_blocks(self, starts: Sequence[int], wanted: int) -> None:
        reporter = self._reporter if len(starts) > 1 else Reporter()  # one is over before anyone would wonder
        reporter.begin(f"Lining up {self.source.name}", wanted * BLOCK_FRAMES, (wanted - len(starts)) * BLOCK_FRAMES)
        self._ranks.on_progress = reporter.advance
        blocks = [range(start, start + BLOCK_FRAMES) for start in starts]
        try:
            for unsaved in self._ranks.run_everywhere(_take_share, self.source, self.folder, blocks, self._threads):
                for start, records in unsaved.items():
                    if not cache.save_checked(_name_block(self.folder, start), records):
                        self._unsaved[start] = records
        finally:
            reporter.end()
        cache.remove_old_entries(self.folder.parent, _KEPT_CAPTURES)

    def _load_block_now(self, start: int) -> NDArray[np.uint16]:
        for _ in range(2):
            records = self._unsaved.get(start, cache.load_checked(_name_block(self.folder, start)))
            if records is not None:
                break
            self._take_blocks([start], 1)
        return np.frombuffer(records or b"", np.uint16).reshape(-1, 2, count_record_values(self.source.format.height))

    def _read_records(self, frames: range) -> NDArray[np.uint16]:
        """Return the records of some frames. Any that could not be decoded are zero, like those of a blank."""
        records = np.zeros((len(frames), 2, count_record_values(self.source.format.height)), np.uint16)
        for number in range(frames.start // BLOCK_FRAMES, math.ceil(frames.stop / BLOCK_FRAMES)):
            start = number * BLOCK_FRAMES
            part = self._load_block(start)[max(frames.start - start, 0) : frames.stop - start]
            records[max(start - frames.start, 0) :][: len(part)] = part
        return records


def _name_block(folder: Path, start: int) -> Path:
    return folder / f"{start}.block"


def _take_share(ranks: Ranks, source: Source, folder: Path, blocks: Sequence[range], threads: int) -> dict[int, bytes]:
    """Take and store this rank's part of some blocks. Return those that the first rank will not find stored."""
    assert source.stamp
    cv2.setNumThreads(0)
    unsaved, stamp = {}, source.stamp.move_to_this_machine()
    for run in shares.assign_chunks(blocks, ranks.rank, ranks.size):
        frames = read(source, range(run[0].start, run[-1].stop), threads=threads)
        with closing(prefetch_items(frames, _FRAMES_AHEAD)) as stored:
            for block in run:
                records = bytearray()
                for frame in islice(stored, BLOCK_FRAMES):
                    records += take_signature(frame, source.format.layout).tobytes()
                    ranks.progress(1)
                stamp.check_unchanged()
                is_shared = platform.node() == source.stamp.machine
                if not (is_shared and cache.save_checked(_name_block(folder, block.start), bytes(records))):
                    unsaved[block.start] = bytes(records)
    return unsaved
