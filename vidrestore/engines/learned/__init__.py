"""The presets: rounds of a learned step and an exact data step, on a stream of pictures.

A round reads a fixed number of pictures on each side and carries no state, so a picture's result does not depend on
where the stream began, and there are no windows to show seams.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from vidrestore.engines.learned import candidates
from vidrestore.engines.learned.candidates import View
from vidrestore.engines.learned.chroma import restore_chroma
from vidrestore.engines.learned.colour import ColourEffort, restore_colour
from vidrestore.engines.learned.combing import remove_combing
from vidrestore.engines.learned.moment import Moment, Shot, begin
from vidrestore.engines.learned.rounds import (
    EitherRound,
    LearnedRound,
    Round,
    WienerRound,
    first_round,
    improve,
    restore_luma,
)
from vidrestore.engines.learned.tracking import Effort
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import near

_BALANCED_COLOUR = ColourEffort(5, ("straight",))


@dataclass(frozen=True)
class Preset:
    """The rounds on luma, and the network that then restores chroma, or the effort on `colour` that is smeared."""

    rounds: tuple[Round, ...]
    chroma: View = candidates.CHROMA
    colour: ColourEffort = _BALANCED_COLOUR


_QUICK = Effort(most_pixels=140_000, stride=8, noisy=True)
_POLISHED = Effort(polishes=1)
_CAREFUL = Effort(search_pixels=140_000, distances=(2,), polishes=1)
PRESETS = {
    "fast": Preset(
        (LearnedRound(_QUICK, candidates.FIRST_FRAMES, candidates.FAST_FIELDS),),
        candidates.FAST_CHROMA,
        ColourEffort(3, narrow=True),
    ),
    "balanced": Preset(
        (
            first_round(_QUICK),
            EitherRound(LearnedRound(_POLISHED), WienerRound(Effort(), reach=5, woven_reach=3)),
        )
    ),
    "best": Preset(
        (
            first_round(_CAREFUL, ways=("straight", "turned")),
            LearnedRound(_CAREFUL, ways=("turned",), for_woven=False),
            WienerRound(_POLISHED, reach=7),
            LearnedRound(_CAREFUL),
            WienerRound(_POLISHED, reach=7, share=0.7),
        ),
        colour=ColourEffort(7, ("straight", "turned")),
    ),
}


def reach(problem: Problem) -> int:
    """The pictures on each side that a picture's result depends on."""
    return sum(this_round.reach for this_round in PRESETS[problem.config.preset].rounds)


def restore(
    pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers, link: Link | None = None
) -> Iterator[tuple[Picture, Planes]]:
    """Every picture that the field times `wanted` show, with its restored planes. Ranks need no `link` for this."""
    preset = PRESETS[problem.config.preset]
    *earlier, last = preset.rounds
    within = reach(problem)
    moments = workers.map(lambda item: begin(item[0], problem, item[1]), near(pictures, wanted, within))
    for this_round in earlier:
        within -= this_round.reach
        moments = run_round(moments, this_round, problem, workers, within)
    shots = (shot for shot in last.shots(moments, workers) if shot[0].distance == 0)
    return workers.map(lambda shot: _finish(shot, preset, problem), shots)


def run_round(
    moments: Iterable[Moment], this_round: Round, problem: Problem, workers: Workers, within: int = 0
) -> Iterator[Moment]:
    """A round on the moments that lie `within` so many of a wanted one. The others are dropped."""
    shots = (shot for shot in this_round.shots(moments, workers) if shot[0].distance <= within)
    return workers.map(lambda shot: improve(shot, this_round, problem.layout), shots)


def _finish(shot: Shot, preset: Preset, problem: Problem) -> tuple[Picture, Planes]:
    last = preset.rounds[-1]
    moment, motion = shot[0], last.motion(shot)
    estimates = restore_luma(shot, last, motion, problem.layout)
    estimates = [_remove_combing(shot, motion, index, estimate) for index, estimate in enumerate(estimates)]
    if moment.planes[-1].sharpened:
        estimates += restore_colour(preset.colour, shot, motion, estimates[0], problem.layout)
    else:
        estimates += restore_chroma(preset.chroma, shot, motion, estimates[0], problem.layout)
    height, width = (side * problem.scale for side in moment.picture.planes[0].shape)
    restored = []
    for index, (estimate, plane) in enumerate(zip(estimates, moment.planes, strict=True)):
        rows, columns = problem.layout.step(index)
        if plane.is_exact or ((index == 0 or problem.layout.rgb) and not moment.picture.quantiser):
            estimate = plane.faithful(estimate)
        restored.append(estimate[: -(-height // rows), : -(-width // columns)])
    return moment.picture, tuple(restored)


def _remove_combing(shot: Shot, motion: dict[int, Floats], index: int, estimate: Floats) -> Floats:
    """Return a plane without combing. A frame has none, and an enlarged field has no true rows to tell it by."""
    observation = shot[0].planes[index].observation
    if observation.parity is None or observation.scale > 1 or shot[0].woven:
        return estimate
    planes = {offset: moment.planes[index].consistent for offset, moment in shot.items()}
    return remove_combing(estimate, observation.parity, planes, motion)
