"""Frame rates, clock times and timecodes."""

import re
from fractions import Fraction

NTSC = Fraction(30000, 1001)

_WHOLE_RATES = (12, 15, 16, 18, 20, 24, 25, 30, 48, 50, 60, 100, 120)
_STANDARD_RATES = (*map(Fraction, _WHOLE_RATES), *(Fraction(1000 * rate, 1001) for rate in (15, 24, 30, 48, 60, 120)))


def standard_rate(rate: Fraction, tolerance: float = 3e-4) -> Fraction:
    """The standard rate that a container has rounded to `rate`, or else `rate` itself."""
    nearest = min(_STANDARD_RATES, key=lambda standard: abs(standard - rate))
    return nearest if abs(rate / nearest - 1) <= tolerance else rate


def clock(seconds: float | Fraction) -> str:
    """A time as HH:MM:SS.mmm, which `--start` reads back as the same frame."""
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def later_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """The SMPTE timecode some frames on. A semicolon marks drop-frame counting."""
    parts = re.fullmatch(r"(\d+):(\d\d):(\d\d)([:;.])(\d+)", timecode)
    if not parts or not frames:
        return timecode
    hours, minutes, seconds, frame = (int(parts[group]) for group in (1, 2, 3, 5))
    per_second = max(round(rate), 1)
    dropped = 0 if parts[4] == ":" else per_second // 15
    minutes += 60 * hours
    count = (60 * minutes + seconds) * per_second + frame - dropped * (minutes - minutes // 10) + frames

    # Labels are skipped at the start of every minute but each tenth.
    tens, rest = divmod(count, 600 * per_second - 9 * dropped)
    label = count + dropped * (9 * tens + max(rest - dropped, 0) // (60 * per_second - dropped))
    seconds, frame = divmod(label, per_second)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{parts[4]}{frame:02}"
