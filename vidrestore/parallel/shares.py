"""How frames are cut into chunks, and the chunks shared among ranks."""

import math
import sys
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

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


def assign_chunks(
    chunks: Sequence[range], rank: int, ranks: int, costs: Sequence[float] = (), borders: Collection[int] = ()
) -> list[list[range]]:
    """Return a rank's chunks, as runs of adjoining ones that cross none of the `borders`.

    Ranks get about equal `costs`, or else equal numbers of chunks. With more ranks than chunks, the last have none.
    """
    busy = min(ranks, len(chunks))
    if rank >= busy:
        return []
    ends = [len(chunks) * number // busy for number in (rank, rank + 1)]
    if costs:
        middles = [total - cost / 2 for total, cost in zip(accumulate(costs), costs, strict=True)]
        ends = [
            bisect_left(middles, sum(costs) * number / busy) if number < busy else len(chunks)
            for number in (rank, rank + 1)
        ]
    runs: list[list[range]] = []
    for chunk in chunks[ends[0] : ends[1]]:
        if runs and runs[-1][-1].stop == chunk.start and chunk.start not in borders:
            runs[-1].append(chunk)
        else:
            runs.append([chunk])
    return runs


def adjoins_next(
    chunks: Sequence[range], rank: int, ranks: int, costs: Sequence[float] = (), borders: Collection[int] = ()
) -> bool:
    """Say whether a rank's first run ends where the next rank's first run starts, with no border there."""
    if not 0 <= rank < ranks - 1:
        return False
    own, following = (assign_chunks(chunks, number, ranks, costs, borders) for number in (rank, rank + 1))
    return bool(own and following) and own[0][-1].stop == following[0][0].start not in borders


def cut_open_chunk(chunks: Iterable[range], length: int, step: int = 1) -> Iterator[range]:
    """Yield the chunks, with an open-ended one cut into pieces of about `length`, at multiples of `step`."""
    for chunk in chunks:
        start = chunk.start
        while chunk.stop == OPEN:
            yield range(start, start := round_up(start + length, step))
        yield chunk
