"""The picture as players must be told of it, and what phones and televisions refuse."""

from dataclasses import replace
from fractions import Fraction

from vidrestore.video.format import ColourTags, VideoFormat

_PAL_HEIGHTS = (288, 576, 608)
_STANDARD_DEFINITION_SIZES = {(width, height) for width in (704, 720) for height in (480, 486, 576)}


def guess_missing_colour_tags(format: VideoFormat) -> ColourTags:
    """The tags, with those that are missing filled in as a player guesses them from the size."""
    colour = format.colour
    if format.layout.rgb:
        return colour
    guess = "bt709" if format.height >= 720 else "bt470bg" if format.height in _PAL_HEIGHTS else "smpte170m"
    matrix = colour.matrix or guess
    primaries = "bt2020" if matrix.startswith("bt2020") else "bt709" if matrix == "bt709" else guess
    transfer = "smpte170m" if primaries in ("bt470bg", "smpte170m") else "bt709"
    return replace(colour, primaries=colour.primaries or primaries, transfer=colour.transfer or transfer, matrix=matrix)


def tag_colour_for_size(format: VideoFormat, width: int, height: int) -> ColourTags:
    """The tags that keep a picture's colours at another size. Players differ on where high definition begins."""

    def guesses(width: int, height: int) -> tuple[bool, ...]:
        return height >= 720, height > 576, width >= 1280

    was_pal = format.height in _PAL_HEIGHTS and height not in _PAL_HEIGHTS
    alike = guesses(width, height) == guesses(format.width, format.height) and not was_pal
    return format.colour if alike else guess_missing_colour_tags(format)


def has_unstated_aspect(format: VideoFormat) -> bool:
    """Whether this is television of standard definition, whose pixels are never square, with no aspect."""
    return format.aspect is None and (format.width, format.height) in _STANDARD_DEFINITION_SIZES


def make_sharing_format(format: VideoFormat) -> VideoFormat:
    """Square pixels, sides that 4:2:0 can hold, and every tag."""
    shape = (format.aspect or 1) * Fraction(format.width, format.height)
    shape = Fraction(4, 3) if has_unstated_aspect(format) else shape
    rows = 4 if format.interlaced else 2
    height = -(-format.height // rows) * rows
    colour = guess_missing_colour_tags(replace(format, layout=replace(format.layout, rgb=False)))
    return replace(
        format,
        width=max(2 * round(shape * height / 2), 2),
        height=height,
        aspect=Fraction(1),
        colour=replace(colour, range="tv", chroma_siting="left"),
    )
