"""Reads the camera's clock from AVCHD, which keeps it among the user data of its H.264 pictures."""

from contextlib import closing
from datetime import datetime, timedelta

from av.sidedata.sidedata import Type

from vidrestore.video.reading.read import decode_from_before
from vidrestore.video.source import Source

_SIGNATURE = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM"  # a count of packs follows it
_PACK_BYTES = 5
_MONTH_PACK = 0x18  # the time zone, the year and the month, in binary-coded decimal
_DAY_PACK = 0x19  # the day, the hour, the minute and the second


def read_avchd_date(source: Source) -> datetime | None:
    """Return the camera's local date at a source's first frame, if its pictures hold one."""
    while source.stored:
        source = source.stored
    if source.codec != "h264" or not source.path:
        return None
    with closing(decode_from_before(source, 0)) as pictures:
        picture = next(pictures, None)
        if picture is None:
            return None
        for data in picture.frame.side_data.values():
            if data.type == Type.SEI_UNREGISTERED and (date := _parse_date(bytes(data))):
                return date + timedelta(seconds=round(source.origin - picture.time))
    return None


def _parse_date(data: bytes) -> datetime | None:
    if not data.startswith(_SIGNATURE):
        return None
    starts = range(len(_SIGNATURE) + 1, len(data), _PACK_BYTES)
    packs = {data[start]: data[start + 1 : start + _PACK_BYTES] for start in starts}
    try:
        return datetime.strptime((packs[_MONTH_PACK][1:] + packs[_DAY_PACK]).hex(), "%Y%m%d%H%M%S")
    except (KeyError, ValueError):
        return None
