"""Which of a source's other streams an output takes, and in what codec."""

import re
from dataclasses import dataclass

from vidrestore.errors import UsageError
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.writing.target import MUXERS, Target

_PCM = {f"pcm_{samples}{order}" for samples in ("s16", "s24", "s32", "f32", "f64") for order in ("le", "be")}
_INTEGER_PCM = {codec for codec in _PCM if codec.startswith("pcm_s")}
_USUAL_SAMPLE_RATES = (32000, 44100, 48000)
_AUDIO_IN_ANY_CONTAINER = {"aac", "ac3", "eac3", "mp2", "mp3", "alac"}
_AUDIO_BY_CONTAINER = {
    "mkv": _AUDIO_IN_ANY_CONTAINER
    | (_PCM - {"pcm_f32be", "pcm_f64be"})
    | {"pcm_u8", "pcm_alaw", "pcm_mulaw", "mp1", "dts", "flac", "opus", "vorbis", "truehd", "wavpack", "tta", "wmav2"},
    "mp4": _AUDIO_IN_ANY_CONTAINER | {"dts", "flac", "opus"},
    "mov": _AUDIO_IN_ANY_CONTAINER | _PCM | {"pcm_u8", "pcm_s8", "pcm_alaw", "pcm_mulaw"},
}
_LOSSLESS_AUDIO = re.compile(r"pcm_\w+|flac|alac|wavpack|tta|truehd")
_24_BIT_AUDIO = re.compile(r"pcm_(s24\w+|dvd|bluray)|s302m|truehd|mlp|flac|alac|dts")
_PCM_OF_SAMPLES = {"u8": "pcm_s16le", "s16": "pcm_s16le", "s32": "pcm_s32le", "flt": "pcm_f32le", "dbl": "pcm_f64le"}
_MAX_FLAC_CHANNELS = 8

_TEXT_SUBTITLES = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text"}
_SUBTITLES_BY_CONTAINER = {
    "mkv": {"subrip", "ass", "ssa", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"},
    "mp4": {"mov_text"},
    "mov": {"mov_text", "eia_608"},
}


@dataclass(frozen=True)
class CarriedStream:
    """A stream of the source, and its encoder in the output: `copy` leaves its packets as they are.

    `options` are for that encoder. With `channels`, this is one of the tracks that the stream is split into.
    """

    stream: OtherStream
    encoder: str = "copy"
    options: tuple[tuple[str, str], ...] = ()
    channels: range | None = None

    @property
    def codec(self) -> str:
        return self.stream.codec if self.encoder == "copy" else self.encoder


def choose_streams(source: Source, target: Target, cut: bool) -> tuple[list[CarriedStream], list[str]]:
    """The streams that an output takes, and a note on each that is converted or dropped.

    Where the source is `cut`, lossless sound is encoded again, so that it can be cut between two samples.
    """
    kind = target.kind
    taken, notes = [], []
    for stream in source.streams:
        if kind in MUXERS and stream.kind == "audio" and stream.channels and stream.sample_rate:
            tracks, note = _choose_audio_tracks(stream, target, cut)
            taken += tracks
            notes += [f"{stream} {note}"] if note else []
        elif kind in MUXERS and (encoder := _choose_non_audio_encoder(stream, kind)):
            taken.append(CarriedStream(stream, encoder))
            notes += [f"{stream} is converted to {encoder}"] if encoder != "copy" else []
        elif stream.kind == "audio" and not stream.channels:
            notes.append(f"{stream} has no channels, and is dropped")
        elif stream.is_timecode and (kind not in MUXERS or stream.index == _find_first_timecode(source)):
            notes += [f"{stream}, the timecode, is kept as a tag"] if kind == "mkv" else []
        elif not (kind in MUXERS and "mov" in source.container and _is_carried_as_tags(stream, source)):
            notes.append(f"{stream} is dropped")
    if kind not in MUXERS:
        notes += [f"the {what} dropped" for what, there in _list_container_metadata(source) if there]
    return taken, notes


def choose_decoded_audio(stream: OtherStream, target: Target) -> tuple[list[CarriedStream], str]:
    """Tracks that keep the decoded samples, and how. PCM in an .mp4 is too new for ffmpeg 5 and for most players."""
    if target.settings.profile == "share":
        return [_choose_sharing_audio(stream)], "to aac" + (", in stereo" if stream.channels > 2 else "")
    pcm = _PCM_OF_SAMPLES.get(stream.sample_format or "", "pcm_f64le")
    if pcm == "pcm_s32le" and _24_BIT_AUDIO.fullmatch(stream.codec) and not stream.is_32_bit_flac:
        pcm = "pcm_s24le"
    if target.kind != "mp4":
        return [CarriedStream(stream, pcm)], f"losslessly to {pcm}"
    how = "losslessly to flac" if pcm in ("pcm_s16le", "pcm_s24le") else "to flac of 24 bits"
    if stream.channels <= _MAX_FLAC_CHANNELS:
        return [CarriedStream(stream, "flac")], how
    channels = range(stream.channels)
    tracks = [
        CarriedStream(stream, "flac", channels=channels[n : n + _MAX_FLAC_CHANNELS])
        for n in channels[::_MAX_FLAC_CHANNELS]
    ]
    return tracks, f"{how}, as {len(tracks)} tracks"


def _choose_audio_tracks(stream: OtherStream, target: Target, cut: bool) -> tuple[list[CarriedStream], str]:
    """The tracks for some sound, and what is done to it. What the user has asked for needs no note."""
    kind, profile, asked = target.kind, target.settings.profile, dict(target.options.sound)
    if "-an" in asked:
        return [], ""
    if asked:
        return [_apply_audio_options(stream, target, asked)], ""
    if profile == "share":
        plays = stream.codec == "aac" and stream.channels <= 2 and stream.sample_rate in _USUAL_SAMPLE_RATES
        note = "is mixed down to stereo" if stream.channels > 2 else ""
        return [CarriedStream(stream) if plays else _choose_sharing_audio(stream)], note
    pcm = stream.codec.startswith("pcm_")
    if profile == "edit" and stream.codec not in _INTEGER_PCM:
        return [CarriedStream(stream, "pcm_s16le" if stream.sample_format in ("u8", "s16") else "pcm_s24le")], ""
    fits = stream.codec in _AUDIO_BY_CONTAINER[kind] and not stream.is_32_bit_flac  # which ffmpeg 5 cannot decode
    # QuickTime counts the samples of PCM and keeps no times, so a gap must be filled rather than copied.
    retimed = (cut and _LOSSLESS_AUDIO.fullmatch(stream.codec)) or (kind == "mov" and pcm)
    if fits and not retimed:
        return [CarriedStream(stream)], ""
    if fits and (pcm or stream.codec == "flac"):
        return [CarriedStream(stream, stream.codec)], ""
    tracks, how = choose_decoded_audio(stream, target)
    return tracks, f"is converted {how}"


def _choose_sharing_audio(stream: OtherStream) -> CarriedStream:
    channels, rate = min(stream.channels, 2), stream.sample_rate if stream.sample_rate in _USUAL_SAMPLE_RATES else 48000
    return CarriedStream(stream, "aac", (("-b", f"{96 * channels}k"), ("-ac", str(channels)), ("-ar", str(rate))))


def _apply_audio_options(stream: OtherStream, target: Target, asked: dict[str, str | None]) -> CarriedStream:
    """A bit rate or a quality with no encoder named means AAC."""
    encoder, lossy = asked.pop("-c:a", None), [name for name in asked if name in ("-b:a", "-q:a")]
    usual = choose_decoded_audio(stream, target)[0][0]
    encoder = encoder or ("aac" if lossy else usual.encoder)
    codec = stream.codec if encoder == "copy" else encoder
    if unused := list(asked) if encoder == "copy" else lossy if _LOSSLESS_AUDIO.fullmatch(encoder) else []:
        raise UsageError(f"output.options: {unused[0]} would not take effect with -c:a {encoder}")
    if target.kind == "mp4" and codec.startswith("pcm_"):
        raise UsageError(f"output.options: -c:a {encoder} gives PCM in an .mp4, which few can read; write a .mov")
    options = dict(usual.options if encoder == usual.encoder else ())
    options |= {name.removesuffix(":a"): value or "" for name, value in asked.items()}
    return CarriedStream(stream, encoder, tuple(options.items()))


def _find_first_timecode(source: Source) -> int:
    return next(stream.index for stream in source.streams if stream.is_timecode)


def _list_container_metadata(source: Source) -> list[tuple[str, object]]:
    return [
        ("chapters are", source.chapters),
        ("timecode is", source.timecode),
        ("rotation is", source.format.rotation),
    ]


def _is_carried_as_tags(stream: OtherStream, source: Source) -> bool:
    return stream.kind == "data" and stream.codec == "bin_data" and source.chapters > 0


def _choose_non_audio_encoder(stream: OtherStream, kind: str) -> str | None:
    if stream.kind == "subtitle":
        if stream.codec in _SUBTITLES_BY_CONTAINER[kind]:
            return "copy"
        return ("subrip" if kind == "mkv" else "mov_text") if stream.codec in _TEXT_SUBTITLES else None
    attachable = stream.kind == "attachment" or (stream.kind == "cover" and stream.codec in ("png", "mjpeg"))
    return "copy" if attachable and kind == "mkv" else None
