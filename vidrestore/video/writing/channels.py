"""Picks and mixes sound channels, as ffmpeg's `pan` filters.

Users count channels from 1, over all of a source's tracks. Within one stream, the code counts them from 0.
"""

from collections.abc import Sequence

from vidrestore.errors import UsageError
from vidrestore.video.source import OtherStream, Source

Channel = tuple[OtherStream, int]
"""An audio stream, and a channel's place in it."""


def list_channels(source: Source) -> list[Channel]:
    """Return all the channels of a source, in the order in which users count them."""
    return [(stream, place) for stream in source.streams if stream.sample_rate for place in range(stream.channels)]


def pick_channels(source: Source, numbers: Sequence[int]) -> list[Channel]:
    """Return the source's channel for each channel of the output. One alone goes to both sides."""
    channels = list_channels(source)
    if max(numbers) > len(channels):
        has = f"only {_name_channels(range(1, len(channels) + 1))}" if channels else "no sound"
        raise UsageError(f"{source.name}: --channels asks for channel {max(numbers)}, but it has {has}")
    picked = [channels[number - 1] for number in numbers]
    return picked * 2 if len(picked) == 1 else picked


def describe_silence(source: Source, kept: Sequence[int] | None) -> list[str]:
    """Return a note on the silent channels among those `kept`, or among all if that is None."""
    channels = enumerate(list_channels(source), 1)
    silent = [number for number, (stream, place) in channels if place in stream.silent and number in (kept or [number])]
    if not silent:
        return []
    return [f"sound {_name_channels(silent)} {'is' if len(silent) == 1 else 'are'} silent throughout"]


def build_picking_filter(places: Sequence[int | None], as_surround: bool = False) -> str:
    """Return the filter that copies these channels of a stream, in order. None gives a silent channel.

    More than two have no layout, unless they are to be labelled `as_surround`.
    """
    count = len(places)
    layout = f"{count}c" if count <= 2 or as_surround else f"{count}C"  # to ffmpeg, 8c is 7.1 and 8C is any eight
    return "|".join([f"pan={layout}", *(f"c{new}=c{old}" for new, old in enumerate(places) if old is not None)])


def plan_stereo_mix(stream: OtherStream) -> tuple[str, str] | None:
    """Return the filter that lets all of a stream be heard on both sides, and a note; None if ffmpeg's own mix does.

    Of discrete channels, the first pair with sound on both of its sides stays left and right. Any other channel with
    sound goes to the middle, since nothing says where it belongs.
    """
    heard = [place for place in range(stream.channels) if place not in stream.silent]
    if stream.channels == 2 and len(heard) == 1:
        return build_picking_filter(
            heard * 2
        ), f"has sound on the {('left', 'right')[heard[0]]} only, which is played on both sides"
    if not stream.is_discrete:
        return None
    heard = heard or [0]
    left = next((place for place in heard if place % 2 == 0 and place + 1 in heard), None)
    others = (None, None) if left is None else (left + 1, left)
    sides = ("+".join(f"c{place}" for place in heard if place != other) for other in others)
    note = f"has {stream.channels} discrete channels, and all with sound are mixed to stereo; --channels picks some"
    return "pan=stereo|c0<{}|c1<{}".format(*sides), note  # `<` scales the gains so that the sum cannot clip


def _name_channels(numbers: Sequence[int]) -> str:
    if len(numbers) == 1:
        return f"channel {numbers[0]}"
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"channels {numbers[0]} to {numbers[-1]}"
    return f"channels {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"
