"""The encoder, pixel format and tags of each kind of output, as ffmpeg's arguments."""

from dataclasses import replace

from vidrestore.errors import UsageError
from vidrestore.frames import Layout
from vidrestore.video.format import ColourTags, VideoFormat, name_planar_format
from vidrestore.video.writing.mxf import build_dnx_arguments
from vidrestore.video.writing.options import find_colour_tag, has_option
from vidrestore.video.writing.target import IMAGE_KINDS, Target

# Golomb-Rice codes and the small context are FFV1's quickest settings. Above 8 bits it takes the range coder itself.
_ENCODER_OPTIONS = {
    "ffv1": "-level 3 -g 1 -slicecrc 1 -coder rice -context 0",
    "prores_ks": "-vendor apl0",
    "tiff": "-compression_algo deflate",
}
_CODECS_STATING_RANGE = (
    "264",
    "265",
    "hevc",
    "av1",
    "vp9",
    "jpeg",
    "png",
)  # in their own stream, where QuickTime does not
_SCALER_FLAGS = "bicubic+accurate_rnd+full_chroma_int"
_SCALER_MATRICES = ("bt709", "fcc", "bt470bg", "smpte170m", "smpte240m", "bt2020nc")  # those it can turn into RGB
_MAX_ONE_SLICE_SIDE = 128
_RATE_CONTROLS = {"-crf", "-qp", "-b", "-vb"}
_FIELD_MODES = {"tff": "tff", "bff": "bff", "progressive": "prog", None: "auto"}
_DEFAULT_X264_CRF = "16"


def build_encoder_arguments(target: Target) -> list[str]:
    """Return ffmpeg's output arguments that encode raw frames, for a piece or for a pipe."""
    format, encoder = target.format, target.encoder
    pixel_format = choose_pixel_format(target)
    arguments = [*_build_conversion_arguments(target, pixel_format), "-c:v", encoder]
    arguments += _ENCODER_OPTIONS.get(encoder, "").split()
    if encoder == "ffv1" and max(format.width, format.height) <= _MAX_ONE_SLICE_SIDE:
        arguments += ["-slices", "1"]  # a tiny odd frame cannot be cut where its chroma is
    options = target.options.encoder
    if encoder == "libx264" and _RATE_CONTROLS.isdisjoint(option.partition(":")[0] for option in options):
        arguments += ["-crf", _DEFAULT_X264_CRF]
    if encoder == "prores_ks":
        arguments += ["-profile:v", "4444" if "444" in pixel_format else "hq"]
    if encoder == "dnxhd" and not target.chosen_encoder:
        arguments += build_dnx_arguments(format)
    if format.interlaced and encoder in ("libx264", "prores_ks", "prores", "prores_aw", "mpeg2video", "mpeg4"):
        arguments += ["-flags:v", "+ildct"]
    if target.kind == "pipe":
        arguments += ["-strict", "unofficial"]  # y4m's own names stop at 8 bits
    return arguments + options


def choose_pixel_format(target: Target) -> str:
    """Return the frames' own pixel format, or the nearest one that the kind of output can hold."""
    format, kind = target.format, target.kind
    layout = format.layout
    if target.chosen_pixel_format:
        return target.chosen_pixel_format
    if target.settings.profile == "share":
        return "yuv420p"
    if target.is_for_broadcast:
        return "yuv422p10le"
    if kind in IMAGE_KINDS:
        if kind == "dpx" and layout.depth in (10, 12) and not format.grey:
            return f"gbrp{layout.depth}le"
        byte_order = "be" if kind == "png" else "le"
        if format.grey:
            return "gray" if layout.depth == 8 else f"gray16{byte_order}"
        return "rgb24" if layout.depth == 8 else f"rgb48{byte_order}"
    if kind in ("pipe", "y4m"):
        step = layout.chroma_step if layout.chroma_step not in ((4, 4), (2, 1)) else (1, 1)
        return name_planar_format(Layout(16 if format.grey and layout.depth == 14 else layout.depth, step), format.grey)
    if kind == "mkv" or target.chosen_encoder:
        return "bgr0" if kind == "mkv" and format.pixel_format == "gbrp" else format.pixel_format
    full_chroma = (layout.chroma_step in ((1, 1), (2, 1)) and not format.grey) or format.width % 2
    if kind == "mov":
        return "yuv444p10le" if full_chroma else "yuv422p10le"
    full_rows = layout.chroma_step == (1, 2) or format.height % (4 if format.interlaced else 2)
    if full_chroma:
        step = (1, 1)
    elif full_rows:
        step = (1, 2)
    else:
        step = (2, 2)
    return name_planar_format(Layout(8 if layout.depth == 8 else 10, step), grey=False)


def build_hdr_arguments(target: Target) -> list[str]:
    """Return the ffmpeg options that put the target's HDR metadata on the next input."""
    colour, program = target.format.colour, target.settings.ffmpeg
    tags = {"-mastering_display": colour.mastering_display, "-content_light": colour.content_light}
    return [
        word for name, value in tags.items() if value and has_option(program, "full", name) for word in (name, value)
    ]


def _build_conversion_arguments(target: Target, pixel_format: str) -> list[str]:
    """Return the filters and options that tag the frames, and convert them to `pixel_format`.

    Levels change only where a player would misread them.
    """
    format, shown = target.format, target.shown
    to_rgb = any(part in pixel_format for part in ("rgb", "bgr", "gbr"))
    colour = shown.colour
    matrix = shown.usual_matrix
    given_range = format.colour.range or ("pc" if format.grey or format.layout.rgb else "tv")
    states_range = target.kind not in ("mov", "mp4", "mxf") or any(
        part in target.encoder for part in _CODECS_STATING_RANGE
    )
    if to_rgb or "yuvj" in pixel_format:
        range = "pc"
    elif states_range:
        range = colour.range or given_range
    else:
        range = "tv"
    input_colour = replace(colour, matrix=None if format.layout.rgb else colour.matrix, range=format.colour.range)
    input_colour = replace(input_colour, chroma_siting=format.colour.chroma_siting)
    siting = None if pixel_format != format.pixel_format and shown == format else colour.chroma_siting
    if not has_option(target.settings.ffmpeg, "filter=setparams", "chroma_location"):
        input_colour, colour = replace(input_colour, chroma_siting=None), replace(colour, chroma_siting=None)
    filters = []
    if (pixel_format, range) != (format.pixel_format, given_range) or shown != format:
        scale = f"scale={shown.width}:{shown.height}:interl={int(format.interlaced)}:flags={_SCALER_FLAGS}"
        if to_rgb and not format.layout.rgb:
            input_colour = replace(input_colour, matrix=matrix, range=given_range)
            if matrix not in _SCALER_MATRICES and not format.grey:
                scale += "," + _build_rare_matrix_filters(target, given_range)
            colour = replace(colour, matrix=None, range="pc")
        elif format.layout.rgb and not to_rgb:
            scale += f":out_color_matrix={matrix}:out_range=tv"
            colour = replace(colour, matrix=matrix, range="tv")
        elif range != given_range or (format.grey and not pixel_format.startswith("gray")):
            scale += f":in_range={given_range}:out_range={range}"
            colour = replace(colour, range=range)
        if shown != format and colour.chroma_siting:
            scale += f":out_chroma_loc={colour.chroma_siting}"
        elif pixel_format != format.pixel_format:
            colour = replace(colour, chroma_siting=None)  # the scaler states where it has put them
        filters += [scale, f"format={pixel_format}"]
        # The scaler refuses some tags, even where it has no use for them. They are set after it.
        used_matrix = input_colour.matrix if to_rgb and matrix in _SCALER_MATRICES else None
        input_colour = replace(input_colour, primaries=None, transfer=None, matrix=used_matrix)
    colour = replace(  # an encoder takes these two from the frames, whatever its own options say
        colour,
        primaries=find_colour_tag(target.settings.options, "-color_primaries") or colour.primaries,
        transfer=find_colour_tag(target.settings.options, "-color_trc") or colour.transfer,
    )
    aspect = f"{shown.aspect.numerator}/{shown.aspect.denominator}" if shown.aspect else "0"
    filters = [
        _build_setparams_filter(format, input_colour),
        *filters,
        _build_setparams_filter(format, colour),
        f"setsar={aspect}:max=2147483647",
    ]
    # Unless it is told the range, ffmpeg squeezes full-range frames into the one that an encoder prefers.
    stated = {"-color_range": colour.range, "-chroma_sample_location": siting}
    return ["-vf", ",".join(filters), *(word for name, value in stated.items() if value for word in (name, value))]


def _build_rare_matrix_filters(target: Target, given_range: str) -> str:
    """Return the filters that make RGB by a matrix which the usual scaler lacks, or else refuse the output."""
    colour = target.shown.colour
    is_defined = colour.matrix == "ycgco" or (colour.primaries and colour.transfer and colour.matrix != "smpte2085")
    if not (is_defined and has_option(target.settings.ffmpeg, "filter=zscale", "matrixin")):
        raise UsageError(f"{target.name}: the matrix {colour.matrix} cannot be turned into RGB; write a .mkv or a .mov")
    tagged = _build_setparams_filter(target.format, replace(colour, range=given_range, chroma_siting=None))
    full_chroma = name_planar_format(Layout(target.format.layout.depth, (1, 1)), grey=False)
    untagged = "setparams=color_primaries=unknown:color_trc=unknown"
    return f"format={full_chroma},{tagged},zscale=range=full,format=gbrp16le,{untagged},scale"


def _build_setparams_filter(format: VideoFormat, colour: ColourTags) -> str:
    tags = {"color_primaries": colour.primaries, "color_trc": colour.transfer, "colorspace": colour.matrix}
    tags |= {"range": colour.range, "chroma_location": colour.chroma_siting}
    tags |= {"field_mode": _FIELD_MODES[format.field_order]}
    return "setparams=" + ":".join(f"{name}={value}" for name, value in tags.items() if value)
