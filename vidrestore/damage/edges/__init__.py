"""The edges of a frame that hold no picture: black bars, data lines at the top, and head switching at the bottom.

Bars are letterboxing or the signal's blanking. Data lines carry captions, teletext or timecode. Head switching tears
the last rows sideways, where one video head takes over from the other. Those two kinds of rows are the guard rows.

`finding` finds bars as lines that are evenly black in all the samples, and data as rows that swing up from black
unlike the picture. `tears` finds head switching; where the kind `tracking` can put those rows back, it takes them over.
`guards` and `mattes` hide guard rows and hard-edged bars from the engine, and put them back.
`trimming` covers or crops them if asked, and `letterbox` says which bars may go with them.

Guard rows come back as they were:

>>> import numpy as np
>>> import vidrestore
>>> noisy = np.random.default_rng(0).normal(128, 8, (4, 48, 64)).astype(np.uint8)
>>> restored = vidrestore.denoise(noisy, guard_rows=[0, 4], preset="fast")
>>> np.array_equal(restored[:, -4:], noisy[:, -4:])
True
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.edges import trimming
from vidrestore.damage.edges.finding import (
    SIDES,
    find_bars,
    find_guard_rows,
    find_mattes,
    find_ragged_sides,
    measure_black_borders,
)
from vidrestore.damage.edges.guards import hide_guard_rows, put_back_guard_rows
from vidrestore.damage.edges.letterbox import choose_box, find_lasting_borders
from vidrestore.damage.edges.mattes import put_back_mattes
from vidrestore.damage.edges.trimming import compute_cropped_shape, cover_sides, crop_sides, plan_trims
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.errors import UsageError
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture, Planes, Sides
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

__all__ = [
    "EdgeArtefacts",
    "choose_shared_crop",
    "compute_cropped_shape",
    "cover_sides",
    "crop_sides",
    "measure_black_borders",
    "pick_lumas",
    "plan_trims",
    "put_back_guard_rows",
    "put_back_mattes",
]

_FRAMES_PER_RUN = 3
_SKEW = 16  # pixels, of simulated head switching


@dataclass(frozen=True)
class EdgeFinding(Finding):
    """Luma lines at each of the `SIDES` of a frame of this `shape`.

    `guard_rows` hold data or head switching, `mattes` are bars with a hard edge, and `ragged` columns are blanking.
    `borders` are black in every sampled frame. `woven` says that the output may be interlaced.
    `overruled` says that the config gave guard rows of its own.
    """

    shape: tuple[int, int] = (0, 0)
    bars: Sides = (0, 0, 0, 0)
    guard_rows: tuple[int, int] = (0, 0)
    mattes: Sides = (0, 0, 0, 0)
    ragged: tuple[int, int] = (0, 0)
    woven: bool = False
    borders: Sides = (0, 0, 0, 0)
    overruled: bool = False

    def to_json(self) -> dict[str, Any]:
        bars, guard_rows = (dict(zip(SIDES, sizes, strict=False)) for sizes in (self.bars, self.guard_rows))
        return {"found": self.found, "bars": bars, "guard_rows": guard_rows}


class EdgeArtefacts(Kind[EdgeFinding]):
    """Find the frame's bars and guard rows. This kind comes first, so that they mislead no other measurement."""

    name = "edges"
    finding_type = EdgeFinding

    def detect(self, samples: Samples, problem: Problem) -> EdgeFinding:
        given, height = problem.config.guard_rows, samples.shape[0]
        if given != "auto" and sum(given) >= height:
            raise UsageError(f"guard_rows: {sum(given)} rows leave none of the {height} in {samples.name}")
        runs = [run.frames for run in samples.read_runs()]
        lumas = pick_lumas(runs)
        found = find_guard_rows(lumas, problem.layout)
        bars = find_bars(lumas, problem.layout, found)
        borders = [measure_black_borders(frame[0], problem.layout) for run in runs for frame in run]
        top, bottom, left, right = np.min(borders, axis=0).tolist()
        return EdgeFinding(
            any(bars + found),
            shape=samples.shape,
            bars=bars,
            guard_rows=found,
            mattes=find_mattes(lumas, bars),
            ragged=find_ragged_sides(lumas, problem.layout, bars),
            woven=_stays_woven(samples, problem),
            borders=(top, bottom, left, right),
            overruled=given != "auto",
        )

    def decide(self, finding: EdgeFinding, problem: Problem) -> Problem:
        guards = finding.guard_rows if problem.config.guard_rows == "auto" else problem.config.guard_rows
        config = replace(problem.config, guard_rows=guards)
        problem = replace(problem, guard_rows=guards, bars=finding.bars, mattes=finding.mattes, config=config)
        return trimming.plan_trims(problem, (*guards, *finding.ragged), finding.shape, finding.woven)

    def describe(self, finding: EdgeFinding, problem: Problem) -> list[Line]:
        lines = trimming.describe_trims(problem, finding.shape)
        top, bottom = problem.guard_rows
        if problem.config.edges == "keep" and (top > problem.cropped[0] or bottom > problem.cropped[1]):
            lines.insert(0, Line("Rows", f"{top} at the top and {bottom} at the bottom are left as they are"))
        return lines

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return (replace(picture, planes=hide_guard_rows(picture.planes, problem)) for picture in pictures)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        for picture in pictures:
            for index, plane in enumerate(picture.planes if damage.torn_rows else ()):
                down, across = layout.step(index)
                torn = plane[-damage.torn_rows // down :]
                torn[:] = np.roll(torn, _SKEW // across, axis=1)
            yield picture


def pick_lumas(runs: Sequence[Sequence[Planes]]) -> list[NDArray[Any]]:
    """Return the luma of the few frames of each run on which the edges are measured."""
    return [frame[0] for run in runs for frame in run[:: max(len(run) // _FRAMES_PER_RUN, 1)]]


def choose_shared_crop(problems: Sequence[Problem], borders: NDArray[np.uint16] | None) -> tuple[Sides, Sides]:
    """Return the sides that all these segments lose, since they must have one size, and the bars that are among them.

    `borders` has those of every frame of picture, where the tape is indexed. Otherwise the samples decide.
    """
    first, findings = problems[0], [EdgeArtefacts().get_finding(problem) for problem in problems]
    crops, boxed = [problem.cropped for problem in problems], (0, 0, 0, 0)
    if first.config.edges == "crop" and first.config.segments:
        lasting = [each.borders for each in findings] if borders is None else [find_lasting_borders(borders)]
        boxed = choose_box([finding.bars for finding in findings], lasting)
        crops.append(trimming.plan_trims(first, boxed, findings[0].shape, findings[0].woven).cropped)
    top, bottom, left, right = np.max(crops, axis=0).tolist()
    return (top, bottom, left, right), boxed


def _stays_woven(samples: Samples, problem: Problem) -> bool:
    """Say whether the output may be interlaced. The scan has not been measured yet."""
    order = samples.flagged if problem.config.field_order == "auto" else problem.config.field_order
    return problem.config.rate == "woven" and order != "progressive"
