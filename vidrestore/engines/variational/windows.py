"""A stream of pictures in overlapping windows, whose places depend on the file's field times alone."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby, takewhile
from threading import Condition

from vidrestore.config.model import Solve
from vidrestore.engines.variational import tiles
from vidrestore.frames import Picture
from vidrestore.parallel.neighbours import with_neighbours
from vidrestore.problem import Problem

BYTES_A_PIXEL = 16
"""About what a window holds beside its solver: the start, the flow and the result."""


@dataclass(frozen=True)
class Window:
    """Consecutive pictures of one shot. Those not `kept` are solved only so that the kept ones have neighbours."""

    pictures: list[Picture]
    kept: range

    @property
    def start(self) -> int:
        """The field time at which the kept pictures begin."""
        return self.pictures[self.kept.start].fields.start


class WindowMemory:
    """Holds threads back while the windows being solved would take over half of the machine's memory."""

    def __init__(self, problem: Problem, solver: str) -> None:
        whole = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**33
        self._scale, self._solver_bytes = problem.scale, tiles.bytes_a_pixel(problem, solver)
        self._limit, self._held, self._changed = whole // 2, 0, Condition()

    @contextmanager
    def holding(self, pictures: Sequence[Picture]) -> Iterator[None]:
        """Wait until there is room for a window of these pictures, or until no other is being solved."""
        pixels = len(pictures) * pictures[0].planes[0].size * self._scale**2
        need = BYTES_A_PIXEL * pixels + min(self._solver_bytes * pixels, tiles.MOST_BYTES)
        with self._changed:
            self._changed.wait_for(lambda: not self._held or self._held + need <= self._limit)
            self._held += need
        try:
            yield
        finally:
            with self._changed:
                self._held -= need
                self._changed.notify_all()


def meets(picture: Picture, wanted: range) -> bool:
    """Whether a picture is shown at any of these field times."""
    return max(picture.fields.start, wanted.start) < min(picture.fields.stop, wanted.stop)


def windows(pictures: Iterable[Picture], settings: Solve, wanted: range) -> Iterator[Window]:
    """The windows that keep a picture of the field times `wanted`. No picture is kept twice."""
    shot = 0

    def cell(item: tuple[list[Picture], Picture, list[Picture]]) -> tuple[int, int, int]:
        nonlocal shot
        picture = item[1]
        shot += picture.cut
        span = settings.window * min(len(picture.fields), 2)
        return shot, span, picture.fields.start // span

    for _, group in groupby(with_neighbours(pictures, settings.overlap), cell):
        befores, kept, afters = zip(*group, strict=True)
        if kept[0].fields.start >= wanted.stop:
            return
        if any(meets(picture, wanted) for picture in kept):
            lead = [*befores[0], kept[0]]
            first = max((index for index, picture in enumerate(lead) if picture.cut), default=0)
            before, after = lead[first:-1], takewhile(lambda picture: not picture.cut, afters[-1])
            yield Window([*before, *kept, *after], range(len(before), len(before) + len(kept)))
