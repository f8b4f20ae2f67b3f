"""Muxes the encoded pieces of video, and a source's other streams, chapters and tags, into one file.

It is one run of ffmpeg that copies the video. Times are in seconds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timing import edit_lists, splices
from vidrestore.video.writing import dv_audio, dvd_subtitles
from vidrestore.video.writing.audio_filters import build_audio_filters, build_joining_graph
from vidrestore.video.writing.codecs import build_hdr_arguments, choose_pixel_format
from vidrestore.video.writing.ffmpeg import Ffmpeg, FfmpegRefusedError, is_at_least, require_release
from vidrestore.video.writing.other_streams import CarriedStream, choose_decoded_audio, choose_streams
from vidrestore.video.writing.tags import FileTags, choose_file_tags, write_header_time
from vidrestore.video.writing.target import MUXERS, Target

# Audio this many seconds before a cut is read, so that a seek cannot miss its start.
_PREROLL_SECONDS = 5
_COVER_TYPES = {"png": ("png", "image/png"), "mjpeg": ("jpg", "image/jpeg")}
_MAX_ASPECT_TERM = 255


@dataclass(frozen=True)
class EncodedPiece:
    """Encoded frames, in the folder where the output is put together."""

    path: Path
    frames: int


def mux_pieces(
    pieces: Sequence[EncodedPiece],
    joined: Path,
    target: Target,
    source: Source | None,
    cut_end: bool,
    trial: bool = False,
) -> list[str]:
    """Write `joined`, in the pieces' folder, and return notes on the audio that had to be converted on the way.

    The source's streams keep their timing against its frame 0. `cut_end` ends them with the picture. A `trial` takes
    only their first moment, to learn whether the container accepts them.
    """
    cut_end = cut_end or target.is_for_broadcast
    streams = choose_streams(source, target, is_cut(source) or cut_end)[0] if source else []
    streams = [item for item in streams if not trial or (item.stream.kind != "subtitle" and not item.stream.late)]
    hidden = {
        item.stream: edit_lists.find_hidden_audio(source, item.stream) for item in streams if source and not trial
    }
    attempt = partial(_run_muxer, pieces, joined, target, source, cut_end, trial, hidden)
    copied = [item for item in streams if item.stream.kind == "audio" and item.encoder == "copy"]
    spliced = [item for item in copied if not trial and not hidden[item.stream].stays_hidden(target.kind)]
    try:
        remade, notes = _decode_instead_of_copying(streams, spliced, target, "has parts that a player hides")
        return notes + attempt(remade)
    except FfmpegRefusedError:  # a muxer gives up at a damaged packet of audio, where a decoder goes on
        if copied == spliced:
            raise
    remade, notes = _decode_instead_of_copying(streams, copied, target, "cannot be copied")
    return notes + attempt(remade)


def check_ffmpeg_release(target: Target, source: Source | None) -> None:
    """Refuse an ffmpeg that is too old to mux this output."""
    program = target.settings.ffmpeg
    if target.kind in MUXERS and (target.shown.rotation or target.shown.mirrored):
        require_release(program, "6.0", "a rotated or mirrored picture")
    if source and not is_at_least(program, "7.0"):  # the first to filter the packets of an input
        carried = [item.stream for item in choose_streams(source, target, is_cut(source))[0]]
        retimed = (stream for stream in carried if not dvd_subtitles.lacks_palette(source, stream))
        if any(splices.build_retiming_filter(source, stream) for stream in retimed):
            require_release(program, "7.0", "sound or subtitles whose clock jumps")


def _decode_instead_of_copying(
    streams: Sequence[CarriedStream], chosen: Sequence[CarriedStream], target: Target, why: str
) -> tuple[list[CarriedStream], list[str]]:
    """Return the streams with the `chosen` audio decoded rather than copied, and a note on each that says `why`."""
    decoded = {item: choose_decoded_audio(item.stream, target)[0] for item in chosen}
    notes = [f"{item.stream} {why}, and is decoded to {tracks[0].encoder}" for item, tracks in decoded.items()]
    if decoded and target.kind == "mp4" and not target.settings.profile:
        notes[-1] += ", which many phones will not play; for those, use --profile share"
    return [track for item in streams for track in decoded.get(item, [item])], notes


def is_cut(source: Source) -> bool:
    """Whether `--start` or `--duration` has cut the source."""
    return source.skipped > 0 or source.limit is not None


class _MuxCommand:
    """ffmpeg's arguments as they are gathered. Input 0 is the video, and input 1 the source."""

    def __init__(self, inputs: list[str], outputs: list[str]) -> None:
        self.inputs, self.outputs = inputs, outputs
        self.notes: list[str] = []
        self._opened = 0

    def add_input(self, *arguments: str) -> int:
        """Add an input, whose name is the last argument, and return its number."""
        self.inputs += [*arguments[:-1], "-i", arguments[-1]]
        self._opened += 1
        return self._opened - 1


def _run_muxer(
    pieces: Sequence[EncodedPiece],
    joined: Path,
    target: Target,
    source: Source | None,
    cut_end: bool,
    trial: bool,
    hidden: Mapping[OtherStream, edit_lists.HiddenAudio],
    streams: Sequence[CarriedStream],
) -> list[str]:
    """Run ffmpeg once with this choice of streams, and return its notes."""
    folder, rate = joined.parent, target.format.rate
    (folder / "pieces.txt").write_text(_build_concat_script(pieces, rate))
    command = _MuxCommand(["-copyts", "-max_error_rate", "1"], ["-map", "0:v:0"])
    file_tags = choose_file_tags(source, target) if source and target.kind in MUXERS else FileTags({})
    if target.kind == "y4m":
        command.add_input("-f", "concat", "pieces.txt")
        command.outputs += ["-vf", f"settb={1 / rate},setpts=N", "-r", str(rate), "-strict", "unofficial"]
        command.outputs += ["-f", "yuv4mpegpipe"]
    else:
        duration = sum(piece.frames for piece in pieces) / rate
        lead = _measure_audio_lead(source, streams) if source and not target.is_for_broadcast else Fraction(0)
        _add_video(command, target, lead)
        if source and source.path:
            _add_streams(command, source, streams, hidden, lead, folder, trial)
            _add_chapters(command, source, lead, duration if cut_end or trial else None, folder)
        if source:
            _add_tags(command, source, file_tags, rate)
        if cut_end or trial:
            command.outputs += ["-t", _format_seconds(lead + duration)]
        command.outputs += [*_build_muxer_options(target), "-f", MUXERS[target.kind]]
    arguments = [*command.inputs, *command.outputs, joined.name]
    muxer = Ffmpeg(target.settings.ffmpeg, arguments, f"{target.name}: cannot be written", folder)
    muxer.finish(partial(_is_damaged, source))
    if file_tags.header_seconds is not None:
        write_header_time(joined, file_tags.header_seconds)
    return command.notes


def _is_damaged(source: Source | None) -> bool:
    return bool(source and source.path and demux.has_unreadable_packets(source.track))


def _build_muxer_options(target: Target) -> list[str]:
    """Return our muxer options and then the user's, whose QuickTime flags are added to ours."""
    asked = target.options.muxer
    options = list(zip(asked[::2], asked[1::2], strict=True))
    if target.kind in ("mp4", "mov"):
        flags = ["+use_metadata_tags", "+faststart" if target.kind == "mp4" else ""]
        flags += [value if value[:1] in "+-" else f"+{value}" for name, value in options if name == "-movflags"]
        options = [*(option for option in options if option[0] != "-movflags"), ("-movflags", "".join(flags))]
    if target.kind in ("mp4", "mov") and target.encoder == "libx265":
        options.insert(0, ("-tag:0", "hvc1"))  # the only name that Apple's players know
    return [word for option in options for word in option]


def _build_concat_script(pieces: Sequence[EncodedPiece], rate: Fraction) -> str:
    """Return the list of pieces for ffmpeg's concat demuxer.

    Each length is the step between two rounded times, so that the rounding does not add up.
    """
    times = [round(1_000_000 * frames / rate) for frames in accumulate((piece.frames for piece in pieces), initial=0)]
    steps = zip(pieces, pairwise(times), strict=True)
    return "".join(f"file {piece.path.name}\nduration {stop - start}us\n" for piece, (start, stop) in steps)


def _measure_audio_lead(source: Source, streams: Sequence[CarriedStream]) -> Fraction:
    """Return the seconds of audio before the first picture. They are all kept, unless a start was asked for."""
    starts = [item.stream.start for item in streams if item.stream.kind == "audio" and item.stream.start is not None]
    return Fraction(0) if source.skipped else max([Fraction(0), *(source.origin - start for start in starts)])


def _add_video(command: _MuxCommand, target: Target, lead: Fraction) -> None:
    """Add the pieces as input 0, to be copied, starting `lead` seconds into the output."""
    format = target.shown
    orientation = ["-display_rotation", str(format.rotation)] if format.rotation else []
    orientation += ["-display_hflip"] if format.mirrored else []
    options = [*orientation, *build_hdr_arguments(target), "-itsoffset", _format_seconds(lead)]
    command.add_input(*options, "-f", "concat", "-auto_convert", "0", "pieces.txt")
    command.outputs += ["-c:0", "copy"]
    # The commonest aspect may not be the one that the pieces were tagged with. ffmpeg would round a larger ratio.
    shape = format.aspect and format.aspect * format.width / format.height
    if shape and max(shape.numerator, shape.denominator) <= _MAX_ASPECT_TERM:
        command.outputs += ["-aspect:0", f"{shape.numerator}:{shape.denominator}"]
    as_given = choose_pixel_format(target) == format.pixel_format and "-color_range" not in target.options.encoder
    if format.colour.range is None and as_given:
        command.outputs += ["-color_range:0", "unknown"]  # the encoder has assumed one
    if target.kind == "mkv":  # its pieces count in milliseconds: round each time once, and state the exact rate
        rate, start = f"({format.rate})", _format_seconds(lead)
        exact = [f"{name.lower()}=(round(({name}*TB-{start})*{rate})/{rate}+{start})/TB" for name in ("PTS", "DTS")]
        command.outputs += ["-bsf:0", f"setts={':'.join(exact)}", "-r:0", str(format.rate), "-time_base:0", "1/1000"]


def _add_streams(
    command: _MuxCommand,
    source: Source,
    streams: Sequence[CarriedStream],
    hidden: Mapping[OtherStream, edit_lists.HiddenAudio],
    lead: Fraction,
    folder: Path,
    trial: bool,
) -> None:
    """Add the source as input 1, and map its chosen streams, shifted to stay in sync with the picture."""
    offset = ["-itsoffset", _format_seconds(lead - source.origin)]
    options = [*offset, "-fflags", "+genpts", "-guess_layout_max", "2"]
    if source.container == "image2":
        options += ["-pattern_type", "none"]
    if source.track.indexed and source.skipped and source.origin > _PREROLL_SECONDS:
        seek_time = _format_seconds(source.origin - _PREROLL_SECONDS)
        options += ["-noaccurate_seek", "-seek_timestamp", "1", "-ss", seek_time]
    parts, first = source.track.parts, ["-protocol_whitelist", "file", f"file:{source.path}"]
    whole = parts.prepare_input(folder) if parts else first
    # Subtitles that need a palette come from a file of their own, and a late stream from an input of its own.
    repacked = [item.stream for item in streams if dvd_subtitles.lacks_palette(source, item.stream)]
    retiming = {
        item.stream: _prepare_retiming(source, item.stream, folder) if source.shifts or not trial else []
        for item in streams
        if item.stream not in repacked
    }
    retimed_early = [word for stream, words in retiming.items() if not stream.late for word in words]
    command.add_input(*options, *retimed_early, *whole)
    # Of whole files that are played in turn, the first gives the tags.
    command.outputs += ["-map_metadata", str(command.add_input(*first) if parts and parts.lengths else 1)]

    attached = [item for item in streams if item.stream.kind == "cover"]
    tracks = {stream: dvd_subtitles.write_track(source, stream, folder) for stream in repacked}
    empty = [item for item in streams if item.stream in repacked and not tracks[item.stream]]
    mapped = [item for item in streams if item not in attached + empty]
    mapped.sort(key=lambda item: item.stream.kind == "attachment")
    number, joining = 0, []
    for item in mapped:
        origin, encoder = f"1:{item.stream.index}", item.encoder
        if track := tracks.get(item.stream):
            origin = f"{command.add_input(*offset, track.name)}:0"
        elif late := item.stream.late:
            opening = [word for name, value in late.options.items() for word in (f"-{name}", value)]
            origin = f"{command.add_input(*options, *opening, *retiming[item.stream], *whole)}:i:{late.id}"
        elif not trial and (resampled := dv_audio.resample_to_first_rate(source, item.stream, folder)):
            origin, encoder = f"{command.add_input(*offset, resampled.path.name)}:0", item.codec
            command.notes.append(resampled.note)
        if item.joins_next:
            joining.append((origin, item))
            continue
        number += 1
        if joining:
            command.outputs += ["-filter_complex", build_joining_graph([*joining, (origin, item)], f"track{number}")]
            origin, joining = f"[track{number}]", []
        elif item.stream.kind == "audio" and encoder != "copy":
            command.outputs += [f"-filter:{number}", build_audio_filters(item, source.skipped > 0)]
        command.outputs += ["-map", origin, f"-c:{number}", encoder]
        if item.stream.kind == "audio" and encoder != "copy":
            command.outputs += [word for name, value in item.options for word in (f"{name}:{number}", value)]
        elif source.skipped and item.stream.kind in ("audio", "subtitle"):
            command.outputs += [f"-copypriorss:{number}", "0"]
        elif hidden_packets := hidden.get(item.stream, edit_lists.HiddenAudio()).leading:
            command.outputs += [f"-bsf:{number}", rf"noise=amount=0:drop=lt(n\,{hidden_packets})"]
        if (item.stream.codec, encoder, source.container) == ("aac", "copy", "mpegts"):
            command.outputs += [f"-bsf:{number}", "aac_adtstoasc"]  # left to the muxer, one bad header is fatal
    for cover_number, item in enumerate(attached, number + 1):
        _attach_cover(command, source, item, cover_number, folder)


def _prepare_retiming(source: Source, stream: OtherStream, folder: Path) -> list[str]:
    """Return the input options that close up a stream's splices. The filter goes in a file, since it may be long."""
    if not (retimed := splices.build_retiming_filter(source, stream)):
        return []
    name = f"retiming{stream.index}.txt"
    (folder / name).write_text(retimed)
    return [f"-/bsf:i:{stream.late.id}" if stream.late else f"-/bsf:{stream.index}", name]


def _attach_cover(command: _MuxCommand, source: Source, cover: CarriedStream, number: int, folder: Path) -> None:
    """Add a cover picture as a Matroska attachment. Copied as a stream, it would become a second video."""
    ending, media_type = _COVER_TYPES[cover.stream.codec]
    name = f"cover{number}.{ending}"
    with demux.open_track(source.track) as container:
        stream = container.streams[cover.stream.index]
        (folder / name).write_bytes(bytes(next(demux.read_packets(container, stream))))
        tags = {"filename": f"cover.{ending}", "mimetype": media_type} | stream.metadata
    command.outputs += ["-attach", name, *_build_tag_arguments(f"-metadata:s:{number}", tags)]


def _add_tags(command: _MuxCommand, source: Source, file_tags: FileTags, rate: Fraction) -> None:
    command.outputs += _build_tag_arguments("-metadata", file_tags.values)
    command.outputs += _build_tag_arguments("-metadata:s:0", source.picture_tags)
    if label := source.timecode_at(rate):
        timecode = {"timecode": label}
        command.outputs += _build_tag_arguments("-metadata", timecode)
        command.outputs += _build_tag_arguments("-metadata:s:0", timecode)


def _add_chapters(
    command: _MuxCommand, source: Source, lead: Fraction, duration: Fraction | None, folder: Path
) -> None:
    """Add the source's chapters, shifted and cut to the output's span.

    Their times go in a file, and their tags in the arguments: that file's format cannot hold every text.
    """
    spans: list[str] = []
    for chapter in source.chapter_list:
        start, end = max(chapter.start - source.origin + lead, Fraction(0)), chapter.end - source.origin + lead
        end = end if duration is None else min(end, lead + duration)
        if start < end or (start == end and not is_cut(source)):
            command.outputs += _build_tag_arguments(f"-metadata:c:{len(spans)}", chapter.tags)
            spans.append(f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={round(1000 * start)}\nEND={round(1000 * end)}\n")
    (folder / "chapters.txt").write_text("".join([";FFMETADATA1\n", *spans]), newline="\n")
    command.outputs += ["-map_chapters", str(command.add_input("-f", "ffmetadata", "chapters.txt") if spans else -1)]


def _build_tag_arguments(option: str, tags: dict[str, str]) -> list[str]:
    return [word for key, value in tags.items() for word in (option, f"{key}={value}")]


def _format_seconds(time: Fraction) -> str:
    return f"{float(time):.6f}"
