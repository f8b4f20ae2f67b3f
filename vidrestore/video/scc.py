"""Reads and writes closed captions as a Scenarist `.scc` file.

The captions are CEA-608's first field: a pair of bytes for each frame at 30000/1001, whatever the picture's rate.
"""

import math
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction

from vidrestore.video.timecode import advance_timecode, count_timecode_frames

TimedPair = tuple[Fraction, bytes]
"""When two bytes of captions are sent, in seconds, and those bytes with their parity bits."""

PAIR_RATE = Fraction(30000, 1001)
_HEADER = "Scenarist_SCC V1.0"
_FIRST_TIMECODE = "00:00:00;00"  # drop-frame, so that it keeps to the clock
_ROUNDING_OFFSET = Fraction(1, 4)  # at twice the rate, times lie on frames and halfway between them
_LINE = re.compile(r"^(\d\d:\d\d:\d\d[:;]\d\d)((?:[ \t]+[0-9a-f]{4})+)", re.I | re.M)


def is_padding(pair: bytes) -> bool:
    return not (pair[0] | pair[1]) & 0x7F


def format_scc(pairs: Iterable[TimedPair]) -> str:
    """Return the file of these pairs, which are in the order sent. One whose frame is taken waits for the next.

    Each command starts a line, since some readers act on all of a line at its first moment.
    """
    lines: list[str] = []
    last_frame, last_pair = -1, b""
    for time, pair in pairs:
        frame = max(math.floor(time * PAIR_RATE + _ROUNDING_OFFSET), last_frame + 1)
        is_new_command = pair[0] & 0x70 == 0x10 and pair != last_pair
        if not lines or frame > last_frame + 1 or is_new_command:
            lines.append(f"{advance_timecode(_FIRST_TIMECODE, frame, PAIR_RATE)}\t{pair.hex()}")
        else:
            lines[-1] += f" {pair.hex()}"
        last_frame, last_pair = frame, pair
    return "".join(f"{line}\r\n\r\n" for line in (_HEADER, *lines))


def parse_scc(text: str) -> Iterator[TimedPair]:
    """Yield a file's pairs, with their times from a timecode of zero."""
    for timecode, words in _LINE.findall(text):
        for frame, word in enumerate(words.split(), count_timecode_frames(timecode, PAIR_RATE)):
            yield frame / PAIR_RATE, bytes.fromhex(word)
