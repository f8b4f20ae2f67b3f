"""`Source` describes an input: where its pictures come from, their format and timing, and its other streams.

`reading/probe.py` builds one, and reading and writing both work from it.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path

from vidrestore.findings import Line
from vidrestore.video.derived import Derivation
from vidrestore.video.files.parts import RecordingParts
from vidrestore.video.files.sequence import ImageSequence
from vidrestore.video.files.stamp import InputStamp
from vidrestore.video.format import VideoFormat
from vidrestore.video.pipe import Pipe
from vidrestore.video.timecode import convert_timecode

_LATE_PROBE_BYTES = 16 << 20
_LATE_PROBE_MICROSECONDS = 3600 * 1_000_000


@dataclass(frozen=True)
class LateStart:
    """How to find a stream that starts late: by its `id` in the container, with the file opened at `first_byte`."""

    id: int
    first_byte: int

    @property
    def options(self) -> dict[str, str]:
        """libav's options that open the file there, and look far enough ahead to meet the stream."""
        reach = {"probesize": str(_LATE_PROBE_BYTES), "analyzeduration": str(_LATE_PROBE_MICROSECONDS)}
        return {"skip_initial_bytes": str(self.first_byte), **reach}


@dataclass(frozen=True)
class OtherStream:
    """A stream beside the picture. Its `kind` is audio, subtitle, attachment, cover, video or data.

    Audio `is_discrete` if it has more than two channels and no layout of loudspeakers. `silent` has the channels,
    counted from 0, that a job has found empty.
    """

    index: int
    kind: str
    codec: str
    channels: int = 0
    sample_rate: int = 0
    sample_format: str | None = None
    language: str | None = None
    start: Fraction | None = None
    is_timecode: bool = False
    is_32_bit_flac: bool = False
    is_discrete: bool = False
    silent: tuple[int, ...] = ()
    late: LateStart | None = None

    def __str__(self) -> str:
        return f"{self.kind} stream {self.index} ({self.codec})"


@dataclass(frozen=True)
class Chapter:
    """A titled span, in seconds on the file's own clock."""

    start: Fraction
    end: Fraction
    tags: dict[str, str]


@dataclass(frozen=True)
class Track:
    """Where coded pictures come from: one stream of a file or of its `parts`, numbered images, or a pipe.

    An `indexed` track can be entered at any time. The others (broadcast and elementary streams) have clocks that jump
    or are absent, so an exact time is found by going through their packets from the start. Each packet of
    a `paired` one holds two fields, as pictures of their own. The last picture stays for `final_hold` seconds after
    its own frame.
    """

    name: str
    path: Path | None
    stream: int = 0
    indexed: bool = True
    rate: Fraction = Fraction(25)
    images: ImageSequence | None = None
    pipe: Pipe | None = None
    parts: RecordingParts | None = None
    paired: bool = False
    final_hold: Fraction = Fraction(0)

    @property
    def size(self) -> int:
        """The bytes of its file, or of all its parts."""
        return sum(path.stat().st_size for path in (self.parts.paths if self.parts else filter(None, [self.path])))


@dataclass(frozen=True)
class Source:
    """The part of an input that was asked for, as frames at a constant rate, numbered from 0.

    Frame 0 comes `skipped` frames after the first picture, at `origin` seconds on the file's own clock. `limit` is the
    most frames wanted, and `frames` the best estimate of how many there are. `stated_frames` is how many the file
    claims from frame 0 on; if that length is `stated_for_all` streams, the picture may rightly end sooner.

    Once the packets of a track with no index have been counted, `extent` is the bytes that hold the frames, `shifts`
    the seconds added to its clock from some bytes on, and `wanders` says whether that clock leaves the frame times.
    `moved` has the frame, by its time, of each picture that does not go to the nearest.

    `coded_aspect` is the pixel aspect in the first frame's own header, which a container may override. A `fixed_aspect`
    is the user's, and overrides both. `notes` name what the frames leave out. `recorded` is the camera's date, once
    a job has read it.

    With a `derivation`, the frames are made from those of `stored`, which also counts `skipped` and `limit`.
    `recovery` says in plain lines how the frames are got from the files.

    A `stamp` is the state of the files from before they were opened.
    """

    track: Track
    format: VideoFormat
    container: str
    codec: str
    pixel_format: str
    frames: int | None
    origin: Fraction = Fraction(0)
    skipped: int = 0
    limit: int | None = None
    stated_frames: int | None = None
    stated_for_all: bool = False
    extent: range | None = None
    shifts: tuple[tuple[int, Fraction], ...] = ()
    wanders: bool = False
    moved: dict[Fraction, int] = field(default_factory=dict)
    coded_aspect: Fraction | None = None
    fixed_aspect: bool = False
    streams: tuple[OtherStream, ...] = ()
    chapter_list: tuple[Chapter, ...] = ()
    picture_tags: dict[str, str] = field(default_factory=dict)
    timecode: str | None = None
    recorded: datetime | None = None
    programme: int | None = None
    programmes: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    stored: "Source | None" = None
    derivation: Derivation | None = None
    recovery: tuple[Line, ...] = ()
    stamp: InputStamp | None = None

    @property
    def name(self) -> str:
        return self.track.name

    @property
    def path(self) -> Path | None:
        """The file, unless this is a pipe or a sequence of images."""
        return self.track.path

    @property
    def chapters(self) -> int:
        return len(self.chapter_list)

    @property
    def duration(self) -> float | None:
        return None if self.frames is None else float(self.frames / self.format.rate)

    def time_of(self, frame: int) -> float:
        """Return a frame's time in seconds from the input's first picture, as `--start` counts it."""
        start = self.stored.time_of(0) if self.stored else self.skipped / self.format.rate
        return float(start + frame / self.format.rate)

    def timecode_at(self, rate: Fraction) -> str | None:
        """Return the timecode of frame 0 at some rate, rounded only once."""
        if self.stored:
            return self.stored.timecode_at(rate)
        return self.timecode and convert_timecode(self.timecode, self.format.rate, rate)

    def derive(self, derivation: Derivation, format: VideoFormat) -> "Source":
        """Return a source of the frames that are made from these. The format's rate is set here."""
        rate = self.format.rate / derivation.step
        return replace(
            self,
            format=replace(format, rate=rate),
            frames=self.frames and math.ceil(self.frames / derivation.step),
            timecode=self.timecode_at(rate),
            stored=self,
            derivation=derivation,
        )
