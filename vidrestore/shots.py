"""Gives each picture of a stream the neighbours that it may draw on: those of its own shot."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import TypeVar

from vidrestore.frames import Picture
from vidrestore.parallel.neighbours import attach_neighbours

Item = TypeVar("Item")


def group_by_shot(
    items: Iterable[Item], reach: int, picture_of: Callable[[Item], Picture]
) -> Iterator[dict[int, Item]]:
    """Yield each item at offset 0 with its neighbours, up to a cut or a change between fields and frames."""
    for before, item, after in attach_neighbours(items, reach):
        shot = {0: item}
        for offset, (later, earlier) in enumerate(pairwise([item, *reversed(before)]), 1):
            if not _is_same_shot(picture_of(earlier), picture_of(later)):
                break
            shot[-offset] = earlier
        for offset, (earlier, later) in enumerate(pairwise([item, *after]), 1):
            if not _is_same_shot(picture_of(earlier), picture_of(later)):
                break
            shot[offset] = later
        yield shot


def select_near(pictures: Iterable[Picture], times: range, reach: int) -> Iterator[tuple[Picture, int]]:
    """Yield the pictures that show these field times and `reach` more on each side, with how far outside each is."""
    before: deque[Picture] = deque(maxlen=reach)
    after = 0
    for picture in pictures:
        if picture.fields.stop <= times.start:
            before.append(picture)
            continue
        while distance := len(before):
            yield before.popleft(), distance
        after += picture.fields.start >= times.stop
        if after > reach:
            return
        yield picture, after


def _is_same_shot(earlier: Picture, later: Picture) -> bool:
    return not later.cut and later.parity == (None if earlier.parity is None else 1 - earlier.parity)
