"""The kinds of round: one pass over the stream that improves each picture's luma, or its RGB, from its neighbours.

Every kind has the same three steps: `prepare_shots` measures flow and groups each picture with its neighbours,
`measure_motion` gives the flows to those, and `estimate_plane` gives the better plane.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vidrestore.engines.learned import candidates
from vidrestore.engines.learned.candidates import NetworkInputs, gather_evidence
from vidrestore.engines.learned.state import PictureState, Shot, group_with_neighbours
from vidrestore.engines.learned.tracking import MotionSettings, compose_flows, measure_flow, refine_flow
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import make_zero_flow
from vidrestore.networks.inference import Augmentation, apply_network
from vidrestore.parallel.threads import Workers
from vidrestore.terms.collaborative import PATCH, apply_wiener_filter, compute_patch_power

_NOISE_POWER_MARGIN = 1.1  # times the noise's power, as the estimates hold some of the noise themselves
_QUIET_SIGMA = 2.0  # levels: under it, a field gains more from a network than from the Wiener filter
_MIN_NOISE_POWER = 0.02  # levels squared
_INTERPOLATION_ERROR_POWER = 10.0  # levels squared: the error of the rows that a field lacks


@dataclass(frozen=True)
class LearnedRound:
    """A round that measures fresh flow and runs a network. Without `runs_on_woven`, it skips woven fields."""

    settings: MotionSettings
    frames: NetworkInputs = candidates.LATER_FRAMES
    fields: NetworkInputs = candidates.LATER_FIELDS
    augmentations: tuple[Augmentation, ...] = ("plain",)
    runs_on_woven: bool = True
    reach = 3

    def prepare_shots(self, states: Iterable[PictureState], workers: Workers) -> Iterator[Shot]:
        """Yield each picture among its neighbours."""
        return _measure_flows_and_group(states, partial(measure_flow, settings=self.settings), self.reach, workers)

    def measure_motion(self, shot: Shot) -> dict[int, Floats]:
        """Return the flows from the picture at offset 0."""
        return compose_flows(shot, self.settings, self._choose_inputs(shot[0]).reach)

    def estimate_plane(self, shot: Shot, motion: dict[int, Floats], index: int) -> Floats:
        """Return plane `index` of the picture at offset 0, in levels."""
        inputs = self._choose_inputs(shot[0])
        return apply_network(
            inputs.choose_network(shot[0].picture), gather_evidence(inputs, shot, index, motion), self.augmentations
        )

    def _choose_inputs(self, state: PictureState) -> NetworkInputs:
        """Return the network for frames or for fields. Enlarged fields have no true rows, and so count as frames."""
        observation = state.planes[0].observation
        return self.frames if observation.parity is None or observation.scale > 1 else self.fields


@dataclass(frozen=True)
class WienerRound:
    """The collaborative filter over `reach` pictures on each side, on the refined flow of the round before.

    It moves the estimate a `share` of the way: after a good network, part way is better than either.
    Woven fields cost two pictures for each frame, and may be given a shorter `woven_reach`.
    """

    settings: MotionSettings
    reach: int
    share: float = 1.0
    woven_reach: int | None = None

    def prepare_shots(self, states: Iterable[PictureState], workers: Workers) -> Iterator[Shot]:
        """Yield each picture among its neighbours."""
        if self.settings.refinements:  # each flow will be refined anyway
            return group_with_neighbours(states, self.reach)
        return _measure_flows_and_group(states, partial(refine_flow, settings=self.settings), self.reach, workers)

    def measure_motion(self, shot: Shot) -> dict[int, Floats]:
        """Return the flows from the picture at offset 0."""
        return compose_flows(shot, self.settings, (self.woven_reach or self.reach) if shot[0].woven else self.reach)

    def estimate_plane(self, shot: Shot, motion: dict[int, Floats], index: int) -> Floats:
        """Return plane `index` of the picture at offset 0, in levels."""
        own, offsets = shot[0].planes[index], sorted({0, *motion})
        if min(own.estimate.shape) < PATCH:
            return own.estimate
        planes = [shot[offset].planes[index] for offset in offsets]
        flows = [motion[offset] if offset else make_zero_flow(own.estimate.shape) for offset in offsets]
        power = np.float32(_NOISE_POWER_MARGIN) * compute_patch_power(own.spectrum.power)
        if own.has_true_rows:
            power += power + _INTERPOLATION_ERROR_POWER
        else:
            power += _MIN_NOISE_POWER
        stacks = [plane.consistent for plane in planes], [plane.estimate for plane in planes]
        # A field's data step changes half the rows; doubled, the change on average leaves none of the estimate.
        scales = shot[0].picture.resample_noise_scales(index, flows[0].shape[:2])
        filtered = apply_wiener_filter(*stacks, flows, offsets.index(0), power, 2 if own.has_true_rows else 1, scales)
        if own.has_true_rows:  # they need only as much of the change as their own noise accounts for
            rows = slice(own.observation.parity, None, 2)
            filtered[rows] += np.float32(_INTERPOLATION_ERROR_POWER / power.mean()) * (
                own.estimate[rows] - filtered[rows]
            )
        return own.estimate + np.float32(self.share) * (filtered - own.estimate) if self.share < 1 else filtered


@dataclass(frozen=True)
class AdaptiveRound:
    """A learned round for quiet or compressed fields, and a Wiener round for all else.

    It serves where there is time for only one: each is what gains most on those pictures.
    """

    learned: LearnedRound
    wiener: WienerRound

    @property
    def reach(self) -> int:
        """The pictures on each side that it reads."""
        return max(self.learned.reach, self.wiener.reach)

    def prepare_shots(self, states: Iterable[PictureState], workers: Workers) -> Iterator[Shot]:
        """Yield each picture among its neighbours, with the refined flow of the round before."""
        return _measure_flows_and_group(
            states, partial(refine_flow, settings=self.wiener.settings), self.reach, workers
        )

    def measure_motion(self, shot: Shot) -> dict[int, Floats]:
        """Return the flows from the picture at offset 0."""
        return self._choose_round(shot[0]).measure_motion(shot)

    def estimate_plane(self, shot: Shot, motion: dict[int, Floats], index: int) -> Floats:
        """Return plane `index` of the picture at offset 0, in levels."""
        return self._choose_round(shot[0]).estimate_plane(shot, motion, index)

    def _choose_round(self, state: PictureState) -> LearnedRound | WienerRound:
        suited = state.planes[0].noise.sigma < _QUIET_SIGMA or state.picture.quantiser
        return self.learned if state.picture.parity is not None and suited else self.wiener


Round = LearnedRound | WienerRound | AdaptiveRound


def _measure_flows_and_group(
    states: Iterable[PictureState], step: Callable[[Shot], PictureState], reach: int, workers: Workers
) -> Iterator[Shot]:
    return group_with_neighbours(workers.map(step, group_with_neighbours(states, 2)), reach)


def make_first_round(settings: MotionSettings, augmentations: tuple[Augmentation, ...] = ("plain",)) -> LearnedRound:
    """Return a round on pictures that no network has seen yet."""
    return LearnedRound(replace(settings, noisy=True), candidates.FIRST_FRAMES, candidates.FIRST_FIELDS, augmentations)


def improve_picture(shot: Shot, this_round: Round, layout: Layout) -> PictureState:
    """Return the picture at offset 0 after a round and its data step. Chroma waits for the last round."""
    state = shot[0]
    if state.woven and isinstance(this_round, LearnedRound) and not this_round.runs_on_woven:
        return state
    better = restore_luma(shot, this_round, this_round.measure_motion(shot), layout)
    planes = [plane.apply_data_step(estimate) for plane, estimate in zip(state.planes, better, strict=False)]
    return replace(state, planes=(*planes, *state.planes[len(planes) :]))


def restore_luma(shot: Shot, this_round: Round, motion: dict[int, Floats], layout: Layout) -> list[Floats]:
    """Return a round's estimate of luma, or of all three planes of RGB."""
    planes = enumerate(shot[0].planes[: 3 if layout.rgb else 1])
    return [
        plane.samples if plane.is_already_restored else this_round.estimate_plane(shot, motion, index)
        for index, plane in planes
    ]
