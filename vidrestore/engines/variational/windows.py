"""Cut a stream of pictures into overlapping windows.

Their places depend on the file's field times alone, so the output is the same wherever a job starts.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby, takewhile
from threading import Condition

from vidrestore.config.model import Solve
from vidrestore.engines.variational import tiles
from vidrestore.frames import Picture
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.problem import Problem

_ASSUMED_MEMORY_BYTES = 2**33  # where the system does not say
BYTES_PER_PIXEL = 16
"""About what a window holds beside its solver: the start, the flow and the result."""


@dataclass(frozen=True)
class PictureWindow:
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
        whole = (
            os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            if hasattr(os, "sysconf")
            else _ASSUMED_MEMORY_BYTES
        )
        self._scale = problem.scale
        self._solver_bytes = tiles.estimate_bytes_per_pixel(problem, solver)
        self._limit = whole // 2
        self._held = 0
        self._changed = Condition()

    @contextmanager
    def reserve_memory(self, pictures: Sequence[Picture]) -> Iterator[None]:
        """Wait until there is room for a window of these pictures, or until no other is being solved."""
        pixels = len(pictures) * pictures[0].planes[0].size * self._scale**2
        need = BYTES_PER_PIXEL * pixels + min(self._solver_bytes * pixels, tiles.MAX_BYTES)
        with self._changed:
            self._changed.wait_for(lambda: not self._held or self._held + need <= self._limit)
            self._held += need
        try:
            yield
        finally:
            with self._changed:
                self._held -= need
                self._changed.notify_all()


def is_shown_during(picture: Picture, wanted: range) -> bool:
    """Whether a picture is shown at any of these field times."""
    return max(picture.fields.start, wanted.start) < min(picture.fields.stop, wanted.stop)


def cut_windows(pictures: Iterable[Picture], settings: Solve, wanted: range) -> Iterator[PictureWindow]:
    """Yield the windows that keep a picture of the field times `wanted`. No picture is kept twice."""
    shot = 0

    def find_window_key(item: tuple[list[Picture], Picture, list[Picture]]) -> tuple[int, int, int]:
        nonlocal shot
        picture = item[1]
        shot += picture.cut
        span = settings.window * min(len(picture.fields), 2)
        return shot, span, picture.fields.start // span

    for _, group in groupby(attach_neighbours(pictures, settings.overlap), find_window_key):
        befores, kept, afters = zip(*group, strict=True)
        if kept[0].fields.start >= wanted.stop:
            return
        if any(is_shown_during(picture, wanted) for picture in kept):
            lead = [*befores[0], kept[0]]
            first = max((index for index, picture in enumerate(lead) if picture.cut), default=0)
            before = lead[first:-1]
            after = takewhile(lambda picture: not picture.cut, afters[-1])
            yield PictureWindow([*before, *kept, *after], range(len(before), len(before) + len(kept)))
