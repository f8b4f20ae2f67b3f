"""The presets: rounds of a learned step and an exact data step, on a stream of pictures.

A round reads a fixed number of pictures on each side and carries no state, so a picture's result does not depend on
where the stream began, and there are no windows to show seams.
"""

from collections.abc import Iterable, Iterator

from vidrestore.frames import Floats, Picture, Planes
from vidrestore.operators.sampling import field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.parallel.windows import with_neighbours
from vidrestore.tasks.learned.moment import Moment, Plane, begin, filled
from vidrestore.tasks.learned.rounds import (
    REACH,
    Round,
    first_round,
    improve,
    later_round,
    restore_chroma,
    restore_luma,
    tracked_shots,
)
from vidrestore.tasks.learned.tracking import Effort, Shot
from vidrestore.tasks.problem import Problem

_QUICK = Effort(search_pixels=40_000, stride=6)
_CAREFUL = Effort(search_pixels=140_000, distances=(2,), polishes=1)
_THOROUGH = Effort(search_pixels=560_000, smoothing=3, distances=(4, 2, 1), polishes=2)
PRESETS = {
    "fast": (first_round(_QUICK),),
    "balanced": (first_round(Effort(search_pixels=40_000)), later_round(_CAREFUL)),
    "best": (first_round(Effort(search_pixels=140_000)), later_round(_CAREFUL), later_round(_THOROUGH)),
}


def reach(problem: Problem) -> int:
    """The pictures on each side that a picture's result depends on."""
    return REACH * len(PRESETS[problem.config.preset])


def restore(
    pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers
) -> Iterator[tuple[Picture, Planes]]:
    """Every picture that the field times `wanted` show, with its restored planes."""
    rounds = PRESETS[problem.config.preset]
    near = _near(pictures, wanted, reach(problem))
    moments = workers.map(lambda item: begin(item[0], problem, item[1]), near)
    for number, this_round in enumerate(rounds[:-1], 1):
        moments = run_round(moments, this_round, problem, workers, REACH * (len(rounds) - number))
    shots = (shot for shot in tracked_shots(moments, rounds[-1].effort, workers) if shot[0].distance == 0)
    return workers.map(lambda shot: _finish(shot, rounds[-1], problem), shots)


def run_round(
    moments: Iterable[Moment], this_round: Round, problem: Problem, workers: Workers, within: int = 0
) -> Iterator[Moment]:
    """A round on the moments that lie `within` so many of a wanted one. The others are dropped."""
    shots = (shot for shot in tracked_shots(moments, this_round.effort, workers) if shot[0].distance <= within)
    return workers.map(lambda shot: improve(shot, this_round, problem.layout), shots)


def _near(pictures: Iterable[Picture], wanted: range, within: int) -> Iterator[tuple[Picture, int]]:
    """The pictures `within` so many of a wanted one, each with that distance."""
    for before, picture, after in with_neighbours(pictures, within):
        distances = [
            abs(offset)
            for offset, other in enumerate([*before, picture, *after], -len(before))
            if other.fields.start < wanted.stop and other.fields.stop > wanted.start
        ]
        if distances:
            yield picture, min(distances)


def _finish(shot: Shot, last: Round, problem: Problem) -> tuple[Picture, Planes]:
    moment, motion = shot[0], last.motion(shot)
    estimates = restore_luma(shot, last, motion, problem.layout)
    estimates += restore_chroma(shot, motion, estimates[0], problem.layout)
    height, width = (side * problem.scale for side in moment.picture.planes[0].shape)
    restored = []
    for index, (estimate, plane) in enumerate(zip(estimates, moment.planes, strict=True)):
        rows, columns = problem.layout.step(index)
        restored.append(
            _with_grain(estimate, plane, problem.config.strength)[: -(-height // rows), : -(-width // columns)]
        )
    return moment.picture, tuple(restored)


def _with_grain(estimate: Floats, plane: Plane, strength: float) -> Floats:
    """Exact samples go back as they were. Of noisy ones, what was taken for noise goes back as far as asked."""
    if plane.is_exact:
        field_rows(estimate, plane.observation.parity)[:] = plane.samples
    elif strength < 1:
        estimate += (1 - strength) * filled(plane.samples - plane.observation.apply(estimate), plane.observation)
    return estimate
