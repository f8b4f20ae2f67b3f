"""The one way from stored frames to restored frames.

An output frame depends only on the stored frames within `count_margin` of it and on their numbers, never on where the
stream began or on the threads. So a resumed job, or another rank, starts that much earlier and gives the same bits.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count, islice

import cv2

from vidrestore.damage import list_running_kinds
from vidrestore.damage.edges import crop_sides
from vidrestore.damage.scan import assemble_frames, count_shown_margin
from vidrestore.engines import engine_for, solve
from vidrestore.finishing import changes_levels, finish_frame, finish_pictures
from vidrestore.frames import Picture, Planes, wrap_frame
from vidrestore.parallel.link import Link
from vidrestore.parallel.shares import OPEN
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem, Segment
from vidrestore.shots import select_near


def count_margin(problem: Problem) -> int:
    """Return the stored frames on each side that a frame's result depends on."""
    if problem.only_copies:
        return 0
    stages = sum(kind.count_margin(problem) for kind in list_running_kinds(problem))
    return stages + count_shown_margin(problem) + problem.count_frames_for(engine_for(problem).reach(problem)) + 1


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
    """Yield the output for the stored frames `wanted`, or for all. `frames` are numbered from `first`.

    `observe` is told of each picture that is restored. `link` joins the ranks that a distributed solver runs on.
    `store` rounds a finished frame of float levels; without it, frames come at the source's depth.
    """
    wanted = range(first, OPEN) if wanted is None else wanted
    beyond = count_shown_margin(problem)
    times = range(2 * (wanted.start - beyond), 2 * (wanted.stop + beyond))
    link = None if beyond else link  # the ranks' pictures overlap, so they have no seam to solve together

    def pass_on(item: tuple[Picture, Planes]) -> tuple[Picture, Planes]:
        if observe and item[0].fields.stop > 2 * wanted.start and item[0].fields.start < 2 * wanted.stop:
            observe(item[0])
        return item

    def finish(item: tuple[Planes, Planes]) -> Planes:
        frame = finish_frame(*item, problem)
        return store(frame) if store else tuple(map(problem.layout.to_stored, frame))

    if problem.finished and store is None and not changes_levels(problem):
        kept = islice(frames, wanted.start - first, wanted.stop - first)
        yield from (crop_sides(frame, problem.cropped, problem.layout) for frame in kept)
        return
    cv2.setNumThreads(0)  # the workers are the only threads
    with Workers(threads) as workers:
        if problem.only_copies:
            pictures = (_copy_frame(wrap_frame(frame, number), problem) for number, frame in enumerate(frames, first))
        else:
            restored = solve(repair_frames(frames, problem, workers, first, times), problem, times, workers, link)
            pictures = (pass_on(item) for item in finish_pictures(restored, problem, workers))
        assembled = assemble_frames(pictures, problem, wanted)
        # Only scaling is work enough to share out.
        yield from workers.map(finish, assembled) if problem.config.output.size else map(finish, assembled)


def restore_segments(
    read: Callable[[range], Iterable[Planes]], segments: Iterable[Segment], threads: int = 1
) -> Iterator[Planes]:
    """Yield the output of each segment in turn. `read` gives a range of stored frames, as far as there are any."""
    for segment in segments:
        needed = segment.widen(segment.frames, count_margin(segment.problem))
        yield from restore_frames(
            read(needed), segment.problem, first=needed.start, wanted=segment.frames, threads=threads
        )


def _copy_frame(picture: Picture, problem: Problem) -> tuple[Picture, Planes]:
    """Return a stored frame with its planes in levels, at the output's scale."""
    planes = []
    for index, stored in enumerate(picture.planes):
        levels, steps = problem.layout.to_levels(stored), problem.layout.step(index)
        if problem.scale > 1:
            rows, columns = (
                math.ceil(side * problem.scale / step)
                for side, step in zip(picture.planes[0].shape, steps, strict=True)
            )
            levels = levels.repeat(problem.scale, axis=0).repeat(problem.scale, axis=1)[:rows, :columns]
        planes.append(levels)
    return picture, tuple(planes)


def repair_frames(
    frames: Iterable[Planes], problem: Problem, workers: Workers, first: int = 0, times: range = range(OPEN)
) -> Iterator[Picture]:
    """Yield the pictures that the engine needs for these field times, after the repair of every kind."""
    pictures: Iterator[Picture] = map(wrap_frame, frames, count(first))
    kinds = list_running_kinds(problem)
    needed = sum(kind.count_neighbours(problem) for kind in kinds) + engine_for(problem).reach(problem)
    for kind in kinds:
        if reach := kind.count_neighbours(problem):
            pictures, needed = _drop_far_pictures(needed, times, pictures), needed - reach
        pictures = kind.repair(pictures, problem, workers)
    return _drop_far_pictures(needed, times, pictures)


def _drop_far_pictures(reach: int, times: range, pictures: Iterator[Picture]) -> Iterator[Picture]:
    """Yield only the pictures near these times. Margins are sized for the worst case, so most of one can go."""
    return (picture for picture, _ in select_near(pictures, times, reach))
