"""`Target` describes an output: where it goes, what kind it is, and the frames that it takes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vidrestore.config.input_output import PROFILE_CONTAINERS, Output
from vidrestore.errors import UsageError
from vidrestore.video.files.sequence import ImagePattern, parse_pattern
from vidrestore.video.format import VideoFormat
from vidrestore.video.playback import make_sharing_format
from vidrestore.video.writing.options import SortedOptions, find_option_value, sort_options

MUXERS = {"mkv": "matroska", "mp4": "mp4", "mov": "mov", "mxf": "mxf"}
IMAGE_KINDS = ("png", "tiff", "dpx")
_DEFAULT_ENCODERS = {
    "mkv": "ffv1",
    "mp4": "libx264",
    "mov": "prores_ks",
    "mxf": "dnxhd",
    "y4m": "ffv1",
    "png": "png",
    "tiff": "tiff",
    "dpx": "dpx",
}
_PIECE_KINDS = {"y4m": "mkv", "mxf": "mov"}
_KINDS_BY_EXTENSION = {kind: kind for kind in (*MUXERS, *IMAGE_KINDS, "y4m")} | {"tif": "tiff"}


@dataclass(frozen=True)
class Target:
    """An output's name, the format of the frames that are handed to it, and how they are encoded."""

    name: str
    format: VideoFormat
    settings: Output = field(default_factory=Output)

    @property
    def kind(self) -> str:
        return find_output_kind(self.name)

    @property
    def path(self) -> Path:
        return Path(self.name).absolute()

    @property
    def pattern(self) -> ImagePattern | None:
        return parse_pattern(self.name)

    @property
    def piece_kind(self) -> str:
        """What the pieces of this output are stored as. A y4m file is made from lossless ones."""
        return _PIECE_KINDS.get(self.kind, self.kind)

    @property
    def is_for_broadcast(self) -> bool:
        """Whether it takes 10-bit 4:2:2, and 24-bit sound at 48 kHz that starts and ends with the picture."""
        return self.kind == "mxf" or self.settings.profile == "broadcast"

    @property
    def chosen_encoder(self) -> str | None:
        chosen = find_option_value(self.settings.options, "-c:v") or self.settings.encoder
        return None if self.kind in ("pipe", "y4m") or chosen == "copy" else chosen

    @property
    def encoder(self) -> str:
        return self.chosen_encoder or _DEFAULT_ENCODERS.get(self.kind, "wrapped_avframe")

    @property
    def chosen_pixel_format(self) -> str | None:
        return find_option_value(self.settings.options, "-pix_fmt") or self.settings.pixel_format

    @property
    def options(self) -> SortedOptions:
        encoder = "wrapped_avframe" if self.kind == "y4m" else self.encoder
        return sort_options(self.settings.options, encoder, MUXERS.get(self.kind), self.settings.ffmpeg)

    @property
    def has_sound(self) -> bool:
        """Whether the output takes its source's sound."""
        return self.kind in MUXERS and "-an" not in self.options.audio

    @property
    def shown(self) -> VideoFormat:
        """The size, aspect and tags that are written."""
        return make_sharing_format(self.format) if self.settings.profile == "share" else self.format


def check_settings(name: str, settings: Output) -> SortedOptions:
    """Return the options sorted. A profile, chapters or options that such an output cannot take are refused."""
    kind = find_output_kind(name)
    if not settings.allows(kind):
        profiles: list[Any] = list(PROFILE_CONTAINERS)
        other = next((f", or use --profile {each}" for each in profiles if Output(profile=each).allows(kind)), "")
        endings = " or ".join(f".{ending}" for ending in MUXERS if settings.allows(ending))
        raise UsageError(f"{name}: --profile {settings.profile} writes {endings}; name such an output{other}")
    if settings.chapters and kind not in ("mkv", "mp4", "mov"):
        raise UsageError(f"{name}: this kind of output holds no chapters; for --chapters, write .mkv, .mp4 or .mov")
    if settings.framemd5 and find_output_kind(name) in ("pipe", *IMAGE_KINDS):
        raise UsageError(f"{name}: output.framemd5 needs one video file as the output, not a pipe or images")
    options = Target(name, VideoFormat(0, 0), settings).options
    if settings.channels and find_output_kind(name) not in MUXERS:
        raise UsageError(f"{name}: this kind of output holds no sound; for --channels, write .mkv, .mp4 or .mov")
    if settings.channels and ("-an" in options.audio or options.audio.get("-c:a") == "copy"):
        raise UsageError("--channels encodes the sound again, so output.options cannot have -an or -c:a copy")
    return options


def is_output_name(name: str) -> bool:
    return _get_extension(name) in _KINDS_BY_EXTENSION


def find_output_kind(name: str) -> str:
    """Return the kind of an output, by its extension: mkv, mp4, mov, y4m, png, tiff, dpx, or pipe."""
    if name == "-":
        return "pipe"
    kind = _KINDS_BY_EXTENSION.get(_get_extension(name))
    if kind is None:
        raise UsageError(
            f"{name}: an output must end in {', '.join(f'.{ending}' for ending in _KINDS_BY_EXTENSION)}, or be -"
        )
    return kind


def _get_extension(name: str) -> str:
    return Path(name).suffix.lower().removeprefix(".")
