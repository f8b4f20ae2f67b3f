"""The size, rate, scan and tags that restored frames have, given those of the source."""

from dataclasses import replace
from fractions import Fraction

from vidrestore.finishing import compute_output_shape
from vidrestore.frames import FieldOrder
from vidrestore.jobs.limits import check_output_shape
from vidrestore.problem import Problem
from vidrestore.video.format import VideoFormat
from vidrestore.video.playback import guess_pixel_aspect, tag_colour_for_size

_RATE_FACTORS = {"field": Fraction(2), "frame": Fraction(1), "woven": Fraction(1), "film": Fraction(4, 5)}


def derive_output_format(format: VideoFormat, problem: Problem) -> VideoFormat:
    """Return the format of the restored frames.

    Woven frames are flagged with the order that was forced or measured, or else as the source was.
    """
    order: FieldOrder | None = "progressive"
    if problem.rate == "woven" and problem.scan != "progressive":
        measured = problem.flagged if problem.flagged in ("tff", "bff") else format.field_order
        order = measured if problem.scan == "auto" else problem.scan
    height, width = compute_output_shape((format.height, format.width), problem)
    check_output_shape((height, width), problem.scale)
    factor = problem.clock.ratio if problem.clock and problem.rate == "film" else _RATE_FACTORS[problem.rate]
    rate, colour = format.rate * factor, tag_colour_for_size(format, width, height)
    aspect, output = format.aspect, problem.config.output
    if output.size or output.profile == "broadcast" or (any(problem.cropped) and output.profile == "share"):
        aspect = guess_pixel_aspect(format)  # the new size would suggest another
    uncropped = (max(hid - cut, 0) for hid, cut in zip(format.hidden, problem.cropped, strict=True))
    top, bottom, left, right = (problem.scale * side for side in uncropped)
    hidden = (top, bottom, left, right) if top + bottom < height and left + right < width else (0, 0, 0, 0)
    format = replace(format, width=width, height=height, hidden=hidden, aspect=aspect)
    return replace(format, rate=rate, field_order=order, colour=colour)
