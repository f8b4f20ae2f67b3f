"""The values that every layer passes around: planes, their layout, and what was seen at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Planes = tuple[NDArray[Any], ...]
"""One frame: Y (grey), Y U V, or G B R. Stored planes are uint8 or uint16; working planes are float32 levels."""
Mask = NDArray[np.bool_]
FieldOrder = Literal["tff", "bff", "progressive"]
Sides = tuple[int, int, int, int]
"""Luma samples at the top, the bottom, the left and the right."""
_SCALAR_LENGTH = 4  # OpenCV takes an array that is no longer for one pixel's channels


class Coding(NamedTuple):
    """What a lossy stream says of one frame: its codec, whether it is a key frame, and its mean quantiser.

    The quantiser is on the codec's own scale, and None where the stream does not give it.
    """

    codec: str
    key: bool
    quantiser: float | None


@dataclass(frozen=True)
class LostBlocks:
    """The `count` of blocks in a DV frame that the deck could not read, and the `cells` that they cover.

    A cell is `CELL` luma (rows, columns). In a `concealed` one the deck has put other picture; the rest hold rubbish.
    """

    count: int
    cells: Mask
    concealed: Mask
    CELL = (8, 16)

    @classmethod
    def enlarge_cells(cls, cells: Mask, shape: tuple[int, ...]) -> Mask:
        """Return a mask of cells as one of luma samples."""
        return cells.repeat(cls.CELL[1], axis=1).repeat(cls.CELL[0], axis=0)[: shape[0], : shape[1]]


class CodedPlanes(tuple[NDArray[Any], ...]):
    """A stored frame that carries its coding and its lost blocks with it, also from rank to rank."""

    coding: Coding
    lost: LostBlocks | None = None


class MergedPlanes(CodedPlanes):
    """A frame made from several captures, with what their differences showed.

    `jitter` has the two variances that `damage/jitter/known.py` describes, for each field that was merged. `dropouts`
    counts those that only some of the captures had, and that are gone.
    """

    jitter: tuple[tuple[float, float] | None, ...] = ()
    dropouts: int = 0


class Run(NamedTuple):
    """Consecutive frames, and the number of the first, which is approximate in a large broadcast stream."""

    first: int
    frames: list[Planes]


@dataclass(frozen=True)
class Layout:
    """How a frame's samples are stored. A chroma sample covers `chroma_step` luma (rows, columns)."""

    depth: int = 8
    chroma_step: tuple[int, int] = (1, 1)
    rgb: bool = False

    @property
    def unit(self) -> int:
        """The code values in one 8-bit level."""
        return 1 << (self.depth - 8)

    @property
    def peak(self) -> float:
        """The largest code value, in levels."""
        return ((1 << self.depth) - 1) / self.unit

    @property
    def plane_names(self) -> str:
        """One letter for each plane, in the stored order."""
        return "GBR" if self.rgb else "YUV"

    def step(self, plane: int) -> tuple[int, int]:
        """Return the luma (rows, columns) under one sample of a plane."""
        return self.chroma_step if plane else (1, 1)

    def to_levels(self, stored: NDArray[Any]) -> Floats:
        """Return stored samples as float32 8-bit levels. The scale is a power of two, so nothing is rounded."""
        levels = stored.astype(np.float32)
        if self.unit != 1:
            levels *= np.float32(1 / self.unit)
        return levels

    def to_stored(self, levels: Floats) -> NDArray[Any]:
        """Return levels as the nearest code values."""
        if levels.ndim == 2 and levels.dtype == np.float32 and self.depth == 8 and min(levels.shape) > _SCALAR_LENGTH:
            import cv2  # slow to load, and four times as quick here

            return cv2.add(levels, 0.0, dtype=cv2.CV_8U)  # type: ignore[call-overload,no-any-return]
        codes = np.rint(levels * np.float32(self.unit) if self.unit != 1 else levels)
        np.clip(codes, 0, (1 << self.depth) - 1, out=codes)
        return codes.astype(np.uint8 if self.depth == 8 else np.uint16)


@dataclass(frozen=True)
class Noise:
    """One plane's noise: its standard deviation in 8-bit levels, and its spectrum as three correlations.

    `across` and `across2` are with the samples one and two along the row; `down` is with the next observed row.
    """

    sigma: float
    across: float = 0.0
    across2: float = 0.0
    down: float = 0.0


class DeckInverse(NamedTuple):
    """What undoes a tape deck: centred taps along the rows, and the levels at which it clips. See `operators/deck.py`.

    `linear` gives what is added to the picture at every contrast. `detail` is the high-pass whose output is limited.
    `by_contrast` has a row for each of those limits, and a last one for clipped samples.
    """

    linear: Floats
    detail: Floats
    by_contrast: Floats
    black: float
    white: float


class PackedMask(NamedTuple):
    """A mask of some `width` as eight flags to a byte. A stream holds over a hundred pictures at a time."""

    bits: NDArray[np.uint8]
    width: int

    @classmethod
    def pack(cls, mask: Mask) -> "PackedMask":
        return cls(np.packbits(mask, axis=1), mask.shape[1])

    def unpack(self) -> Mask:
        return np.unpackbits(self.bits, axis=1, count=self.width).view(bool)


class Field(NamedTuple):
    """One field time, the stored frame that holds it, as it was read, and the parity of its rows.

    A transfer may have mixed a `blend` of the next picture into it or, if that is negative, of the one before.
    """

    time: int
    frame: Planes
    parity: int
    blend: float = 0.0


@dataclass(frozen=True)
class Picture:
    """What was observed of one moment: a whole frame, or one field.

    `planes` are stored planes of full frame size. With a `parity`, only the rows `parity::2` of each plane belong to
    this moment. `fields` are the field times that show it, counted from the file's start (stored frame n holds times
    2n and 2n + 1): one for a video field, two for a progressive frame, and any number for a film frame. `sources`
    are those fields as they were stored. `cut` says that the picture before this one belongs to another shot. A
    `repeat` comes from a woven frame that is only the one before it, stored again.

    The stages of the stream fill in the rest, with one entry a plane where there is any:

    - `noise` is what the engines remove. Where it is uneven, `noise_scales` multiply its sigma in each 4x4 block.
    - `missing` marks samples that were lost. They hold a guess to start from, and are no measurement. A stage adds
      to them with `mark_missing`, and reads them with `get_missing`.
    - `kernels` stand in for the problem's, where the blur changes along a file.
    - `deck` is undone on luma after the engine, which is then given no kernel for it.
    - `quantiser` is the step, in levels, to which a lossy codec rounded the picture; 0 if that left no mark.
    - `repaired` holds, by the kind's name, a few figures on what a repair did. The first says how bad the damage was.
    """

    planes: Planes
    fields: range
    parity: int | None = None
    cut: bool = False
    noise: tuple[Noise, ...] = ()
    sources: tuple[Field, ...] = ()
    missing: tuple[PackedMask | None, ...] = ()
    kernels: tuple[Floats | None, ...] = ()
    quantiser: float = 0.0
    repaired: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    repeat: bool = False
    noise_scales: tuple[Floats | None, ...] = ()
    deck: DeckInverse | None = None

    @property
    def scan(self) -> str:
        """How it lies in the stored frames: tff, bff, progressive or telecine."""
        if self.parity is not None:
            return "tff" if self.parity == self.fields.start % 2 else "bff"
        return "progressive" if len(self.fields) == 2 and self.fields.start % 2 == 0 else "telecine"

    @property
    def is_rebuilt(self) -> bool:
        """Whether all of it was lost, so that it is only a guess from its neighbours."""
        packed = self.missing[0] if self.missing else None
        return packed is not None and bool(packed.bits[:, 0].all() and packed.unpack().all())

    def resample_noise_scales(self, plane: int, shape: tuple[int, ...]) -> Floats | None:
        """Return the factors on a plane's sigma, on a grid of this shape, if its noise is uneven."""
        if not self.noise_scales or (scales := self.noise_scales[plane]) is None:
            return None
        rows, columns = (np.arange(new) * old // new for new, old in zip(shape, scales.shape, strict=True))
        return scales if scales.shape == shape else scales[np.ix_(rows, columns)]

    def get_missing(self, plane: int) -> Mask | None:
        """Return the lost samples of a plane, at full frame size, if it has any."""
        packed = self.missing[plane] if self.missing else None
        return packed.unpack() if packed else None

    def mark_missing(self, masks: Mapping[int, Mask]) -> "Picture":
        """Return the picture with more samples marked as lost. Those that earlier stages marked stay so.

        `masks` are by plane, at full frame size.
        """
        missing = list(self.missing or [None] * len(self.planes))
        for plane, mask in masks.items():
            earlier = self.get_missing(plane)
            missing[plane] = PackedMask.pack(mask if earlier is None else earlier | mask)
        return replace(self, missing=tuple(missing))


def wrap_frame(frame: Planes, number: int) -> Picture:
    """Return a stored frame as a picture, before its scan is known."""
    times = range(2 * number, 2 * number + 2)
    return Picture(frame, times, sources=tuple(Field(time, frame, time % 2) for time in times))
