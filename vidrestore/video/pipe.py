"""Buffers the start of a piped input, which can be read only once, so that it can be measured and then restored."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain

from vidrestore.errors import VidrestoreError
from vidrestore.video.decoded import DecodedPicture


class Pipe:
    """The pictures of a pipe, which can be read once. The first few are kept, so that they can be sampled first."""

    BUFFERED_PICTURES = 48

    def __init__(self, pictures: Iterator[DecodedPicture]) -> None:
        self._pictures = pictures
        self._buffer: list[DecodedPicture] = []
        self._spent = False

    def __iter__(self) -> Iterator[DecodedPicture]:
        for index in range(self.BUFFERED_PICTURES):
            if index == len(self._buffer):
                if (picture := next(self._pictures, None)) is None:
                    return
                self._buffer.append(picture)
            yield self._buffer[index]
        if self._spent:
            raise VidrestoreError("a pipe cannot be read twice: save it to a file first")
        self._spent = True
        yield from self._pictures

    def skip_to(self, time: Fraction) -> None:
        """Forget the pictures before a time."""
        pictures = chain(self._buffer, self._pictures)
        self._pictures, self._buffer = (picture for picture in pictures if picture.time >= time), []
