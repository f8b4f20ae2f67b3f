"""Reads the closed captions that come with a frame: in a codec's user data, or drawn on line 21 above the picture."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer

from vidrestore.frames import Planes
from vidrestore.video.format import VideoFormat
from vidrestore.video.scc import PAIR_RATE, is_padding

_FIRST_FIELD = 0b100  # the low bits of a triplet's first byte: whether it is valid, and its type
_NTSC_HEIGHTS = range(480, 526)
_PICTURE_ROWS = 480
_SPARE_ROWS = 4  # searched beyond those that the picture leaves over, since a capture may start a few lines early
_MIN_LINE_21_WIDTH = 320
_MIN_LINE_21_SWING = 50  # levels; a clean signal swings by 110


@dataclass(frozen=True)
class CaptionData:
    """The byte `pairs`, in hex, that came with a stored frame: from a `row` of its picture, or else from user data.

    Of user data they are the first field's. `has_more` says that it also held the second field's, or CEA-708.
    """

    frame: int
    pairs: str
    row: int | None = None
    has_more: bool = False


def read_user_data(frame: av.VideoFrame, number: int) -> CaptionData | None:
    """Return the captions in a decoded frame's user data, unless it has none or only padding.

    It avoids `frame.side_data`, which ties the frame into a cycle that only the garbage collector frees.
    """
    data: Any = SideDataContainer(frame).get("A53_CC")  # type: ignore[call-arg]
    return None if data is None else parse_triplets(bytes(data), number)


def parse_triplets(data: bytes, number: int) -> CaptionData | None:
    """Return the captions of frame `number` from ATSC A/53's triplets, or None if they are all padding."""
    triplets = [(data[at] & 0b111, data[at + 1 : at + 3]) for at in range(0, len(data) - 2, 3)]
    used = {kind for kind, pair in triplets if kind >= _FIRST_FIELD and not is_padding(pair)}
    pairs = b"".join(pair for kind, pair in triplets if kind == _FIRST_FIELD)
    return CaptionData(number, pairs.hex(), has_more=bool(used - {_FIRST_FIELD})) if used else None


class Line21Reader:
    """Decodes the top rows of NTSC frames with libav's `readeia608`. In any other format it finds nothing."""

    def __init__(self, format: VideoFormat) -> None:
        is_ntsc = format.rate == PAIR_RATE and format.height in _NTSC_HEIGHTS and format.width >= _MIN_LINE_21_WIDTH
        self._rows = format.height - _PICTURE_ROWS + _SPARE_ROWS if is_ntsc else 0
        self._unit = format.layout.unit
        self._graph = av.filter.Graph()
        if self._rows:
            entry = self._graph.add_buffer(width=format.width, height=self._rows, format="gray", time_base=Fraction(1))
            decoder = self._graph.add("readeia608", f"scan_max={self._rows - 1}")
            self._graph.link_nodes(entry, decoder, self._graph.add("buffersink")).configure()

    def read_rows(self, frame: Planes, number: int) -> list[CaptionData]:
        """Return the pair of each row that holds one other than padding."""
        top = (frame[0][: self._rows] // self._unit).astype(np.uint8)
        if not self._rows or np.ptp(top) < _MIN_LINE_21_SWING:
            return []
        self._graph.push(av.VideoFrame.from_ndarray(top, format="gray"))
        found = self._graph.pull().metadata
        names = (key.removesuffix("cc") for key in found if key.endswith(".cc"))
        rows = ((int(found[f"{name}line"]), int(found[f"{name}cc"], 16).to_bytes(2, "big")) for name in names)
        return [CaptionData(number, pair.hex(), row) for row, pair in sorted(rows) if not is_padding(pair)]
