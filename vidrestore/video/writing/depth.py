"""The one rounding of restored levels, to the depth at which the output stores them."""

from dataclasses import replace

import av
import cv2
import numpy as np

from vidrestore.frames import Floats, Planes
from vidrestore.video.format import VideoFormat, name_planar_format
from vidrestore.video.writing.codecs import choose_pixel_format
from vidrestore.video.writing.target import Target

_DEEP_CHROMA_STEPS = {(1, 4): (1, 2), (4, 4): (2, 2), (2, 1): (1, 1)}  # ffmpeg holds the first of each in few depths


def match_stored_depth(target: Target) -> Target:
    """Return the target, taking its frames at the depth that it stores.

    Frames stay deeper than that where ffmpeg still has to scale or convert them, since it then rounds them itself.
    """
    format, layout = target.format, target.format.layout
    stored = choose_pixel_format(target)
    depth = _find_depth(stored, target.encoder) or layout.depth
    if depth > layout.depth:
        chroma_step = _DEEP_CHROMA_STEPS.get(layout.chroma_step, layout.chroma_step)
        layout = replace(layout, depth=depth, chroma_step=chroma_step)
    elif name_planar_format(replace(layout, depth=depth), format.grey) == stored and target.shown == format:
        layout = replace(layout, depth=depth)
    return replace(target, format=replace(format, layout=layout))


def round_levels(frame: Planes, source: VideoFormat, output: VideoFormat) -> Planes:
    """Return a frame of the source's float levels as the output's code values."""
    planes = []
    for index, (plane, shape) in enumerate(zip(frame, output.plane_shapes, strict=True)):
        if source.layout.step(index) != output.layout.step(index):
            plane = _enlarge_chroma(plane, shape, source, output)
        if source.full_range and (index == 0 or source.layout.rgb) and source.layout.depth != output.layout.depth:
            plane = plane * np.float32(output.layout.peak / source.layout.peak)  # white is the top code at any depth
        planes.append(output.layout.to_stored(plane))
    return tuple(planes)


def _find_depth(pixel_format: str, encoder: str) -> int | None:
    """Return the bits of a sample, or more if the encoder takes no fewer. None leaves an odd format to ffmpeg."""
    try:
        depth = av.VideoFormat(pixel_format).components[0].bits
        taken = av.Codec(encoder, "w").video_formats if encoder in av.codecs_available else None
    except (ValueError, IndexError):
        return None
    depth = max(depth, min((each.components[0].bits for each in taken or () if each.components), default=0))
    return depth if depth in (8, 10, 12, 16) else None


def _enlarge_chroma(plane: Floats, shape: tuple[int, int], source: VideoFormat, output: VideoFormat) -> Floats:
    """Interpolate chroma onto a finer grid. Its columns lie at luma's first unless the tags say that they do not."""
    down, across = np.divide(output.layout.chroma_step, source.layout.chroma_step)
    centred = source.colour.chroma_siting in ("center", "top", "bottom")
    matrix = np.array([[across, 0, (across - 1) / 2 if centred else 0], [0, down, (down - 1) / 2]])
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(plane, matrix, shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE))
