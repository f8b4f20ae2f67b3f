"""The flows from a picture to its neighbours, from one search a picture.

Fields are compared only with fields of their own parity. Between the others, fine horizontal lines alias into motion
that is not there, even after a first round.
"""

import math
from dataclasses import dataclass, replace

from vidrestore.engines.learned.moment import Moment, Shot
from vidrestore.frames import Floats
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import polish, sharpen


@dataclass(frozen=True)
class Effort:
    """How hard a round looks for motion.

    The search runs on thumbnails of at most `search_pixels`, and its result is refined on copies of at most
    `most_pixels`. `distances` are those that `sharpen` tries. Each flow to a neighbour then gets `polishes` steps of
    its own. `noisy` says that no network has run yet.
    """

    search_pixels: int = 40_000
    most_pixels: float = math.inf
    stride: int = 4
    distances: tuple[int, ...] = ()
    polishes: int = 0
    noisy: bool = False


def track(shot: Shot, effort: Effort) -> Moment:
    """The moment at offset 0, with its flows to and from the next that it can be compared with."""
    moment, span = shot[0], _span(shot[0])
    if span not in shot:
        return replace(moment, ahead=None, back=None)
    guide, other, sigma = moment.guide, shot[span].guide, _noise_sigma(moment, effort)
    while guide.size > effort.most_pixels:
        guide, other, sigma = flows.halved(guide), flows.halved(other), sigma / 2
    shrink = 2 ** max(0, math.ceil(math.log2(guide.size / effort.search_pixels) / 2))
    ahead = flows.search(flows.thumbnail(guide, shrink), flows.thumbnail(other, shrink), guide.shape, effort.stride)
    ahead = polish(guide, other, ahead, sigma)
    if effort.distances:
        ahead = polish(guide, other, sharpen(guide, other, ahead, effort.distances), sigma)
    ahead, back = (flows.enlarged(flow, guide.shape, moment.guide.shape) for flow in (ahead, flows.invert(ahead)))
    return replace(moment, ahead=ahead, back=back)


def retrack(shot: Shot, effort: Effort) -> Moment:
    """The moment at offset 0, with the flows of the round before polished on its results.

    Flow that was measured on noisy pictures lines up some of their noise, which a filter then takes for picture.
    """
    moment, span = shot[0], _span(shot[0])
    if span not in shot or moment.ahead is None:
        return moment
    ahead = polish(moment.guide, shot[span].guide, moment.ahead, _noise_sigma(moment, effort))
    return replace(moment, ahead=ahead, back=flows.invert(ahead))


def flows_around(shot: Shot, effort: Effort, reach: int) -> dict[int, Floats]:
    """The flow from offset 0 to every moment of the shot within `reach`."""
    span = _span(shot[0])
    found = _to_adjacent_fields(shot) if span == 2 else {}
    for side in (-1, 1):
        for offset in range(side * span, side * (reach + 1), side):
            if offset not in shot:
                break
            nearer = offset - side * span
            step = shot[nearer].ahead if side > 0 else shot[offset].back
            assert step is not None
            found[offset] = flows.compose(found[nearer], step) if nearer else step
            for _ in range(0 if offset % span else effort.polishes):
                found[offset] = polish(shot[0].guide, shot[offset].guide, found[offset], _noise_sigma(shot[0], effort))
    return found


def _to_adjacent_fields(shot: Shot) -> dict[int, Floats]:
    """The path through the fields two before and two after is taken as a parabola."""
    after, before = shot[0].ahead, shot[-2].back if -2 in shot else None
    if after is None:
        after = flows.still(shot[0].guide.shape) if before is None else -before
    if before is None:
        before = -after
    both = {-1: (3 * before - after) / 8, 1: (3 * after - before) / 8}
    return {offset: flow for offset, flow in both.items() if offset in shot}


def _span(moment: Moment) -> int:
    return 1 if moment.picture.parity is None else 2


def _noise_sigma(moment: Moment, effort: Effort) -> float:
    """What is left of the noise in the guide."""
    return moment.planes[0].spectrum.noise_sigma * (1 if effort.noisy else 0.25)
