"""Muxes the encoded pieces of video, and a source's other streams, chapters and tags, into one file.

It is one run of ffmpeg that copies the video. Times are in seconds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

from vidrestore.video import demux
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.timing import edit_lists, splices
from vidrestore.video.writing import dvd_subtitles
from vidrestore.video.writing.audio_filters import build_enhanced_filters
from vidrestore.video.writing.codecs import build_hdr_arguments, choose_pixel_format
from vidrestore.video.writing.decoded_sound import SPARE_TITLE, DecodedSound
from vidrestore.video.writing.ffmpeg import Ffmpeg, FfmpegRefusedError, is_at_least, require_release
from vidrestore.video.writing.other_streams import (
    CarriedStream,
    choose_decoded_audio,
    choose_streams,
    group_tracks,
    put_in_enhanced_sound,
)
from vidrestore.video.writing.source_streams import (
    MuxCommand,
    StreamOrigin,
    format_seconds,
    is_cut,
    is_damaged,
    map_filtered_audio,
    measure_audio_lead,
    name_first_file,
    open_streams,
)
from vidrestore.video.writing.tags import FileTags, choose_file_tags, write_header_time
from vidrestore.video.writing.target import MUXERS, Target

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
    enhanced: Sequence[DecodedSound] = (),
) -> list[str]:
    """Write `joined`, in the pieces' folder, and return notes on the audio that had to be converted on the way.

    The source's streams keep their timing against its frame 0. `cut_end` ends them with the picture. A `trial` takes
    only their first moment, to learn whether the container accepts them. `enhanced` is what `decode_sound` gave, once
    it has been treated.
    """
    cut_end = cut_end or target.is_for_broadcast
    streams = choose_streams(source, target, is_cut(source) or cut_end)[0] if source else []
    streams = [item for item in streams if not trial or (item.stream.kind != "subtitle" and not item.stream.late)]
    streams = put_in_enhanced_sound(streams, enhanced, target) if enhanced else streams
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
    decoded = {
        item: [replace(track, is_spare=item.is_spare) for track in choose_decoded_audio(item.stream, target)[0]]
        for item in chosen
    }
    notes = [f"{item.stream} {why}, and is decoded to {tracks[0].encoder}" for item, tracks in decoded.items()]
    notes = list(dict.fromkeys(notes))  # a spare track repeats its stream
    if decoded and target.kind == "mp4" and not target.settings.profile:
        notes[-1] += ", which many phones will not play; for those, use --profile share"
    return [track for item in streams for track in decoded.get(item, [item])], notes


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
    command = MuxCommand(["-copyts", "-max_error_rate", "1"], ["-map", "0:v:0"])
    file_tags = choose_file_tags(source, target) if source and target.kind in MUXERS else FileTags({})
    if target.kind == "y4m":
        command.add_input("-f", "concat", "pieces.txt")
        command.outputs += ["-vf", f"settb={1 / rate},setpts=N", "-r", str(rate), "-strict", "unofficial"]
        command.outputs += ["-f", "yuv4mpegpipe"]
    else:
        duration = sum(piece.frames for piece in pieces) / rate
        lead = measure_audio_lead(source, streams, target) if source else Fraction(0)
        _add_video(command, target, lead)
        if source and source.path:
            origins = open_streams(command, source, streams, lead, folder, trial)
            _add_source_tags(command, source)
            _map_streams(command, source, streams, origins, hidden, lead, folder)
            _add_chapters(command, source, lead, duration if cut_end or trial else None, folder)
        if source:
            _add_tags(command, source, file_tags, rate)
        if cut_end or trial:
            command.outputs += ["-t", format_seconds(lead + duration)]
        command.outputs += [*_build_muxer_options(target), "-f", MUXERS[target.kind]]
    arguments = [*command.inputs, *command.outputs, joined.name]
    muxer = Ffmpeg(target.settings.ffmpeg, arguments, f"{target.name}: cannot be written", folder)
    muxer.finish(partial(is_damaged, source))
    if file_tags.header_seconds is not None:
        write_header_time(joined, file_tags.header_seconds)
    return command.notes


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


def _add_video(command: MuxCommand, target: Target, lead: Fraction) -> None:
    """Add the pieces as input 0, to be copied, starting `lead` seconds into the output."""
    format = target.shown
    orientation = ["-display_rotation", str(format.rotation)] if format.rotation else []
    orientation += ["-display_hflip"] if format.mirrored else []
    options = [*orientation, *build_hdr_arguments(target), "-itsoffset", format_seconds(lead)]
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
        rate, start = f"({format.rate})", format_seconds(lead)
        exact = [f"{name.lower()}=(round(({name}*TB-{start})*{rate})/{rate}+{start})/TB" for name in ("PTS", "DTS")]
        command.outputs += ["-bsf:0", f"setts={':'.join(exact)}", "-r:0", str(format.rate), "-time_base:0", "1/1000"]


def _add_source_tags(command: MuxCommand, source: Source) -> None:
    """Take the file's tags from the source, which is input 1. Of whole files that are played in turn, the first's."""
    parts = source.track.parts
    origin = command.add_input(*name_first_file(source)) if parts and parts.lengths else 1
    command.outputs += ["-map_metadata", str(origin)]


def _map_streams(
    command: MuxCommand,
    source: Source,
    streams: Sequence[CarriedStream],
    origins: Mapping[OtherStream, StreamOrigin],
    hidden: Mapping[OtherStream, edit_lists.HiddenAudio],
    lead: Fraction,
    folder: Path,
) -> None:
    """Make the output's tracks after the video, and attach the covers."""
    mapped = [item for item in streams if item.stream.kind != "cover" and item.stream in origins]
    tracks = group_tracks(sorted(mapped, key=lambda item: item.stream.kind == "attachment"))
    for number, parts in enumerate(tracks, 1):
        item = parts[-1]
        encoder = item.codec if origins[item.stream].is_resampled else item.encoder
        is_encoded_audio = item.stream.kind == "audio" and encoder != "copy"
        if item.enhanced:
            _map_enhanced_audio(command, number, item.enhanced, lead)
        elif is_encoded_audio:
            map_filtered_audio(command, number, parts, origins, source)
        else:
            command.outputs += ["-map", origins[item.stream].name]
        command.outputs += [f"-c:{number}", encoder]
        if is_encoded_audio:
            command.outputs += [word for name, value in item.options for word in (f"{name}:{number}", value)]
        elif source.skipped and item.stream.kind in ("audio", "subtitle"):
            command.outputs += [f"-copypriorss:{number}", "0"]
        elif hidden_packets := hidden.get(item.stream, edit_lists.HiddenAudio()).leading:
            command.outputs += [f"-bsf:{number}", rf"noise=amount=0:drop=lt(n\,{hidden_packets})"]
        if (item.stream.codec, encoder, source.container) == ("aac", "copy", "mpegts"):
            command.outputs += [f"-bsf:{number}", "aac_adtstoasc"]  # left to the muxer, one bad header is fatal
        if item.is_spare:
            command.outputs += [f"-metadata:s:{number}", f"title={SPARE_TITLE}", f"-disposition:{number}", "0"]
    is_enhanced = any(item.enhanced or item.is_spare for item in streams)
    if is_enhanced and not any(item.enhanced and "default" in item.enhanced.roles for item in streams):
        command.outputs += ["-disposition:a:0", "+default"]
    covers = [item for item in streams if item.stream.kind == "cover"]
    for number, item in enumerate(covers, len(tracks) + 1):
        _attach_cover(command, source, item, number, folder)


def _map_enhanced_audio(command: MuxCommand, number: int, sound: DecodedSound, lead: Fraction) -> None:
    """Make track `number` of a treated file, with the tags of the stream that it came from."""
    opened = command.add_input(*sound.build_input_arguments())
    command.outputs += ["-map", f"{opened}:0", *_build_tag_arguments(f"-metadata:s:{number}", dict(sound.tags))]
    command.outputs += [f"-disposition:{number}", "+".join(sound.roles) or "0"]
    first_sample = round((lead + sound.start) * sound.rate)
    command.outputs += [f"-filter:{number}", build_enhanced_filters(sound.rate, first_sample, sound.needs_limiting)]


def _attach_cover(command: MuxCommand, source: Source, cover: CarriedStream, number: int, folder: Path) -> None:
    """Add a cover picture as a Matroska attachment. Copied as a stream, it would become a second video."""
    ending, media_type = _COVER_TYPES[cover.stream.codec]
    name = f"cover{number}.{ending}"
    with demux.open_track(source.track) as container:
        stream = container.streams[cover.stream.index]
        (folder / name).write_bytes(bytes(next(demux.read_packets(container, stream))))
        tags = {"filename": f"cover.{ending}", "mimetype": media_type} | stream.metadata
    command.outputs += ["-attach", name, *_build_tag_arguments(f"-metadata:s:{number}", tags)]


def _add_tags(command: MuxCommand, source: Source, file_tags: FileTags, rate: Fraction) -> None:
    command.outputs += _build_tag_arguments("-metadata", file_tags.values)
    command.outputs += _build_tag_arguments("-metadata:s:0", source.picture_tags)
    if label := source.timecode_at(rate):
        timecode = {"timecode": label}
        command.outputs += _build_tag_arguments("-metadata", timecode)
        command.outputs += _build_tag_arguments("-metadata:s:0", timecode)


def _add_chapters(command: MuxCommand, source: Source, lead: Fraction, duration: Fraction | None, folder: Path) -> None:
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
