"""An output's sound track as a file of plain samples, which can be treated in place before it is encoded."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.streams import read_lasting_tags

SPARE_TITLE = "Untouched sound"
"""The title of the track that an .mkv keeps beside an enhanced one."""

_ROLES = ("default", "dub", "original", "comment", "forced", "hearing_impaired", "visual_impaired")
_PREFIX = "decoded-sound"


@dataclass(frozen=True)
class DecodedSound:
    """The output's sound `track`, counted from 0, as interleaved little-endian float32 at a full scale of 1.

    It begins `start` seconds after the first picture. `layout` is ffmpeg's name for its channels, and `tags` and
    `roles` (ffmpeg's dispositions) are those of its stream. Whoever treats it says whether it `is_changed`, and
    whether it has been turned up and so `needs_limiting`.
    """

    track: int
    path: Path
    rate: int
    channels: int
    layout: str
    start: Fraction
    tags: tuple[tuple[str, str], ...]
    roles: tuple[str, ...]
    is_changed: bool = False
    needs_limiting: bool = False

    @property
    def is_spare(self) -> bool:
        """Whether an earlier run kept this track as the untouched one."""
        return ("title", SPARE_TITLE) in self.tags

    def build_input_arguments(self) -> list[str]:
        """Return ffmpeg's options for reading the file, and then its name."""
        layout = f"{self.channels}C" if self.layout.endswith(" channels") else self.layout
        return ["-guess_layout_max", "2", "-f", "f32le", "-ar", str(self.rate), "-ch_layout", layout, self.path.name]


def build_output_arguments(track: int) -> list[str]:
    """Return the arguments that write a track's samples, and beside them a list of its packets with their times."""
    files = f"[f=f32le]{_PREFIX}{track}.raw|[f=framecrc:avoid_negative_ts=disabled]{_PREFIX}{track}.txt"
    return ["-c:a", "pcm_f32le", "-map_chapters", "-1", "-f", "tee", files]


def describe_file(folder: Path, track: int, lead: Fraction, source: Source, stream: OtherStream) -> DecodedSound | None:
    """Return a track that has been written, or None if it is empty. The picture began `lead` seconds into its clock."""
    header: dict[str, str] = {}
    with (folder / f"{_PREFIX}{track}.txt").open() as listing:
        for line in listing:
            if not line.startswith("#"):
                break
            name, _, value = line[1:].partition(" 0: ")
            header[name] = value.strip()
        else:
            return None
    _, _, time, duration, size = (int(word) for word in line.split(",")[:5])
    rate, tick = int(header["sample_rate"]), Fraction(header["tb"])
    channels = round(size / 4 / (duration * tick * rate))
    with demux.open_stream(source.track, stream) as opened:
        tags = tuple(read_lasting_tags(opened).items())
        roles = tuple(role for role in _ROLES if opened.disposition & av.stream.Disposition[role])
    path = folder / f"{_PREFIX}{track}.raw"
    return DecodedSound(track, path, rate, channels, header["channel_layout_name"], time * tick - lead, tags, roles)


def remove_files(folder: Path) -> None:
    """Delete every decoded track in a folder."""
    for path in folder.glob(f"{_PREFIX}*"):
        path.unlink()
