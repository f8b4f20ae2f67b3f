"""Each moment of a stream among the neighbours that it may draw on."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from vidrestore.parallel.windows import with_neighbours
from vidrestore.tasks.learned.moment import Moment

Shot = dict[int, Moment]
"""The moments of one shot around the one at offset 0."""


def shots(moments: Iterable[Moment], reach: int) -> Iterator[Shot]:
    """Each moment with its neighbours, up to a cut or a change between fields and frames."""
    for before, moment, after in with_neighbours(moments, reach):
        shot = {0: moment}
        for offset, (later, earlier) in enumerate(pairwise([moment, *reversed(before)]), 1):
            if not _continues(earlier, later):
                break
            shot[-offset] = earlier
        for offset, (earlier, later) in enumerate(pairwise([moment, *after]), 1):
            if not _continues(earlier, later):
                break
            shot[offset] = later
        yield shot


def _continues(earlier: Moment, later: Moment) -> bool:
    parity = earlier.picture.parity
    return not later.picture.cut and later.picture.parity == (None if parity is None else 1 - parity)
