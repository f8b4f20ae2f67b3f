"""The edges of a frame that hold no picture: black bars, data lines at the top, and head switching at the bottom.

Bars are letterboxing or the signal's blanking. Data lines carry captions, teletext or timecode. Head switching tears
the last rows sideways, where one video head takes over from the other. Those two kinds of rows are the guard rows.

`finding` finds bars as lines that are evenly black in all the samples, data as rows that swing up from black unlike
the picture, and head switching as rows that match the one above only after a shift. `guards` and `mattes` hide guard
rows and hard-edged bars from the engine, and put them back. `trimming` covers or crops them if asked.

Guard rows come back as they were:

>>> import numpy as np
>>> import vidrestore
>>> noisy = np.random.default_rng(0).normal(128, 8, (4, 48, 64)).astype(np.uint8)
>>> restored = vidrestore.denoise(noisy, guard_rows=[0, 4], preset="fast")
>>> np.array_equal(restored[:, -4:], noisy[:, -4:])
True
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from vidrestore.damage.edges import trimming
from vidrestore.damage.edges.finding import SIDES, find_bars, find_guard_rows, find_mattes, find_ragged_sides
from vidrestore.damage.edges.guards import hide_guard_rows, put_back_guard_rows
from vidrestore.damage.kind import Damage, Finding, Kind, Samples
from vidrestore.errors import UsageError
from vidrestore.frames import Layout, Picture, Planes
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_FRAMES_PER_RUN = 3
_SKEW = 16  # pixels, of simulated head switching


class EdgeArtefacts(Kind):
    """Find the frame's bars and guard rows. This kind comes first, so that they mislead no other measurement."""

    name = "edges"

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        given, height = problem.config.guard_rows, samples.shape[0]
        if given != "auto" and sum(given) >= height:
            raise UsageError(f"guard_rows: {sum(given)} rows leave none of the {height} in {samples.name}")
        runs = [run.frames for run in samples.stored()]
        lumas = [frame[0] for run in runs for frame in run[:: max(len(run) // _FRAMES_PER_RUN, 1)]]
        found = find_guard_rows(lumas, problem.layout)
        bars, guards = find_bars(lumas, problem.layout, found), found if given == "auto" else given
        facts = {
            "found": any(bars + found),
            "bars": dict(zip(SIDES, bars, strict=True)),
            "guard_rows": dict(zip(SIDES, found, strict=False)),
        }
        decided = replace(problem, guard_rows=guards, bars=bars, config=replace(problem.config, guard_rows=guards))
        untidy = *guards, *find_ragged_sides(lumas, problem.layout, bars)
        decided = replace(decided, mattes=find_mattes(lumas, bars))
        decided = trimming.plan_trims(decided, untidy, samples.shape, _stays_woven(samples, problem))
        lines = trimming.describe_trims(decided, samples.shape)
        if problem.config.edges == "keep" and any(
            rows > cut for rows, cut in zip(guards, decided.cropped, strict=False)
        ):
            lines.insert(0, "Rows: {} at the top and {} at the bottom are left as they are".format(*guards))
        return Finding(decided, facts, tuple(lines))

    def act(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return (replace(picture, planes=hide_guard_rows(picture.planes, problem)) for picture in pictures)

    def finish(self, frame: Planes, stored: Planes, problem: Problem) -> Planes:
        frame = trimming.cover_sides(put_back_guard_rows(frame, stored, problem), problem)
        return trimming.crop_sides(frame, problem.cropped, problem.layout, problem.scale)

    def finished_shape(self, shape: tuple[int, int], problem: Problem) -> tuple[int, int]:
        return trimming.compute_cropped_shape(shape, problem.cropped, problem.scale)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        for picture in pictures:
            for index, plane in enumerate(picture.planes if damage.torn_rows else ()):
                down, across = layout.step(index)
                torn = plane[-damage.torn_rows // down :]
                torn[:] = np.roll(torn, _SKEW // across, axis=1)
            yield picture


def _stays_woven(samples: Samples, problem: Problem) -> bool:
    """Say whether the output may be interlaced. The scan has not been measured yet."""
    order = samples.flagged if problem.config.field_order == "auto" else problem.config.field_order
    return problem.config.rate == "woven" and order != "progressive"
