"""Decodes an output's sound tracks into files, for `--enhance sound` to treat before they are muxed."""

from functools import partial
from pathlib import Path

from vidrestore.video.source import Source
from vidrestore.video.writing import decoded_sound
from vidrestore.video.writing.decoded_sound import DecodedSound
from vidrestore.video.writing.ffmpeg import Ffmpeg
from vidrestore.video.writing.other_streams import (
    choose_enhanced_audio,
    choose_streams,
    group_tracks,
)
from vidrestore.video.writing.source_streams import (
    MuxCommand,
    format_seconds,
    is_cut,
    is_damaged,
    map_filtered_audio,
    measure_audio_lead,
    open_streams,
)
from vidrestore.video.writing.target import Target

_FORMAT_OPTIONS = ("-ar", "-ac")


def decode_sound(target: Target, source: Source, frames: int, cut_end: bool, folder: Path) -> list[DecodedSound]:
    """Write each sound track of an output of `frames` frames into `folder`, as its encoder would be given it.

    The tracks are picked, mixed, resampled and cut just as `mux_pieces` does it. One with no samples is left out.
    """
    cut_end = cut_end or target.is_for_broadcast
    streams = [item for item in choose_streams(source, target, is_cut(source) or cut_end)[0] if item.stream.channels]
    if not (streams and source.path):
        return []
    lead = measure_audio_lead(source, streams, target)
    command = MuxCommand(["-copyts", "-max_error_rate", "1"], [])
    origins = open_streams(command, source, streams, lead, folder, trial=False)
    tracks = group_tracks([choose_enhanced_audio(item, target) for item in streams])
    for number, parts in enumerate(tracks):
        map_filtered_audio(command, 0, parts, origins, source)
        command.outputs += [word for option in parts[-1].options if option[0] in _FORMAT_OPTIONS for word in option]
        command.outputs += ["-t", format_seconds(lead + frames / target.format.rate)] if cut_end else []
        command.outputs += decoded_sound.build_output_arguments(number)
    failure = f"{source.name}: its sound cannot be decoded"
    Ffmpeg(target.settings.ffmpeg, [*command.inputs, *command.outputs], failure, folder).finish(
        partial(is_damaged, source)
    )
    found = (decoded_sound.describe_file(folder, n, lead, source, parts[0].stream) for n, parts in enumerate(tracks))
    return list(filter(None, found))
