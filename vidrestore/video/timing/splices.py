"""Keeps audio and subtitles in sync with the picture where a broadcast stream's clock jumps."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction

from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source

# The streams of one moment lie within this many bytes of each other.
_INTERLEAVE_BYTES = 2 << 20


def build_retiming_filter(source: Source, stream: OtherStream) -> str | None:
    """Return a bitstream filter that shifts a stream's timestamps as the picture's were shifted, if any were."""
    if source.track.indexed:
        return None
    steps = [(0, Fraction(0))]
    for position, shift in _follow_clock_shifts(source, stream):
        if shift != steps[-1][1]:
            steps.append((position, shift))
    # Only the first packet of each group in the file has a position, so the last one seen is remembered.
    return rf"setts=ts=st(0\,max(ld(0)\,POS));TS+{_build_shift_lookup(steps)}/TB" if len(steps) > 1 else None


def find_shift_at(source: Source, position: int) -> Fraction:
    """Return the seconds that are added to the picture's clock at a byte position."""
    return _list_shifts_near(source.shifts, position, 0)[0]


def _build_shift_lookup(steps: Sequence[tuple[int, Fraction]]) -> str:
    """Return an expression for the shift at the position in variable 0, from (first byte, seconds) in order.

    It is a binary search, because ffmpeg parses no expression that is nested, or chained, a hundred deep.
    """
    if len(steps) == 1:
        return f"({float(steps[0][1]):.6f})"
    middle = len(steps) // 2
    before, after = _build_shift_lookup(steps[:middle]), _build_shift_lookup(steps[middle:])
    return rf"if(lt(ld(0)\,{steps[middle][0]})\,{before}\,{after})"


def _follow_clock_shifts(source: Source, stream: OtherStream) -> Iterator[tuple[int, Fraction]]:
    """Yield each packet's byte position and shift in seconds: the nearby video shift that best continues the stream."""
    last: Fraction | None = None
    with demux.open_stream(source.track, stream) as opened:
        coded = demux.read_packets(opened.container, opened)
        dated = ((packet.pos, time) for packet in coded if packet.pos and (time := demux.get_stored_time(packet)))
        for _, (position, time), following in attach_neighbours(dated, 1):
            if last is None or stream.kind != "audio":
                shift = find_shift_at(source, position)
            else:
                nearby = _list_shifts_near(source.shifts, position, _INTERLEAVE_BYTES)
                shift = _choose_continuing_shift(nearby, time, last)
                after = following[0][1] + _choose_continuing_shift(nearby, following[0][1], last) if following else last
                if last < after and not demux.is_jump(after - last) and not last <= time + shift <= after:
                    shift = (last + after) / 2 - time  # one damaged timestamp
            yield position, shift
            last = time + shift


def _choose_continuing_shift(shifts: Sequence[Fraction], time: Fraction, last: Fraction) -> Fraction:
    return min(shifts, key=lambda shift: abs(time + shift - last))


def _list_shifts_near(shifts: Sequence[tuple[int, Fraction]], position: int, reach: int) -> list[Fraction]:
    """Return the shifts, in seconds, that are in force within `reach` bytes of a position."""
    first = bisect_right(shifts, position - reach, key=lambda item: item[0])
    last = bisect_right(shifts, position + reach, key=lambda item: item[0])
    return [shifts[index - 1][1] if index else Fraction(0) for index in range(first, last + 1)]
