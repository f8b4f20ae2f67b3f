"""How frames are cut into chunks, and the chunks shared among ranks."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

OPEN = sys.maxsize // 4
"""The stop of a range that runs to the end of the input, whose length is only an estimate until it is decoded."""

LONGEST_CHUNK = 250
_SHORTEST_CHUNK = 10
_CHUNKS_ALONE = 10
_CHUNKS_PER_RANK = 5


def plan_chunk_starts(frames: int | None, ranks: int, step: int, length: int | None = None) -> list[int]:
    """Return the first frame of each chunk, at multiples of `step`.

    Unless a `length` is given, each rank gets the same number of chunks, and enough of them that little is lost when a
    job is killed.
    """
    if frames is None:
        return [0]
    if length:
        return list(range(0, frames, round_up(length, step)))
    share = frames // ranks
    fewest = min(_CHUNKS_ALONE if ranks == 1 else _CHUNKS_PER_RANK, share // _SHORTEST_CHUNK)
    count = ranks * max(fewest, math.ceil(share / LONGEST_CHUNK), 1)
    return sorted({frames * index // count // step * step for index in range(count)})


def round_up(length: int, step: int) -> int:
    """Round a length up to a multiple of `step`."""
    return (length + step - 1) // step * step


def list_pending_chunks(starts: Sequence[int], finished: Iterable[range], end: int = OPEN) -> list[range]:
    """Return the chunks before `end` that are still to do. Finished ones may have been cut elsewhere."""
    finished = sorted(finished, key=lambda chunk: chunk.start)
    chunks: list[range] = []
    position = 0
    for done in (*finished, range(end, end)):
        stop = min(done.start, end)
        if position < stop:
            inside = (start for start in starts if position < start < stop)
            chunks += (range(*borders) for borders in pairwise((position, *inside, stop)))
        position = max(position, done.stop)
    return chunks


def assign_chunks(chunks: Sequence[range], rank: int, ranks: int) -> list[list[range]]:
    """Return a rank's chunks, as runs of adjoining ones. With more ranks than chunks, the last ranks have none."""
    busy = min(ranks, len(chunks))
    runs: list[list[range]] = []
    for chunk in chunks[len(chunks) * rank // busy : len(chunks) * (rank + 1) // busy] if rank < busy else ():
        if runs and runs[-1][-1].stop == chunk.start:
            runs[-1].append(chunk)
        else:
            runs.append([chunk])
    return runs


def adjoins_next(chunks: Sequence[range], rank: int, ranks: int) -> bool:
    """Whether a rank's first run ends where the next rank's first run starts."""
    if not 0 <= rank < ranks - 1:
        return False
    own = assign_chunks(chunks, rank, ranks)
    following = assign_chunks(chunks, rank + 1, ranks)
    return bool(own and following) and own[0][-1].stop == following[0][0].start


def cut_open_chunk(chunks: Iterable[range], length: int) -> Iterator[range]:
    """Yield the chunks, with an open-ended one cut into as many of `length` frames as the reader takes."""
    for chunk in chunks:
        if chunk.stop == OPEN:
            yield from (range(start, start + length) for start in range(chunk.start, OPEN, length))
        else:
            yield chunk
