"""Decides the frames of a delivery: their size, where the picture lies in them, their planes and their colour tags."""

from dataclasses import replace
from fractions import Fraction

from vidrestore.errors import UsageError
from vidrestore.frames import Layout, Sides
from vidrestore.video.decoded import find_layout
from vidrestore.video.format import MAX_SIDE, MIN_HD_HEIGHT, ColourTags, VideoFormat
from vidrestore.video.playback import guess_missing_colour_tags
from vidrestore.video.writing.codecs import choose_pixel_format
from vidrestore.video.writing.colour_matrices import LUMA_WEIGHTS
from vidrestore.video.writing.depth import match_stored_depth
from vidrestore.video.writing.target import Target

_TELEVISION_PRIMARIES = ("bt709", "bt470m", "bt470bg", "smpte170m", "smpte240m")
_HDR_TRANSFERS = ("smpte2084", "arib-std-b67")
_TELEVISION_TRANSFERS = ("bt709", "bt470m", "bt470bg", "smpte170m", "smpte240m")
_MAX_SLIVER = 0.005  # of a side: thinner bars than this are filled by stretching the picture, which nobody can see


def derive_delivered_format(target: Target) -> tuple[VideoFormat, Sides]:
    """Return the format that `--size` or a broadcast output makes of the target's frames, and its black bars."""
    format, bars = target.format, (0, 0, 0, 0)
    if target.settings.size:
        format, bars = _fit_picture(target)
    _check_sides(target, format)
    stored, stored_grey = find_layout(choose_pixel_format(replace(target, format=format)))
    is_yuv = not (stored.rgb or stored_grey)
    layout = Layout(stored.depth, stored.chroma_step, rgb=format.layout.rgb and not is_yuv)
    format = replace(format, layout=layout, grey=format.grey and not is_yuv)
    format = replace(format, colour=_choose_colour(target, format))
    return match_stored_depth(replace(target, format=format)).format, bars


def has_wide_colour(format: VideoFormat) -> bool:
    """Whether the picture is HDR, or has a gamut or a matrix that a change of matrix would not make BT.709."""
    colour = guess_missing_colour_tags(format)
    is_usual = (colour.primaries or "bt709") in _TELEVISION_PRIMARIES and format.usual_matrix in LUMA_WEIGHTS
    return not is_usual or colour.transfer in _HDR_TRANSFERS


def needs_bt709(target: Target) -> bool:
    """Whether `--size` has made a target 720 rows or more as it is shown, or it is DNxHR, which is read as BT.709."""
    format = target.format
    rows = format.width if _is_on_its_side(format) else format.height
    return target.encoder == "dnxhd" or (bool(target.settings.size) and rows >= MIN_HD_HEIGHT)


def _is_on_its_side(format: VideoFormat) -> bool:
    return round(format.rotation) % 180 == 90


def _fit_picture(target: Target) -> tuple[VideoFormat, Sides]:
    """Return the format at the size that was asked for, which is the size as it is shown, and its bars."""
    format, size = target.format, target.settings.size
    assert size
    rows, columns = format.picture_shape
    shape = (format.aspect or 1) * Fraction(columns, rows)
    row_multiple = 4 if format.interlaced else 2  # so that a bar splits no chroma sample, and swaps no fields
    if isinstance(size, tuple):
        width, height = size[::-1] if _is_on_its_side(format) else size
    elif _is_on_its_side(format):
        width, height = size, _round_to_multiple(size / shape, row_multiple)
    else:
        width, height = _round_to_multiple(size * shape, 2), size
    if max(width, height) > MAX_SIDE:
        raise UsageError(f"--size gives frames of {width}x{height}, over the limit of {MAX_SIDE} a side")
    bars = (0, 0, 0, 0)
    if isinstance(size, tuple):
        bars = *_place_bars(height, width / shape, row_multiple), *_place_bars(width, height * shape, 2)
    sized = replace(format, width=width, height=height, aspect=Fraction(1), hidden=(0, 0, 0, 0))
    if format.interlaced and height >= MIN_HD_HEIGHT and height != rows:
        sized = replace(sized, field_order="tff")  # the only order that high definition has
    return sized, bars


def _place_bars(side: int, picture: Fraction, multiple: int) -> tuple[int, int]:
    """Return the bars before and after a picture of this length, in the middle of a side."""
    length = _round_to_multiple(picture, multiple)
    if length >= side or picture >= side * (1 - _MAX_SLIVER):
        return 0, 0
    before = (side - length) // 2 // multiple * multiple
    return before, side - length - before


def _round_to_multiple(length: Fraction, multiple: int) -> int:
    return max(round(length / multiple), 1) * multiple


def _check_sides(target: Target, format: VideoFormat) -> None:
    """Refuse a size that the fields, or the profile's chroma, cannot fill."""
    profile, size = target.settings.profile, f"{format.width}x{format.height}"
    if target.settings.size and format.interlaced and format.height % 2:
        raise UsageError(f"--size: interlaced frames need an even height, and {size} has none")
    if target.is_for_broadcast and format.width % 2:
        raise UsageError(f"{target.name}: 4:2:2 needs an even width, and {size} has none; see --size and --crop")
    row_multiple = 4 if format.interlaced else 2
    if profile == "share" and (format.width % 2 or format.height % row_multiple):
        raise UsageError(f"--size: --profile share needs an even width, and rows in {row_multiple}s, not {size}")


def _choose_colour(target: Target, format: VideoFormat) -> ColourTags:
    """Return every tag of the delivered frames, since a player would guess the missing ones from the new size.

    The primaries of standard definition are taken for BT.709's, as a broadcast upconverter takes them: they are close,
    and colour bars then stay colour bars.
    """
    given = target.format
    colour = guess_missing_colour_tags(replace(given, layout=replace(given.layout, rgb=False)))
    if needs_bt709(replace(target, format=format)) and not has_wide_colour(given):
        transfer = "bt709" if colour.transfer in _TELEVISION_TRANSFERS else colour.transfer
        colour = replace(colour, primaries="bt709", transfer=transfer, matrix="bt709")
    if format.layout.rgb or format.grey:
        return replace(given.colour, chroma_siting=None)
    needs_video_range = target.kind in ("mov", "mxf") or target.settings.profile == "share"
    stays_full = given.full_range and not (needs_video_range or given.layout.rgb or given.grey)
    siting = None if format.layout.chroma_step == (1, 1) else "left"
    return replace(colour, range="pc" if stays_full else "tv", chroma_siting=siting)
