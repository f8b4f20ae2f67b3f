"""An output: where it goes, what kind it is, and the frames it takes."""

from dataclasses import dataclass, field
from pathlib import Path

from vidrestore.config.files import PROFILE_CONTAINERS, Output
from vidrestore.errors import UsageError
from vidrestore.video.format import VideoFormat
from vidrestore.video.options import Options, sort_options, value_of
from vidrestore.video.playing import for_sharing
from vidrestore.video.sequence import Pattern, pattern_of

MUXERS = {"mkv": "matroska", "mp4": "mp4", "mov": "mov"}
IMAGE_KINDS = ("png", "tiff", "dpx")
_ENCODERS = {"mkv": "ffv1", "mp4": "libx264", "mov": "prores_ks", "png": "png", "tiff": "tiff", "dpx": "dpx"}
_KINDS = {kind: kind for kind in (*MUXERS, *IMAGE_KINDS, "y4m")} | {"tif": "tiff"}


@dataclass(frozen=True)
class Target:
    """An output's name, the format of the frames that are handed to it, and how they are encoded."""

    name: str
    format: VideoFormat
    settings: Output = field(default_factory=Output)

    @property
    def kind(self) -> str:
        return kind_of(self.name)

    @property
    def path(self) -> Path:
        return Path(self.name).absolute()

    @property
    def pattern(self) -> Pattern | None:
        return pattern_of(self.name)

    @property
    def piece_kind(self) -> str:
        """What the pieces of this output are stored as. A y4m file is made from lossless ones."""
        return "mkv" if self.kind == "y4m" else self.kind

    @property
    def chosen_encoder(self) -> str | None:
        chosen = value_of(self.settings.options, "-c:v") or self.settings.encoder
        return None if self.kind in ("pipe", "y4m") or chosen == "copy" else chosen

    @property
    def encoder(self) -> str:
        return self.chosen_encoder or _ENCODERS.get(self.piece_kind, "wrapped_avframe")

    @property
    def chosen_pixel_format(self) -> str | None:
        return value_of(self.settings.options, "-pix_fmt") or self.settings.pixel_format

    @property
    def options(self) -> Options:
        encoder = "wrapped_avframe" if self.kind == "y4m" else self.encoder
        return sort_options(self.settings.options, encoder, MUXERS.get(self.kind), self.settings.ffmpeg)

    @property
    def shown(self) -> VideoFormat:
        """The size, aspect and tags that are written."""
        return for_sharing(self.format) if self.settings.profile == "share" else self.format


def check_settings(name: str, settings: Output) -> Options:
    """Refuse a profile or options that an output of this name cannot follow."""
    if settings.profile and kind_of(name) != settings.ending:
        other = next((f", or use --profile {p}" for p, kind in PROFILE_CONTAINERS.items() if kind == kind_of(name)), "")
        raise UsageError(f"{name}: --profile {settings.profile} writes .{settings.ending}; name such an output{other}")
    return Target(name, VideoFormat(0, 0), settings).options


def is_output_name(name: str) -> bool:
    return _ending(name) in _KINDS


def kind_of(name: str) -> str:
    """The kind of an output, by its extension: mkv, mp4, mov, y4m, png, tiff, dpx, or pipe."""
    if name == "-":
        return "pipe"
    kind = _KINDS.get(_ending(name))
    if kind is None:
        raise UsageError(f"{name}: an output must end in {', '.join(f'.{ending}' for ending in _KINDS)}, or be -")
    return kind


def _ending(name: str) -> str:
    return Path(name).suffix.lower().removeprefix(".")
