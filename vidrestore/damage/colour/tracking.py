"""Follow the smear along a stream, since a tape is often several recordings."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

from vidrestore.damage.colour import detection
from vidrestore.damage.colour.measurement import SmearFit, fit_smears, pool_fits
from vidrestore.damage.colour.smear import Smear
from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.frames import Picture
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

REACH = 20
"""The field times on each side whose fits a picture takes."""
_FIT_INTERVAL = 10  # field times between fits

_Fitted = tuple[Picture, SmearFit | None]


def fit_picture(picture: Picture, problem: Problem, near: Smear | None = None, *, leaky: bool = False) -> SmearFit:
    """Score the smears on a picture, without its bars and guard rows."""
    return fit_smears(crop_to_picture(picture.planes, problem), picture.parity, problem.layout, near, leaky=leaky)


def track_smears(
    pictures: Iterable[Picture], problem: Problem, usual: Smear | None, workers: Workers, *, forced: bool
) -> Iterator[tuple[Picture, Smear | None]]:
    """Yield each picture with its file's `usual` smear, unless the fits near it in its shot plainly show another."""

    def fit_if_due(picture: Picture) -> _Fitted:
        due = picture.cut or any(time % _FIT_INTERVAL == 0 for time in picture.fields)
        return picture, fit_picture(picture, problem, usual) if due else None

    judged: list[int] | None = None
    smear = None
    for before, own, after in attach_neighbours(workers.map(fit_if_due, pictures), REACH):
        near = [(other, one) for other, one in _limit_to_shot(before, own, after) if one and _is_near(other, own[0])]
        if (times := [other.fields.start for other, _ in near]) != judged:  # the same fits give the same verdict
            judged, smear = (
                times,
                detection.choose_local_smear(pool_fits([one for _, one in near]), usual, forced=forced),
            )
        yield own[0], smear


def _limit_to_shot(before: list[_Fitted], own: _Fitted, after: list[_Fitted]) -> list[_Fitted]:
    earlier = [*before, own]
    start = max((index for index, (picture, _) in enumerate(earlier) if picture.cut), default=0)
    return [*earlier[start:], *takewhile(lambda item: not item[0].cut, after)]


def _is_near(picture: Picture, other: Picture) -> bool:
    return abs(picture.fields.start - other.fields.start) <= REACH
