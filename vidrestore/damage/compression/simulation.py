"""Simulate compression, by passing frames through a real encoder and its decoder."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import av
import cv2
import numpy as np

from vidrestore.frames import Floats, Layout, Planes

_MACROBLOCK_PAIR = 32  # pixels: interlaced coding needs whole pairs
_NEUTRAL_CHROMA = 128


def make_mpeg2_options(quantiser: float, interlaced: bool) -> dict[str, str]:
    """Return the encoder's options for a DVD's pattern of key frames, at one quantiser."""
    scale = str(max(round(quantiser), 1))
    return {"qmin": scale, "qmax": scale, "g": "12", "bf": "2", "flags": "+ildct+ilme" if interlaced else "0"}


def encode_and_decode(
    frames: Iterable[Planes], layout: Layout, codec: str, options: Mapping[str, str]
) -> Iterator[tuple[Planes, av.VideoFrame]]:
    """Yield each frame, in levels, as it comes back from the codec, with the decoder's own frame.

    They are coded in 8 bits.
    """
    encoder: Any = av.CodecContext.create(codec, "w")
    decoder: Any = av.CodecContext.create(av.Codec(codec, "w").canonical_name, "r")
    decoder.options, decoder.thread_count = {"export_side_data": "venc_params"}, 1
    waiting: deque[Planes] = deque()

    def decode_packets(packets: Iterable[Any]) -> Iterator[tuple[Planes, av.VideoFrame]]:
        for packet in packets:
            for frame in decoder.decode(packet):
                yield _unpack_frame(frame, waiting.popleft(), layout), frame

    for number, planes in enumerate(frames):
        frame = _pack_frame(planes, layout)
        if not number:
            encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, frame.format.name
            encoder.time_base, encoder.thread_count, encoder.options = Fraction(1, 25), 1, dict(options)
        frame.pts = number
        waiting.append(planes)
        yield from decode_packets(encoder.encode(frame))
    if encoder.is_open:
        yield from decode_packets([*encoder.encode(None), None])


def _pack_frame(planes: Planes, layout: Layout) -> av.VideoFrame:
    if layout.rgb:
        yuv = cv2.cvtColor(np.dstack([planes[1], planes[0], planes[2]]) / np.float32(255), cv2.COLOR_BGR2YUV)
        planes = tuple(cv2.split(yuv * np.float32(255)))
    height, width = (side + -side % _MACROBLOCK_PAIR for side in planes[0].shape)
    frame = av.VideoFrame(width, height, "yuv420p" if layout.chroma_step[0] == 2 else "yuv422p")
    for index, coded in enumerate(frame.planes):
        samples = np.full((coded.height, coded.line_size), _NEUTRAL_CHROMA, np.uint8)
        if index < len(planes):
            plane = _resize_width(planes[index], math.ceil(planes[0].shape[1] / 2)) if index else planes[0]
            padding = [(0, whole - side) for whole, side in zip(samples.shape, plane.shape, strict=True)]
            samples = np.pad(Layout().to_stored(plane), padding, mode="edge")
        coded.update(samples.tobytes())
    return frame


def _unpack_frame(frame: av.VideoFrame, given: Planes, layout: Layout) -> Planes:
    planes = []
    for index, (coded, plane) in enumerate(zip(frame.planes, given, strict=False)):
        width = math.ceil(given[0].shape[1] / 2) if index else given[0].shape[1]
        samples = np.frombuffer(memoryview(coded), np.uint8).reshape(-1, coded.line_size)[: len(plane), :width]
        planes.append(_resize_width(samples.astype(np.float32), plane.shape[1]))
    if not layout.rgb:
        return tuple(planes)
    blue, green, red = cv2.split(cv2.cvtColor(np.dstack(planes) / np.float32(255), cv2.COLOR_YUV2BGR) * np.float32(255))
    return green, blue, red


def _resize_width(plane: Floats, width: int) -> Floats:
    return plane if plane.shape[1] == width else np.asarray(cv2.resize(plane, (width, len(plane))), np.float32)
