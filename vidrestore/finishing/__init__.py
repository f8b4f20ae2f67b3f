"""The steps after either engine, in float levels and before the one rounding.

`LUMA_STEPS` act on each restored picture's luma, or on all three planes of RGB. Chroma passes through them, so its
noise stays removed. The enhancements that were asked for follow, `steady` and then `colour`, on all planes.
`FRAME_STEPS` then act on each output frame.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from vidrestore.damage import edges
from vidrestore.engines import learned
from vidrestore.finishing.colour import correct_picture
from vidrestore.finishing.grain import measure_grain
from vidrestore.finishing.sharpness import sharpen
from vidrestore.finishing.steady import steady_pictures
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.operators.blur import blur
from vidrestore.operators.deck import undo_deck
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Correction, Problem


@dataclass(frozen=True)
class RestoredPlane:
    """One plane as the engine left it, in `levels`, and its `index` in the picture that it was restored from."""

    picture: Picture
    index: int
    levels: Floats


def _undo_deck(plane: Floats, restored: RestoredPlane, problem: Problem) -> Floats:
    return undo_deck(plane, restored.picture.deck) if restored.picture.deck else plane


def _set_sharpness(plane: Floats, restored: RestoredPlane, problem: Problem) -> Floats:
    if not problem.config.sharpness:
        return plane
    kernel = problem.get_kernel(restored.index, restored.picture)
    denoised_source = restored.levels if kernel is None else blur(restored.levels, kernel)
    sigma = restored.picture.noise[restored.index].sigma
    return sharpen(plane, denoised_source, sigma, problem.config.sharpness, learned.is_narrowed(problem))


def _put_back_grain(plane: Floats, restored: RestoredPlane, problem: Problem) -> Floats:
    if problem.config.strength >= 1:
        return plane
    grain = measure_grain(restored.picture, restored.index, restored.levels, problem)
    return plane + (1 - problem.config.strength) * grain


def _cover_sides(frame: Planes, stored: Planes, problem: Problem) -> Planes:
    return edges.cover_sides(frame, problem)


def _crop_sides(frame: Planes, stored: Planes, problem: Problem) -> Planes:
    return edges.crop_sides(frame, problem.cropped, problem.layout, problem.scale)


LUMA_STEPS = (_undo_deck, _set_sharpness, _put_back_grain)
FRAME_STEPS = (edges.put_back_mattes, edges.put_back_guard_rows, _cover_sides, _crop_sides)


def finish_pictures(
    restored: Iterable[tuple[Picture, Planes]], problem: Problem, workers: Workers
) -> Iterator[tuple[Picture, Planes]]:
    """Yield each picture with its planes after the `LUMA_STEPS`."""

    def finish_picture(item: tuple[Picture, Planes]) -> tuple[Picture, Planes]:
        picture, planes = item[0], list(item[1])
        for index, levels in enumerate(item[1] if problem.layout.rgb else item[1][:1]):
            for step in LUMA_STEPS:
                planes[index] = step(planes[index], RestoredPlane(picture, index, levels), problem)
        return picture, tuple(planes)

    return workers.map(finish_picture, restored)


def enhance_pictures(
    finished: Iterable[tuple[Picture, Planes]], problem: Problem, wanted: range, workers: Workers
) -> Iterator[tuple[Picture, Planes]]:
    """Yield the pictures of the `wanted` field times after the enhancements. Steadying needs those around them too."""
    if problem.config.enhance.steady and not problem.blank:
        finished = steady_pictures(finished, problem, wanted, workers)
    if problem.shots:
        finished = workers.map(lambda item: (item[0], correct_picture(*item, problem)), finished)
    return iter(finished)


def finish_frame(frame: Planes, stored: Planes, problem: Problem) -> Planes:
    """Return an output frame after the `FRAME_STEPS`, given the stored frame that it shows."""
    for step in FRAME_STEPS:
        frame = step(frame, stored, problem)
    return frame


def changes_levels(problem: Problem) -> bool:
    """Say whether more is done to a finished master than to crop it, which needs no floats."""
    is_corrected = any(shot.correction != Correction() for shot in problem.shots)
    return any(problem.covered) or problem.config.enhance.steady > 0 or is_corrected


def compute_output_shape(shape: tuple[int, int], problem: Problem) -> tuple[int, int]:
    """Return the rows and columns of a finished frame, for stored frames of this shape."""
    enlarged = shape[0] * problem.scale, shape[1] * problem.scale
    return edges.compute_cropped_shape(enlarged, problem.cropped, problem.scale)
