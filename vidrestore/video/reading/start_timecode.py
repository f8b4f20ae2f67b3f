"""Finds the timecode of a file's first picture, and the rate at which it counts, which may not be the picture's.

libav gives a container's timecode as text alone, so its rate is read from the file.
"""

import re
import struct
from fractions import Fraction
from typing import BinaryIO

import av

from vidrestore.video import demux
from vidrestore.video.files.boxes import find_boxes
from vidrestore.video.files.paths import report_os_errors
from vidrestore.video.source import Track

_NTSC_SLOWDOWN = Fraction(1000, 1001)
_TMCD_ENTRY = struct.Struct(">12x4s16xII")  # in a sample description: its format, clock rate and ticks to a frame
_MXF_HEADER_BYTES = 1 << 20
_MXF_TIMECODE_KEY = bytes.fromhex("060e2b34025301010d01010101011400")
_MXF_TIMECODE_BASE = re.compile(re.escape(_MXF_TIMECODE_KEY) + rb".{0,200}?\x15\x02\x00\x02(..)", re.S)
_DV_PACK_STARTS = [80 * block + 6 + 8 * pack for block in (1, 2) for pack in range(6)]  # in the first subcode
_DV_TIMECODE_PACK = 0x13
_DPX_TIMECODE_OFFSET = 1920
_DROP_FRAME_BIT = 0x40
_DV_NTSC_BYTES = 120_000  # in a frame; PAL has another use for the drop-frame bit
_LABEL = re.compile(r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d[:;]\d+")
_UNSET_LABEL = re.compile(r"[0:;]+")  # encoders write zeros where they are given no timecode


def read_counting_rate(track: Track, container: str, picture_rate: Fraction) -> Fraction:
    """Return the frames a second that a container's timecode counts: its own, or else the picture's."""
    if not track.path or not container.startswith(("mov", "mxf")):
        return picture_rate
    with report_os_errors(track.name), track.path.open("rb") as file:
        if container.startswith("mov"):
            return _read_quicktime_rate(file) or picture_rate
        found = _MXF_TIMECODE_BASE.search(file.read(_MXF_HEADER_BYTES))
    base = int.from_bytes(found[1], "big") if found else 0
    return base * (_NTSC_SLOWDOWN if picture_rate.denominator == 1001 else Fraction(1)) or picture_rate


def read_coded_timecode(track: Track, codec: str, first: av.VideoFrame) -> str | None:
    """Return the timecode inside the first picture, as MPEG-2, H.264, HEVC, DV and DPX hold one."""
    if codec == "dvvideo":
        label = _parse_dv_timecode(_read_first_packet(track))
    elif codec == "dpx":  # libav gives none unless the film header states a rate
        label = _parse_dpx_timecode(_read_first_packet(track))
    else:
        label = first.metadata.get("timecode")
    return label if label and _LABEL.fullmatch(label) and not _UNSET_LABEL.fullmatch(label) else None


def _read_quicktime_rate(file: BinaryIO) -> Fraction | None:
    for description in find_boxes(file, "moov/trak/mdia/minf/stbl/stsd"):
        if len(description) >= _TMCD_ENTRY.size:
            file.seek(description.start)
            kind, clock_rate, ticks = _TMCD_ENTRY.unpack(file.read(_TMCD_ENTRY.size))
            if kind == b"tmcd" and ticks and clock_rate >= ticks:
                rate = Fraction(clock_rate, ticks)
                return rate if rate.denominator == 1 else round(rate) * _NTSC_SLOWDOWN  # often stored as 2997/100
    return None


def _read_first_packet(track: Track) -> bytes:
    with demux.open_file(track.images.path(0), track.name) if track.images else demux.open_track(track) as container:
        return bytes(next(demux.read_packets(container, container.streams[track.stream]), b""))


def _parse_dv_timecode(frame: bytes) -> str | None:
    for start in _DV_PACK_STARTS:
        if len(pack := frame[start : start + 5]) == 5 and pack[0] == _DV_TIMECODE_PACK:
            return _format_label(pack[:0:-1], may_drop=len(frame) % _DV_NTSC_BYTES == 0)
    return None


def _parse_dpx_timecode(image: bytes) -> str | None:
    step = 1 if image.startswith(b"SDPX") else -1  # its byte order
    header = image[: int.from_bytes(image[4:8][::step], "big")]
    digits = header[_DPX_TIMECODE_OFFSET : _DPX_TIMECODE_OFFSET + 4][::step]
    return _format_label(digits, may_drop=True) if len(digits) == 4 else None


def _format_label(digits: bytes, may_drop: bool) -> str:
    """Return the text of SMPTE's four bytes, from hours to frames, in binary-coded decimal with flags above."""
    hour, minute, second, frame = digits
    mark = ";" if may_drop and frame & _DROP_FRAME_BIT else ":"
    return f"{hour & 0x3F:02x}:{minute & 0x7F:02x}:{second & 0x7F:02x}{mark}{frame & 0x3F:02x}"
