"""Sound that an edit list hides. A player leaves it out, but a copy of the packets would bring it back."""

from dataclasses import dataclass
from fractions import Fraction

from av.stream import Discard

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source

_PRIMING = Fraction(7, 100)  # seconds: a codec needs about this much hidden sound before its first sample


@dataclass(frozen=True)
class Hidden:
    """How many packets before the start can be left out of a copy, and whether more are hidden later."""

    leading: int = 0
    inside: bool = False

    def stays_hidden(self, kind: str) -> bool:
        """Whether a copy into this kind of output plays as the source does. Matroska has no edit list."""
        return not (self.inside or (self.leading and kind == "mkv"))


def hidden_sound(source: Source, stream: OtherStream) -> Hidden:
    """libav marks the packets that lie outside the edits."""
    if stream.kind != "audio" or not source.container.startswith("mov"):
        return Hidden()
    leading, shown, skipped = 0, False, False
    with demux.open_track(source.track) as container:
        for other in container.streams:
            other.discard = Discard.default if other.index == stream.index else Discard.all
        for packet in demux.packets(container, container.streams[stream.index]):
            if packet.is_discard and not shown:
                leading += (demux.stored_time(packet) or 0) < (stream.start or 0) - _PRIMING
            elif packet.is_discard:
                skipped = True
            elif skipped:
                return Hidden(leading, inside=True)
            else:
                shown = True
    return Hidden(leading)
