"""Give each picture of a stream its noise, shot by shot."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

from vidrestore.damage.noise.measurement import blend, measure
from vidrestore.frames import Noise, Picture
from vidrestore.parallel.neighbours import with_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_INTERVAL = 8  # field times between measurements
_AROUND = 12  # field times on each side whose measurements a picture takes
_PARTNERS = 2  # pictures to the next with the same rows

_Measured = tuple[Picture, tuple[Noise, ...] | None]


def reach(problem: Problem) -> int:
    """The pictures on each side that a picture's noise depends on."""
    return 0 if _is_given(problem) else _AROUND + _PARTNERS


def margin(problem: Problem) -> int:
    """The stored frames on each side that a picture's noise depends on."""
    return 0 if _is_given(problem) else _AROUND // 2 + _PARTNERS + 1


def with_noise(pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
    """The pictures, each with the median of the measurements near it in its shot, or with the sigma that was given."""
    if _is_given(problem):
        yield from (replace(p, noise=_as_configured((Noise(0),) * len(p.planes), problem)) for p in pictures)
        return
    measured = workers.map(lambda window: _measured(*window[1:], problem), with_neighbours(pictures, _PARTNERS))
    for before, (picture, own), after in with_neighbours(measured, _AROUND):
        shot = [*_back_to_cut(before, picture), (picture, own), *takewhile(lambda item: not item[0].cut, after)]
        near = [noise for other, noise in shot if noise and abs(other.fields.start - picture.fields.start) <= _AROUND]
        noise = tuple(map(blend, zip(*near, strict=True))) if near else measure([picture], problem.layout)
        yield replace(picture, noise=_as_configured(noise, problem))


def _measured(picture: Picture, after: list[Picture], problem: Problem) -> _Measured:
    """Pictures are measured on a fixed grid of times, and where a shot starts."""
    due = picture.cut or any(time % _INTERVAL == 0 for time in picture.fields)
    partners = list(takewhile(lambda other: not other.cut, after))
    if due and any(other.parity == picture.parity for other in partners):
        return picture, measure([picture, *partners], problem.layout)
    return picture, None


def _back_to_cut(before: list[_Measured], picture: Picture) -> list[_Measured]:
    cuts = [index for index, other in enumerate([*(item[0] for item in before), picture]) if other.cut]
    return before[max(cuts, default=0) :]


def _is_given(problem: Problem) -> bool:
    return problem.config.sigma != "auto"


def _as_configured(measured: tuple[Noise, ...], problem: Problem) -> tuple[Noise, ...]:
    """A given sigma means white noise, and holds for chroma too unless that has its own."""
    config = problem.config
    chroma = config.sigma if config.chroma_sigma == "auto" or problem.layout.rgb else config.chroma_sigma
    given = (config.sigma, chroma, chroma)
    return tuple(
        noise if sigma == "auto" else Noise(float(sigma)) for noise, sigma in zip(measured, given, strict=False)
    )
