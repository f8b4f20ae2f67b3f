"""What each network is shown. A change here needs new weights."""

from dataclasses import dataclass

import cv2
import numpy as np

from vidrestore.frames import Floats
from vidrestore.motion import flow as flows
from vidrestore.motion.refine import polish
from vidrestore.operators.warp import warp
from vidrestore.tasks.learned.tracking import Shot
from vidrestore.terms.learned.evidence import Evidence

_SMOOTHING = (7, 7)


@dataclass(frozen=True)
class View:
    """A network, and the offsets of the pictures that its candidates come from.

    `consistent` and `estimates` are those planes, moved onto the picture. `unmoved` are consistent planes as they
    stand, for titles over a moving picture. `corrected` is the picture itself, corrected where the true rows of a
    neighbouring field fall, and `rematched` is the same with a flow polished against that very field, which follows
    shake better but may be fooled by aliasing. A `guided` network also gets the picture with luma's detail added.
    """

    network: str
    consistent: tuple[int, ...] = ()
    estimates: tuple[int, ...] = ()
    unmoved: tuple[int, ...] = ()
    corrected: tuple[int, ...] = ()
    rematched: tuple[int, ...] = ()
    guided: bool = False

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
FIRST_FRAMES = View("first-frames", consistent=_THREE)
FIRST_FIELDS = View("first-fields", consistent=_TWO, unmoved=(-1, 1))
LATER_FRAMES = View("later-frames", consistent=_THREE, estimates=_TWO, unmoved=(0,))
LATER_FIELDS = View("later-fields", estimates=_TWO, unmoved=(0, -1, 1), corrected=_THREE, rematched=(-1, 1))
CHROMA = View("chroma", consistent=_TWO, guided=True)


def gather(view: View, shot: Shot, index: int, motion: dict[int, Floats], luma: Floats | None = None) -> Evidence:
    """The evidence for plane `index` of the moment at offset 0. `motion` holds that plane's flows."""
    plane = shot[0].planes[index]
    base = plane.estimate
    motion = {0: flows.still(base.shape), **motion}
    candidates = np.empty((view.count, *base.shape), np.float32)
    slots = iter(candidates)
    cv2.blur(base, _SMOOTHING, next(slots))
    for offset in _present(view.consistent, motion):
        warp(shot[offset].planes[index].consistent, motion[offset], next(slots))
    for offset in _present(view.estimates, motion):
        warp(shot[offset].planes[index].estimate, motion[offset], next(slots))
    for offset in _present(view.unmoved, motion):
        next(slots)[:] = shot[offset].planes[index].consistent
    for offset in _present(view.corrected, motion):
        other = shot[offset].planes[index]
        _correct(base, other.consistent, other.observation.parity or 0, motion[offset], next(slots))
    for offset in _present(view.rematched, motion):
        other = shot[offset].planes[index]
        flow = polish(base, other.estimate, motion[offset], plane.spectrum.noise_sigma / 4)
        _correct(base, other.consistent, other.observation.parity or 0, flow, next(slots))
    if luma is not None:
        np.add(base, luma - cv2.blur(luma, _SMOOTHING), out=next(slots))
    before, after, earlier, later = (motion[offset] for offset in _present(_TWO, motion))
    lacking = ((-1 not in shot) + (1 not in shot), (-2 not in shot) + (2 not in shot))
    enlarged = plane.observation.scale > 1
    observed = None if enlarged else plane.observation.parity
    return Evidence(base, candidates, (before, after, earlier, later), plane.spectrum, observed, lacking, enlarged)


def _present(offsets: tuple[int, ...], motion: dict[int, Floats]) -> list[int]:
    """Beyond the end of a shot, the picture as far away on the other side stands in, or else the picture itself."""
    return [offset if offset in motion else -offset if -offset in motion else 0 for offset in offsets]


def _correct(base: Floats, field: Floats, parity: int, flow: Floats, out: Floats) -> None:
    """The gradient of a neighbouring field's data term: only its true rows count, not the guesses between them."""
    miss = warp(base, flows.invert(flow))
    np.subtract(field[parity::2], miss[parity::2], out=miss[parity::2])
    miss[1 - parity :: 2] = 0
    warp(miss, flow, out)
    out += base
