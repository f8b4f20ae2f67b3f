"""The encoder, pixel format and tags of each kind of output, as ffmpeg's arguments."""

from dataclasses import replace

from vidrestore.config import shell
from vidrestore.frames import Layout
from vidrestore.video.format import Colour, VideoFormat, planar_name
from vidrestore.video.target import IMAGE_KINDS, Target

# Golomb-Rice codes and the small context are FFV1's quickest settings. Above 8 bits it takes the range coder itself.
_OPTIONS = {
    "ffv1": "-level 3 -g 1 -slicecrc 1 -coder rice -context 0",
    "prores_ks": "-vendor apl0",
    "tiff": "-compression_algo deflate",
}
_ENCODERS = {"mkv": "ffv1", "mp4": "libx264", "mov": "prores_ks", "png": "png", "tiff": "tiff", "dpx": "dpx"}
_ONE_SLICE_SIDE = 128
_RATE_CONTROLS = {"-crf", "-qp", "-b"}
_FIELD_MODES = {"tff": "tff", "bff": "bff", "progressive": "prog", None: "auto"}


def encoding(target: Target) -> list[str]:
    """The arguments that turn raw frames into the video of a piece, or of a pipe."""
    format, settings = target.format, target.settings
    chosen = settings.encoder if target.kind not in ("pipe", "y4m") else None
    encoder = chosen or _ENCODERS.get(target.piece_kind, "wrapped_avframe")
    pixel_format = stored_pixel_format(target)
    arguments = [*_conversion(format, pixel_format), "-c:v", encoder]
    arguments += _OPTIONS.get(encoder, "").split()
    if encoder == "ffv1" and max(format.width, format.height) <= _ONE_SLICE_SIDE:
        arguments += ["-slices", "1"]  # a tiny odd frame cannot be cut where its chroma is
    options = shell.split(settings.options)
    if encoder == "libx264" and _RATE_CONTROLS.isdisjoint(option.partition(":")[0] for option in options):
        arguments += ["-crf", "16"]
    if encoder == "prores_ks":
        arguments += ["-profile:v", "4444" if "444" in pixel_format else "hq"]
    if format.interlaced and encoder in ("libx264", "prores_ks", "prores", "prores_aw", "mpeg2video"):
        arguments += ["-flags:v", "+ildct"]
    if target.kind == "pipe":
        arguments += ["-strict", "unofficial"]  # y4m's own names stop at 8 bits
    return arguments + options


def stored_pixel_format(target: Target) -> str:
    """The frames' own pixel format, or the nearest one that the kind of output can hold."""
    format, kind = target.format, target.kind
    layout = format.layout
    if target.settings.pixel_format:
        return target.settings.pixel_format
    if kind in IMAGE_KINDS:
        if kind == "dpx" and layout.depth in (10, 12) and not format.grey:
            return f"gbrp{layout.depth}le"
        deep = "be" if kind == "png" else "le"
        if format.grey:
            return "gray" if layout.depth == 8 else f"gray16{deep}"
        return "rgb24" if layout.depth == 8 else f"rgb48{deep}"
    if kind in ("pipe", "y4m"):
        step = layout.chroma_step if layout.chroma_step not in ((4, 4), (2, 1)) else (1, 1)
        return planar_name(Layout(16 if format.grey and layout.depth == 14 else layout.depth, step), format.grey)
    if kind == "mkv" or target.settings.encoder:
        return "bgr0" if kind == "mkv" and format.pixel_format == "gbrp" else format.pixel_format
    full_chroma = (layout.chroma_step in ((1, 1), (2, 1)) and not format.grey) or format.width % 2
    if kind == "mov":
        return "yuv444p10le" if full_chroma else "yuv422p10le"
    full_rows = layout.chroma_step == (1, 2) or format.height % (4 if format.interlaced else 2)
    step = (1, 1) if full_chroma else (1, 2) if full_rows else (2, 2)
    return planar_name(Layout(8 if layout.depth == 8 else 10, step), grey=False)


def _conversion(format: VideoFormat, pixel_format: str) -> list[str]:
    """Tag the frames, and convert them if the pixel format is another. Levels change only to or from RGB."""
    to_rgb, colour = any(part in pixel_format for part in ("rgb", "bgr", "gbr")), format.colour
    filters = [_tagging(format, colour)]
    if pixel_format != format.pixel_format:
        matrix, known_range = format.usual_matrix, colour.range or ("pc" if format.grey or format.layout.rgb else "tv")
        scale = f"scale=interl={int(format.interlaced)}:flags=bicubic+accurate_rnd+full_chroma_int"
        if to_rgb and not format.layout.rgb:
            filters = [_tagging(format, replace(colour, matrix=matrix, range=known_range))]
            colour = replace(colour, matrix=None, range="pc")
        elif format.layout.rgb and not to_rgb:
            scale += f":out_color_matrix={matrix}:out_range=tv"
            colour = replace(colour, matrix=matrix, range="tv")
        elif format.grey and not pixel_format.startswith("gray"):
            scale += f":in_range={known_range}:out_range={known_range}"
            colour = replace(colour, range=known_range)
        filters += [scale, f"format={pixel_format}", _tagging(format, colour)]
    aspect = f"{format.aspect.numerator}/{format.aspect.denominator}" if format.aspect else "0"
    filters.append(f"setsar={aspect}:max=2147483647")
    # Unless it is told the range, ffmpeg squeezes full-range frames into the one that an encoder prefers.
    return ["-vf", ",".join(filters), *(["-color_range", colour.range] if colour.range else [])]


def _tagging(format: VideoFormat, colour: Colour) -> str:
    tags = {"color_primaries": colour.primaries, "color_trc": colour.transfer, "colorspace": colour.matrix}
    tags |= {"range": colour.range, "field_mode": _FIELD_MODES[format.field_order]}
    return "setparams=" + ":".join(f"{name}={value}" for name, value in tags.items() if value)
