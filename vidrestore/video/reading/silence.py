"""Finds the sound channels that are silent throughout a source, such as the empty lead of a mono deck."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from vidrestore.video.reading.sound import decode_blocks
from vidrestore.video.source import OtherStream, Source

# A channel's level is that of its loudest block, in dB below full scale.
_EMPTY_LEVEL = -80.0  # dither at most
_OPEN_LEAD_LEVEL = -50.0  # hiss and hum, if another channel of the track is louder by the next figure
_OPEN_LEAD_MARGIN = 30.0


def mark_silent_channels(source: Source) -> Source:
    """Return the source with the `silent` channels of each audio stream.

    Decoding stops once every channel has been heard, so only a stream with a silent one is read to the end.
    """
    if not source.path:
        return source
    marked = (replace(each, silent=_find_silent(source, each)) if each.channels else each for each in source.streams)
    return replace(source, streams=tuple(marked))


def _find_silent(source: Source, stream: OtherStream) -> tuple[int, ...]:
    """Return the silent channels, counted from 0. If the stream cannot be measured, none is."""
    loudest = None
    with closing(decode_blocks(source, stream)) as blocks:
        for block in blocks:
            if len(block) != stream.channels:
                return ()
            levels = 10 * np.log10(np.nan_to_num(block).var(axis=1) + 1e-20)  # a steady offset is no sound
            loudest = levels if loudest is None else np.maximum(loudest, levels)
            if loudest.min() >= _OPEN_LEAD_LEVEL:
                return ()
    if loudest is None:
        return ()
    limit = np.clip(loudest.max() - _OPEN_LEAD_MARGIN, _EMPTY_LEVEL, _OPEN_LEAD_LEVEL)
    return tuple(np.flatnonzero(loudest < limit).tolist())
