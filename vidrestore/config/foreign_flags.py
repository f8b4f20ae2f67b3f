"""Advice for users of ffmpeg and HandBrake: how to get here what each of their common flags does."""

from vidrestore.config import shell

_ENCODERS = {"x264": "libx264", "x265": "libx265", "h264": "libx264", "h265": "libx265", "hevc": "libx265"}
_FFMPEG_OUTPUT_OPTIONS = (
    "crf qp b b:v vb q:v qscale qscale:v tune g bf level profile:v preset preset:v maxrate bufsize x264-params "
    "x264opts x265-params movflags tag:v metadata c:a codec:a acodec b:a ab q:a ar ac"
)
_HANDBRAKE_TO_FFMPEG = {
    "quality": "crf",
    "q": "crf",
    "encoder-preset": "preset",
    "encoder-tune": "tune",
    "aencoder": "c:a",
}
_ADVICE = {
    "i input": "name the input with no flag, as in: vidrestore restore tape.avi -o restored.mkv",
    "ss start-at": "use --start TIME",
    "to": "use --end TIME",
    "t stop-at frames frames:v vframes": "use --duration TIME, which counts from --start",
    "y": "use --overwrite",
    "n": "an output that exists is kept, unless --overwrite is given",
    "vf filter filter:v filter_complex lavfi": (
        "ffmpeg's filters are not run; use --crop, --size or --aspect, or write y4m with -o - and pipe it to ffmpeg"
    ),
    "af filter:a": "sound is carried as it is; filter it with ffmpeg afterwards",
    "s s:v w width l height": "use --size WxH, or --size H for a frame as wide as the picture",
    "r r:v fps framerate vsync fps_mode cfr vfr": (
        "use --rate field|frame|film, or --set input.frame_rate=N where the input's rate is wrong"
    ),
    "aspect sar display-width pixel-aspect": "use --aspect 4:3, or 16:9",
    "f format container": "the output's ending chooses the container; for a folder, use --profile",
    "c codec vcodec c:v codec:v": "the picture is always encoded again; --profile archive does it without loss",
    "map map_metadata map_chapters all-audio all-subtitles sn dn vn": "every stream that the output can hold is kept",
    "an": "use --set output.options=-an",
    "deinterlace decomb detelecine comb-detect yadif bwdif d top field_order": (
        "restore deinterlaces by itself where that is needed; --field-order and --rate overrule it"
    ),
    "denoise nlmeans hqdn3d": "restore removes noise by itself; --set strength=0.7 keeps some grain",
    "unsharp lapsharp cas": "use --sharpness N, from 0 to 2",
    "Z optimize O": "use --profile share, for an .mp4 that plays everywhere",
    "v loglevel hide_banner nostats nostdin": "use -q to print only warnings and errors",
}


def advise_on_flag(flag: str, value: str | None, in_options: bool = False) -> str | None:
    """Return how to get what another program's flag asks for, or None if the flag is unknown.

    `in_options` says that the flag was found in `output.options`, so that it is no use to send the user there.
    """
    name = flag.lstrip("-")
    if not in_options:
        if name in ("c:v", "codec:v", "vcodec", "e", "encoder") and value != "copy":
            encoder = _ENCODERS.get(value or "x265", value or "")
            return f"use --set output.encoder={shell.quote(encoder)}, or --profile archive|edit|share"
        if name == "pix_fmt":
            return f"use --set output.pixel_format={shell.quote(value or 'yuv420p')}, or --profile share"
        if name in _HANDBRAKE_TO_FFMPEG or name in _FFMPEG_OUTPUT_OPTIONS.split():
            option = f"-{_HANDBRAKE_TO_FFMPEG.get(name, name)} {value or 'VALUE'}"
            return f"use --set output.options={shell.quote(option)}, with an output that takes it, such as an .mp4"
    return next((advice for names, advice in _ADVICE.items() if name in names.split()), None)
