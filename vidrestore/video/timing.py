"""Frame rates, clock times and timecodes."""

import re
from fractions import Fraction

NTSC = Fraction(30000, 1001)

_TIMECODE = re.compile(r"(\d+):(\d\d):(\d\d)([:;.])(\d+)")
_WHOLE_RATES = (12, 15, 16, 18, 20, 24, 25, 30, 48, 50, 60, 100, 120)
_STANDARD_RATES = (*map(Fraction, _WHOLE_RATES), *(Fraction(1000 * rate, 1001) for rate in (15, 24, 30, 48, 60, 120)))


def standard_rate(rate: Fraction, tolerance: float = 3e-4) -> Fraction:
    """The standard rate that a container has rounded to `rate`, or else `rate` itself."""
    nearest = min(_STANDARD_RATES, key=lambda standard: abs(standard - rate))
    return nearest if abs(rate / nearest - 1) <= tolerance else rate


def is_standard(rate: Fraction) -> bool:
    return rate in _STANDARD_RATES


def clock(seconds: float | Fraction) -> str:
    """A time as HH:MM:SS.mmm, which `--start` reads back as the same frame."""
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def later_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """The SMPTE timecode some frames on. A semicolon marks drop-frame counting."""
    parts = _TIMECODE.fullmatch(timecode)
    return _label(_count(parts, rate) + frames, rate, parts[4]) if parts and frames else timecode


def timecode_at_rate(timecode: str, rate: Fraction, new_rate: Fraction) -> str:
    """The timecode that names the same moment at another rate. Only NTSC's rates have drop-frame counting."""
    parts = _TIMECODE.fullmatch(timecode)
    if not parts or rate == new_rate:
        return timecode
    if parts[4] == ":":  # its labels count the nominal rates
        return _label(round(Fraction(_count(parts, rate) * _nominal(new_rate), _nominal(rate))), new_rate, ":")
    mark = parts[4] if _nominal(new_rate) % 30 == 0 else ":"
    return _label(round(_count(parts, rate) * new_rate / rate), new_rate, mark)


def _nominal(rate: Fraction) -> int:
    return max(round(rate), 1)


def _dropped(rate: Fraction, mark: str) -> int:
    """The labels that are skipped at the start of every minute but each tenth."""
    return 0 if mark == ":" else _nominal(rate) // 15


def _count(parts: re.Match[str], rate: Fraction) -> int:
    hours, minutes, seconds, frame = (int(parts[group]) for group in (1, 2, 3, 5))
    minutes += 60 * hours
    return (60 * minutes + seconds) * _nominal(rate) + frame - _dropped(rate, parts[4]) * (minutes - minutes // 10)


def _label(count: int, rate: Fraction, mark: str) -> str:
    per_second, dropped = _nominal(rate), _dropped(rate, mark)
    tens, rest = divmod(count, 600 * per_second - 9 * dropped)
    label = count + dropped * (9 * tens + max(rest - dropped, 0) // (60 * per_second - dropped))
    seconds, frame = divmod(label, per_second)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{mark}{frame:02}"
