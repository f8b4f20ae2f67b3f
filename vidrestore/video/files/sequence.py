"""Numbered images, named by a pattern such as `frames/%04d.png`."""

import os
import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from vidrestore.errors import VidrestoreError

IMAGE_FRAME_RATE = Fraction(25)  # where neither the user nor the images state one
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".dpx", ".jpg", ".jpeg", ".bmp", ".exr", ".tga", ".pgm", ".ppm")


@dataclass(frozen=True)
class ImagePattern:
    """The names of numbered files in one folder. Only the file name's last `%d` or `%0Nd` has a meaning."""

    folder: Path
    prefix: str
    digits: int
    suffix: str

    def path(self, number: int) -> Path:
        return self.folder / f"{self.prefix}{number:0{self.digits}}{self.suffix}"

    def numbers(self) -> list[int]:
        """Return the numbers of the files that exist, in order."""
        name = re.compile(f"{re.escape(self.prefix)}([0-9]+){re.escape(self.suffix)}")
        matches = map(name.fullmatch, os.listdir(self.folder) if self.folder.is_dir() else ())
        return sorted(int(match[1]) for match in matches if match and self.path(int(match[1])).name == match[0])

    def paths(self) -> list[Path]:
        return [self.path(number) for number in self.numbers()]


@dataclass(frozen=True)
class ImageSequence:
    """The images of a pattern, none of them missing."""

    pattern: ImagePattern
    numbers: range

    def path(self, index: int) -> Path:
        return self.pattern.path(self.numbers[index])


def parse_pattern(name: str | Path) -> ImagePattern | None:
    """Return the pattern in a name, unless a file has that very name."""
    path = Path(name)
    parts = re.fullmatch(r"(.*)%(\d{0,2})d(.*)", path.name)
    if not parts or path.suffix.lower() not in IMAGE_SUFFIXES or path.exists():
        return None
    return ImagePattern(path.absolute().parent, parts[1], int(parts[2] or 1), parts[3])


def find_images(pattern: ImagePattern, name: str) -> ImageSequence:
    """Return every image from the lowest number to the highest, and refuse one that is missing or empty."""
    numbers = pattern.numbers()
    if not numbers:
        raise VidrestoreError(f"{name}: no file matches this pattern")
    images = ImageSequence(pattern, range(numbers[0], numbers[-1] + 1))
    for path in map(pattern.path, images.numbers):
        if not path.exists():
            raise VidrestoreError(f"{path}: missing from the sequence {name}")
        if not path.stat().st_size:
            raise VidrestoreError(f"{path}: an empty file in the sequence {name}")
    return images
