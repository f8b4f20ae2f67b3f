"""Copies a VOB's subtitles into a track that a player can draw: one with a canvas size and a palette.

A subtitle names four of 16 colours, which the disc keeps in its `.IFO` file. Without that file, a palette is made up.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timing import splices

_COLOURS = 16
_WHITE = 255
_SAMPLED_SUBTITLES = 20

_IFO_SIGNATURE = b"DVDVIDEO-VTS"
_MAX_IFO_BYTES = 16 << 20
_SECTOR_BYTES = 2048
_CHAIN_TABLE_POINTER = 0xCC  # where the sector of the title set's programme chains is given
_FIRST_CHAIN_POINTER = 0x0C  # in that table
_PALETTE_OFFSET = 0xA4  # in a programme chain
_RGB_FROM_YCRCB = np.array([[1.164, 1.596, 0.0], [1.164, -0.813, -0.392], [1.164, 0.0, 2.017]])  # BT.601
_YCRCB_OF_BLACK = (16, 128, 128)

_SET_COLOURS = 3
_SET_OPACITIES = 4
_ARGUMENT_BYTES = {0: 0, 1: 0, 2: 0, _SET_COLOURS: 2, _SET_OPACITIES: 2, 5: 6, 6: 4}  # by a subtitle's command


def lacks_palette(source: Source, stream: OtherStream) -> bool:
    """Whether a stream is DVD subtitles in a container that has no place for their palette."""
    return stream.codec == "dvd_subtitle" and source.container == "mpeg"


def read_disc_palette(source: Source) -> list[str] | None:
    """Return the 16 colours, as RGB in hexadecimal, from the `.IFO` or its backup beside a title's VOB."""
    if not source.path or not (title := re.fullmatch(r"(vts_\d\d)_\d\.vob", source.path.name.lower())):
        return None
    with suppress(OSError):
        beside = {path.name.lower(): path for path in source.path.parent.iterdir()}
        for path in filter(None, (beside.get(f"{title[1]}_0.{ending}") for ending in ("ifo", "bup"))):
            with suppress(OSError, struct.error), path.open("rb") as file:
                if palette := _parse_palette(file.read(_MAX_IFO_BYTES)):
                    return palette
    return None


def write_track(source: Source, stream: OtherStream, folder: Path) -> Path | None:
    """Write a stream's packets, on the picture's clock, as a Matroska file in `folder`. None if it has no packet."""
    packets = list(_read_timed_packets(source, stream))
    if not packets:
        return None
    palette = read_disc_palette(source) or _make_legible_palette([bytes(packet) for packet in packets])
    canvas = source
    while canvas.stored:
        canvas = canvas.stored
    header = f"size: {canvas.format.width}x{canvas.format.height}\npalette: {', '.join(palette)}\n"
    path = folder / f"subtitles{stream.index}.mkv"
    with (
        demux.open_stream(source.track, stream) as template,
        path.open("wb") as file,
        av.open(file, "w", "matroska") as output,
    ):
        track: Any = output.add_stream_from_template(template, opaque=True)
        track.codec_context.extradata = header.encode()
        for packet in packets:
            packet.stream = track
            output.mux(packet)
    return path


def _read_timed_packets(source: Source, stream: OtherStream) -> Iterator[av.Packet]:
    """Yield copies of a stream's packets, with the splices closed up, and their times in order."""
    last = Fraction(0)
    with demux.open_stream(source.track, stream) as opened:
        for stored in demux.read_packets(opened.container, opened):
            if (time := demux.get_stored_time(stored)) is not None:
                last = max(last, time + splices.find_shift_at(source, stored.pos or 0))
                packet = av.Packet(bytes(stored))
                packet.time_base, packet.is_keyframe, packet.duration = stored.time_base, True, stored.duration
                packet.pts = packet.dts = round(last / demux.get_time_base(stored))
                yield packet


def _parse_palette(ifo: bytes) -> list[str] | None:
    """Return the palette of a title set's first programme chain, or None if it is blank."""
    if not ifo.startswith(_IFO_SIGNATURE):
        return None
    table = _SECTOR_BYTES * struct.unpack_from(">I", ifo, _CHAIN_TABLE_POINTER)[0]
    chain = table + struct.unpack_from(">I", ifo, table + _FIRST_CHAIN_POINTER)[0]
    entries = np.reshape(struct.unpack_from(f"{4 * _COLOURS}B", ifo, chain + _PALETTE_OFFSET), (_COLOURS, 4))[:, 1:]
    colours = np.clip(np.rint((entries - _YCRCB_OF_BLACK) @ _RGB_FROM_YCRCB.T), 0, _WHITE).astype(np.uint8)
    return [colour.tobytes().hex() for colour in colours] if table and entries.any() else None


def _make_legible_palette(subtitles: Sequence[bytes]) -> list[str]:
    """Return greys that run from black, for the outermost colour of the letters, to white for the innermost."""
    levels: dict[int, int] = {}
    for subtitle in islice(subtitles, _SAMPLED_SUBTITLES):
        inwards = _list_colours_inwards(subtitle)
        for colour, level in zip(reversed(inwards), np.linspace(_WHITE, 0, len(inwards)), strict=True):
            levels.setdefault(colour, round(level))
    return [3 * f"{levels.get(colour, _WHITE):02x}" for colour in range(_COLOURS)]


def _list_colours_inwards(subtitle: bytes) -> list[int]:
    """Return the palette entries that a subtitle shows, by their mean distance from the transparent background."""
    commands = _read_first_commands(subtitle)
    decoder: Any = av.CodecContext.create("dvdsub", "r")
    try:
        bitmap = next(iter(decoder.decode(av.Packet(subtitle))), None)
    except av.FFmpegError:
        return []
    if bitmap is None or not {_SET_COLOURS, _SET_OPACITIES} <= commands.keys():
        return []
    values = np.frombuffer(bitmap.planes[0], np.uint8).reshape(bitmap.height, bitmap.width).astype(int)
    # Each of the two commands holds four bits for each of the four pixel values.
    colours, opacities = (commands[command] >> 4 * values & 15 for command in (_SET_COLOURS, _SET_OPACITIES))
    shown = opacities > 0
    depths = cv2.distanceTransform(np.pad(shown, 1).astype(np.uint8), cv2.DIST_L1, 3)[1:-1, 1:-1]
    return sorted(set(colours[shown].tolist()), key=lambda colour: depths[shown & (colours == colour)].mean())


def _read_first_commands(subtitle: bytes) -> dict[int, int]:
    """Return the argument of each command in a subtitle's first control sequence."""
    position = int.from_bytes(subtitle[2:4], "big") + 4  # past the sequence's delay, and its link to the next
    commands = {}
    while position < len(subtitle) and (command := subtitle[position]) in _ARGUMENT_BYTES:
        start, position = position + 1, position + 1 + _ARGUMENT_BYTES[command]
        commands[command] = int.from_bytes(subtitle[start:position], "big")
    return commands
