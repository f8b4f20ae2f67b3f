"""Encodes frames into one piece of an output: a file of video alone, or a folder of images."""

import shutil
from pathlib import Path

import numpy as np

from vidrestore.errors import VidrestoreError
from vidrestore.frames import Planes
from vidrestore.video import demux
from vidrestore.video.files.paths import flush_to_disk
from vidrestore.video.writing.codecs import build_encoder_arguments, build_hdr_arguments
from vidrestore.video.writing.ffmpeg import Ffmpeg
from vidrestore.video.writing.target import IMAGE_KINDS, MUXERS, Target

_MAX_ENCODER_THREADS = 16


class Encoder:
    """Encodes frames into `piece`, or onto standard output if that is None. `threads` of 0 means one per core."""

    def __init__(self, target: Target, piece: Path | None, threads: int = 0) -> None:
        self.frames = 0
        self._target, self.piece = target, piece
        format = target.format
        arguments = ["-f", "rawvideo", "-pix_fmt", format.pixel_format, "-s", f"{format.width}x{format.height}"]
        arguments += ["-framerate", str(format.rate), "-threads", "1", *build_hdr_arguments(target), "-i", "pipe:0"]
        arguments += ["-filter_threads", "1", "-fps_mode", "passthrough"]
        arguments += ["-threads", str(min(threads, _MAX_ENCODER_THREADS))]
        arguments += build_encoder_arguments(target)
        if piece is None:
            arguments += ["-f", "yuv4mpegpipe", "pipe:1"]
        elif target.kind in IMAGE_KINDS:
            piece.mkdir()
            arguments += ["-f", "image2", f"{piece.name}/%08d.{target.kind}"]
        else:
            no_checksums = ["-write_crc32", "0"] if target.piece_kind == "mkv" else []
            arguments += [*no_checksums, "-f", MUXERS[target.piece_kind], piece.name]
        folder = piece.parent if piece else None
        self._ffmpeg = Ffmpeg(target.settings.ffmpeg, arguments, f"{target.name}: cannot encode", folder, fed=True)

    def write(self, planes: Planes) -> None:
        """Encode one frame: planes of code values, shaped as the target's `plane_shapes`."""
        format = self._target.format
        if tuple(plane.shape for plane in planes) != format.plane_shapes:
            raise ValueError(f"planes of {[plane.shape for plane in planes]} do not fit {format.plane_shapes}")
        for plane in planes:
            self._ffmpeg.write(np.ascontiguousarray(plane, np.uint8 if format.layout.depth == 8 else "<u2").data)
        self.frames += 1

    def finish(self) -> None:
        """Wait until the piece is on the disk, and check that it holds every frame."""
        self._ffmpeg.finish()
        if self.piece:
            check_frames(self.piece, self.frames, self._target)
            for path in (*(self.piece.iterdir() if self.piece.is_dir() else ()), self.piece):
                flush_to_disk(path)

    def abandon(self) -> None:
        """Stop ffmpeg, and delete the unfinished piece."""
        self._ffmpeg.kill()
        if self.piece:
            remove_piece(self.piece)


def count_frames(piece: Path) -> int:
    """Return the number of frames in a piece, or 0 if it is too damaged to open."""
    if piece.is_dir():
        return sum(1 for image in piece.iterdir() if image.stat().st_size)
    try:
        with demux.open_file(piece, piece) as container:
            return sum(not packet.is_corrupt for packet in demux.read_packets(container, *container.streams.video[:1]))
    except demux.NotVideoError:
        return 0


def check_frames(piece: Path, expected: int, target: Target) -> None:
    """Raise unless a piece holds exactly the expected number of frames."""
    if (found := count_frames(piece)) != expected:
        raise VidrestoreError(f"{target.name}: ffmpeg wrote {found} frames of {expected}")


def remove_piece(piece: Path) -> None:
    if piece.is_dir():
        shutil.rmtree(piece, ignore_errors=True)
    else:
        piece.unlink(missing_ok=True)
