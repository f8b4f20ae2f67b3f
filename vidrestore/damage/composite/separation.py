"""Tell colour from luma's detail in a rejoined signal.

On the carrier, colour is steady from line to line and follows the motion from field to field. Luma's detail turns
with the subcarrier's phase. A small network weighs, block by block, the lines and the fields that cancel it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from vidrestore.damage.composite.rejoining import STEP, Signal
from vidrestore.damage.composite.subcarrier import Complexes, Standard
from vidrestore.frames import Floats, Noise
from vidrestore.motion import flow as flows
from vidrestore.networks.evidence import Candidate, Evidence, SideInformation
from vidrestore.operators.blur import smooth_plane
from vidrestore.operators.observation import Observation
from vidrestore.operators.warp import BLOCK
from vidrestore.terms.exact import summarise_data_step

CANDIDATES = 12  # estimates of colour that the network weighs
_OFFSETS = (-1, 1, -2, 2)  # of the neighbouring fields
_FLOW_STRIDE = 7  # pixels between patches


@dataclass(frozen=True)
class Mixture:
    """A field's U and V with luma's detail still in them, at every STEP, and padded to whole blocks.

    `combed` are the same after a line comb, and `guide` is luma on the same grid.
    """

    signal: Signal
    parity: int
    colour: Complexes
    raw: tuple[Floats, ...]
    combed: tuple[Floats, ...]
    guide: Floats
    thumbnail: np.ndarray


def name_network(standard: Standard) -> str:
    """Return the name of a standard's weights."""
    return f"composite-{standard.name.lower()}"


def build_mixture(signal: Signal, luma: Floats, parity: int) -> Mixture:
    """Return what the network reads of one field."""
    colour = _pad_to_blocks(signal.extract_colour())
    raw = tuple(map(np.ascontiguousarray, signal.lock.unpack_colour(colour)))
    taps = np.array([1, 2, 2, 2, 1] if signal.lock.switch else [2, 4, 2], np.float32)[:, None] / 8
    combed = tuple(np.asarray(cv2.filter2D(plane, -1, taps), np.float32) for plane in raw)
    low = cv2.sepFilter2D(signal.band.pad_rows(luma), -1, np.array([1, 2, 3, 4, 3, 2, 1]) / 16, np.ones(1))
    guide = np.ascontiguousarray(_pad_to_blocks(low[:, ::STEP]))
    small = cv2.resize(guide, (guide.shape[1], len(guide) // 2), interpolation=cv2.INTER_AREA)
    return Mixture(signal, parity, colour, raw, combed, guide, flows.make_thumbnail(np.asarray(small, np.float32), 1))


def estimate_flow(field: Mixture, other: Mixture) -> Floats:
    """Return the flow from a field to the next one of the same parity."""
    return flows.search(field.thumbnail, other.thumbnail, field.guide.shape, stride=_FLOW_STRIDE)


def build_evidence(near: Mapping[int, Mixture], ahead: Floats | None, behind: Floats | None) -> Iterator[Evidence]:
    """Yield the evidence for U and for V of the field at offset 0, given the flows from it and from the field at -2."""
    own = near[0]
    motion = {0: flows.make_zero_flow(own.guide.shape)}
    for side, flow in ((1, ahead), (-1, None if behind is None else flows.invert(behind))):
        if flow is not None:
            motion[2 * side] = flow
            if side in near:  # its lines lie between this field's
                motion[side] = (flow / 2 + (0, own.parity - 0.5)).astype(np.float32)
    present = [offset if offset in motion else -offset if -offset in motion else 0 for offset in _OFFSETS]
    lacking = (-1 not in motion) + (1 not in motion), (-2 not in motion) + (2 not in motion)
    data_step = summarise_data_step(Observation(own.guide.shape, None, 1, None), 1.0, Noise(0.0))
    side_information = SideInformation(data_step, tuple(motion[offset] for offset in present), lacking, None, False)
    detail = own.guide - smooth_plane(own.guide)
    for index, (across, sideband) in enumerate(zip(_comb_across_lines(own), _subtract_sidebands(own), strict=True)):
        base, raw = own.combed[index], own.raw[index]
        candidates = [
            Candidate(smooth_plane(base)),
            Candidate(raw),
            *(Candidate(np.roll(raw, lines, axis=0)) for lines in (-1, 1)),
            Candidate(across),
            Candidate(sideband, change=True),
            Candidate(detail, change=True),
            Candidate(np.asarray(cv2.blur(base, (1, 5)), np.float32)),
            *(Candidate(near[offset].combed[index], motion[offset]) for offset in present[:2]),
            *(Candidate(near[offset].raw[index], motion[offset]) for offset in present[2:]),
        ]
        yield Evidence(base, candidates, side_information)


def separate_colour(near: Mapping[int, Mixture], ahead: Floats | None, behind: Floats | None) -> Complexes:
    """Return the true colour of the field at offset 0."""
    from vidrestore.networks.inference import apply_network  # its runtime is slow to load

    signal = near[0].signal
    name = name_network(signal.lock.standard)
    u, v = (apply_network(name, evidence)[: len(signal.luma)] for evidence in build_evidence(near, ahead, behind))
    return signal.lock.pack_colour(u, v)


def _comb_across_lines(field: Mixture) -> tuple[Floats, ...]:
    """Return PAL's U and V less the luma of the adjacent lines, whose colour cancels; NTSC's from two lines away."""
    lock = field.signal.lock
    if not lock.switch:
        taps = np.array([[0.5], [0], [0], [0], [0.5]], np.float32)
        return tuple(np.asarray(cv2.filter2D(plane, -1, taps), np.float32) for plane in field.raw)
    phases = lock.compute_line_phases(np.arange(len(field.colour)))
    luma = cv2.filter2D((field.colour * phases).view(np.float32), -1, np.array([[0.5], [0], [0.5]], np.float32))
    return tuple(map(np.ascontiguousarray, lock.unpack_colour(field.colour - luma.view(np.complex64) * phases.conj())))


def _subtract_sidebands(field: Mixture) -> tuple[Floats, ...]:
    """Return the upper sideband less the lower. Colour is as strong in both, and luma is stronger in the lower."""
    turned = cv2.filter2D(field.colour.view(np.float32), -1, np.array([[-0.5, 0, 0, 0, 0.5]], np.float32))
    return tuple(
        map(np.ascontiguousarray, field.signal.lock.unpack_colour(turned.view(np.complex64) * np.complex64(-1j)))
    )


def _pad_to_blocks(plane: np.ndarray) -> np.ndarray:
    """Return a plane padded to whole blocks of rows, from lines on which colour is the same in both standards."""
    rows = np.arange(len(plane) + -len(plane) % BLOCK)
    return plane if len(rows) == len(plane) else plane[np.where(rows < len(plane), rows, rows - BLOCK)]
