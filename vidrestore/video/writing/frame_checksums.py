"""Lists the MD5 of each decoded frame of an output, in ffmpeg's `framemd5` format."""

from pathlib import Path

from vidrestore.errors import VidrestoreError
from vidrestore.video.writing.ffmpeg import Ffmpeg
from vidrestore.video.writing.target import Target


def list_frame_checksums(joined: Path, frames: int, target: Target) -> str:
    """Return what `ffmpeg -i OUTPUT -an -f framemd5 -` prints, by decoding the joined file of so many frames."""
    listing, failure = joined.with_name("frames.framemd5"), f"{target.name}: its frames cannot be checksummed"
    arguments = ["-i", joined.name, "-map", "0:v:0", "-f", "framemd5", listing.name]
    Ffmpeg(target.settings.ffmpeg, arguments, failure, joined.parent).finish()
    text = listing.read_text(encoding="utf-8")
    if (listed := sum(not line.startswith("#") for line in text.splitlines())) != frames:
        raise VidrestoreError(f"{failure}: ffmpeg decoded {listed} of {frames}")
    return text
