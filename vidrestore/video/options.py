"""`output.options`: each of ffmpeg's options goes to the step that obeys it, or is refused by name."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from vidrestore.config import shell
from vidrestore.config.habits import advice_on
from vidrestore.errors import UsageError
from vidrestore.video import ffmpeg

Option = tuple[str, str | None]
"""A name as it was typed, and its value."""

_SWITCHES = {"-an", "-sn", "-dn", "-vn", "-y", "-n", "-shortest", "-bitexact", "-hide_banner", "-nostdin", "-stats"}
_SYNONYMS = {
    "-vcodec": "-c:v", "-codec:v": "-c:v", "-acodec": "-c:a", "-codec:a": "-c:a", "-ab": "-b:a", "-aq": "-q:a",
    "-vb": "-b:v", "-vtag": "-tag:v", "-tag": "-tag:v", "-pix_fmt:v": "-pix_fmt", "-ar:a": "-ar", "-ac:a": "-ac",
}  # fmt: skip
_SOUND = ("-c:a", "-b:a", "-q:a", "-ar", "-ac", "-an")
_RATE_CONTROLS = {"b", "q", "qscale", "global_quality", "maxrate", "minrate", "bufsize", "qmin", "qmax"}
_LOSSLESS = {"ffv1", "png", "tiff", "dpx", "huffyuv", "ffvhuff", "utvideo", "v210", "rawvideo", "wrapped_avframe"}
_OF_THE_FRAMES = {"aspect", "sar", "field_order", "time_base", "video_size", "pixel_format"}


@dataclass
class Options:
    """The options by who obeys them. Those for the `sound` are by their usual names."""

    encoder: list[str] = field(default_factory=list)
    muxer: list[str] = field(default_factory=list)
    sound: dict[str, str | None] = field(default_factory=dict)


def value_of(options: str, name: str) -> str | None:
    """The last value given to an option, by its usual name."""
    return {_SYNONYMS.get(typed, typed): value for typed, value in _pairs(options)}.get(name)


def sort_options(options: str, encoder: str, muxer: str | None, program: str | None) -> Options:
    """Share out the options between an encoder and, where the output is a container, its muxer and its sound."""
    shared = Options()
    for typed, value in _pairs(options):
        name, words = _SYNONYMS.get(typed, typed), [typed] if value is None else [typed, value]
        bare, _, stream = name[1:].partition(":")
        if name in ("-c:v", "-pix_fmt") and value != "copy":
            continue  # they have chosen the encoder and the pixel format
        if muxer and name in _SOUND:
            shared.sound[name] = value
        elif muxer and (bare == "metadata" or name == "-tag:v" or bare in _listed(program, f"muxer={muxer}")):
            shared.muxer += ["-tag:0", *words[1:]] if name == "-tag:v" else words
        elif stream in ("", "v", "v:0", "0") and _takes(encoder, bare, program):
            shared.encoder += words
            if bare.endswith("-params") and (fault := _fault_in(program, encoder, typed, value or "")):
                raise UsageError(f"output.options: {typed} would not take effect: {encoder} says: {fault}")
        else:
            whose = f"the encoder {encoder}" + (f", the muxer {muxer} or the sound" if muxer else "")
            advice = advice_on(name, value, in_options=True) or f"it is no option of {whose}"
            raise UsageError(f"output.options: {typed[:60]} would not take effect: {advice}")
    return shared


def knows(program: str | None, topic: str, option: str) -> bool:
    """Whether an ffmpeg is new enough for an option. The bundled one is."""
    return program is None or option in _help(program, topic)


def _pairs(options: str) -> Iterator[Option]:
    words = iter(shell.split(options))
    for word in words:
        if not word.startswith("-"):
            raise UsageError(f"output.options: {word[:60]!r} is neither an option nor the value of one")
        if word in _SWITCHES:
            yield word, None
        elif (value := next(words, None)) is None:
            raise UsageError(f"output.options: {word[:60]} has no value")
        else:
            yield word, value


def _takes(encoder: str, name: str, program: str | None) -> bool:
    own = _listed(program, f"encoder={encoder}")
    if name in _RATE_CONTROLS - own:
        return encoder not in _LOSSLESS and (name in ("q", "qscale") or not encoder.startswith("prores"))
    return name in own or name in _common(program) - _OF_THE_FRAMES


@cache
def _fault_in(program: str | None, encoder: str, option: str, parameters: str) -> str | None:
    """ffmpeg only warns of a parameter that the encoder's library does not know."""
    blank = ["-f", "rawvideo", "-s", "64x64", "-i", "pipe:0", "-c:v", encoder, option, parameters, "-f", "null", "-"]
    command = [ffmpeg.program(program), "-v", "warning", *blank]
    with tempfile.TemporaryDirectory() as folder:
        said = subprocess.run(command, input=bytes(64 * 96), capture_output=True, cwd=folder).stderr
    fault = re.search(r"(Error parsing option|Unknown option|Invalid value for).*", said.decode(errors="replace"))
    return fault[0].strip()[:100] if fault else None


@cache
def _listed(program: str | None, topic: str) -> frozenset[str]:
    text = _help(program, topic)
    if "is not recognized" in text or "no encoders for it" in text:
        raise UsageError(f"output.encoder: this ffmpeg has no {topic.replace('=', ' ')[:60]}")
    return frozenset(re.findall(r"^  -(\S+) +<\w+> +E", text, re.M))


@cache
def _common(program: str | None) -> frozenset[str]:
    """The options of every video encoder."""
    section = _help(program, "full").partition("AVCodecContext AVOptions:")[2].partition("AVOptions:")[0]
    return frozenset(re.findall(r"^  -(\S+) +<\w+> +E..V", section, re.M))


@cache
def _help(program: str | None, topic: str) -> str:
    command = [ffmpeg.program(program), "-hide_banner", "-h", topic]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return done.stdout.decode(errors="replace")
