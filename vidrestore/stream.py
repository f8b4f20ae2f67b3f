"""The one way from stored frames to restored frames.

An output frame depends only on the stored frames within `margin` of it and on their numbers, never on where the
stream began or on the threads. So a resumed job, or another rank, starts that much earlier and gives the same bits.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import count

import cv2

from vidrestore.damage import KINDS
from vidrestore.damage.scan.pictures import to_frames
from vidrestore.engines import engine_for, solve
from vidrestore.finishing import finish_pictures
from vidrestore.frames import Picture, Planes, as_picture
from vidrestore.parallel.link import Link
from vidrestore.parallel.shares import OPEN
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import near


def margin(problem: Problem) -> int:
    """The stored frames on each side that a frame's result depends on."""
    return sum(kind.margin(problem) for kind in KINDS) + problem.frames_for(engine_for(problem).reach(problem)) + 1


def output_shape(shape: tuple[int, int], problem: Problem) -> tuple[int, int]:
    """The rows and columns of what comes out, for stored frames of this shape."""
    shape = shape[0] * problem.scale, shape[1] * problem.scale
    for kind in reversed(KINDS):
        shape = kind.finished_shape(shape, problem)
    return shape


def restore_frames(
    frames: Iterable[Planes],
    problem: Problem,
    *,
    first: int = 0,
    wanted: range | None = None,
    threads: int = 1,
    observe: Callable[[Picture], None] | None = None,
    link: Link | None = None,
    store: Callable[[Planes], Planes] | None = None,
) -> Iterator[Planes]:
    """The output for the stored frames `wanted`, or for all. `frames` are numbered from `first`.

    `observe` is told of each picture that is restored. `link` joins the ranks that a distributed solver runs on.
    `store` rounds a finished frame of float levels; without it, frames come at the source's depth.
    """
    wanted = range(first, OPEN) if wanted is None else wanted
    times = range(2 * wanted.start, 2 * wanted.stop)

    def observed(item: tuple[Picture, Planes]) -> tuple[Picture, Planes]:
        if observe:
            observe(item[0])
        return item

    cv2.setNumThreads(0)  # the workers are the only threads
    with Workers(threads) as workers:
        restored = solve(mended(frames, problem, workers, first, times), problem, times, workers, link)
        for frame, source in to_frames(map(observed, finish_pictures(restored, problem, workers)), problem, wanted):
            for kind in reversed(KINDS):
                frame = kind.finish(frame, source, problem)
            yield store(frame) if store else tuple(map(problem.layout.to_stored, frame))


def mended(
    frames: Iterable[Planes], problem: Problem, workers: Workers, first: int = 0, times: range = range(OPEN)
) -> Iterator[Picture]:
    """The pictures that the engine needs for these field times, after every kind has acted on them."""
    pictures: Iterator[Picture] = map(as_picture, frames, count(first))
    needed = sum(kind.reach(problem) for kind in KINDS) + engine_for(problem).reach(problem)
    for kind in KINDS:
        if reach := kind.reach(problem):
            pictures, needed = _within(needed, times, pictures), needed - reach
        pictures = kind.act(pictures, problem, workers)
    return _within(needed, times, pictures)


def _within(reach: int, times: range, pictures: Iterator[Picture]) -> Iterator[Picture]:
    """The margins are sized for the worst case, so most of a margin can be dropped."""
    return (picture for picture, _ in near(pictures, times, reach))
