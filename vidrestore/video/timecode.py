"""Formats times for people, and does arithmetic on SMPTE timecodes, drop-frame ones included."""

import re
from fractions import Fraction

_TIMECODE = re.compile(r"(\d+):(\d\d):(\d\d)([:;.])(\d+)")


def format_time(seconds: float | Fraction) -> str:
    """Return a time as HH:MM:SS.mmm, which `--start` reads back as the same frame."""
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def advance_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """Return the SMPTE timecode some frames on. A semicolon marks drop-frame counting."""
    parts = _TIMECODE.fullmatch(timecode)
    return _format_timecode(_count_frames(parts, rate) + frames, rate, parts[4]) if parts and frames else timecode


def count_timecode_frames(timecode: str, rate: Fraction) -> int:
    """Return the number of frames from midnight to a timecode, which must be well formed."""
    parts = _TIMECODE.fullmatch(timecode)
    assert parts
    return _count_frames(parts, rate)


def convert_timecode(timecode: str, rate: Fraction, new_rate: Fraction) -> str:
    """Return the timecode that names the same moment at another rate. Only NTSC's rates have drop-frame counting."""
    parts = _TIMECODE.fullmatch(timecode)
    if not parts or rate == new_rate:
        return timecode
    if parts[4] == ":":  # its labels count the nominal rates
        ratio = Fraction(_round_to_nominal_rate(new_rate), _round_to_nominal_rate(rate))
        return _format_timecode(round(_count_frames(parts, rate) * ratio), new_rate, ":")
    mark = parts[4] if _round_to_nominal_rate(new_rate) % 30 == 0 else ":"
    return _format_timecode(round(_count_frames(parts, rate) * new_rate / rate), new_rate, mark)


def _round_to_nominal_rate(rate: Fraction) -> int:
    return max(round(rate), 1)


def _count_dropped_labels(rate: Fraction, mark: str) -> int:
    """Return the labels that are skipped at the start of every minute but each tenth."""
    return 0 if mark == ":" else _round_to_nominal_rate(rate) // 15


def _count_frames(parts: re.Match[str], rate: Fraction) -> int:
    """Return the number of frames from midnight to a timecode."""
    hours, minutes, seconds, frame = (int(parts[group]) for group in (1, 2, 3, 5))
    minutes += 60 * hours
    dropped = _count_dropped_labels(rate, parts[4]) * (minutes - minutes // 10)
    return (60 * minutes + seconds) * _round_to_nominal_rate(rate) + frame - dropped


def _format_timecode(count: int, rate: Fraction, mark: str) -> str:
    """Return the timecode of a frame count. `mark` precedes the frames, and any but a colon means drop-frame."""
    per_second, dropped = _round_to_nominal_rate(rate), _count_dropped_labels(rate, mark)
    tens, rest = divmod(count, 600 * per_second - 9 * dropped)
    label = count + dropped * (9 * tens + max(rest - dropped, 0) // (60 * per_second - dropped))
    seconds, frame = divmod(label, per_second)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{mark}{frame:02}"
