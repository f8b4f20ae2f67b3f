"""What players assume where tags are missing, and the format that phones and televisions accept."""

import math
from dataclasses import replace
from fractions import Fraction

from vidrestore.video.format import MIN_HD_HEIGHT, ColourTags, VideoFormat

_PAL_HEIGHTS = (288, 576, 608)
_STANDARD_DEFINITION_SIZES = {(width, height) for width in (704, 720) for height in (480, 486, 576)}
_MAX_SD_HEIGHT = 576
_MIN_HD_WIDTH = 1280


def guess_missing_colour_tags(format: VideoFormat) -> ColourTags:
    """Return the tags, with those that are missing filled in as a player guesses them from the size."""
    colour = format.colour
    if format.layout.rgb:
        return colour
    if format.height >= MIN_HD_HEIGHT:
        guess = "bt709"
    elif format.height in _PAL_HEIGHTS:
        guess = "bt470bg"
    else:
        guess = "smpte170m"
    matrix = colour.matrix or guess
    if matrix.startswith("bt2020"):
        primaries = "bt2020"
    elif matrix == "bt709":
        primaries = "bt709"
    else:
        primaries = guess
    transfer = "smpte170m" if primaries in ("bt470bg", "smpte170m") else "bt709"
    return replace(colour, primaries=colour.primaries or primaries, transfer=colour.transfer or transfer, matrix=matrix)


def tag_colour_for_size(format: VideoFormat, width: int, height: int) -> ColourTags:
    """Return the tags that keep a picture's colours at another size. Players differ on where high definition begins."""

    def apply_hd_rules(width: int, height: int) -> tuple[bool, ...]:
        return height >= MIN_HD_HEIGHT, height > _MAX_SD_HEIGHT, width >= _MIN_HD_WIDTH

    was_pal = format.height in _PAL_HEIGHTS and height not in _PAL_HEIGHTS
    alike = apply_hd_rules(width, height) == apply_hd_rules(format.width, format.height) and not was_pal
    return format.colour if alike else guess_missing_colour_tags(format)


def has_unstated_aspect(format: VideoFormat) -> bool:
    """Whether this is television of standard definition, whose pixels are never square, with no aspect."""
    return format.aspect is None and (format.width, format.height) in _STANDARD_DEFINITION_SIZES


def guess_pixel_aspect(format: VideoFormat) -> Fraction:
    """Return the stated pixel aspect, or else that of a 4:3 picture for television, and square pixels for the rest."""
    if has_unstated_aspect(format):
        return Fraction(4 * format.height, 3 * format.width)
    return format.aspect or Fraction(1)


def make_sharing_format(format: VideoFormat) -> VideoFormat:
    """Return the format for `--profile share`: square pixels, sides that 4:2:0 can hold, and every colour tag."""
    shape = guess_pixel_aspect(format) * Fraction(format.width, format.height)
    row_multiple = 4 if format.interlaced else 2
    height = math.ceil(format.height / row_multiple) * row_multiple
    colour = guess_missing_colour_tags(replace(format, layout=replace(format.layout, rgb=False)))
    return replace(
        format,
        width=max(2 * round(shape * height / 2), 2),
        height=height,
        aspect=Fraction(1),
        colour=replace(colour, range="tv", chroma_siting="left"),
    )
