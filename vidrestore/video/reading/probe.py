"""Opens an input by name, and finds its format, rate, length and other streams, as a `Source`."""

import math
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from vidrestore.config.schema import Config
from vidrestore.config.stretches import name_stretch
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.findings import Line
from vidrestore.frames import FieldOrder
from vidrestore.video import demux, streams
from vidrestore.video.decode import decode, decode_packets, has_paired_fields
from vidrestore.video.decoded import DecodedPicture, find_layout
from vidrestore.video.files.parts import JoinedName, MergedName
from vidrestore.video.files.sequence import IMAGE_FRAME_RATE, find_images, parse_pattern
from vidrestore.video.files.storage import StorageLostError, is_storage_lost
from vidrestore.video.format import MAX_SIDE, ColourTags, VideoFormat
from vidrestore.video.pipe import Pipe
from vidrestore.video.reading import joining, picture_area, separate_fields, side_data, start_timecode
from vidrestore.video.reading.read import SMALL_FILE, decode_from_before
from vidrestore.video.source import Source, Track
from vidrestore.video.timecode import advance_timecode, convert_timecode, format_time
from vidrestore.video.timing import frame_rate
from vidrestore.video.timing.frame_numbers import find_field_number, find_frame_number
from vidrestore.video.timing.last_picture import measure_final_hold
from vidrestore.video.timing.packet_count import count_packets
from vidrestore.video.timing.standard_rates import snap_to_standard_rate

# By libav's AVFieldOrder. Of its mixed orders, "tb" is top field first.
_FIELD_ORDERS: dict[int, FieldOrder] = {1: "progressive", 2: "tff", 3: "bff", 4: "tff", 5: "bff"}
# libav will draw a text file, and follow a playlist.
_NOT_VIDEO = frozenset({"tty", "bin", "xbin", "adf", "idf", "concat", "hls", "dash"})
CAPTIONS_NOTE = "its closed captions go to an .scc file beside a restored file, and are otherwise dropped"
_CAPTIONED_CODECS = ("mpeg2video", "h264", "hevc")
_CAPTION_SEARCH_PICTURES = 4
_TYPED_PRECISION_SECONDS = Fraction(1, 1000)
_TYPICAL_PACKETS = 50  # how many are averaged, to estimate a length from a size


def probe(name: str | Path, config: Config | None = None) -> Source:
    """Return the source for a file, a pattern of images or `-`, cut to the config's `start` and `stop`."""
    config = config or Config()
    opened = name.captures[0] if isinstance(name, MergedName) else name
    source = _probe_parts(opened, config) if isinstance(opened, JoinedName) else _probe_one(str(opened), config)
    if isinstance(name, MergedName):  # so that stamps and fingerprints cover every capture
        source = replace(source, track=replace(source.track, name=name))
    if source.track.path and (source.track.size <= SMALL_FILE or source.skipped or source.limit):
        source = count_packets(source)
    if config.stretches and not source.track.pipe:
        _check_stretch_times(name, source, config)
    return source if config.input.pictures == "frames" else separate_fields.weave_separate_fields(source)


def _check_stretch_times(name: str | Path, source: Source, config: Config) -> None:
    """Refuse a stretch that starts after the input's last frame. One that only ends after it is cut short."""
    last = max(config.stretches, key=lambda entry: entry.start)
    first_frame = _find_frame_at(last.start, source.track.rate) - source.skipped
    frames = count_packets(source).frames
    if frames is not None and first_frame >= frames and source.limit:  # the input may go on past the part asked for
        rest = replace(config, duration=None, end=None, stretches=(), input=replace(config.input, pictures="frames"))
        frames = count_packets(probe(name, rest)).frames
    if frames is not None and first_frame >= frames:
        end = format_time(source.time_of(frames))
        raise UsageError(f"{source.name}: {name_stretch(config, last)} lies past the input's end, at {end}")


def _probe_one(name: str, config: Config) -> Source:
    if name == "-":
        if os.isatty(0):
            raise UsageError("-: standard input is a terminal, not a y4m stream")
        return _probe_pipe(name, "pipe:0", config)
    if pattern := parse_pattern(name):
        with _report_access_errors(name):
            images = find_images(pattern, name)
        with demux.open_file(images.path(0), images.path(0)) as container:
            video = streams.select_streams(container, name, config.input.programme).video
            rate = _get_requested_rate(config) or frame_rate.read_image_rate(video) or IMAGE_FRAME_RATE
            track = Track(name, None, rate=rate, images=images)
            source = _build_source(track, "images", video, len(images.numbers) / rate, config)
        return replace(source, timecode=source.timecode and advance_timecode(source.timecode, source.skipped, rate))
    path = Path(name).absolute()
    if _is_pipe(name):
        return _probe_pipe(name, f"file:{path}", config)
    with demux.open_file(path, name) as container:
        return _probe_file(Track(name, path), container, config)


def _probe_parts(name: JoinedName, config: Config) -> Source:
    if pipe := next(filter(_is_pipe, name.parts), None):
        raise UsageError(f"{pipe}: a pipe cannot be joined")
    recording = joining.join_parts(name, config.input.programme)
    with demux.open_file(recording.parts, name) as container:
        source = _probe_file(Track(name, recording.parts.paths[0], parts=recording.parts), container, config)
    timecode, rate = source.timecode, source.track.rate
    if recording.timecode:
        timecode_rate = start_timecode.read_counting_rate(source.track, recording.container, rate)
        timecode = advance_timecode(convert_timecode(recording.timecode, timecode_rate, rate), source.skipped, rate)
    line = Line("Parts", f"join {', '.join(Path(part).name for part in name.parts)}, as one recording")
    chapters = source.chapter_list or recording.chapters
    return replace(source, container=recording.container, chapter_list=chapters, timecode=timecode, recovery=(line,))


@contextmanager
def _report_access_errors(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "no such file" if isinstance(error, FileNotFoundError) else str(error.strerror).lower()
        if is_storage_lost(error):
            raise StorageLostError.from_cause(name, cause) from None
        raise VidrestoreError(f"{name}: {cause}") from None


def _is_pipe(name: str) -> bool:
    """Whether a name is a named pipe. One that is neither that nor a file with something to read is refused."""
    with _report_access_errors(name):
        status = Path(name).stat()
    if not os.access(name, os.R_OK):
        raise VidrestoreError(f"{name}: permission denied")
    if stat.S_ISDIR(status.st_mode):
        raise UsageError(f"{name}: a folder, where a video is needed")
    if not (status.st_size or stat.S_ISFIFO(status.st_mode)):
        raise VidrestoreError(f"{name}: the file is empty")
    return stat.S_ISFIFO(status.st_mode)


def _probe_pipe(name: str, address: str, config: Config) -> Source:
    try:
        container = av.open(address, format="yuv4mpegpipe")
    except av.FFmpegError:
        raise VidrestoreError(f"{name}: the pipe is empty, or not a y4m stream") from None
    video = streams.select_streams(container, name, config.input.programme).video
    track = Track(name, None, rate=_get_requested_rate(config) or frame_rate.read_declared_rate(video))
    pipe = Pipe(decode_packets(video, demux.read_packets(container, video), track, threads=1))
    return _build_source(replace(track, pipe=pipe), "y4m", video, None, config)


def _probe_file(track: Track, container: InputContainer, config: Config) -> Source:
    name, kind = track.name, container.format
    if kind.name in _NOT_VIDEO and not (track.parts and track.parts.lengths):
        raise VidrestoreError(f"{name}: not a video file")
    selection = streams.select_streams(container, name, config.input.programme)
    video = selection.video
    _check_size(name, video.codec_context.width, video.codec_context.height)
    indexed = demux.is_indexed(kind)
    track = replace(track, stream=video.index, indexed=indexed, rate=frame_rate.read_declared_rate(video))
    end = frame_rate.read_stated_end(container, video)
    start = (video.start_time or 0) * demux.get_time_base(video)
    if track.parts and track.parts.lengths:  # the stream's own header is the first part's
        end = start + sum(track.parts.lengths)
    own_rate = frame_rate.measure_sustained_rate(container, track, start, end)
    track = replace(track, rate=_get_requested_rate(config) or own_rate)
    track = replace(track, final_hold=measure_final_hold(track))
    if has_paired_fields(track, video) and config.input.pictures != "frames":
        track = replace(track, rate=2 * track.rate, paired=True)
    source = picture_area.read_hidden_sides(_build_source(track, kind.name, video, end, config), video, config)
    if not indexed:  # its length is only libav's guess
        source = replace(source, stated_frames=None)
    if source.frames is None:  # no length is stated, so take the first packets as typical
        source = replace(source, frames=_estimate_frames_from_size(source))
    if timecode := streams.read_timecode(container, selection):
        timecode_rate = start_timecode.read_counting_rate(track, kind.name, own_rate)
    else:
        timecode, timecode_rate = source.timecode, own_rate
    notes = source.notes
    if len(selection.programmes) > 1:
        others = ", ".join(str(number) for number in selection.programmes if number != selection.programme)
        notes += (f"programme {selection.programme} is used; --programme picks another ({others})",)
    return replace(
        source,
        stated_for_all=not frame_rate.has_own_length(container, video),
        streams=tuple(map(streams.describe_stream, selection.others)),
        chapter_list=streams.read_chapters(container),
        picture_tags=streams.read_lasting_tags(video),
        timecode=timecode
        and advance_timecode(convert_timecode(timecode, timecode_rate, track.rate), source.skipped, track.rate),
        programme=selection.programme,
        programmes=selection.programmes,
        notes=notes,
    )


def _build_source(track: Track, container: str, video: Any, end: Fraction | None, config: Config) -> Source:
    """Return a source with what every kind of input has: the span asked for, and its first picture's format.

    Its timecode is still that inside the input's first picture.
    """
    codec = video.codec_context.codec.canonical_name
    with closing(decode(track)) as pictures:
        opening = list(islice(pictures, _CAPTION_SEARCH_PICTURES if codec in _CAPTIONED_CODECS else 1))
    if not opening:
        raise VidrestoreError(f"{track.name}: none of its pictures can be decoded")
    skipped = _find_frame_at(config.start, track.rate)
    width, height = opening[0].frame.width, opening[0].frame.height
    if track.rate >= separate_fields.FIELD_RATE and separate_fields.is_field_sized(width, height):
        skipped += skipped % 2  # they may be fields
    limit = None
    if config.stop is not None:
        limit = max(_find_frame_at(config.stop, track.rate) - skipped, 1)
    origin = opening[0].time + skipped / track.rate
    stated = None if end is None else round((end - origin) * track.rate)
    frames = None if stated is None else max(min(stated, limit or stated), 1)
    source = Source(track, VideoFormat(0, 0, rate=track.rate), container, codec, "", frames, origin, skipped, limit)
    first = _decode_first_picture(source, config) if skipped else opening[0]
    format = _read_format(first, video, track, changed=skipped > 0 and first.aspect != opening[0].aspect)
    if any(find_field_number(source, picture) % 2 for picture in opening):  # soft telecine is read as interlaced frames
        format = replace(format, field_order=side_data.read_field_order(opening[0].frame))
    if shape := config.input.exact_aspect:
        format = replace(format, aspect=shape * format.height / format.width)
    _check_size(track.name, format.width, format.height)
    return replace(
        source,
        format=format,
        pixel_format=first.frame.format.name,
        stated_frames=stated,
        coded_aspect=first.aspect,
        fixed_aspect=shape is not None,
        timecode=start_timecode.read_coded_timecode(track, codec, opening[0].frame),
        notes=_describe_dropped_data([first, *opening]),
    )


def _get_requested_rate(config: Config) -> Fraction | None:
    asked = config.input.exact_frame_rate
    return asked and snap_to_standard_rate(asked)


def _find_frame_at(seconds: float, frame_rate: Fraction) -> int:
    """Return the first frame at or after a time that may have been rounded to milliseconds."""
    return max(math.ceil((Fraction(seconds) - _TYPED_PRECISION_SECONDS) * frame_rate), 0)


def _decode_first_picture(source: Source, config: Config) -> DecodedPicture:
    if source.track.pipe:
        source.track.pipe.skip_to(source.origin - 1 / (2 * source.format.rate))
    with closing(decode_from_before(source, 0)) as pictures:
        for picture in pictures:
            if find_frame_number(source, picture.time) >= 0:
                return picture
    raise UsageError(f"{source.name}: --start {format_time(config.start)} is past the last picture")


def _read_format(picture: DecodedPicture, video: Any, track: Track, changed: bool) -> VideoFormat:
    """Return a picture's format. The container's aspect wins, unless the coded one has `changed` since the start."""
    frame = picture.frame
    layout, grey = find_layout(frame.format.name)
    stated_aspect = Fraction(video.sample_aspect_ratio) if video.sample_aspect_ratio else None
    colour = ColourTags.from_codes(frame.color_primaries, frame.color_trc, frame.colorspace, frame.color_range)
    if frame.format.name.startswith("yuvj"):
        colour = replace(colour, range="pc")
    colour = replace(
        colour,
        chroma_siting=streams.read_chroma_siting(video) if layout.chroma_step != (1, 1) else None,
        mastering_display=side_data.read_mastering_display(frame),
        content_light=side_data.read_content_light(frame),
    )
    return VideoFormat(
        frame.width,
        frame.height,
        layout,
        grey,
        track.rate,
        picture.aspect if changed else stated_aspect or picture.aspect,
        (frame.interlaced_frame and side_data.read_field_order(frame))
        or _FIELD_ORDERS.get(video.codec_context.field_order),
        replace(colour, matrix=None) if layout.rgb else colour,
        *side_data.read_orientation(frame),
    )


def _check_size(name: str, width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE:
        raise VidrestoreError(f"{name}: frames of {width}x{height} are over the limit of {MAX_SIDE} a side")


def _describe_dropped_data(pictures: Sequence[DecodedPicture]) -> tuple[str, ...]:
    notes = []
    if any(side_data.has_captions(picture.frame) for picture in pictures):
        notes.append(CAPTIONS_NOTE)
    if any(component.is_alpha for component in pictures[0].frame.format.components):
        notes.append("the alpha channel is dropped")
    return tuple(notes)


def _estimate_frames_from_size(source: Source) -> int:
    """Estimate the number of frames from the file's size, taking its first packets as typical."""
    with demux.open_track(source.track) as container:
        packets = demux.read_packets(container, container.streams[source.track.stream])
        sizes = [packet.size for packet in islice(packets, _TYPICAL_PACKETS)]
    if len(sizes) < _TYPICAL_PACKETS:
        frames = len(sizes)
    else:
        frames = max(source.track.size * len(sizes) // sum(sizes) - source.skipped, 1)
    return min(frames, source.limit or frames)
