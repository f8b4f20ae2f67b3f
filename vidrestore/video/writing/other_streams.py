"""Chooses which of a source's audio, subtitle and attached streams an output takes, and in what codec.

A stream is copied where the container can hold it, converted losslessly where it cannot, and otherwise dropped with a
note.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from vidrestore.errors import UsageError
from vidrestore.video.source import OtherStream, Source
from vidrestore.video.writing.channels import describe_silence, pick_channels, plan_stereo_mix
from vidrestore.video.writing.decoded_sound import DecodedSound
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
_PCM_BY_PRECISION = ("pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_f32le", "pcm_f64le")
_MAX_FLAC_CHANNELS = 8

_TEXT_SUBTITLES = {"subrip", "ass", "ssa", "webvtt", "mov_text", "text"}
_SUBTITLES_BY_CONTAINER = {
    "mkv": {"subrip", "ass", "ssa", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"},
    "mp4": {"mov_text"},
    "mov": {"mov_text", "eia_608"},
}
_BROADCAST_SAMPLE_RATE = 48000
_MIN_NOTED_LEAD_SECONDS = 0.05  # less is only an encoder's priming
_SHARING_SAMPLE_RATE = 48000
_SHARING_KILOBITS_PER_CHANNEL = 96
_ENHANCED_KILOBITS_PER_CHANNEL = 128


@dataclass(frozen=True)
class CarriedStream:
    """A stream of the source, and its encoder in the output: `copy` leaves its packets as they are.

    `options` are for that encoder. With `channels`, this is one of the tracks that the stream is split into.
    `picks` has the stream's channel for each that `--channels` asked for, or None where another stream gives that one;
    such streams come in a row, and each but the last `joins_next`. `mix` is a filter that then makes stereo.
    Sound that `fills_picture` is cut and padded to start and end with it. A track that was `enhanced` is read from
    that file instead, and one that `is_spare` is the untouched sound beside it.
    """

    stream: OtherStream
    encoder: str = "copy"
    options: tuple[tuple[str, str], ...] = ()
    channels: range | None = None
    picks: tuple[int | None, ...] = ()
    joins_next: bool = False
    mix: str | None = None
    fills_picture: bool = False
    enhanced: DecodedSound | None = None
    is_spare: bool = False

    @property
    def codec(self) -> str:
        return self.stream.codec if self.encoder == "copy" else self.encoder


def choose_streams(source: Source, target: Target, cut: bool) -> tuple[list[CarriedStream], list[str]]:
    """Return the streams that an output takes, and a note on each that is converted or dropped.

    Where the source is `cut`, lossless audio is encoded again, so that it can be cut between two samples.
    """
    kind = target.kind
    numbers = target.settings.channels
    taken, notes = _choose_picked_tracks(source, target, numbers, cut) if numbers else ([], [])
    notes += describe_silence(source, numbers)
    for stream in source.streams:
        if numbers and stream.kind == "audio":
            continue
        if kind in MUXERS and stream.kind == "audio" and stream.channels and stream.sample_rate:
            tracks, note = _choose_audio_tracks(stream, target, cut)
            taken += tracks
            if note:
                notes.append(f"{stream} {note}")
        elif kind in MUXERS and (encoder := _choose_non_audio_encoder(stream, kind)):
            taken.append(CarriedStream(stream, encoder))
            if encoder != "copy":
                notes.append(f"{stream} is converted to {encoder}")
        elif stream.kind == "audio" and not stream.channels:
            notes.append(f"{stream} has no channels, and is dropped")
        elif stream.is_timecode and (kind not in MUXERS or stream.index == _find_first_timecode(source)):
            if kind == "mkv":
                notes.append(f"{stream}, the timecode, is kept as a tag")
        elif not (kind in MUXERS and "mov" in source.container and _is_carried_as_tags(stream, source)):
            notes.append(f"{stream} is dropped")
    starts = [item.stream.start for item in taken if item.fills_picture and item.stream.start is not None]
    if starts and not source.skipped and (lead := source.origin - min(starts)) > _MIN_NOTED_LEAD_SECONDS:
        notes.append(f"the {float(lead):.2f} s of sound before the first picture are left out")
    if kind == "mxf" and source.chapters:
        notes.append("the chapters are dropped")
    if kind not in MUXERS:
        notes += [f"the {what} dropped" for what, there in _list_container_metadata(source) if there]
    return taken, notes


def choose_decoded_audio(stream: OtherStream, target: Target) -> tuple[list[CarriedStream], str]:
    """Return the tracks that keep a stream's decoded samples, and the words that say how.

    An .mp4 gets FLAC, because PCM in it is too new for ffmpeg 5 and for most players.
    """
    if target.settings.profile == "share":
        return [_choose_sharing_audio(stream)], "to aac" + (", in stereo" if stream.channels > 2 else "")
    if target.is_for_broadcast:
        options = (("-ar", str(_BROADCAST_SAMPLE_RATE)),)
        return [CarriedStream(stream, "pcm_s24le", options, fills_picture=True)], "to pcm_s24le"
    pcm = _choose_pcm(stream)
    if target.kind != "mp4":
        return [CarriedStream(stream, pcm)], f"losslessly to {pcm}"
    how = "losslessly to flac" if pcm in ("pcm_s16le", "pcm_s24le") else "to flac of 24 bits"
    width = 2 if stream.is_discrete else _MAX_FLAC_CHANNELS  # FLAC takes more than two for surround sound
    if stream.channels <= width:
        return [CarriedStream(stream, "flac")], how
    channels = range(stream.channels)
    tracks = [CarriedStream(stream, "flac", channels=channels[n : n + width]) for n in channels[::width]]
    return tracks, f"{how}, as {len(tracks)} tracks"


def group_tracks(streams: Sequence[CarriedStream]) -> list[list[CarriedStream]]:
    """Return the streams of each of the output's tracks: one, unless `--channels` joins several."""
    tracks: list[list[CarriedStream]] = []
    for item in streams:
        if tracks and tracks[-1][-1].joins_next:
            tracks[-1].append(item)
        else:
            tracks.append([item])
    return tracks


def choose_enhanced_audio(item: CarriedStream, target: Target) -> CarriedStream:
    """Return a track as it is encoded once its samples have changed, so that it can no longer be copied."""
    stream = item.stream
    if item.encoder != "copy":
        return item
    if target.settings.profile == "share":
        return _choose_sharing_audio(stream)
    is_lossless = _LOSSLESS_AUDIO.fullmatch(stream.codec)
    if target.kind == "mp4" and not is_lossless:
        return CarriedStream(stream, "aac", (("-b", f"{_ENHANCED_KILOBITS_PER_CHANNEL * stream.channels}k"),))
    is_surround = 2 < stream.channels <= _MAX_FLAC_CHANNELS and not stream.is_discrete
    # PCM in Matroska cannot say which loudspeakers it is for.
    if target.kind == "mp4" or stream.codec == "flac" or (target.kind == "mkv" and is_surround and not is_lossless):
        return CarriedStream(stream, "flac")
    return CarriedStream(stream, _choose_pcm(stream) if is_lossless else "pcm_s24le")


def put_in_enhanced_sound(
    streams: Sequence[CarriedStream], enhanced: Sequence[DecodedSound], target: Target
) -> list[CarriedStream]:
    """Return the streams with each changed track in place of its source. An .mkv keeps those too, after the rest."""
    by_track = {sound.track: sound for sound in enhanced}
    audio = group_tracks([item for item in streams if item.stream.kind == "audio"])
    keeps_spares = target.kind == "mkv" and not any(sound.is_spare for sound in enhanced)
    played, spares = [], []
    for number, parts in enumerate(audio):
        sound = by_track.get(number)
        changed = sound and sound.is_changed
        played += [replace(choose_enhanced_audio(parts[-1], target), enhanced=sound)] if changed else parts
        spares += [replace(item, is_spare=True) for item in parts if sound and keeps_spares]
    return [*played, *spares, *(item for item in streams if item.stream.kind != "audio")]


def _choose_pcm(stream: OtherStream) -> str:
    """Return the narrowest PCM that holds a stream's decoded samples."""
    pcm = _PCM_OF_SAMPLES.get(stream.sample_format or "", "pcm_f64le")
    has_24_bits = pcm == "pcm_s32le" and _24_BIT_AUDIO.fullmatch(stream.codec) and not stream.is_32_bit_flac
    return "pcm_s24le" if has_24_bits else pcm


def _choose_picked_tracks(
    source: Source, target: Target, numbers: Sequence[int], cut: bool
) -> tuple[list[CarriedStream], list[str]]:
    """Return the tracks that hold the channels of `--channels`, and notes on them.

    The channels are treated as a source's stream of PCM would be, so that every profile applies to them.
    """
    picked = pick_channels(source, numbers)
    streams = list(dict.fromkeys(stream for stream, _ in picked))
    deepest = max(streams, key=lambda stream: _PCM_BY_PRECISION.index(_choose_pcm(stream)))
    silent = tuple(new for new, (stream, place) in enumerate(picked) if place in stream.silent)
    together = replace(
        deepest,
        codec=_choose_pcm(deepest),
        channels=len(picked),
        sample_rate=max(stream.sample_rate for stream in streams),
        is_32_bit_flac=False,
        is_discrete=len(picked) > 2,
        silent=silent if len(picked) > 2 else (),  # a pair that was asked for stays as it is
    )
    tracks, note = _choose_audio_tracks(together, target, cut)
    taken = []
    for track in tracks:
        options = tuple(({"-ar": str(together.sample_rate)} | dict(track.options)).items())
        for stream in streams:
            picks = tuple(place if owner == stream else None for owner, place in picked)
            part = replace(track, stream=stream, encoder=track.codec, options=options, picks=picks)
            taken.append(replace(part, joins_next=stream != streams[-1]))
    return taken, [f"the sound of --channels {note}"] if note else []


def _choose_audio_tracks(stream: OtherStream, target: Target, cut: bool) -> tuple[list[CarriedStream], str]:
    """Return the tracks for an audio stream, and a note on what is done to it, unless the user asked for that."""
    kind, profile = target.kind, target.settings.profile
    asked = dict(target.options.audio)
    if "-an" in asked:
        return [], ""
    if asked:
        track = _apply_audio_options(stream, target, asked)
        return [track], _describe_channel_changes(track)
    if profile == "share":
        plays_everywhere = stream.codec == "aac" and stream.channels <= 2 and stream.sample_rate in _USUAL_SAMPLE_RATES
        track = _choose_sharing_audio(stream)
        note = _describe_channel_changes(track) or ("is mixed down to stereo" if stream.channels > 2 else "")
        return [CarriedStream(stream) if plays_everywhere and not track.mix else track], note
    if target.is_for_broadcast:
        note = "" if stream.sample_rate == _BROADCAST_SAMPLE_RATE else "is resampled to 48 kHz"
        return choose_decoded_audio(stream, target)[0], note
    pcm = stream.codec.startswith("pcm_")
    if profile == "edit" and stream.codec not in _INTEGER_PCM:
        return [CarriedStream(stream, "pcm_s16le" if stream.sample_format in ("u8", "s16") else "pcm_s24le")], ""
    # ffmpeg 5 cannot decode FLAC of 32 bits.
    fits_container = stream.codec in _AUDIO_BY_CONTAINER[kind] and not stream.is_32_bit_flac
    # QuickTime counts the samples of PCM and keeps no times, so a gap must be filled rather than copied.
    needs_retiming = (cut and _LOSSLESS_AUDIO.fullmatch(stream.codec)) or (kind == "mov" and pcm)
    if fits_container and not needs_retiming:
        return [CarriedStream(stream)], ""
    if fits_container and (pcm or stream.codec == "flac"):
        return [CarriedStream(stream, stream.codec)], ""
    tracks, how = choose_decoded_audio(stream, target)
    return tracks, f"is converted {how}"


def _choose_sharing_audio(stream: OtherStream) -> CarriedStream:
    channels = min(stream.channels, 2)
    rate = stream.sample_rate if stream.sample_rate in _USUAL_SAMPLE_RATES else _SHARING_SAMPLE_RATE
    bit_rate = f"{_SHARING_KILOBITS_PER_CHANNEL * channels}k"
    options = (("-b", bit_rate), ("-ac", str(channels)), ("-ar", str(rate)))
    return CarriedStream(stream, "aac", options, mix=_find_stereo_mix(stream))


def _find_stereo_mix(stream: OtherStream) -> str | None:
    planned = plan_stereo_mix(stream)
    return planned[0] if planned else None


def _describe_channel_changes(track: CarriedStream) -> str:
    """Return a note on a track whose channels are mixed, or given a layout that they did not have."""
    if track.mix and (planned := plan_stereo_mix(track.stream)):
        return planned[1]
    if track.stream.is_discrete and track.encoder != "copy" and not track.encoder.startswith("pcm_"):
        return f"has discrete channels, which {track.encoder} labels as surround sound; --channels picks some"
    return ""


def _apply_audio_options(stream: OtherStream, target: Target, asked: dict[str, str | None]) -> CarriedStream:
    """Return the track that the user's audio options ask for. A bit rate or quality with no encoder means AAC."""
    encoder = asked.pop("-c:a", None)
    lossy = [name for name in asked if name in ("-b:a", "-q:a")]
    usual = choose_decoded_audio(stream, target)[0][0]
    encoder = encoder or ("aac" if lossy else usual.encoder)
    codec = stream.codec if encoder == "copy" else encoder
    unused = []
    if encoder == "copy":
        unused = list(asked)
    elif _LOSSLESS_AUDIO.fullmatch(encoder):
        unused = lossy
    if unused:
        raise UsageError(f"output.options: {unused[0]} would not take effect with -c:a {encoder}")
    if target.kind == "mp4" and codec.startswith("pcm_"):
        raise UsageError(f"output.options: -c:a {encoder} gives PCM in an .mp4, which few can read; write a .mov")
    options = dict(usual.options if encoder == usual.encoder else ())
    options |= {name.removesuffix(":a"): value or "" for name, value in asked.items()}
    mixes = encoder != "copy" and (usual.mix or (stream.is_discrete and options.get("-ac") in ("1", "2")))
    mix = _find_stereo_mix(stream) if mixes else None
    return CarriedStream(stream, encoder, tuple(options.items()), mix=mix, fills_picture=usual.fills_picture)


def _find_first_timecode(source: Source) -> int:
    return next(stream.index for stream in source.streams if stream.is_timecode)


def _list_container_metadata(source: Source) -> list[tuple[str, object]]:
    """Return what only a container can hold, as pairs of a note's subject and the source's value."""
    return [
        ("chapters are", source.chapters),
        ("timecode is", source.timecode),
        ("rotation is", source.format.rotation),
    ]


def _is_carried_as_tags(stream: OtherStream, source: Source) -> bool:
    """Whether this is QuickTime's data track of chapters, which the output holds as chapters instead."""
    return stream.kind == "data" and stream.codec == "bin_data" and source.chapters > 0


def _choose_non_audio_encoder(stream: OtherStream, kind: str) -> str | None:
    """Return the encoder for a subtitle, cover or attachment, or None if this kind of output cannot hold it."""
    if stream.kind == "subtitle" and kind in _SUBTITLES_BY_CONTAINER:
        if stream.codec in _SUBTITLES_BY_CONTAINER[kind]:
            return "copy"
        return ("subrip" if kind == "mkv" else "mov_text") if stream.codec in _TEXT_SUBTITLES else None
    attachable = stream.kind == "attachment" or (stream.kind == "cover" and stream.codec in ("png", "mjpeg"))
    return "copy" if attachable and kind == "mkv" else None
