"""Sorts the user's ffmpeg options (`output.options`) between the encoder, the muxer and the audio.

An option that none of them would obey is refused by name. ffmpeg's own help says which options each one takes.
"""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from vidrestore.config import shell
from vidrestore.config.foreign_flags import advise_on_flag
from vidrestore.errors import MAX_QUOTED, UsageError
from vidrestore.video.format import PRIMARIES, TRANSFERS
from vidrestore.video.writing import ffmpeg

Option = tuple[str, str | None]
"""A name as it was typed, and its value."""

_SWITCHES = {"-an", "-sn", "-dn", "-vn", "-y", "-n", "-shortest", "-bitexact", "-hide_banner", "-nostdin", "-stats"}
_SYNONYMS = {
    "-vcodec": "-c:v", "-codec:v": "-c:v", "-acodec": "-c:a", "-codec:a": "-c:a", "-ab": "-b:a", "-aq": "-q:a",
    "-vb": "-b:v", "-vtag": "-tag:v", "-tag": "-tag:v", "-pix_fmt:v": "-pix_fmt", "-ar:a": "-ar", "-ac:a": "-ac",
}  # fmt: skip
_AUDIO_OPTIONS = ("-c:a", "-b:a", "-q:a", "-ar", "-ac", "-an")
_RATE_CONTROLS = {"b", "q", "qscale", "global_quality", "maxrate", "minrate", "bufsize", "qmin", "qmax"}
_LOSSLESS_ENCODERS = {
    "ffv1",
    "png",
    "tiff",
    "dpx",
    "huffyuv",
    "ffvhuff",
    "utvideo",
    "v210",
    "rawvideo",
    "wrapped_avframe",
}
_SET_BY_THE_FRAMES = {"aspect", "sar", "field_order", "time_base", "video_size", "pixel_format"}
_VIDEO_STREAMS = ("", "v", "v:0", "0")
_COLOUR_TAGS = {"-color_primaries": PRIMARIES, "-color_trc": TRANSFERS}
_COLOUR_SYNONYMS = {
    "2": "unknown", "unspecified": "unknown", "gamma22": "bt470m", "gamma28": "bt470bg", "ebu3213": "jedec-p22",
}  # fmt: skip


@dataclass
class SortedOptions:
    """The user's options, by the step that obeys them. The `audio` options are keyed by their usual names."""

    encoder: list[str] = field(default_factory=list)
    muxer: list[str] = field(default_factory=list)
    audio: dict[str, str | None] = field(default_factory=dict)


def find_option_value(options: str, name: str) -> str | None:
    """Return the last value given to an option, by its usual name."""
    return {_SYNONYMS.get(typed, typed): value for typed, value in _parse_options(options)}.get(name)


def find_colour_tag(options: str, name: str) -> str | None:
    """Return the tag that `-color_primaries` or `-color_trc` asks for, as filters name it, or refuse an unknown one."""
    given = [value for typed, value in _parse_options(options) if typed.partition(":")[0] == name and value]
    if not given:
        return None
    by_code = {str(code): tag for code, tag in _COLOUR_TAGS[name].items()}
    tag = (by_code | _COLOUR_SYNONYMS).get(given[-1], given[-1])
    if tag not in (*by_code.values(), "unknown"):
        raise UsageError(f"output.options: {name} takes {', '.join(by_code.values())}, not {tag[:MAX_QUOTED]!r}")
    return tag


def sort_options(options: str, encoder: str, muxer: str | None, program: str | None) -> SortedOptions:
    """Share out the options between an encoder and, where the output is a container, its muxer and its audio."""
    sorted_options = SortedOptions()
    for typed, value in _parse_options(options):
        name, words = _SYNONYMS.get(typed, typed), [typed] if value is None else [typed, value]
        bare, _, stream = name[1:].partition(":")
        if name in ("-c:v", "-pix_fmt") and value != "copy":
            continue  # they have chosen the encoder and the pixel format
        if f"-{bare}" in _COLOUR_TAGS and stream in _VIDEO_STREAMS:
            if not muxer:
                raise UsageError(f"output.options: {typed} would not take effect: this output holds no colour tags")
            sorted_options.encoder += [typed, find_colour_tag(options, f"-{bare}") or ""]
        elif muxer and name in _AUDIO_OPTIONS:
            sorted_options.audio[name] = value
        elif muxer and (bare == "metadata" or name == "-tag:v" or bare in _list_options(program, f"muxer={muxer}")):
            sorted_options.muxer += ["-tag:0", *words[1:]] if name == "-tag:v" else words
        elif stream in _VIDEO_STREAMS and _is_encoder_option(encoder, bare, program):
            sorted_options.encoder += words
            if bare.endswith("-params") and (fault := _find_parameter_error(program, encoder, typed, value or "")):
                raise UsageError(f"output.options: {typed} would not take effect: {encoder} says: {fault}")
        else:
            whose = f"the encoder {encoder}" + (f", the muxer {muxer} or the sound" if muxer else "")
            advice = advise_on_flag(name, value, in_options=True) or f"it is no option of {whose}"
            raise UsageError(f"output.options: {typed[:MAX_QUOTED]} would not take effect: {advice}")
    return sorted_options


def has_option(program: str | None, topic: str, option: str) -> bool:
    """Whether an ffmpeg is new enough for an option. With no `program`, the environment may still have named one."""
    return option in _read_help(program, topic)


def _parse_options(options: str) -> Iterator[Option]:
    words = iter(shell.split(options))
    for word in words:
        if not word.startswith("-"):
            raise UsageError(f"output.options: {word[:MAX_QUOTED]!r} is neither an option nor the value of one")
        if word in _SWITCHES:
            yield word, None
        elif (value := next(words, None)) is None:
            raise UsageError(f"output.options: {word[:MAX_QUOTED]} has no value")
        else:
            yield word, value


def _is_encoder_option(encoder: str, name: str, program: str | None) -> bool:
    own = _list_options(program, f"encoder={encoder}")
    if name in _RATE_CONTROLS - own:
        return encoder not in _LOSSLESS_ENCODERS and (name in ("q", "qscale") or not encoder.startswith("prores"))
    return name in own or name in _list_common_options(program) - _SET_BY_THE_FRAMES


@cache
def _find_parameter_error(program: str | None, encoder: str, option: str, parameters: str) -> str | None:
    """Return an encoder's complaint about a value such as that of `-x264-params`, by encoding a blank frame.

    ffmpeg only warns of a parameter that the encoder's library does not know.
    """
    blank = ["-f", "rawvideo", "-s", "64x64", "-i", "pipe:0", "-c:v", encoder, option, parameters, "-f", "null", "-"]
    command = [ffmpeg.find_program(program), "-v", "warning", *blank]
    with tempfile.TemporaryDirectory() as folder:
        messages = subprocess.run(command, input=bytes(64 * 96), capture_output=True, cwd=folder).stderr
    fault = re.search(r"(Error parsing option|Unknown option|Invalid value for).*", messages.decode(errors="replace"))
    return fault[0].strip()[:100] if fault else None


@cache
def _list_options(program: str | None, topic: str) -> frozenset[str]:
    """Return the names of the encoding options in one topic of ffmpeg's help, such as `encoder=libx264`."""
    text = _read_help(program, topic)
    if "is not recognized" in text or "no encoders for it" in text:
        raise UsageError(f"output.encoder: this ffmpeg has no {topic.replace('=', ' ')[:MAX_QUOTED]}")
    return frozenset(re.findall(r"^  -(\S+) +<\w+> +E", text, re.M))


@cache
def _list_common_options(program: str | None) -> frozenset[str]:
    """Return the options of every video encoder."""
    section = _read_help(program, "full").partition("AVCodecContext AVOptions:")[2].partition("AVOptions:")[0]
    return frozenset(re.findall(r"^  -(\S+) +<\w+> +E..V", section, re.M))


@cache
def _read_help(program: str | None, topic: str) -> str:
    command = [ffmpeg.find_program(program), "-hide_banner", "-h", topic]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return done.stdout.decode(errors="replace")
