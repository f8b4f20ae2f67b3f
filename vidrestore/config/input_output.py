"""The settings of reading and writing files."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from vidrestore.config import shell
from vidrestore.config.setting import LONGEST_INPUT, Seconds, declare_setting
from vidrestore.errors import MAX_QUOTED, UsageError

MIN_FRAME_RATE = 0.001
MAX_FRAME_RATE = 1000
_MAX_ASPECT = 10
MAX_CHANNELS = 64  # in one track, for ffmpeg's filters
_USUAL_ASPECT_TOLERANCE = 0.01  # so that 1.33 means 4:3, and 1.78 means 16:9
PROFILE_CONTAINERS = {"archive": "mkv", "edit": "mov", "share": "mp4", "broadcast": "mov"}
_MIN_SIZE = 16
_MAX_SIZE = 8192


@dataclass(frozen=True)
class Input:
    """What a file does not say by itself."""

    programme: int | None = declare_setting(
        None, "The programme of a transport stream, by number; unset, the first.", low=0, high=65535
    )
    frame_rate: float | str | None = declare_setting(
        None,
        "The rate to read at, such as `24` or `30000/1001`; unset, the file's own, or 25 for images.",
        low=MIN_FRAME_RATE,
        high=MAX_FRAME_RATE,
    )
    join: bool = declare_setting(False, "Take all the inputs as the parts of one recording, in the order given.")
    merge: bool = declare_setting(
        False, "Take the inputs as 2 to 9 captures of one tape, and merge them into the first."
    )
    pictures: Literal["auto", "frames"] = declare_setting(
        "auto", "`frames` takes each stored picture for a frame: fields, repeats and resized combing are not sought."
    )
    aspect: str | None = declare_setting(
        None, "The shape of the whole picture, such as `4:3` or `16:9`, where the file's own is wrong or missing."
    )
    longest_gap: Seconds = declare_setting(
        3600.0,
        "The longest gap in the timestamps that is filled with repeated frames; more is refused.",
        low=1800,
        high=LONGEST_INPUT,
    )

    def __post_init__(self) -> None:
        if self.join and self.merge:
            raise UsageError("--join takes the parts of one capture, and --merge whole captures; give one of them")
        try:
            valid = self.exact_aspect is None or 1 / _MAX_ASPECT <= self.exact_aspect <= _MAX_ASPECT
        except (ValueError, ArithmeticError):
            valid = False
        if not valid:
            raise UsageError(
                f"--aspect (input.aspect): {str(self.aspect)[:MAX_QUOTED]!r} is not a shape such as 4:3, 16:9 or 1.85, "
                f"from 1:{_MAX_ASPECT} to {_MAX_ASPECT}:1"
            )
        try:
            valid = self.exact_frame_rate is None or MIN_FRAME_RATE <= float(self.exact_frame_rate) <= MAX_FRAME_RATE
        except (ValueError, ArithmeticError):
            valid = False
        if not valid:
            raise UsageError(
                f"input.frame_rate: {str(self.frame_rate)[:MAX_QUOTED]!r} is not a rate such as 24 or 30000/1001, "
                f"from {MIN_FRAME_RATE} to {MAX_FRAME_RATE}"
            )

    @property
    def exact_aspect(self) -> Fraction | None:
        if self.aspect is None:
            return None
        width, colon, height = self.aspect.replace("/", ":").partition(":")
        shape = Fraction(float(width) / float(height if colon else 1))
        usual = (
            usual
            for usual in (Fraction(4, 3), Fraction(16, 9))
            if not colon and abs(shape - usual) < _USUAL_ASPECT_TOLERANCE
        )
        return next(usual, shape.limit_denominator(1000))

    @property
    def exact_frame_rate(self) -> Fraction | None:
        if self.frame_rate is None:
            return None
        numerator, _, denominator = str(self.frame_rate).partition("/")
        return Fraction(int(numerator), int(denominator)) if denominator else Fraction(str(float(numerator)))


@dataclass(frozen=True)
class Output:
    """How the result is written."""

    profile: Literal["archive", "edit", "share", "broadcast"] | None = declare_setting(
        None,
        "Lossless FFV1 in .mkv; ProRes and PCM in .mov; an .mp4 that phones and televisions play; or 10-bit 4:2:2 in "
        "legal range, in .mov or .mxf.",
    )
    container: Literal["mkv", "mp4", "mov", "mxf"] = declare_setting(
        "mkv", "The kind of file written into an output folder, unless the profile needs another."
    )
    size: int | tuple[int, int] | None = declare_setting(
        None,
        "Scale to square pixels: a height such as `1080`, or a frame such as `1920x1080`, which is padded with black.",
        low=_MIN_SIZE,
        high=_MAX_SIZE,
    )
    split: bool = declare_setting(False, "Write a folder with a file for each recording, and leave out the blanks.")
    chapters: bool = declare_setting(False, "Mark each recording and each blank as a chapter.")
    channels: tuple[int, ...] | None = declare_setting(
        None,
        "The sound channels to keep, counted from 1 over all tracks. Two make a stereo pair; one goes to both sides.",
        low=1,
        high=1000,
    )
    framemd5: bool = declare_setting(False, "Also write `OUTPUT.framemd5`, with a checksum of each decoded frame.")
    encoder: str | None = declare_setting(None, "An ffmpeg encoder, such as `libx265`; unset, the container's own.")
    options: str = declare_setting(
        "", "ffmpeg's options for the encoder, the muxer and the sound, such as `-crf 14 -preset slow`."
    )
    pixel_format: str | None = declare_setting(None, "An ffmpeg pixel format; unset, the nearest to the source's.")
    ffmpeg: str | None = declare_setting(None, "The ffmpeg program that encodes and muxes; unset, the bundled one.")
    chunk_frames: int | None = declare_setting(
        None,
        "The input frames in each piece of work that is kept for resuming; unset, it follows the length.",
        low=1,
        high=1e9,
    )

    def __post_init__(self) -> None:
        if self.split and self.chapters:
            raise UsageError("--split writes a file for each recording, and --chapters one for all; give one of them")
        if self.channels is not None and not 1 <= len(self.channels) <= MAX_CHANNELS:
            raise UsageError(f"--channels (output.channels): name from 1 to {MAX_CHANNELS} channels, such as 1,2")
        try:
            shell.split(self.options)
        except ValueError as error:
            raise UsageError(f"output.options: {str(error).lower()}") from None

    @property
    def ending(self) -> str:
        """The extension of the files that are written into a folder."""
        return PROFILE_CONTAINERS[self.profile] if self.profile and not self.allows(self.container) else self.container

    def allows(self, ending: str) -> bool:
        """Whether the profile can be written as this kind of file."""
        if self.profile == "broadcast" and ending == "mxf":
            return True
        return not self.profile or ending == PROFILE_CONTAINERS[self.profile]
