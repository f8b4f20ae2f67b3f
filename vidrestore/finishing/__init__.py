"""The steps that follow either engine, on each picture's luma in float levels.

A tape deck's inverse runs first, since it needs a picture without noise. `sharpness` then restores the crispness of
the source without its halos, and `grain` measures the removed noise, of which a `strength` under 1 puts some back.
"""

from collections.abc import Iterable, Iterator

from vidrestore.finishing.grain import measure_grain
from vidrestore.finishing.sharpness import sharpen
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.operators.blur import blur
from vidrestore.operators.deck import undo_deck
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem


def finish_pictures(
    restored: Iterable[tuple[Picture, Planes]], problem: Problem, workers: Workers
) -> Iterator[tuple[Picture, Planes]]:
    """Return each picture with its planes finished. Chroma passes through, so its noise stays removed."""

    def finish(item: tuple[Picture, Planes]) -> tuple[Picture, Planes]:
        picture, planes = item
        lumas = planes if problem.layout.rgb else planes[:1]
        finished = [_finish_plane(picture, index, plane, problem) for index, plane in enumerate(lumas)]
        return picture, (*finished, *planes[len(lumas) :])

    return workers.map(finish, restored)


def _finish_plane(picture: Picture, index: int, restored: Floats, problem: Problem) -> Floats:
    config, finished = problem.config, restored
    if picture.deck:
        finished = undo_deck(restored, picture.deck)
    if config.sharpness:
        kernel = problem.kernel_of(index, picture)
        denoised_source = restored if kernel is None else blur(restored, kernel)
        finished = sharpen(finished, denoised_source, picture.noise[index].sigma, config.sharpness)
    if config.strength < 1:
        finished = finished + (1 - config.strength) * measure_grain(picture, index, restored, problem)
    return finished
