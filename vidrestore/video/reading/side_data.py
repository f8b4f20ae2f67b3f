"""Reads the flags and side data of a decoded frame: field order, rotation, captions and HDR metadata."""

import math
import struct
from fractions import Fraction
from typing import Literal

import av
from av.sidedata.sidedata import Type


def read_field_order(frame: av.VideoFrame) -> Literal["tff", "bff"] | None:
    """Return which field a frame's flag says is first, or None if its height is odd.

    PyAV does not show the flag, but the filter that splits fields obeys it.
    """
    if frame.height % 2:
        return None
    graph = av.filter.Graph()
    entry = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1))
    graph.link_nodes(entry, graph.add("separatefields"), graph.add("buffersink")).configure()
    graph.push(frame)
    field = graph.pull()
    return "tff" if field.planes[0].buffer_ptr == frame.planes[0].buffer_ptr else "bff"


def read_orientation(frame: av.VideoFrame) -> tuple[float, bool]:
    """Return the anticlockwise turn in degrees that a player applies, and whether it then mirrors the picture."""
    matrix = frame.side_data.get(Type.DISPLAYMATRIX)
    if matrix is None:
        return 0.0, False
    a, b, _, c, d, *_ = struct.unpack("9i", bytes(matrix))
    mirrored = a * d - b * c < 0
    return round(math.degrees(math.atan2(-b, -a if mirrored else a)), 2) + 0.0, mirrored


def has_captions(frame: av.VideoFrame) -> bool:
    return frame.side_data.get(Type.A53_CC) is not None


def read_mastering_display(frame: av.VideoFrame) -> str | None:
    """Return the HDR display's primaries and white in 50000ths, and its brightest and darkest in 10000ths of a nit."""
    data = frame.side_data.get(Type.MASTERING_DISPLAY_METADATA)
    if data is None:
        return None
    *terms, has_primaries, has_luminance = struct.unpack_from("22i", bytes(data))
    if not (has_primaries and has_luminance and all(terms[1::2])):
        return None
    *places, darkest, brightest = map(Fraction, terms[::2], terms[1::2])
    numbers = [round(50_000 * place) for place in places] + [round(10_000 * nits) for nits in (brightest, darkest)]
    return "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({8},{9})".format(*numbers)


def read_content_light(frame: av.VideoFrame) -> str | None:
    """Return the nits of HDR's brightest pixel, and of its brightest frame."""
    data = frame.side_data.get(Type.CONTENT_LIGHT_LEVEL)
    return None if data is None else "{},{}".format(*struct.unpack_from("2I", bytes(data)))
