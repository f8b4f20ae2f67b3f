"""The edges of a frame that hold no picture: black bars, data lines at the top, and head switching at the bottom."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from vidrestore.damage.edges.finding import find_bars, find_guard_rows
from vidrestore.damage.edges.guards import with_guard_rows, without_guard_rows
from vidrestore.damage.kind import Damage, Finding, Kind, Samples
from vidrestore.errors import UsageError
from vidrestore.frames import Layout, Picture, Planes
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_FRAMES_A_RUN = 3
_SIDES = ("top", "bottom", "left", "right")
_SKEW = 16  # pixels, of simulated head switching


class Edges(Kind):
    """They come first, so that they mislead no other measurement."""

    name = "edges"

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        given, height = problem.config.guard_rows, samples.shape[0]
        if given != "auto" and sum(given) >= height:
            raise UsageError(f"guard_rows: {sum(given)} rows leave none of the {height} in {samples.name}")
        runs = [run.frames for run in samples.stored()]
        lumas = [frame[0] for run in runs for frame in run[:: max(len(run) // _FRAMES_A_RUN, 1)]]
        found = find_guard_rows(lumas, problem.layout)
        bars, guards = find_bars(lumas, problem.layout, found), found if given == "auto" else given
        facts = {
            "found": any(bars + found),
            "bars": dict(zip(_SIDES, bars, strict=True)),
            "guard_rows": dict(zip(_SIDES, found, strict=False)),
        }
        line = "Rows: {} at the top and {} at the bottom are left as they are".format(*guards)
        decided = replace(problem, guard_rows=guards, bars=bars, config=replace(problem.config, guard_rows=guards))
        return Finding(decided, facts, (line,) if any(guards) else ())

    def act(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return (replace(picture, planes=without_guard_rows(picture.planes, problem)) for picture in pictures)

    def finish(self, frame: Planes, stored: Planes, problem: Problem) -> Planes:
        return with_guard_rows(frame, stored, problem)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        for picture in pictures:
            for index, plane in enumerate(picture.planes if damage.torn_rows else ()):
                down, across = layout.step(index)
                torn = plane[-damage.torn_rows // down :]
                torn[:] = np.roll(torn, _SKEW // across, axis=1)
            yield picture
