"""The inputs of each of the presets' networks: which neighbouring pictures it sees, and how they are aligned.

A candidate is another estimate of the picture, such as a motion-compensated neighbour, that a network may blend in.
A change here needs new weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vidrestore.engines.learned.state import PlaneState, Shot
from vidrestore.engines.learned.tracking import RESIDUAL_NOISE_SHARE
from vidrestore.frames import Floats, Picture
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import refine_subpixel
from vidrestore.networks.evidence import Candidate, Evidence, SideInformation
from vidrestore.operators.blur import smooth_plane
from vidrestore.operators.warp import warp


@dataclass(frozen=True)
class NetworkInputs:
    """A network's name, and the offsets in time of the pictures that its candidates come from.

    - `consistent`, `estimates`: those planes of `PlaneState`, motion-compensated.
    - `unmoved`: consistent planes as they stand, for titles over a moving picture.
    - `corrected`: the picture itself, corrected where the true rows of a neighbouring field fall.
    - `rematched`: the same with a flow refined against that very field, which follows shake better but may be fooled
      by aliasing.

    A `guided` network also gets the picture with luma's detail added. A picture with compression artefacts goes to the
    `coded` network, where there is one.
    """

    network: str
    consistent: tuple[int, ...] = ()
    estimates: tuple[int, ...] = ()
    unmoved: tuple[int, ...] = ()
    corrected: tuple[int, ...] = ()
    rematched: tuple[int, ...] = ()
    guided: bool = False
    coded: str | None = None

    def choose_network(self, picture: Picture) -> str:
        """Return the name of the network that restores a picture."""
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


_TWO_EACH_SIDE = (-1, 1, -2, 2)
_THREE_EACH_SIDE = (-1, 1, -2, 2, -3, 3)
FIRST_FRAMES = NetworkInputs("first-frames", consistent=_THREE_EACH_SIDE, coded="coded-frames")
FIRST_FIELDS = NetworkInputs("first-fields", consistent=_TWO_EACH_SIDE, unmoved=(-1, 1), coded="coded-fields")
FAST_FIELDS = NetworkInputs("fast-fields", consistent=_TWO_EACH_SIDE, unmoved=(-1, 1), coded="coded-fields")
LATER_FRAMES = NetworkInputs("later-frames", consistent=_THREE_EACH_SIDE, estimates=_TWO_EACH_SIDE, unmoved=(0,))
LATER_FIELDS = NetworkInputs(
    "later-fields", estimates=_TWO_EACH_SIDE, unmoved=(0, -1, 1), corrected=_THREE_EACH_SIDE, rematched=(-1, 1)
)
CHROMA = NetworkInputs("chroma", consistent=_TWO_EACH_SIDE, guided=True)
FAST_CHROMA = NetworkInputs("fast-chroma", consistent=(-1, 1), guided=True)


def gather_evidence(
    inputs: NetworkInputs, shot: Shot, index: int, motion: dict[int, Floats], detail: Floats | None = None
) -> Evidence:
    """Return the evidence for plane `index` of the picture at offset 0. `motion` holds that plane's flows."""
    plane = shot[0].planes[index]
    motion = {0: flows.make_zero_flow(plane.estimate.shape), **motion}
    enlarged = plane.observation.scale > 1
    side_information = SideInformation(
        plane.spectrum,
        tuple(motion[offset] for offset in _substitute_absent_offsets(_TWO_EACH_SIDE, motion)),
        ((-1 not in shot) + (1 not in shot), (-2 not in shot) + (2 not in shot)),
        None if enlarged else plane.observation.parity,
        enlarged,
        shot[0].picture.resample_noise_scales(index, motion[0].shape[:2]),
    )
    planes = {offset: state.planes[index] for offset, state in shot.items()}
    return Evidence(plane.estimate, list(_make_candidates(inputs, planes, motion, detail)), side_information)


def _make_candidates(
    inputs: NetworkInputs, planes: dict[int, PlaneState], motion: dict[int, Floats], detail: Floats | None
) -> Iterator[Candidate]:
    base = planes[0].estimate
    yield Candidate(smooth_plane(base))
    for offset in _substitute_absent_offsets(inputs.consistent, motion):
        yield Candidate(planes[offset].consistent, motion[offset])
    for offset in _substitute_absent_offsets(inputs.estimates, motion):
        yield Candidate(planes[offset].estimate, motion[offset])
    for offset in _substitute_absent_offsets(inputs.unmoved, motion):
        yield Candidate(planes[offset].consistent)
    for offset in _substitute_absent_offsets(inputs.corrected, motion):
        yield _correct_from_field(base, planes[offset], motion[offset])
    for offset in _substitute_absent_offsets(inputs.rematched, motion):
        flow = refine_subpixel(
            base, planes[offset].estimate, motion[offset], planes[0].spectrum.noise_sigma * RESIDUAL_NOISE_SHARE
        )
        yield _correct_from_field(base, planes[offset], flow)
    if detail is not None:
        yield Candidate(detail, change=True)


def _substitute_absent_offsets(offsets: tuple[int, ...], motion: dict[int, Floats]) -> list[int]:
    """Replace each offset beyond the end of the shot by its opposite, or else by 0."""
    return [offset if offset in motion else -offset if -offset in motion else 0 for offset in offsets]


def _correct_from_field(base: Floats, field: PlaneState, flow: Floats) -> Candidate:
    """Return the gradient of a neighbouring field's data term, as a change to the base.

    Only the field's true rows count, not the interpolated ones between them.
    """
    residual, parity = warp(base, flows.invert(flow)), field.observation.parity or 0
    np.subtract(field.consistent[parity::2], residual[parity::2], out=residual[parity::2])
    residual[1 - parity :: 2] = 0
    return Candidate(residual, flow, change=True)
