"""A log of the faults met while a source is read, by frame, for the warnings and the sidecar."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from vidrestore.video.reading.captions import CaptionData


@dataclass(frozen=True)
class ReadEvent:
    """A fault that covers some consecutive frames, `count` times in all.

    A `gap` was filled by repeating a picture. `surplus` pictures had no frame time of their own. A `repeat` is a
    woven frame that was stored again. An `error` is the decoder's.
    `unreadable` counts the blocks that a DV deck marked.
    An `aspect` differs from the first frame's, and is given in `detail`.
    """

    kind: str
    frame: int
    frames: int = 1
    count: int = 1
    detail: str = ""


@dataclass
class ReadLog:
    """The faults that a reader has met, and the closed captions.

    `ended_early` says why it stopped where the file has or claims more, and `changed` that the file goes on in another
    format.
    """

    ended_early: str | None = None
    changed: bool = False
    _marks: dict[int, list[ReadEvent]] = field(default_factory=dict)
    _captions: dict[int, list[CaptionData]] = field(default_factory=dict)

    def mark(self, kind: str, frame: int, count: int = 1, detail: str = "") -> None:
        """Record an event at a frame. `ReadEvent` lists the kinds."""
        self._marks.setdefault(frame, []).append(ReadEvent(kind, frame, 1, count, detail))

    def keep_captions(self, found: Iterable[CaptionData | None]) -> None:
        for data in filter(None, found):
            self._captions.setdefault(data.frame, []).append(data)

    def take_captions(self, frames: range) -> tuple[CaptionData, ...]:
        """Remove and return the captions of some frames, in order."""
        return tuple(data for frame in frames for data in self._captions.pop(frame, ()))

    def is_gap(self, frame: int) -> bool:
        return any(event.kind == "gap" for event in self._marks.get(frame, ()))

    def take(self, frames: range) -> tuple[ReadEvent, ...]:
        """Remove and return the events of some frames, merged."""
        return merge_events(event for frame in frames for event in self._marks.pop(frame, ()))


def merge_events(events: Iterable[ReadEvent]) -> tuple[ReadEvent, ...]:
    """Return the events in order, with adjacent ones of the same kind merged."""
    joined: list[ReadEvent] = []
    latest: dict[tuple[str, str], int] = {}
    for event in events:
        index = latest.get((event.kind, event.detail))
        if index is not None and (last := joined[index]).frame + last.frames >= event.frame:
            frames = event.frame + event.frames - last.frame
            joined[index] = replace(last, frames=frames, count=last.count + event.count)
        else:
            latest[event.kind, event.detail] = len(joined)
            joined.append(event)
    return tuple(joined)
