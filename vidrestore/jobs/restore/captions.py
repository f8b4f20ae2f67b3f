"""Gathers a source's closed captions for `OUTPUT.scc`, on the output's clock."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from vidrestore.jobs.restore.companions import has_companion, locate_companion
from vidrestore.video import demux
from vidrestore.video.files.paths import report_os_errors
from vidrestore.video.reading.captions import CaptionData, parse_triplets
from vidrestore.video.scc import PAIR_RATE, TimedPair, format_scc, is_padding, parse_scc
from vidrestore.video.source import Source
from vidrestore.video.writing.target import MUXERS, Target

# The first bytes, in hex and with parity, of the commands that start and show captions on the first field.
_FIRST_FIELD_COMMANDS = ("94", "1c")
_SHOWING_COMMANDS = ("20", "25", "26", "a7", "29", "ad", "2f")


def compose_captions(
    source: Source, found: Sequence[CaptionData], frames: int, joined: Path, target: Target
) -> tuple[str | None, list[str]]:
    """Return the text of the `.scc` file, or None if there are no captions, and notes on them.

    `found` came with the source's first `frames` frames. The first of these origins that has captions is used: the
    file that an earlier job left beside the input, a QuickTime track that the output drops, user data, and line 21.
    """
    rate, embedded = source.format.rate, [data for data in found if data.row is None]
    origins = (
        _read_earlier_file(source),
        _time_pairs(_read_dropped_track(source, target), rate),
        _time_pairs(embedded, rate),
        _time_pairs(_select_first_field(found), rate),
    )
    start, end = -1 / (2 * PAIR_RATE), frames / rate - 1 / (4 * PAIR_RATE)  # an earlier file's times are rounded
    pairs = next(filter(None, ([pair for pair in origin if start <= pair[0] < end] for origin in origins)), None)
    notes = []
    if any(data.has_more for data in embedded):
        notes.append("the closed captions of the second field (CC3, CC4) or of CEA-708 are dropped")
    if not pairs:
        return None, notes
    lead = _read_picture_start(joined) if target.kind in MUXERS else 0
    notes.insert(0, f"the closed captions are written to {locate_companion(target.name, 'captions')}")
    return format_scc((lead + time, pair) for time, pair in pairs), notes


def _time_pairs(found: Iterable[CaptionData], rate: Fraction) -> Iterator[TimedPair]:
    """Yield each pair but padding, timed from the source's frame 0. On a DVD, one frame brings many frames' pairs."""
    for data in found:
        pairs = bytes.fromhex(data.pairs)
        for place in range(len(pairs) // 2):
            if not is_padding(pair := pairs[2 * place : 2 * place + 2]):
                yield data.frame / rate + place / PAIR_RATE, pair


def _select_first_field(found: Sequence[CaptionData]) -> list[CaptionData]:
    """Return the pairs of line 21 itself: those in the topmost row that has its commands, or in others of that field.

    The other field's line lies beside it, and stripes in a picture can pass for a pair.
    """
    rows = {
        data.row
        for data in found
        if data.row is not None and data.pairs[:2] in _FIRST_FIELD_COMMANDS and data.pairs[2:] in _SHOWING_COMMANDS
    }
    field = {row for row in rows if (row - min(rows)) % 2 == 0}
    # A line that is stored twice in a frame counts once.
    return list({data.frame: data for data in found if data.row in field}.values())


def _read_earlier_file(source: Source) -> Iterator[TimedPair]:
    if source.path and has_companion(source.path, "captions"):
        with report_os_errors(path := locate_companion(source.path, "captions")):
            text = path.read_text(encoding="ascii", errors="replace")
        yield from ((time - source.origin, pair) for time, pair in parse_scc(text))


def _read_dropped_track(source: Source, target: Target) -> Iterator[CaptionData]:
    """Yield the captions of a source's first `eia_608` track, which only a .mov can take over as it is."""
    stream = next((stream for stream in source.streams if stream.codec == "eia_608"), None)
    if stream is None or target.kind == "mov":
        return
    with demux.open_track(source.track) as container:
        for packet in demux.read_packets(container, container.streams[stream.index]):
            frame = round(((demux.get_stored_time(packet) or 0) - source.origin) * source.format.rate)
            yield from filter(None, [parse_triplets(bytes(packet), frame)])


def _read_picture_start(joined: Path) -> Fraction:
    """Return when the output's first picture is shown, in seconds. Sound may start before it."""
    with demux.open_file(joined, joined) as container:
        video = container.streams.video[0]
        return (video.start_time or 0) * demux.get_time_base(video)
