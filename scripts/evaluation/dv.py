"""A DV deck that loses parts of its tracks."""

import re
from pathlib import Path

import numpy as np
from numpy.random import Generator

FIELDS = 12  # few, since DV has only its full size
SIZE = (576, 720)
CODEC = "dvvideo -pix_fmt yuv420p -flags +ildct"
_FRAME_START = re.compile(re.escape(b"\x1f\x07\x00\xbf"))
_TRACKS, _TRACK_BLOCKS, _BLOCK_BYTES = 12, 150, 80
_VIDEO_SECTION = 4
_ERROR, _CONCEALED = 0xF0, 0xA0


def lose_blocks(rng: Generator, strength: float, path: Path) -> None:
    """Damage a file of PAL DV in place. A flaw crosses some tracks at one height, and may run on into the next frames.

    One deck leaves rubbish there, and another repeats the frame before. Both mark the blocks.
    """
    data = bytearray(path.read_bytes())
    starts = [found.start() for found in _FRAME_START.finditer(data)]
    size = _TRACKS * _TRACK_BLOCKS * _BLOCK_BYTES
    tracks = [
        track for at in starts for track in np.frombuffer(data, np.uint8, size, at).reshape(_TRACKS, -1, _BLOCK_BYTES)
    ]
    conceals = rng.random() < 0.5
    for _ in range(2 + round(6 * strength)):
        first, height = rng.integers(_TRACKS, len(tracks)), rng.integers(_TRACK_BLOCKS - 20)
        blocks = np.arange(height, min(height + rng.integers(10, 20 + 60 * strength), _TRACK_BLOCKS))
        for number in range(first, min(first + rng.integers(2, 30), len(tracks))):
            track = tracks[number]
            lost = blocks[track[blocks, 0] >> 5 == _VIDEO_SECTION]
            track[lost, 3:] = (
                tracks[number - _TRACKS][lost, 3:] if conceals else rng.integers(256, size=(len(lost), 77))
            )
            track[lost, 3] = track[lost, 3] & 0x0F | (_CONCEALED if conceals else _ERROR)
    path.write_bytes(data)
