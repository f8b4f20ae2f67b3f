"""Puts an output together: try one frame, join the encoded pieces, verify the result, and give it its name.

`write_video` does all of that for a plain stream of frames. A job that can resume calls the steps itself.
"""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from vidrestore.config.input_output import Output
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.frames import Planes
from vidrestore.video.files.paths import PARTIAL, check_output, flush_to_disk, report_os_errors
from vidrestore.video.files.sequence import IMAGE_FRAME_RATE
from vidrestore.video.format import VideoFormat
from vidrestore.video.playback import guess_missing_colour_tags, has_unstated_aspect
from vidrestore.video.source import Source
from vidrestore.video.writing.codecs import build_hdr_arguments, choose_pixel_format
from vidrestore.video.writing.decoded_sound import DecodedSound
from vidrestore.video.writing.dvd_subtitles import lacks_palette, read_disc_palette
from vidrestore.video.writing.encode import Encoder, check_frames, remove_piece
from vidrestore.video.writing.mux import EncodedPiece, check_ffmpeg_release, mux_pieces
from vidrestore.video.writing.mxf import check_mxf_format
from vidrestore.video.writing.other_streams import CarriedStream, choose_streams
from vidrestore.video.writing.read_back import describe_lost_tags
from vidrestore.video.writing.source_streams import is_cut
from vidrestore.video.writing.tags import read_source_tags
from vidrestore.video.writing.target import IMAGE_KINDS, MUXERS, Target, check_settings

_DATE_TAGS = {"creation_time", "date"}
_USUAL_TRANSFERS = ("bt709", "smpte170m")  # one curve


@contextmanager
def write_video(
    name: str | Path,
    format: VideoFormat,
    settings: Output | None = None,
    *,
    streams_from: Source | None = None,
    overwrite: bool = False,
) -> Iterator[Callable[[Planes], None]]:
    """Open an output, and yield a function that takes each frame. It appears if the block ends without an error."""
    target = Target(str(name), format, settings or Output())
    check_settings(target.name, target.settings)
    if target.kind == "pipe":
        with _open_encoder(target, None) as encoder:
            yield encoder.write
        return
    check_output(name, [streams_from.name] if streams_from else [], overwrite)
    with report_os_errors(name):
        target.path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(PARTIAL, dir=target.path.parent) as work:
            write_trial_frame(target, streams_from, Path(work))
            piece = Path(work, f"piece.{target.piece_kind}")
            with _open_encoder(target, piece) as encoder:
                yield encoder.write
            cut_end = streams_from is not None and streams_from.limit is not None
            files, _ = join_pieces([EncodedPiece(piece, encoder.frames)], target, streams_from, cut_end)
            verify_output(files, encoder.frames, target)
            publish_output(files, target, streams_from)


def describe_losses(source: Source, target: Target) -> list[str]:
    """Return a line for each part of a source that the output drops or converts, and for what a player may not show."""
    streams, notes = choose_streams(source, target, is_cut(source))
    given, written = source.format, target.format
    if any(lacks_palette(source, item.stream) for item in streams) and not read_disc_palette(source):
        notes.append("no .IFO file beside it gives the subtitles' palette, so they are made white, with a dark outline")
    if target.settings.chapters and source.chapters:
        notes.append("its own chapters are replaced by those of --chapters")
    if source.timecode and target.kind in MUXERS:
        timecode = str(source.timecode_at(written.rate))
        if ";" in source.timecode and ";" not in timecode:
            notes.append(f"this rate has no drop-frame timecode: {source.timecode} becomes {timecode}, the same moment")
    coloured = written if target.settings.size else given  # --size may have converted the colour
    if target.kind in ("y4m", "pipe") and (unusual := _describe_unusual_colour(coloured, written)):
        notes.append(f"y4m holds no colour tags: tell the next program that {unusual}")
    if target.kind not in MUXERS and _DATE_TAGS & {key.lower() for key in read_source_tags(source)}:
        notes.append("the date is dropped")
    if target.pattern and written.rate != IMAGE_FRAME_RATE:
        notes.append(f"the images state no frame rate: read them at {written.rate} a second")
    hdr = given.colour.mastering_display or given.colour.content_light
    if hdr and not (target.kind in MUXERS and build_hdr_arguments(target)):
        notes.append("the HDR mastering data are dropped")
    if target.settings.profile == "share" and (has_unstated_aspect(written) or has_unstated_aspect(source.format)):
        notes.append("the file states no aspect, so it is taken to be 4:3; --aspect 16:9 corrects that")
    if target.kind == "mp4" and (unusual := _describe_unplayable_parts(target, streams)):
        advice = "leave out the output's own settings" if target.settings.profile else "use --profile share"
        notes.append(f"many phones and televisions will not play an .mp4 with {unusual}; for those, {advice}")
    return [*source.notes, *notes]


def _describe_unusual_colour(given: VideoFormat, written: VideoFormat) -> str:
    """Return the words for each colour tag that a player would not guess from the written size."""
    untagged = VideoFormat(written.width, written.height)
    parts = [f"the matrix is {written.usual_matrix}"] if given.usual_matrix != untagged.usual_matrix else []
    if given.colour.primaries not in (None, guess_missing_colour_tags(untagged).primaries):
        parts.append(f"the primaries are {given.colour.primaries}")
    if given.colour.transfer not in (None, *_USUAL_TRANSFERS):
        parts.append(f"the transfer is {given.colour.transfer}")
    return ", and ".join(parts)


def _describe_unplayable_parts(target: Target, streams: Sequence[CarriedStream]) -> str:
    pixel_format = choose_pixel_format(target)
    parts = []
    if "264" not in target.encoder:
        parts.append(f"{target.encoder} video")
    if pixel_format not in ("yuv420p", "yuvj420p"):
        parts.append(f"{pixel_format} pixels")
    audio_codecs = dict.fromkeys(item.codec for item in streams if item.stream.kind == "audio")
    parts += [f"{codec} sound" for codec in audio_codecs if "aac" not in codec]
    return " and ".join(parts)


def write_trial_frame(target: Target, source: Source | None, folder: Path) -> None:
    """Encode and mux one blank frame, so that what cannot be written is found before the work and not after it."""
    check_ffmpeg_release(target, source)
    if target.kind == "mxf":
        check_mxf_format(target)
    if target.kind == "mkv" and target.settings == Output() and not (source and source.streams):
        return
    piece, joined = folder / f"trial.{target.piece_kind}", folder / f"trial-joined.{target.kind}"
    try:
        remove_piece(piece)
        with _open_encoder(target, piece) as encoder:
            encoder.write(tuple(np.zeros(shape, np.uint8) for shape in target.format.plane_shapes))
        if target.kind in MUXERS:
            mux_pieces([EncodedPiece(piece, 1)], joined, target, source, cut_end=False, trial=True)
    finally:
        remove_piece(piece)
        remove_piece(joined)


def join_pieces(
    pieces: Sequence[EncodedPiece],
    target: Target,
    source: Source | None,
    cut_end: bool,
    enhanced: Sequence[DecodedSound] = (),
) -> tuple[list[Path], list[str]]:
    """Join the pieces. Return the output's files, still in the pieces' folder, and any notes on its streams."""
    if target.kind in IMAGE_KINDS:
        images = [image for piece in pieces for image in sorted(piece.path.iterdir())]
        check_single_image(target, len(images))
        return images, describe_lost_tags(images[0], target)
    joined = pieces[0].path.with_name(f"joined-{os.getpid()}.{target.kind}")
    try:
        notes = mux_pieces(pieces, joined, target, source, cut_end, enhanced=enhanced)
        return [joined], notes + (describe_lost_tags(joined, target) if target.kind in MUXERS else [])
    except BaseException:
        remove_piece(joined)
        raise


def check_single_image(target: Target, frames: int) -> None:
    """Refuse to write several frames under the name of one image."""
    if target.kind in IMAGE_KINDS and not target.pattern and frames > 1:
        example = Path(target.name).with_stem(f"{target.path.stem}-%06d")
        raise UsageError(f"{target.name}: one image cannot hold {frames} frames; name a sequence, such as {example}")


def verify_output(files: Sequence[Path], frames: int, target: Target) -> None:
    """Check that a joined file holds every frame, and wait until it is on the disk."""
    if target.kind not in IMAGE_KINDS:
        flush_to_disk(files[0])
        check_frames(files[0], frames, target)


def publish_output(files: Sequence[Path], target: Target, source: Source | None) -> None:
    """Give the joined files their final names. Images keep the numbering of their source's."""
    if pattern := target.pattern:
        images = source.track.images if source else None
        first = images.numbers.start + source.skipped if source and images else 1
        for stale in pattern.paths():
            stale.unlink()
        for number, image in enumerate(files, first):
            image.replace(pattern.path(number))
    else:
        files[0].replace(target.path)
    flush_to_disk(target.path.parent)


@contextmanager
def _open_encoder(target: Target, piece: Path | None) -> Iterator[Encoder]:
    """Yield an encoder, and finish its piece when the block ends, or delete it after an error."""
    encoder = Encoder(target, piece)
    try:
        yield encoder
        if not encoder.frames:
            raise VidrestoreError(f"{target.name}: there are no frames to write")
        encoder.finish()
    except BaseException:
        encoder.abandon()
        raise
