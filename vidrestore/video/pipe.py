"""An input that can be read only once."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain

from vidrestore.errors import VidrestoreError
from vidrestore.video.decoded import DecodedPicture


class Pipe:
    """The pictures of a pipe, which can be read once. The first few are kept, so that they can be sampled first."""

    KEPT = 48

    def __init__(self, pictures: Iterator[DecodedPicture]) -> None:
        self._pictures = pictures
        self._kept: list[DecodedPicture] = []
        self._spent = False

    def __iter__(self) -> Iterator[DecodedPicture]:
        for index in range(self.KEPT):
            if index == len(self._kept):
                if (picture := next(self._pictures, None)) is None:
                    return
                self._kept.append(picture)
            yield self._kept[index]
        if self._spent:
            raise VidrestoreError("a pipe cannot be read twice: save it to a file first")
        self._spent = True
        yield from self._pictures

    def skip_to(self, time: Fraction) -> None:
        """Forget the pictures before a time."""
        pictures = chain(self._kept, self._pictures)
        self._pictures, self._kept = (picture for picture in pictures if picture.time >= time), []
