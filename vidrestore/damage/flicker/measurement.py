"""Measures each picture of a stream as coarse blocks, with the change of light from the picture before."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.flicker import lamps
from vidrestore.damage.flicker.steps import Blocks, LightChange, fit_light_change, list_channels, measure_blocks
from vidrestore.frames import Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot


class PictureLight(NamedTuple):
    """A picture's light, with an entry for each channel in each list.

    `steps` are the changes from the picture before. `stripes` are those from a whole frame's even rows to its odd rows.
    """

    picture: Picture
    blocks: list[Blocks]
    stripes: list[LightChange]
    steps: Sequence[LightChange] = ()


def measure_pictures(
    pictures: Iterable[Picture], problem: Problem, workers: Workers
) -> Iterator[dict[int, PictureLight]]:
    """Yield each picture's light at offset 0, among that of the nearby pictures of its shot."""

    def attach_changes(stream: Iterator[PictureLight]) -> Iterator[PictureLight]:
        before = None
        for light in stream:
            yield light._replace(steps=list(map(fit_light_change, before.blocks, light.blocks))) if before else light
            before = light

    stream = workers.map(lambda picture: _measure_picture(picture, problem), pictures)
    return group_by_shot(attach_changes(stream), lamps.REACH, lambda light: light.picture)


def _measure_picture(picture: Picture, problem: Problem) -> PictureLight:
    layout, inner = problem.layout, crop_to_picture(picture.planes, problem)
    woven = picture.parity is None and min(map(len, inner)) > 1
    fields = [
        [
            measure_blocks(
                tuple(get_field_rows(inner[plane], parity) for plane in planes),
                parity,
                layout,
                [_measure_bar_level(picture, plane, parity, problem) for plane in planes],
            )
            for planes in list_channels(len(inner), layout)
        ]
        for parity in ((0, 1) if woven else (picture.parity,))
    ]
    if not woven:
        return PictureLight(picture, fields[0], [])
    both = [Blocks((a.means + b.means) / 2, (a.bars + b.bars) / 2) for a, b in zip(*fields, strict=True)]
    return PictureLight(picture, both, list(map(fit_light_change, *fields)))


def locate_bars(shape: tuple[int, ...], plane: int, parity: int | None, problem: Problem) -> list[tuple[slice, slice]]:
    """Return where the black bars lie in a picture's own rows of a plane."""
    (down, across), (top, bottom, left, right) = problem.layout.step(plane), problem.bars
    down *= 1 if parity is None else 2
    whole, (height, width) = slice(None), shape
    rows = [(slice(top // down), whole), (slice(height - bottom // down, height), whole)]
    return [*rows, (whole, slice(left // across)), (whole, slice(width - right // across, width))]


def _measure_bar_level(picture: Picture, plane: int, parity: int | None, problem: Problem) -> float:
    """Return the mean level of the bars. They share a tape's flicker, but not that of a film letterboxed later."""
    if not any(problem.bars):
        return 0.0
    rows = get_field_rows(picture.planes[plane], parity)
    bars = [rows[place] for place in locate_bars(rows.shape, plane, parity, problem)]
    return sum(int(bar.sum()) for bar in bars) / max(sum(bar.size for bar in bars), 1) / problem.layout.unit
