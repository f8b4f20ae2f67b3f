"""Reads several captures of one tape as one source, by a stored alignment."""

import hashlib
import json
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from vidrestore.frames import Planes
from vidrestore.merge.alignment import Alignment
from vidrestore.parallel.threads import Workers
from vidrestore.video.source import Source

_MAX_SKIPPED_FRAMES = 50  # it is quicker to seek past any more
_KEPT_FRAMES = 4
_MIN_FILLED_SECONDS = 0.5  # a shorter loss is not taken for a blank
_CURSORS = 2  # in a still scene, the top and the bottom fields may have been matched far apart


class AlignedCapture(NamedTuple):
    """The whole of a capture, and how it lines up with the first."""

    source: Source
    alignment: Alignment


@dataclass(frozen=True, repr=False)
class Merged:
    """The derivation that merges `others` into the first capture, whose frame `skipped` is the source's frame 0.

    Its one stored picture is the first capture's. `merge_frames` adds the rest.
    """

    others: tuple[AlignedCapture, ...]
    skipped: int
    pictures = 1
    step = Fraction(1)

    def find_first_picture(self, frame: int) -> int:
        return frame

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        return pictures[0]

    def is_replaced(self, frame: int) -> bool:
        """Whether other captures stand in for both fields of a frame."""
        fields = (
            (other.alignment.find_match(self.skipped + frame, parity) for other in self.others) for parity in (0, 1)
        )
        return all(any(match and match.stands_in for match in matches) for matches in fields)

    def __repr__(self) -> str:
        """Name the alignment by a digest, since stored work is keyed on it."""
        text = json.dumps([self.skipped, *(other.alignment.to_json() for other in self.others)])
        return f"Merged({hashlib.sha256(text.encode()).hexdigest()})"


def find_merged(source: Source) -> Source | None:
    """Return the merged source that this one is, or is derived from."""
    if isinstance(source.derivation, Merged):
        return source
    return source.stored and find_merged(source.stored)


def drop_other_captures(source: Source) -> Source:
    """Return the same frames as the first capture alone has them."""
    if source.stored is None:
        return source
    if isinstance(source.derivation, Merged):
        return source.stored
    return replace(source, stored=drop_other_captures(source.stored))


def simplify_for_index(source: Source) -> Source:
    """Return the first capture alone, which has the same cuts and blanks, unless another fills a long loss of its."""
    merged = find_merged(source)
    if merged is None or not isinstance(merged.derivation, Merged):
        return source
    matches = (match for other in merged.derivation.others for match in other.alignment.matches if match.stands_in)
    is_filled = any(match.stop - match.start >= _MIN_FILLED_SECONDS * merged.format.rate for match in matches)
    return source if is_filled else drop_other_captures(source)


def merge_frames(
    frames: Iterable[Planes],
    first: int,
    source: Source,
    read: Callable[[Source, range], Generator[Planes]],
    threads: int,
) -> Iterator[Planes]:
    """Yield the first capture's frames, from number `first`, merged with what `read` gives of the others."""
    from vidrestore.merge.fields import Counterpart, merge_frame  # its compiled loops are slow to load

    merged = source.derivation
    assert isinstance(merged, Merged)
    with ExitStack() as stack:
        readers = [stack.enter_context(closing(_CaptureReader(partial(read, each.source)))) for each in merged.others]
        workers = stack.enter_context(Workers(max(threads, 1)))

        def list_counterparts(number: int, parity: int) -> list[Counterpart]:
            found = []
            for (capture, alignment), reader in zip(merged.others, readers, strict=True):
                match = alignment.find_match(number, parity)
                if match and (frame := reader.read_frame(match.locate(number)[0])):
                    layout = capture.format.layout
                    facts = layout, alignment.calibration, match.down, match.stands_in
                    found.append(Counterpart(frame, match.locate(number)[1], *facts))
            return found

        gathered = (
            (frame, [list_counterparts(number, parity) for parity in (0, 1)])
            for number, frame in enumerate(frames, merged.skipped + first)
        )
        yield from workers.map(lambda item: merge_frame(item[0], source.format.layout, item[1]), gathered)


class _CaptureReader:
    """Gives a capture's frames by number. It is quick while the numbers mostly rise."""

    def __init__(self, read: Callable[[range], Generator[Planes]]) -> None:
        self._read = read
        self._cursors: dict[int, Generator[Planes]] = {}  # by the frame that each gives next
        self._kept: dict[int, Planes | None] = {}

    def read_frame(self, number: int) -> Planes | None:
        """Return a frame, or None if the capture does not have it."""
        if number in self._kept:
            return self._kept[number]
        position = max((at for at in self._cursors if 0 <= number - at <= _MAX_SKIPPED_FRAMES), default=None)
        if position is None:
            if len(self._cursors) == _CURSORS:
                self._cursors.pop(next(iter(self._cursors))).close()
            position = max(number - 1, 0)  # the other field may lie in the frame before
            cursor = self._read(range(position, sys.maxsize))
        else:
            cursor = self._cursors.pop(position)
        for passed in range(position, number + 1):
            self._kept.pop(passed, None)
            self._kept[passed] = next(cursor, None)
            if len(self._kept) > _KEPT_FRAMES:
                del self._kept[next(iter(self._kept))]
        if number + 1 in self._cursors:
            self._cursors[number + 1].close()
        self._cursors[number + 1] = cursor
        return self._kept[number]

    def close(self) -> None:
        for cursor in self._cursors.values():
            cursor.close()
