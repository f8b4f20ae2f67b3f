"""Clips as planes of Y, U and V, and how they get into a video file and out of it."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg
import numpy as np

LOSSLESS = "ffv1"


class Clip(NamedTuple):
    """4:2:2 planes in float32 levels, each of shape (pictures, rows, columns)."""

    y: np.ndarray
    u: np.ndarray
    v: np.ndarray

    @classmethod
    def from_rgb(cls, rgb: np.ndarray) -> "Clip":
        """Convert by BT.601, to the range of video, with chroma sited on the even columns."""
        rgb = rgb.clip(0, 255).astype(np.float32)
        luma = rgb @ np.float32([0.299, 0.587, 0.114])
        differences = (rgb[..., 2] - luma) * 0.564, (rgb[..., 0] - luma) * 0.713
        padded = (np.pad(plane, ((0, 0), (0, 0), (1, 1)), "edge") for plane in differences)
        u, v = (128 + (p[..., :-2:2] + 2 * p[..., 1:-1:2] + p[..., 2::2]) * (56 / 255) for p in padded)
        return cls(16 + luma * (219 / 255), u, v)

    def take(self, pictures: np.ndarray | slice) -> "Clip":
        """Return these pictures."""
        return Clip(*(plane[pictures] for plane in self))

    def weave(self) -> "Clip":
        """Return each two pictures as one frame, top field first."""
        frames = Clip(*(plane[::2].copy() for plane in self))
        for woven, plane in zip(frames, self, strict=True):
            woven[:, 1::2] = plane[1::2, 1::2]
        return frames


def write_clip(path: Path, clip: Clip, interlaced: bool, codec: str = LOSSLESS) -> None:
    """Store frames at 8 bits, with an encoder and its options."""
    count, height, width = clip.y.shape
    samples = np.hstack([plane.reshape(count, -1) for plane in clip]).round().clip(0, 255).astype(np.uint8)
    source = f"-f rawvideo -pix_fmt yuv422p -s {width}x{height} -r 25 -i -"
    options = f"-vf setfield={'tff' if interlaced else 'prog'} -threads 1 -c:v {codec}"
    _run_ffmpeg([*source.split(), *options.split(), str(path)], samples.tobytes())


def read_clip(path: Path, size: tuple[int, int], filters: str = "null") -> Clip:
    """Return the frames of a file, of `size` rows and columns, after ffmpeg's filters."""
    quiet = ["-v", "fatal"]  # the decoder would name every block of DV that was spoiled on purpose
    options = f"-vf {filters} -fps_mode passthrough -f rawvideo -pix_fmt yuv422p -"
    pixels = size[0] * size[1]
    samples = np.frombuffer(_run_ffmpeg([*quiet, "-i", str(path), *options.split()]), np.uint8).reshape(-1, 2 * pixels)
    planes = np.split(samples.astype(np.float32), [pixels, pixels * 3 // 2], axis=1)
    return Clip(*(plane.reshape(len(samples), size[0], -1) for plane in planes))


def _run_ffmpeg(arguments: list[str], given: bytes = b"") -> bytes:
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *arguments]
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout
