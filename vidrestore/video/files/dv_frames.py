"""The layout of a DV frame (IEC 61834, SMPTE 314M): its unreadable blocks, and what its header should say.

A frame is one or two channels of 10 or 12 DIF sequences, each of 150 blocks of 80 bytes. A sequence has a header
block, two of subcode, three of VAUX, and then nine times one of audio and 15 of video. Every block starts with an ID of
three bytes. Only the standard-definition formats are known here.
"""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import LostBlocks

SEQUENCE_BLOCKS = 150
BLOCK_BYTES = 80
SEQUENCE_BYTES = SEQUENCE_BLOCKS * BLOCK_BYTES
VOTING_BYTES = 5 * SEQUENCE_BYTES
"""The start of a frame, which holds enough copies of its header to outvote a bad one."""

_HEADER, _SUBCODE, _VAUX, _AUDIO, _VIDEO = range(5)  # the section types, in the top three bits of an ID
_SECTIONS = np.array([_HEADER, *[_SUBCODE] * 2, *[_VAUX] * 3, *[_AUDIO, *[_VIDEO] * 15] * 9])
_VIDEO_BLOCKS = np.flatnonzero(_SECTIONS == _VIDEO)
_HEADER_ID = b"\x1f\x07\x00\x3f"
# libav reads a frame's format from these places alone, all in the first sequence.
_SYSTEM_BYTE = 3  # its top bit is set for 625 lines
_APPLICATION_BYTE = 4  # its low three bits tell DVCPRO from DV
_SIGNAL_BYTE = 5 * BLOCK_BYTES + 51  # of the video source pack: 0x20 for 625 lines, and the signal type below that
_AUDIO_PACKS = ((6 + 3 * 16) * BLOCK_BYTES + 3, 6 * BLOCK_BYTES + 3)  # in even sequences, and in odd ones
_AUDIO_PACK_ID = 0x50
_PACK_BYTES = 5
HEADER_BYTES = _AUDIO_PACKS[0] + _PACK_BYTES
"""The start of a frame, within which all those places lie."""
_TYPE_BITS = 0x1F
_SIGNAL_422 = 4
_SIGNALS_HD = (0x14, 0x15, 0x18)
_CONCEALED = (0x2, 0x4, 0x6, 0xA, 0xC, 0xE)  # a block's status, where the deck has put other picture in its place
# The five macroblocks of a video segment come from five columns of superblocks, each so many rows further down.
_SUPERBLOCK_COLUMNS = np.array([2, 1, 3, 0, 4])
_SUPERBLOCK_ROWS = np.array([2, 6, 8, 0, 4])
_SUPERBLOCK_SIZE = 27  # macroblocks
_CELL_COLUMNS = 45


class DvSystem(NamedTuple):
    """One of DV's formats: the DIF `sequences` in a channel (10 for 525 lines, 12 for 625), and its `channels`."""

    sequences: int
    channels: int

    @property
    def frame_bytes(self) -> int:
        return self.sequences * self.channels * SEQUENCE_BYTES


SYSTEMS = {system.frame_bytes: system for system in (DvSystem(n, c) for c in (1, 2) for n in (10, 12))}
"""By the bytes of a frame."""


def find_lost_blocks(frame: bytes | memoryview, is_420: bool) -> LostBlocks | None:
    """Return the macroblocks that a frame marks as unreadable, or that are no video blocks at all; or None."""
    if (system := SYSTEMS.get(len(frame))) is None:
        return None
    blocks = np.frombuffer(frame, np.uint8).reshape(-1, SEQUENCE_BLOCKS, BLOCK_BYTES)
    sections, statuses = blocks[:, _VIDEO_BLOCKS, 0] >> 5, blocks[:, _VIDEO_BLOCKS, 3] >> 4
    is_lost = (statuses != 0) | (sections != _VIDEO)
    if not is_lost.any():
        return None
    is_concealed = np.isin(statuses, _CONCEALED) & (sections == _VIDEO)
    owners = _map_cells_to_blocks(system, is_420)
    return LostBlocks(int(is_lost.sum()), is_lost.ravel()[owners], is_concealed.ravel()[owners])


def list_header_corrections(start: bytes, system: DvSystem) -> dict[int, int]:
    """Return the right values of the bytes that would make libav misread a frame, by their places.

    `start` is the frame's first `VOTING_BYTES`. What its size does not settle, the copies in its sequences vote on.
    """
    copies = range(0, VOTING_BYTES, SEQUENCE_BYTES)
    is_625 = system.sequences == 12
    right = dict(enumerate(_HEADER_ID)) if start[0] >> 5 != _HEADER or start[1] >> 4 or start[2] else {}
    right[_SYSTEM_BYTE] = right.get(_SYSTEM_BYTE, start[_SYSTEM_BYTE]) & 0x7F | 0x80 * is_625
    application = Counter(start[copy + _APPLICATION_BYTE] & 7 for copy in copies).most_common(1)[0][0]
    right[_APPLICATION_BYTE] = start[_APPLICATION_BYTE] & ~7 | application
    signal = _SIGNAL_422 if system.channels == 2 else 0
    if start[_SIGNAL_BYTE] & _TYPE_BITS not in (signal, _TYPE_BITS):  # all ones is "not stated"
        right[_SIGNAL_BYTE] = start[_SIGNAL_BYTE] & 0xC0 | 0x20 * is_625 | signal
    places = (copy + _AUDIO_PACKS[number % 2] for number, copy in enumerate(copies))
    packs = Counter(start[at : at + _PACK_BYTES] for at in places if start[at] == _AUDIO_PACK_ID)
    for pack, votes in packs.most_common(1):
        if votes > 1:
            right |= dict(enumerate(pack, _AUDIO_PACKS[0]))
            if system.channels == 1 and pack[3] & _TYPE_BITS != _TYPE_BITS:  # it has room for one pair of blocks only
                right[_AUDIO_PACKS[0] + 3] = pack[3] & ~_TYPE_BITS
    return {place: value for place, value in right.items() if start[place] != value}


def measure_id_match(data: bytes, system: DvSystem) -> float:
    """Return the share of the blocks whose IDs are right, if `data` is frames of this system from their start."""
    count = len(data) // SEQUENCE_BYTES
    ids = np.frombuffer(data, np.uint8, count * SEQUENCE_BYTES).reshape(count, SEQUENCE_BLOCKS, BLOCK_BYTES)[..., :2]
    channels, sequences = np.divmod(np.arange(count) % (system.channels * system.sequences), system.sequences)
    is_right = (ids[..., 0] >> 5 == _SECTIONS) & (ids[..., 1] >> 3 == (2 * sequences + channels)[:, None])
    return float(is_right.mean()) if count else 0.0


def is_sequence(data: bytes) -> bool:
    """Say whether `data` is DIF blocks, from whichever sequence: most of those are video."""
    return 2 * sum(first >> 5 == _VIDEO for first in data[::BLOCK_BYTES]) > SEQUENCE_BLOCKS


def is_high_definition(data: bytes) -> bool:
    """Say whether most sequences in `data` state one of DVCPRO HD's signal types."""
    stated = [data[at] & _TYPE_BITS for at in range(_SIGNAL_BYTE, len(data), 2 * SEQUENCE_BYTES)]
    return 2 * sum(signal in _SIGNALS_HD for signal in stated) > len(stated)


@cache
def _map_cells_to_blocks(system: DvSystem, is_420: bool) -> NDArray[np.intp]:
    """Return, for each cell of `LostBlocks`, the number of the video block that codes it, counted through the frame."""
    channel, sequence, slot, member = np.indices((system.channels, system.sequences, _SUPERBLOCK_SIZE, 5)).reshape(
        4, -1
    )
    across, down = _SUPERBLOCK_COLUMNS[member], (sequence + _SUPERBLOCK_ROWS[member]) % system.sequences
    if system.channels == 2 or is_420:
        # A superblock is nine columns of three macroblocks. In 4:2:2 they are half as high, and the channels alternate.
        column, row = _wind_through_columns(9 * 3 * across + slot, 3, first=9 * across)
        row = 6 * down + (3 * channel + row if system.channels == 2 else 2 * row)
        second = row + (system.channels == 1), column
    else:
        # In 4:1:1 it is four and a half columns of six wide macroblocks. Those of the last half column are square.
        column, row = _wind_through_columns(_SUPERBLOCK_SIZE * across + slot, 6, first=9 * across // 2)
        is_square = 2 * column == _CELL_COLUMNS - 1
        column, row = 2 * column, 6 * down + np.where(is_square, 2 * row, row)
        second = row + is_square, column + ~is_square
    owners = np.empty((6 * system.sequences, _CELL_COLUMNS), np.intp)
    owners[row, column] = owners[second] = np.arange(len(row))
    return owners


def _wind_through_columns(
    number: NDArray[np.intp], height: int, first: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the columns and rows of macroblocks that run down a superblock's `first` column and up the next."""
    column, row = np.divmod(number, height)
    return column, np.where((column - first) % 2, height - 1 - row, row)
