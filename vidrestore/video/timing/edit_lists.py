"""Finds audio that a QuickTime edit list hides. A player leaves it out, but a copy of the packets would restore it."""

from dataclasses import dataclass
from fractions import Fraction

from av.stream import Discard

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source

_PRIMING_SECONDS = Fraction(7, 100)  # a codec needs about this much hidden audio before its first sample


@dataclass(frozen=True)
class HiddenAudio:
    """How many packets before the start can be left out of a copy, and whether more are hidden later."""

    leading: int = 0
    inside: bool = False

    def stays_hidden(self, kind: str) -> bool:
        """Whether a copy into this kind of output plays as the source does. Matroska has no edit list."""
        return not (self.inside or (self.leading and kind == "mkv"))


def find_hidden_audio(source: Source, stream: OtherStream) -> HiddenAudio:
    """Count the packets of an audio stream that lie outside the edits, which libav marks as discarded."""
    if stream.kind != "audio" or not source.container.startswith("mov"):
        return HiddenAudio()
    leading, shown, skipped = 0, False, False
    with demux.open_track(source.track) as container:
        for other in container.streams:
            other.discard = Discard.default if other.index == stream.index else Discard.all
        for packet in demux.read_packets(container, container.streams[stream.index]):
            if packet.is_discard and not shown:
                leading += (demux.get_stored_time(packet) or 0) < (stream.start or 0) - _PRIMING_SECONDS
            elif packet.is_discard:
                skipped = True
            elif skipped:
                return HiddenAudio(leading, inside=True)
            else:
                shown = True
    return HiddenAudio(leading)
