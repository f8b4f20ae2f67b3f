"""Which of a source's other streams an output takes, and in what codec."""

import re
from dataclasses import dataclass

from vidrestore.video.source import OtherStream, Source
from vidrestore.video.target import MUXERS

_PCM = {f"pcm_{samples}{order}" for samples in ("s16", "s24", "s32", "f32", "f64") for order in ("le", "be")}
_EVERYWHERE = {"aac", "ac3", "eac3", "mp2", "mp3", "alac"}
_AUDIO = {
    "mkv": _EVERYWHERE
    | (_PCM - {"pcm_f32be", "pcm_f64be"})
    | {"pcm_u8", "pcm_alaw", "pcm_mulaw", "mp1", "dts", "flac", "opus", "vorbis", "truehd", "wavpack", "tta", "wmav2"},
    "mp4": _EVERYWHERE | {"dts", "flac", "opus"},
    "mov": _EVERYWHERE | _PCM | {"pcm_u8", "pcm_s8", "pcm_alaw", "pcm_mulaw"},
}
_LOSSLESS_AUDIO = re.compile(r"pcm_\w+|flac|alac|wavpack|tta|truehd")
_24_BIT = re.compile(r"pcm_(s24\w+|dvd|bluray)|s302m|truehd|mlp|flac|alac|dts")
_PCM_OF_SAMPLES = {"u8": "pcm_s16le", "s16": "pcm_s16le", "s32": "pcm_s32le", "flt": "pcm_f32le", "dbl": "pcm_f64le"}
_FLAC_CHANNELS = 8

_TEXT_SUBTITLES = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text"}
_SUBTITLES = {
    "mkv": {"subrip", "ass", "ssa", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"},
    "mp4": {"mov_text"},
    "mov": {"mov_text", "eia_608"},
}


@dataclass(frozen=True)
class Carried:
    """A stream of the source, and its encoder in the output: `copy` leaves its packets as they are."""

    stream: OtherStream
    encoder: str = "copy"


def carried(source: Source, kind: str, cut: bool) -> tuple[list[Carried], list[str]]:
    """The streams that a kind of output takes, and a note on each that is converted or dropped.

    Where the source is `cut`, lossless sound is encoded again, so that it can be cut between two samples.
    """
    taken, notes = [], []
    for stream in source.streams:
        encoder = _encoder(stream, kind, cut) if kind in MUXERS else None
        if encoder:
            taken.append(Carried(stream, encoder))
            if encoder not in ("copy", stream.codec):
                how = " losslessly" if stream.kind == "audio" else ""
                notes.append(f"{stream} is converted{how} to {encoder}")
        elif stream.kind == "audio" and not stream.channels:
            notes.append(f"{stream} has no channels, and is dropped")
        elif not (kind in MUXERS and "mov" in source.container and _is_carried_as_tags(stream, source)):
            notes.append(f"{stream} is dropped")
    if kind not in MUXERS:
        notes += [f"the {what} dropped" for what, there in _tag_like(source) if there]
    return taken, notes


def _tag_like(source: Source) -> list[tuple[str, object]]:
    return [
        ("chapters are", source.chapters),
        ("timecode is", source.timecode),
        ("rotation is", source.format.rotation),
    ]


def _is_carried_as_tags(stream: OtherStream, source: Source) -> bool:
    return stream.kind == "data" and stream.codec == "bin_data" and source.chapters > 0


def _encoder(stream: OtherStream, kind: str, cut: bool) -> str | None:
    if stream.kind == "audio":
        return _audio_encoder(stream, kind, cut) if stream.channels and stream.sample_rate else None
    if stream.kind == "subtitle":
        if stream.codec in _SUBTITLES[kind]:
            return "copy"
        return ("subrip" if kind == "mkv" else "mov_text") if stream.codec in _TEXT_SUBTITLES else None
    attachable = stream.kind == "attachment" or (stream.kind == "cover" and stream.codec in ("png", "mjpeg"))
    return "copy" if attachable and kind == "mkv" else None


def _audio_encoder(stream: OtherStream, kind: str, cut: bool) -> str:
    fits = stream.codec in _AUDIO[kind]
    # QuickTime counts the samples of PCM and keeps no times, so a gap must be filled rather than copied.
    retimed = (cut and _LOSSLESS_AUDIO.fullmatch(stream.codec)) or (kind == "mov" and stream.codec.startswith("pcm_"))
    if fits and not retimed:
        return "copy"
    if fits and (stream.codec.startswith("pcm_") or stream.codec == "flac"):
        return stream.codec
    return lossless_encoder(stream, kind)


def lossless_encoder(stream: OtherStream, kind: str) -> str:
    """An encoder that keeps every decoded sample of some sound."""
    pcm = _PCM_OF_SAMPLES.get(stream.sample_format or "", "pcm_f64le")
    if pcm == "pcm_s32le" and _24_BIT.fullmatch(stream.codec):
        pcm = "pcm_s24le"
    return "flac" if kind == "mp4" and pcm in ("pcm_s16le", "pcm_s24le") and stream.channels <= _FLAC_CHANNELS else pcm
