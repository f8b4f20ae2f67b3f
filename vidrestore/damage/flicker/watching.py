"""Each picture of a stream as coarse blocks, with the steps of light that lead to it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.flicker import lamps
from vidrestore.damage.flicker.steps import Blocks, Step, blocks_of, channels, step
from vidrestore.frames import Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot


class Seen(NamedTuple):
    """For each channel: the blocks, the step from the picture before, and that from a frame's even rows to its odd."""

    picture: Picture
    blocks: list[Blocks]
    stripes: list[Step]
    steps: Sequence[Step] = ()


def watched(pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[dict[int, Seen]]:
    """Each picture among those of its shot."""

    def stepped(stream: Iterator[Seen]) -> Iterator[Seen]:
        before = None
        for seen in stream:
            yield seen._replace(steps=list(map(step, before.blocks, seen.blocks))) if before else seen
            before = seen

    stream = workers.map(lambda picture: _see(picture, problem), pictures)
    return group_by_shot(stepped(stream), lamps.REACH, lambda seen: seen.picture)


def _see(picture: Picture, problem: Problem) -> Seen:
    layout, inner = problem.layout, crop_to_picture(picture.planes, problem)
    woven = picture.parity is None and min(map(len, inner)) > 1
    fields = [
        [
            blocks_of(
                tuple(get_field_rows(inner[plane], parity) for plane in planes),
                parity,
                layout,
                [_bar_level(picture, plane, parity, problem) for plane in planes],
            )
            for planes in channels(len(inner), layout)
        ]
        for parity in ((0, 1) if woven else (picture.parity,))
    ]
    if not woven:
        return Seen(picture, fields[0], [])
    both = [Blocks((a.means + b.means) / 2, (a.bars + b.bars) / 2) for a, b in zip(*fields, strict=True)]
    return Seen(picture, both, list(map(step, *fields)))


def bar_places(shape: tuple[int, ...], plane: int, parity: int | None, problem: Problem) -> list[tuple[slice, slice]]:
    """Where the black bars lie in a picture's own rows of a plane."""
    (down, across), (top, bottom, left, right) = problem.layout.step(plane), problem.bars
    down *= 1 if parity is None else 2
    whole, (height, width) = slice(None), shape
    rows = [(slice(top // down), whole), (slice(height - bottom // down, height), whole)]
    return [*rows, (whole, slice(left // across)), (whole, slice(width - right // across, width))]


def _bar_level(picture: Picture, plane: int, parity: int | None, problem: Problem) -> float:
    """The bars share a tape's flicker, but not that of a film which was letterboxed later."""
    if not any(problem.bars):
        return 0.0
    rows = get_field_rows(picture.planes[plane], parity)
    bars = [rows[place] for place in bar_places(rows.shape, plane, parity, problem)]
    return sum(int(bar.sum()) for bar in bars) / max(sum(bar.size for bar in bars), 1) / problem.layout.unit
