"""A picture as libav decodes it, and its conversion to NumPy planes with no change of value."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer

from vidrestore.frames import CodedPlanes, Coding, Layout, LostBlocks, Planes
from vidrestore.video.format import CHROMA_NAMES, VideoFormat, name_planar_format

_PLANAR = re.compile(r"(yuv[ja]?4\d\dp|gray|gbra?p)(\d+le)?")
_DEPTHS = (8, 9, 10, 12, 14, 16)
_UNKNOWN_MATRIX = 2  # in ITU-T H.273
_H264_QP_PER_BIT = 6  # libav adds this to the quantiser for each bit over 8
_QUANTISER_BLOCK_STRIDE = 7  # where there is no map of quantisers, one block in this many is read


@dataclass(frozen=True)
class DecodedPicture:
    """A picture, its time in seconds on the file's clock, and the errors that the decoder met on the way to it."""

    frame: av.VideoFrame
    time: Fraction
    errors: int = 0
    aspect: Fraction | None = None
    codec: str = ""
    lost: LostBlocks | None = None

    def has_format(self, format: VideoFormat) -> bool:
        """Whether the picture has this format's size, depth and chroma sampling."""
        frame = self.frame
        own = frame.width, frame.height, *find_layout(frame.format.name)
        return own == (format.width, format.height, format.layout, format.grey)

    def copy_planes(self, format: VideoFormat) -> Planes:
        """Return a copy of each plane, as (rows, columns) of uint8 or uint16. Packed formats are unpacked."""
        frame = self.frame
        if not _PLANAR.fullmatch(frame.format.name):
            frame = _unpack(frame, name_planar_format(format.layout, format.grey))
        dtype = np.dtype(np.uint8 if format.layout.depth == 8 else "<u2")
        planes = CodedPlanes(
            _view_as_rows(plane, dtype)[:rows, :columns].copy()
            for plane, (rows, columns) in zip(frame.planes, format.plane_shapes, strict=False)
        )
        quantiser = read_quantiser(self.frame)
        if quantiser is not None and self.codec == "h264":
            quantiser -= _H264_QP_PER_BIT * (format.layout.depth - 8)
        planes.coding = Coding(self.codec, self.frame.key_frame, quantiser)
        planes.lost = self.lost
        return planes


@cache
def find_layout(pixel_format: str) -> tuple[Layout, bool]:
    """Return the planar layout that holds a pixel format's samples, and whether the format is grey."""
    described = av.VideoFormat(pixel_format, 16, 16)
    components = [component for component in described.components if not component.is_alpha]
    bits = max(component.bits for component in described.components)
    depth = next((depth for depth in _DEPTHS if depth >= bits), 16)
    if described.is_rgb or described.has_palette:
        return Layout(depth, rgb=True), False
    if len(components) < 3:
        return Layout(depth), True
    step = 16 // described.chroma_height(16), 16 // described.chroma_width(16)
    return Layout(depth, step if step in CHROMA_NAMES else (1, 1)), False


def _unpack(frame: av.VideoFrame, pixel_format: str) -> av.VideoFrame:
    """Return a frame in a planar format. Its matrix is hidden meanwhile: the scaler refuses some, and needs none."""
    matrix = frame.colorspace
    if not frame.format.is_rgb:
        frame.colorspace = _UNKNOWN_MATRIX
    try:
        return frame.reformat(format=pixel_format)
    finally:
        frame.colorspace = matrix


def _view_as_rows(plane: Any, dtype: np.dtype[Any]) -> np.ndarray[Any, Any]:
    return np.frombuffer(plane, dtype).reshape(-1, plane.line_size // dtype.itemsize)


def read_quantiser(frame: av.VideoFrame) -> float | None:
    """Return a frame's mean quantiser, on its codec's own scale, or None if the decoder exports none.

    It avoids `frame.side_data`, which ties the frame into a cycle that only the garbage collector frees.
    """
    parameters: Any = SideDataContainer(frame).get("VIDEO_ENC_PARAMS")  # type: ignore[call-arg]
    if parameters is None:
        return None
    try:
        return float(parameters.qp_map().mean())
    except (RuntimeError, ValueError, IndexError):  # its blocks are not the frame's macroblocks
        blocks = range(0, parameters.nb_blocks, _QUANTISER_BLOCK_STRIDE)
        return parameters.qp + sum(parameters.block_params(block).delta_qp for block in blocks) / max(len(blocks), 1)
