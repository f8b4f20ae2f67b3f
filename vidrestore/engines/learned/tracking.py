"""Optical flow from a picture to its neighbours: one search for each picture, chained to reach the further ones.

A flow is (block rows, block columns, 2): pixels across and down for each 4x4 block. Fields are compared only with
fields of their own parity. Between the others, fine horizontal lines alias into motion that is not there, even after
a first round.
"""

import math
from dataclasses import dataclass, replace

from vidrestore.engines.learned.state import PictureState, Shot
from vidrestore.frames import Floats
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import refine_subpixel, sharpen_motion_edges

RESIDUAL_NOISE_SHARE = 0.25
"""The share of the noise's sigma that is taken to be left after a network."""


@dataclass(frozen=True)
class MotionSettings:
    """How thoroughly a round estimates motion.

    The search runs on thumbnails of at most `search_pixels`, and its result is refined on copies of at most
    `max_pixels`. At motion boundaries, a block tries the vectors of the blocks at `distances`. Each flow to a neighbour
    then gets `refinements` steps of its own. `noisy` says that no network has run yet.
    """

    search_pixels: int = 40_000
    max_pixels: float = math.inf
    stride: int = 4
    distances: tuple[int, ...] = ()
    refinements: int = 0
    noisy: bool = False


def measure_flow(shot: Shot, settings: MotionSettings) -> PictureState:
    """Return the picture at offset 0, with its flows to and from the next that it can be compared with."""
    state, span = shot[0], _choose_span(shot[0])
    if span not in shot:
        return replace(state, forward_flow=None, backward_flow=None)
    guide, other, sigma = state.motion_plane, shot[span].motion_plane, _estimate_residual_sigma(state, settings)
    while guide.size > settings.max_pixels:
        guide, other, sigma = flows.halve_plane(guide), flows.halve_plane(other), sigma / 2
    shrink = 2 ** max(0, math.ceil(math.log2(guide.size / settings.search_pixels) / 2))
    forward = flows.search(
        flows.make_thumbnail(guide, shrink), flows.make_thumbnail(other, shrink), guide.shape, settings.stride
    )
    forward = refine_subpixel(guide, other, forward, sigma)
    if settings.distances:
        forward = refine_subpixel(guide, other, sharpen_motion_edges(guide, other, forward, settings.distances), sigma)
    forward, backward = (
        flows.enlarge_flow(flow, guide.shape, state.motion_plane.shape) for flow in (forward, flows.invert(forward))
    )
    return replace(state, forward_flow=forward, backward_flow=backward)


def refine_flow(shot: Shot, settings: MotionSettings) -> PictureState:
    """Return the picture at offset 0, with the flows of the round before refined on its results.

    Flow that was measured on noisy pictures lines up some of their noise, which a filter then takes for picture.
    """
    state, span = shot[0], _choose_span(shot[0])
    if span not in shot or state.forward_flow is None:
        return state
    forward = refine_subpixel(
        state.motion_plane, shot[span].motion_plane, state.forward_flow, _estimate_residual_sigma(state, settings)
    )
    return replace(state, forward_flow=forward, backward_flow=flows.invert(forward))


def compose_flows(shot: Shot, settings: MotionSettings, reach: int) -> dict[int, Floats]:
    """Return the flow from offset 0 to each picture of the shot within `reach`, by offset."""
    span = _choose_span(shot[0])
    by_offset = _interpolate_adjacent_flows(shot) if span == 2 else {}
    for side in (-1, 1):
        for offset in range(side * span, side * (reach + 1), side):
            if offset not in shot:
                break
            nearer = offset - side * span
            step = shot[nearer].forward_flow if side > 0 else shot[offset].backward_flow
            assert step is not None
            by_offset[offset] = flows.compose(by_offset[nearer], step) if nearer else step
            for _ in range(0 if offset % span else settings.refinements):
                by_offset[offset] = refine_subpixel(
                    shot[0].motion_plane,
                    shot[offset].motion_plane,
                    by_offset[offset],
                    _estimate_residual_sigma(shot[0], settings),
                )
    return by_offset


def _interpolate_adjacent_flows(shot: Shot) -> dict[int, Floats]:
    """Return the flows to offsets -1 and 1, on a parabola through the fields two before and two after."""
    after, before = shot[0].forward_flow, shot[-2].backward_flow if -2 in shot else None
    if after is None:
        after = flows.make_zero_flow(shot[0].motion_plane.shape) if before is None else -before
    if before is None:
        before = -after
    both = {-1: (3 * before - after) / 8, 1: (3 * after - before) / 8}
    return {offset: flow for offset, flow in both.items() if offset in shot}


def _choose_span(state: PictureState) -> int:
    """Return the offset of the next picture with the same rows."""
    return 1 if state.picture.parity is None else 2


def _estimate_residual_sigma(state: PictureState, settings: MotionSettings) -> float:
    """Return the noise, in levels, that is left in the plane that motion is measured on."""
    return state.planes[0].spectrum.noise_sigma * (1 if settings.noisy else RESIDUAL_NOISE_SHARE)
