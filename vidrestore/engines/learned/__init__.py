"""The engine of the presets: rounds of a network or a Wiener filter, each followed by an exact data step.

- `state` holds a picture between rounds, and makes the data steps.
- `rounds` has the kinds of round, which restore luma. `tracking` gives them optical flow, and `candidates` chooses
  the motion-compensated neighbours that a network sees.
- After the last round, `combing` and `still_lines` check deinterlaced luma, and `chroma` restores U and V. Chroma
  that a tape has smeared goes through `sharpening` and `smeared_chroma` instead.
- `weaving` gives the still areas of a noise-free field the rows of its neighbours.
- Last, `fallback` interpolates the areas of a field that match none of its neighbours.
- `narrowing` lets all of that run at half the width, on a tape that recorded little more.

A round reads a fixed number of pictures on each side and carries no state, so a picture's result does not depend on
where the stream began, and there are no windows to show seams.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from vidrestore.engines.learned import candidates
from vidrestore.engines.learned.candidates import NetworkInputs
from vidrestore.engines.learned.chroma import restore_chroma
from vidrestore.engines.learned.combing import remove_combing
from vidrestore.engines.learned.fallback import blend_interpolation, find_unmatched_areas
from vidrestore.engines.learned.narrowing import is_narrow_band, widen_plane
from vidrestore.engines.learned.rounds import (
    AdaptiveRound,
    LearnedRound,
    Round,
    WienerRound,
    improve_picture,
    make_first_round,
    restore_luma,
)
from vidrestore.engines.learned.smeared_chroma import SmearedChromaSettings, restore_smeared_chroma
from vidrestore.engines.learned.state import PictureState, Shot, start_chroma, start_luma
from vidrestore.engines.learned.still_lines import keep_still_lines
from vidrestore.engines.learned.tracking import MotionSettings
from vidrestore.engines.learned.weaving import weave_still_areas
from vidrestore.frames import Floats, Layout, Picture, Planes
from vidrestore.motion.flow import enlarge_flow
from vidrestore.operators.warp import warp
from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import select_near

_BALANCED_SMEARED_CHROMA = SmearedChromaSettings(5, ("plain",))


@dataclass(frozen=True)
class Preset:
    """The rounds on luma, the network that then restores chroma, and the settings for chroma that is smeared.

    A preset that `narrows` restores colour-under tape at half its width. The part that this leaves out is averaged
    with that of the pictures at `fine_offsets`. That costs more picture after a lossy codec, and in chroma, so each of
    those is a choice of its own.
    """

    rounds: tuple[Round, ...]
    chroma: NetworkInputs = candidates.CHROMA
    smeared_chroma: SmearedChromaSettings = _BALANCED_SMEARED_CHROMA
    narrows: bool = False
    narrows_compressed: bool = False
    narrows_chroma: bool = False
    fine_offsets: tuple[int, ...] = ()


_QUICKEST_MOTION = MotionSettings(max_pixels=140_000, stride=8, noisy=True)
_QUICK_MOTION = MotionSettings(search_pixels=60_000, max_pixels=210_000, stride=8, noisy=True)
_REFINED_MOTION = MotionSettings(refinements=1)
_CAREFUL_MOTION = MotionSettings(search_pixels=140_000, distances=(2,), refinements=1)
PRESETS = {
    "fast": Preset(
        (LearnedRound(_QUICKEST_MOTION, candidates.FIRST_FRAMES, candidates.FAST_FIELDS),),
        candidates.FAST_CHROMA,
        SmearedChromaSettings(3, narrow=True),
        narrows=True,
        narrows_compressed=True,
        narrows_chroma=True,
    ),
    "balanced": Preset(
        (
            make_first_round(_QUICK_MOTION),
            AdaptiveRound(LearnedRound(_REFINED_MOTION), WienerRound(MotionSettings(), reach=5, woven_reach=3)),
        ),
        narrows=True,
        fine_offsets=(-1, 1),
    ),
    "best": Preset(
        (
            make_first_round(_CAREFUL_MOTION, augmentations=("plain", "mirrored")),
            LearnedRound(_CAREFUL_MOTION, augmentations=("mirrored",), runs_on_woven=False),
            WienerRound(_REFINED_MOTION, reach=7),
            LearnedRound(_CAREFUL_MOTION),
            WienerRound(_REFINED_MOTION, reach=7, share=0.7),
        ),
        smeared_chroma=SmearedChromaSettings(7, ("plain", "mirrored")),
    ),
}


def reach(problem: Problem) -> int:
    """Return how many pictures on each side a picture's result depends on."""
    return sum(this_round.reach for this_round in PRESETS[problem.config.preset].rounds)


def is_narrowed(problem: Problem) -> bool:
    """Say whether this engine restores the pictures, and does so at half their width."""
    preset, compression = PRESETS[problem.config.preset], problem.findings.get("compression")
    narrows = preset.narrows_compressed if compression and compression.found else preset.narrows
    return narrows and problem.config.prior == "learned" and is_narrow_band(problem)


def restore(
    pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers, link: Link | None = None
) -> Iterator[tuple[Picture, Planes]]:
    """Yield each picture that the field times `wanted` show, with its restored planes. It needs no `link`."""
    preset = PRESETS[problem.config.preset]
    *earlier, last = preset.rounds
    max_distance = reach(problem)
    narrow = is_narrowed(problem)
    near = select_near(pictures, wanted, max_distance)
    states = workers.map(lambda item: start_luma(item[0], problem, item[1], narrow=narrow), near)
    for this_round in earlier:
        max_distance -= this_round.reach
        states = run_round(states, this_round, problem, workers, max_distance)
    narrow_chroma = narrow and _narrows_chroma(preset, problem.layout)
    states = workers.map(lambda state: start_chroma(state, problem, narrow_chroma), states)
    shots = (shot for shot in last.prepare_shots(states, workers) if shot[0].distance == 0)
    return workers.map(lambda shot: _finish_picture(shot, preset, problem), shots)


def run_round(
    states: Iterable[PictureState], this_round: Round, problem: Problem, workers: Workers, max_distance: int = 0
) -> Iterator[PictureState]:
    """Run one round on the pictures at most `max_distance` from a wanted one, and drop the others."""
    shots = (shot for shot in this_round.prepare_shots(states, workers) if shot[0].distance <= max_distance)
    return workers.map(lambda shot: improve_picture(shot, this_round, problem.layout), shots)


def _finish_picture(shot: Shot, preset: Preset, problem: Problem) -> tuple[Picture, Planes]:
    """Run the last round, remove combing, restore chroma, and crop the planes to their true size."""
    last = preset.rounds[-1]
    state = shot[0]
    motion = last.measure_motion(shot)
    estimates = restore_luma(shot, last, motion, problem.layout)
    estimates = [_remove_combing(shot, motion, index, estimate) for index, estimate in enumerate(estimates)]
    layout, has_wide_chroma = problem.layout, state.narrow and not _narrows_chroma(preset, problem.layout)
    if has_wide_chroma:  # half as many of luma's columns lie under each sample
        layout = replace(layout, chroma_step=(layout.chroma_step[0], layout.chroma_step[1] // 2))
    if state.planes[-1].sharpened:
        estimates += restore_smeared_chroma(preset.smeared_chroma, shot, motion, estimates[0], layout)
    else:
        estimates += restore_chroma(preset.chroma, shot, motion, estimates[0], layout)
    for index, plane in enumerate(state.planes):
        if plane.is_exact or ((index == 0 or problem.layout.rgb) and not (state.picture.quantiser or state.narrow)):
            estimates[index] = plane.blend_source_rows(estimates[index])
        if plane.is_exact and (parity := _get_deinterlaced_parity(state)) is not None:
            estimates[index] = weave_still_areas(estimates[index], parity, _get_fields(shot, index))
    height, width = (side * problem.scale for side in state.picture.planes[0].shape)
    restored = []
    for index, estimate in enumerate(_interpolate_unmatched_areas(shot, motion, estimates, problem)):
        rows, columns = problem.layout.step(index)
        is_narrow = state.narrow and not (index and has_wide_chroma)
        whole = _widen_plane(shot, motion, index, estimate, preset.fine_offsets) if is_narrow else estimate
        restored.append(whole[: math.ceil(height / rows), : math.ceil(width / columns)])
    return state.picture, tuple(restored)


def _narrows_chroma(preset: Preset, layout: Layout) -> bool:
    """Say whether chroma is narrowed along with luma. It can never be wider than luma."""
    return preset.narrows_chroma or layout.chroma_step[1] == 1


def _widen_plane(
    shot: Shot, motion: dict[int, Floats], index: int, estimate: Floats, offsets: tuple[int, ...]
) -> Floats:
    """Return a narrow estimate at the full width. Luma's fine part is averaged with that at these offsets in time."""
    neighbours = [
        warp(fine, enlarge_flow(motion[offset], estimate.shape, fine.shape))
        for offset in (offsets if index == 0 else ())
        if offset in motion and (fine := shot[offset].planes[0].interpolate_fine_part()) is not None
    ]
    own = shot[0].planes[index].interpolate_fine_part()
    return widen_plane(estimate, own, neighbours, shot[0].picture.noise[index].sigma)


def _get_deinterlaced_parity(state: PictureState) -> int | None:
    """Return the parity of the true rows, if others are shown between them. An enlarged field has no true rows."""
    observation = state.planes[0].observation
    return None if observation.scale > 1 or state.woven else observation.parity


def _get_fields(shot: Shot, index: int) -> dict[int, Floats]:
    """Return one plane of each field of a shot, by the offset in time."""
    return {offset: state.planes[index].consistent for offset, state in shot.items()}


def _remove_combing(shot: Shot, motion: dict[int, Floats], index: int, estimate: Floats) -> Floats:
    """Return a plane without combing, and with its still lines."""
    if (parity := _get_deinterlaced_parity(shot[0])) is None:
        return estimate
    planes = _get_fields(shot, index)
    return keep_still_lines(remove_combing(estimate, parity, planes, motion), parity, planes)


def _interpolate_unmatched_areas(
    shot: Shot, motion: dict[int, Floats], estimates: list[Floats], problem: Problem
) -> list[Floats]:
    """Return all planes, interpolated from their true rows where luma matches no neighbour."""
    if (parity := _get_deinterlaced_parity(shot[0])) is None:
        return estimates
    lumas = _get_fields(shot, 0)
    blended = bool(getattr(problem.findings.get("scan"), "blended", False))
    weights = find_unmatched_areas(estimates[0], parity, lumas, motion, shot[0].planes[0].noise.sigma, blended)
    return estimates if weights is None else [blend_interpolation(plane, parity, weights) for plane in estimates]
