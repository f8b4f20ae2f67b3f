"""The one way from stored frames to restored frames.

An output frame depends only on the stored frames within `count_margin` of it and on their numbers, never on where the
stream began or on the threads. So a resumed job, or another rank, starts that much earlier and gives the same bits.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count, islice

import cv2

from vidrestore.damage import list_running_kinds
from vidrestore.damage.edges import crop_sides
from vidrestore.damage.scan import assemble_frames, count_shown_margin
from vidrestore.damage.scan.pictures import split_into_pictures
from vidrestore.engines import engine_for, solve
from vidrestore.finishing import changes_levels, enhance_pictures, finish_frame, finish_pictures, steady
from vidrestore.frames import Picture, Planes, wrap_frame
from vidrestore.parallel.link import Link
from vidrestore.parallel.shares import OPEN
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem, Segment
from vidrestore.shots import select_near


def count_margin(problem: Problem) -> int:
    """Return the stored frames on each side that a frame's result depends on."""
    if _is_only_copied(problem):
        return 0
    steadying, problem = math.ceil(steady.count_reach(problem) / 2), _derive_engine_problem(problem)
    stages = sum(kind.count_margin(problem) for kind in list_running_kinds(problem))
    stages += count_shown_margin(problem) + steadying
    return stages + problem.count_frames_for(engine_for(problem).reach(problem)) + 1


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
        pictures = enhance_pictures(
            _make_pictures(frames, problem, first, times, workers, link), problem, times, workers
        )
        assembled = assemble_frames(pictures if problem.only_copies else map(pass_on, pictures), problem, wanted)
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


def _is_only_copied(problem: Problem) -> bool:
    return problem.only_copies and not steady.count_reach(problem)


def _derive_engine_problem(problem: Problem) -> Problem:
    """Return the problem as the repairs and the engine are to see it.

    A field is steadied as a whole frame, also where it is woven back. So a master's fields are deinterlaced, without
    noise, which keeps their own rows as they are.
    """
    if problem.finished:
        config = replace(problem.config, preset="fast", sigma=0, chroma_sigma=0)
        is_progressive = problem.scan == "auto" and problem.flagged not in ("tff", "bff")
        problem = replace(problem, config=config, scan="progressive" if is_progressive else problem.scan)
    return replace(problem, rate="field") if problem.rate == "woven" and steady.count_reach(problem) else problem


def _make_pictures(
    frames: Iterable[Planes], problem: Problem, first: int, times: range, workers: Workers, link: Link | None
) -> Iterator[tuple[Picture, Planes]]:
    """Yield the pictures of these field times, and those that the enhancements need, with their planes in levels."""
    stored = map(wrap_frame, frames, count(first))
    if _is_only_copied(problem):
        return (_copy_frame(picture, problem) for picture in stored)
    reach, problem = steady.count_reach(problem), _derive_engine_problem(problem)
    if problem.finished and problem.scan == "progressive":  # only its cuts are needed
        return (_copy_frame(picture, problem) for picture in split_into_pictures(stored, problem))
    if reach:  # the ranks' runs then overlap, so there is no seam for them to solve together
        times, link = range(times.start - reach, times.stop + reach), None
    restored = solve(repair_frames(frames, problem, workers, first, times), problem, times, workers, link)
    return finish_pictures(restored, problem, workers)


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
