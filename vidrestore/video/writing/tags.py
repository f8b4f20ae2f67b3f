"""Corrects the tags that ffmpeg's own copy would lose or falsify, and stores the creation time once.

ffmpeg joins the values of a QuickTime tag that is stored twice, and then cannot parse a date among them. It also
stores the creation time twice itself, in the header and as a key. So it is given none for such a file, and the
header's is set afterwards.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from vidrestore.video import demux
from vidrestore.video.files.boxes import find_boxes
from vidrestore.video.source import Source
from vidrestore.video.writing.target import Target

_FORMAT_TAGS = ("major_brand", "minor_version", "compatible_brands", "software")  # true only of the source's file
_MXF_FORMAT_TAGS = (
    "operational_pattern_ul", "uid", "generation_uid", "company_name", "product_name", "product_version",
    "product_version_num", "product_uid", "toolkit_version_num", "application_platform",
)  # fmt: skip
_MAX_REPEATED_CHARACTERS = 500  # a longer tag is left to ffmpeg's copy, to keep the command short
_QUICKTIME_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_HEADER_YEARS = range(1970, 2040)  # libav misreads an earlier time, and a later one overflows
_DATED_BOXES = ("moov/mvhd", "moov/trak/tkhd", "moov/trak/mdia/mdhd")


@dataclass(frozen=True)
class FileTags:
    """The tags to set over ffmpeg's copy, where an empty value removes one, and the time for a QuickTime header.

    `header_seconds` counts from 1904. 0 is no time, and None leaves the header as ffmpeg wrote it.
    """

    values: dict[str, str]
    header_seconds: int | None = None


def read_source_tags(source: Source) -> dict[str, str]:
    """Return the tags of a source's file, or of its first part, with the date of a camera's clock."""
    tags = {}
    if source.path:
        with demux.open_file(source.path, source.name) as container:
            tags = dict(container.metadata)
    if source.recorded:
        tags |= dict.fromkeys(("date", "creation_time"), source.recorded.isoformat())
    return tags


def choose_file_tags(source: Source, target: Target) -> FileTags:
    """Return what must be set for an output's own tags to be true."""
    stated = read_source_tags(source)
    values = {}
    if source.container.startswith("mov"):
        short = {key: value for key, value in stated.items() if len(value) <= _MAX_REPEATED_CHARACTERS}
        values = {key: value for key, value in short.items() if "=" not in key and "\ufffd" not in key + value}
    values |= {key: "" for key in stated if key.lower() in _FORMAT_TAGS}
    if source.container == "mxf" and target.kind == "mxf":  # the muxer would name the source's maker as the writer
        values |= {key: "" for key in stated if key in _MXF_FORMAT_TAGS}
    if source.recorded:
        values["date"] = stated["date"]
    text = {key.lower(): value for key, value in stated.items()}.get("creation_time")
    if not text or any(word.lower().startswith("creation_time=") for word in target.options.muxer):
        return FileTags(values)
    if (created := _parse_time(text)) is None:  # Matroska would drop it
        return FileTags(values | {"creation_time": "", "creation_date": text})
    values["creation_time"] = created.isoformat().replace("+00:00", "Z")
    if target.kind not in ("mp4", "mov"):
        return FileTags(values)
    if created.year not in _HEADER_YEARS:
        return FileTags(values, header_seconds=0)
    return FileTags(values | {"creation_time": ""}, int((created - _QUICKTIME_EPOCH).total_seconds()))


def write_header_time(path: Path, seconds: int) -> None:
    """Set the times of creation and of change in the headers of a QuickTime file and of its tracks."""
    with path.open("r+b") as file:
        for box in [box for name in _DATED_BOXES for box in find_boxes(file, name)]:
            file.seek(box.start)
            version = file.read(1)[0]
            file.seek(box.start + 4)  # past the version and the flags
            file.write(2 * seconds.to_bytes(8 if version else 4, "big"))


def _parse_time(text: str) -> datetime | None:
    """Return a time in UTC. One with no zone keeps its digits, where ffmpeg would move it by this machine's zone."""
    try:
        time = datetime.fromisoformat(text.partition(";")[0].strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
