"""Turns frames into what people look at: RGB images, or two frames side by side under labels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from vidrestore.frames import Floats, Layout, Planes
from vidrestore.video.format import VideoFormat

# The shares of red and of blue in luma, by ffmpeg's name for the matrix.
_MATRICES = {"bt709": (0.2126, 0.0722), "smpte240m": (0.212, 0.087), "bt2020nc": (0.2627, 0.0593)}
_STANDARD_DEFINITION = (0.299, 0.114)
_LABEL_BLACK = 16.0
_LABEL_WHITE = 235.0
_NEUTRAL = 128.0


def convert_to_rgb(levels: Sequence[Floats], video: VideoFormat, interlaced: bool = False) -> NDArray[np.uint8]:
    """Return (rows, columns, 3) RGB from planes of levels. An untagged matrix or range is guessed as players do."""
    if video.layout.rgb:
        green, blue, red = levels
    else:
        full = video.full_range
        luma = levels[0] if full else (levels[0] - 16) * (255 / 219)
        chroma = [(_enlarge_chroma(plane, luma.shape, interlaced) - _NEUTRAL) for plane in levels[1:]] or [0 * luma] * 2
        of_red, of_blue = _MATRICES.get(video.usual_matrix, _STANDARD_DEFINITION)
        gain = 2 if full else 2 * 255 / 224
        blue, red = luma + gain * (1 - of_blue) * chroma[0], luma + gain * (1 - of_red) * chroma[1]
        green = (luma - of_red * red - of_blue * blue) / (1 - of_red - of_blue)
    return Layout().to_stored(np.dstack([red, green, blue]))


def turn_upright(rgb: NDArray[np.uint8], video: VideoFormat) -> tuple[Image.Image, float]:
    """Return a picture turned as a player turns it, and the width over the height at which to show it."""
    aspect = float(video.aspect or 1) * video.width / video.height
    turns = round(video.rotation / 90)
    rgb = np.rot90(rgb, turns)
    return Image.fromarray(rgb[:, ::-1] if video.mirrored else rgb), 1 / aspect if turns % 2 else aspect


def conform_frame(frame: Planes, layout: Layout, video: VideoFormat) -> Planes:
    """Return a frame of one layout in another's depth and plane sizes. Pixels are repeated, not blended."""
    planes = []
    for index, (rows, columns) in enumerate(video.plane_shapes):
        levels = layout.to_levels(frame[index]) if index < len(frame) else np.full((1, 1), _NEUTRAL, np.float32)
        planes.append(video.layout.to_stored(_resize_plane(levels, (rows, columns), cv2.INTER_NEAREST_EXACT)))
    return tuple(planes)


def multiply_width(video: VideoFormat, count: int = 2) -> VideoFormat:
    """Return the format of so many frames side by side. Each starts on a whole chroma sample."""
    step = video.layout.chroma_step[1]
    return replace(video, width=count * step * math.ceil(video.width / step), rotation=0.0, mirrored=False)


def place_side_by_side(frames: Sequence[Planes], labels: Sequence[str], video: VideoFormat) -> Planes:
    """Return frames of one format as one wide frame, each with a label in its top left corner."""
    layout, joined = video.layout, []
    for index, (_, columns) in enumerate(multiply_width(video, len(frames)).plane_shapes):
        parts = []
        for frame, label in zip(frames, labels, strict=True):
            part = np.pad(frame[index], ((0, 0), (0, columns // len(frames) - frame[index].shape[1])), mode="edge")
            down, across = layout.step(index)
            ink = _render_text(label, max(video.height // 26, 9))[::down, ::across][: len(part), : part.shape[1]]
            grey = index == 0 or layout.rgb
            levels = _LABEL_BLACK + ink * (_LABEL_WHITE - _LABEL_BLACK) if grey else np.full_like(ink, _NEUTRAL)
            part[: len(ink), : ink.shape[1]] = layout.to_stored(levels)
            parts.append(part)
        joined.append(np.hstack(parts))
    return tuple(joined)


def add_label(image: Image.Image, label: str) -> Image.Image:
    """Write a label in the top left corner of an image, and return it."""
    image.paste(Image.fromarray(Layout().to_stored(255 * _render_text(label, max(image.height // 26, 9)))))
    return image


@cache
def _render_text(text: str, height: int) -> Floats:
    """Return a line of text as ink from 0 to 1, in a box whose sides are whole chroma samples."""
    import matplotlib  # for its font, which covers most scripts

    font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), height)
    text = "".join(character if character.isprintable() else "?" for character in text)
    size = [4 * round(side / 4) for side in (font.getlength(text) + height, 1.7 * height)]
    box = Image.new("L", (size[0], size[1]))
    ImageDraw.Draw(box).text((size[0] / 2, size[1] / 2), text, fill=255, font=font, anchor="mm")
    return np.divide(np.asarray(box), 255, dtype=np.float32)


def _enlarge_chroma(chroma: Floats, shape: tuple[int, ...], interlaced: bool) -> Floats:
    """Return chroma on luma's grid; each field's from its own rows."""
    if not interlaced or len(chroma) < 2:
        return _resize_plane(chroma, shape, cv2.INTER_LINEAR)
    enlarged = np.empty(shape, np.float32)
    for parity in (0, 1):
        enlarged[parity::2] = _resize_plane(chroma[parity::2], enlarged[parity::2].shape, cv2.INTER_LINEAR)
    return enlarged


def _resize_plane(plane: Floats, shape: tuple[int, ...], interpolation: int) -> NDArray[Any]:
    return cv2.resize(plane, (shape[1], shape[0]), interpolation=interpolation)
