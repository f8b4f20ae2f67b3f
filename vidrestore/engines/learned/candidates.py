"""What each network is shown. A change here needs new weights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vidrestore.engines.learned.moment import Plane, Shot
from vidrestore.frames import Floats, Picture
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import polish
from vidrestore.operators.blur import smoothed
from vidrestore.operators.warp import warp
from vidrestore.terms.learned.evidence import Candidate, Evidence, SideInformation


@dataclass(frozen=True)
class View:
    """A network, and the offsets of the pictures that its candidates come from.

    `consistent` and `estimates` are those planes, moved onto the picture. `unmoved` are consistent planes as they
    stand, for titles over a moving picture. `corrected` is the picture itself, corrected where the true rows of a
    neighbouring field fall, and `rematched` is the same with a flow polished against that very field, which follows
    shake better but may be fooled by aliasing. A `guided` network also gets the picture with luma's detail added.
    A picture that a codec has marked goes to the `coded` network, where there is one.
    """

    network: str
    consistent: tuple[int, ...] = ()
    estimates: tuple[int, ...] = ()
    unmoved: tuple[int, ...] = ()
    corrected: tuple[int, ...] = ()
    rematched: tuple[int, ...] = ()
    guided: bool = False
    coded: str | None = None

    def network_for(self, picture: Picture) -> str:
        """The name of the network that restores a picture."""
        return self.coded if self.coded and picture.quantiser else self.network

    @property
    def count(self) -> int:
        """How many candidates there are."""
        return 1 + len(self._offsets) + self.guided

    @property
    def reach(self) -> int:
        """The furthest picture that it reads."""
        return max(self._offsets)

    @property
    def _offsets(self) -> tuple[int, ...]:
        return self.consistent + self.estimates + self.unmoved + self.corrected + self.rematched


_TWO, _THREE = (-1, 1, -2, 2), (-1, 1, -2, 2, -3, 3)
FIRST_FRAMES = View("first-frames", consistent=_THREE, coded="coded-frames")
FIRST_FIELDS = View("first-fields", consistent=_TWO, unmoved=(-1, 1), coded="coded-fields")
FAST_FIELDS = View("fast-fields", consistent=_TWO, unmoved=(-1, 1), coded="coded-fields")
LATER_FRAMES = View("later-frames", consistent=_THREE, estimates=_TWO, unmoved=(0,))
LATER_FIELDS = View("later-fields", estimates=_TWO, unmoved=(0, -1, 1), corrected=_THREE, rematched=(-1, 1))
CHROMA = View("chroma", consistent=_TWO, guided=True)
FAST_CHROMA = View("fast-chroma", consistent=(-1, 1), guided=True)


def gather(view: View, shot: Shot, index: int, motion: dict[int, Floats], detail: Floats | None = None) -> Evidence:
    """The evidence for plane `index` of the moment at offset 0. `motion` holds that plane's flows."""
    plane = shot[0].planes[index]
    motion = {0: flows.still(plane.estimate.shape), **motion}
    enlarged = plane.observation.scale > 1
    side_information = SideInformation(
        plane.spectrum,
        tuple(motion[offset] for offset in _present(_TWO, motion)),
        ((-1 not in shot) + (1 not in shot), (-2 not in shot) + (2 not in shot)),
        None if enlarged else plane.observation.parity,
        enlarged,
        shot[0].picture.noise_scales_in(index, motion[0].shape[:2]),
    )
    planes = {offset: moment.planes[index] for offset, moment in shot.items()}
    return Evidence(plane.estimate, list(_candidates(view, planes, motion, detail)), side_information)


def _candidates(
    view: View, planes: dict[int, Plane], motion: dict[int, Floats], detail: Floats | None
) -> Iterator[Candidate]:
    base = planes[0].estimate
    yield Candidate(smoothed(base))
    for offset in _present(view.consistent, motion):
        yield Candidate(planes[offset].consistent, motion[offset])
    for offset in _present(view.estimates, motion):
        yield Candidate(planes[offset].estimate, motion[offset])
    for offset in _present(view.unmoved, motion):
        yield Candidate(planes[offset].consistent)
    for offset in _present(view.corrected, motion):
        yield _correction(base, planes[offset], motion[offset])
    for offset in _present(view.rematched, motion):
        flow = polish(base, planes[offset].estimate, motion[offset], planes[0].spectrum.noise_sigma / 4)
        yield _correction(base, planes[offset], flow)
    if detail is not None:
        yield Candidate(detail, change=True)


def _present(offsets: tuple[int, ...], motion: dict[int, Floats]) -> list[int]:
    """Beyond the end of a shot, the picture as far away on the other side stands in, or else the picture itself."""
    return [offset if offset in motion else -offset if -offset in motion else 0 for offset in offsets]


def _correction(base: Floats, field: Plane, flow: Floats) -> Candidate:
    """The gradient of a neighbouring field's data term: only its true rows count, not the guesses between them."""
    miss, parity = warp(base, flows.invert(flow)), field.observation.parity or 0
    np.subtract(field.consistent[parity::2], miss[parity::2], out=miss[parity::2])
    miss[1 - parity :: 2] = 0
    return Candidate(miss, flow, change=True)
