"""The kinds of round. Each improves a moment's luma, or its three planes of RGB, from its neighbours."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vidrestore.engines.learned import candidates
from vidrestore.engines.learned.candidates import View, gather
from vidrestore.engines.learned.moment import Moment, Shot, among_neighbours
from vidrestore.engines.learned.tracking import Effort, flows_around, retrack, track
from vidrestore.frames import Floats, Layout
from vidrestore.motion.flow import still
from vidrestore.parallel.threads import Workers
from vidrestore.terms.collaborative import PATCH, collaborate, patch_power
from vidrestore.terms.learned.network import Way, learned_step

_CAUTION = 1.1  # times the noise's power, since the estimates hold some of the noise themselves
_QUIET_SIGMA = 2.0
_LEAST_POWER, _GUESSED_ROWS_POWER = 0.02, 10.0  # in levels squared


@dataclass(frozen=True)
class LearnedRound:
    """Fresh flow, then a network. Without `for_woven`, it passes over woven fields."""

    effort: Effort
    frames: View = candidates.LATER_FRAMES
    fields: View = candidates.LATER_FIELDS
    ways: tuple[Way, ...] = ("straight",)
    for_woven: bool = True
    reach = 3

    def shots(self, moments: Iterable[Moment], workers: Workers) -> Iterator[Shot]:
        """Each moment among its neighbours."""
        return _tracked(moments, partial(track, effort=self.effort), self.reach, workers)

    def motion(self, shot: Shot) -> dict[int, Floats]:
        """The flows from the moment at offset 0."""
        return flows_around(shot, self.effort, self._view(shot[0]).reach)

    def estimate(self, shot: Shot, motion: dict[int, Floats], index: int) -> Floats:
        """Plane `index` of the moment at offset 0."""
        view = self._view(shot[0])
        return learned_step(view.network_for(shot[0].picture), gather(view, shot, index, motion), self.ways)

    def _view(self, moment: Moment) -> View:
        """Enlarged fields have no true rows, and so count as frames."""
        observation = moment.planes[0].observation
        return self.frames if observation.parity is None or observation.scale > 1 else self.fields


@dataclass(frozen=True)
class WienerRound:
    """The collaborative filter over `reach` pictures on each side, on the polished flow of the round before.

    It moves the estimate a `share` of the way: after a good network, part way is better than either.
    Woven fields cost two pictures for each frame, and may be given a shorter `woven_reach`.
    """

    effort: Effort
    reach: int
    share: float = 1.0
    woven_reach: int | None = None

    def shots(self, moments: Iterable[Moment], workers: Workers) -> Iterator[Shot]:
        """Each moment among its neighbours."""
        if self.effort.polishes:  # each flow will be polished anyway
            return among_neighbours(moments, self.reach)
        return _tracked(moments, partial(retrack, effort=self.effort), self.reach, workers)

    def motion(self, shot: Shot) -> dict[int, Floats]:
        """The flows from the moment at offset 0."""
        return flows_around(shot, self.effort, (self.woven_reach or self.reach) if shot[0].woven else self.reach)

    def estimate(self, shot: Shot, motion: dict[int, Floats], index: int) -> Floats:
        """Plane `index` of the moment at offset 0."""
        own, offsets = shot[0].planes[index], sorted({0, *motion})
        if min(own.estimate.shape) < PATCH:
            return own.estimate
        planes = [shot[offset].planes[index] for offset in offsets]
        flows = [motion[offset] if offset else still(own.estimate.shape) for offset in offsets]
        power = np.float32(_CAUTION) * patch_power(own.spectrum.power)
        power += power + _GUESSED_ROWS_POWER if own.has_true_rows else _LEAST_POWER
        stacks = [plane.consistent for plane in planes], [plane.estimate for plane in planes]
        # A field's data step changes half the rows; doubled, the change on average leaves none of the estimate.
        scales = shot[0].picture.noise_scales_in(index, flows[0].shape[:2])
        filtered = collaborate(*stacks, flows, offsets.index(0), power, 2 if own.has_true_rows else 1, scales)
        if own.has_true_rows:  # they need only as much of the change as their own noise accounts for
            rows = slice(own.observation.parity, None, 2)
            filtered[rows] += np.float32(_GUESSED_ROWS_POWER / power.mean()) * (own.estimate[rows] - filtered[rows])
        return own.estimate + np.float32(self.share) * (filtered - own.estimate) if self.share < 1 else filtered


@dataclass(frozen=True)
class EitherRound:
    """Where there is time for only one: quiet or coded fields gain most from a network, all else from the filter."""

    learned: LearnedRound
    wiener: WienerRound

    @property
    def reach(self) -> int:
        """The pictures on each side that it reads."""
        return max(self.learned.reach, self.wiener.reach)

    def shots(self, moments: Iterable[Moment], workers: Workers) -> Iterator[Shot]:
        """Each moment among its neighbours, with the polished flow of the round before."""
        return _tracked(moments, partial(retrack, effort=self.wiener.effort), self.reach, workers)

    def motion(self, shot: Shot) -> dict[int, Floats]:
        """The flows from the moment at offset 0."""
        return self._chosen(shot[0]).motion(shot)

    def estimate(self, shot: Shot, motion: dict[int, Floats], index: int) -> Floats:
        """Plane `index` of the moment at offset 0."""
        return self._chosen(shot[0]).estimate(shot, motion, index)

    def _chosen(self, moment: Moment) -> LearnedRound | WienerRound:
        suited = moment.planes[0].noise.sigma < _QUIET_SIGMA or moment.picture.quantiser
        return self.learned if moment.picture.parity is not None and suited else self.wiener


Round = LearnedRound | WienerRound | EitherRound


def _tracked(moments: Iterable[Moment], step: Callable[[Shot], Moment], reach: int, workers: Workers) -> Iterator[Shot]:
    return among_neighbours(workers.map(step, among_neighbours(moments, 2)), reach)


def first_round(effort: Effort, ways: tuple[Way, ...] = ("straight",)) -> LearnedRound:
    """A round on pictures that no network has seen yet."""
    return LearnedRound(replace(effort, noisy=True), candidates.FIRST_FRAMES, candidates.FIRST_FIELDS, ways)


def improve(shot: Shot, this_round: Round, layout: Layout) -> Moment:
    """The moment at offset 0 after a round and the data step that follows it. Chroma waits for the last round."""
    moment = shot[0]
    if moment.woven and isinstance(this_round, LearnedRound) and not this_round.for_woven:
        return moment
    better = restore_luma(shot, this_round, this_round.motion(shot), layout)
    planes = [plane.improved(estimate) for plane, estimate in zip(moment.planes, better, strict=False)]
    return replace(moment, planes=(*planes, *moment.planes[len(planes) :]))


def restore_luma(shot: Shot, this_round: Round, motion: dict[int, Floats], layout: Layout) -> list[Floats]:
    """A round's estimate of luma, or of all three planes of RGB."""
    planes = enumerate(shot[0].planes[: 3 if layout.rgb else 1])
    return [plane.samples if plane.is_whole else this_round.estimate(shot, motion, index) for index, plane in planes]
