"""Maps a timestamp to the frame, or the field, of a constant-rate source that it belongs to."""

import math
from fractions import Fraction

from vidrestore.video.decoded import DecodedPicture
from vidrestore.video.source import Source
from vidrestore.video.timing.standard_rates import NTSC

# A picture goes to the nearest frame time. The tie lies just off the middle, where a clock that has slipped by one
# field would make rounded timestamps fall now one way and now the other.
ROUNDING_OFFSET = Fraction(47, 100)


def find_frame_number(source: Source, time: Fraction) -> int:
    """Return the frame that a time belongs to. The time is in seconds on the file's clock."""
    if source.moved and time in source.moved:
        return source.moved[time]
    return math.floor((time - source.origin) * source.format.rate + ROUNDING_OFFSET)


def find_field_number(source: Source, picture: DecodedPicture) -> int:
    """Return when a picture starts, in fields. Only NTSC MPEG-2, which can repeat a field, starts on odd ones."""
    if source.codec == "mpeg2video" and source.format.rate == NTSC:
        return round(2 * (picture.time - source.origin) * NTSC)
    return 2 * find_frame_number(source, picture.time)
