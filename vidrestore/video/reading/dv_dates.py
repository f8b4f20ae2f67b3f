"""Reads the camera's clock from DV's packets, with no decoding, and finds where it jumps: there a recording starts.

A DV frame is some DIF sequences, each of 150 blocks of 80 bytes (IEC 61834). The subcode and VAUX blocks of each hold
packs of five bytes, among them copies of the date and of the time. The clock is local, and states no time zone.
"""

import math
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

import av
import numpy as np
from numpy.typing import NDArray

from vidrestore.video import demux
from vidrestore.video.files.dv_frames import BLOCK_BYTES, SEQUENCE_BLOCKS, SEQUENCE_BYTES
from vidrestore.video.source import Source
from vidrestore.video.timing.frame_numbers import find_frame_number

_DATE_PACK = 0x62
_TIME_PACK = 0x63
_DATE_MASKS = (0x3F, 0x1F, 0xFF)  # the bits of the day, the month and the year, in a pack's last three bytes
_TIME_MASKS = (0x7F, 0x7F, 0x3F)  # those of the second, the minute and the hour
_CENTURY_PIVOT = 70  # two-digit years from this one on are in the 1900s
_FIRST_DV_YEAR = 1995  # an earlier date comes from a clock that was never set, as ffmpeg's 1970 does
_MIN_JUMP_SECONDS = 1.5  # the clock counts whole seconds, so it strays from the frames by up to one
_MIN_AGREEING_FRAMES = 3  # before a new time is believed
_OPENING_SECONDS = 1  # a date that is first readable this near the start is that of the first frame


@dataclass(frozen=True)
class _Reading:
    frame: int
    date: datetime


def find_date_changes(source: Source) -> dict[int, datetime]:
    """Return the camera's date at the first dated frame and after each jump of its clock, by frame of the source.

    It is empty for other codecs than DV. Unreadable or unset dates, and single bad frames, start nothing.
    """
    return _find_changes_before(source, math.inf)


def read_opening_date(source: Source) -> datetime | None:
    """Return the camera's date at a DV source's first frame, if it has one. Only the opening packets are read."""
    return _find_changes_before(source, 2 * _OPENING_SECONDS).get(0)


def _find_changes_before(source: Source, seconds: float) -> dict[int, datetime]:
    if source.codec != "dvvideo" or not source.path:
        return {}
    if source.stored and source.derivation:
        step = source.derivation.step
        return {math.ceil(frame / step): date for frame, date in _find_changes_before(source.stored, seconds).items()}
    rate = float(source.format.rate)
    with closing(_read_clock(source, min(seconds * rate, source.limit or math.inf))) as readings:
        changes = list(_find_jumps(readings, rate))
    if changes and changes[0].frame < _OPENING_SECONDS * rate:
        changes[0] = _Reading(0, changes[0].date)
    return {change.frame: change.date for change in changes}


def _read_clock(source: Source, stop: float) -> Generator[_Reading]:
    """Yield the date of each frame before `stop` that has a readable one."""
    # A seek may land on the frame after its time, so it aims a little early.
    start = source.origin - min(source.skipped, 2) / source.format.rate if source.skipped else None
    with demux.open_track(source.track) as container:
        for packet in demux.read_packets_from(container, source.track, start):
            if (time := demux.get_stored_time(packet)) is None:
                continue
            frame = find_frame_number(source, time)
            if frame >= stop:
                return
            if frame >= 0 and (date := _read_packet_date(packet)):
                yield _Reading(frame, date)


def _find_jumps(readings: Iterable[_Reading], rate: float) -> Iterator[_Reading]:
    """Yield the first reading of each run of the clock that enough frames agree on."""

    def agree(earlier: _Reading, later: _Reading) -> bool:
        elapsed = (later.date - earlier.date).total_seconds()
        return abs(elapsed - (later.frame - earlier.frame) / rate) < _MIN_JUMP_SECONDS

    believed: _Reading | None = None
    doubted: list[_Reading] = []  # the latest readings since the believed one
    for reading in readings:
        if believed and agree(believed, reading):
            believed, doubted = reading, []
            continue
        doubted = [*doubted[-2 * _MIN_AGREEING_FRAMES :], reading]
        run = [earlier for earlier in doubted if agree(earlier, reading)]
        if len(run) >= _MIN_AGREEING_FRAMES:
            yield run[0]
            believed, doubted = reading, []
    if believed is None and doubted and all(agree(doubted[0], other) for other in doubted) and doubted[0].frame == 0:
        yield doubted[0]  # the source may be too short for more frames to agree


def _read_packet_date(packet: av.Packet) -> datetime | None:
    """Return the date that most of a frame's packs state, or None if it is missing, unset or impossible."""
    sequences = packet.size // SEQUENCE_BYTES
    stored = np.frombuffer(memoryview(packet), np.uint8, sequences * SEQUENCE_BYTES)
    blocks = stored.reshape(sequences, SEQUENCE_BLOCKS, BLOCK_BYTES)
    # Each block starts with an ID of three bytes. In the subcode, so does each of its six packs.
    subcode = blocks[:, 1:3, 3:51].reshape(-1, 8)[:, 3:]
    vaux = blocks[:, 3:6, 3:78].reshape(-1, 5)
    packs = np.concatenate([vaux, subcode])
    date, time = _vote_on_pack(packs, _DATE_PACK, _DATE_MASKS), _vote_on_pack(packs, _TIME_PACK, _TIME_MASKS)
    if date is None or time is None:
        return None
    (day, month, year), (second, minute, hour) = date, time
    year += 1900 if year >= _CENTURY_PIVOT else 2000
    try:
        return datetime(year, month, day, hour, minute, second) if year >= _FIRST_DV_YEAR else None
    except ValueError:
        return None


def _vote_on_pack(packs: NDArray[np.uint8], kind: int, masks: tuple[int, int, int]) -> tuple[int, ...] | None:
    """Return the commonest three numbers, in binary-coded decimal, among the readable packs of one kind."""
    tens, units = np.divmod(packs[packs[:, 0] == kind, 2:] & np.array(masks, np.uint8), 16)
    readable = ((tens < 10) & (units < 10)).all(axis=1)
    votes = Counter(map(tuple, (10 * tens + units)[readable].tolist()))
    return votes.most_common(1)[0][0] if votes else None
