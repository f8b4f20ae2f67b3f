"""Reads a finished output's colour tags and scan flag back, since what an encoder and a container keep varies."""

from pathlib import Path

import av

from vidrestore.video import demux
from vidrestore.video.format import ColourTags
from vidrestore.video.writing.target import Target

_SAME_MATRICES = {"bt470bg", "smpte170m"}  # two names of BT.601
_INTERLACED_ORDERS = range(2, 6)  # of libav's AVFieldOrder


def describe_lost_tags(path: Path, target: Target) -> list[str]:
    """Return a note that names each tag of the picture which a written file lacks or misstates, if there is any."""
    try:
        with demux.open_file(path, target.name) as container:
            stream = container.streams.video[0]
            frame = next(container.decode(stream))
            interlaced = frame.interlaced_frame or stream.codec_context.field_order in _INTERLACED_ORDERS
    except (demux.NotVideoError, av.FFmpegError, IndexError, StopIteration):  # the user's codec may have no decoder
        return []
    wanted = target.shown.colour
    written = ColourTags.from_codes(frame.color_primaries, frame.color_trc, frame.colorspace, frame.color_range)
    tags = [
        ("primaries", "-color_primaries", wanted.primaries, written.primaries),
        ("transfer", "-color_trc", wanted.transfer, written.transfer),
    ]
    has_matrix = not frame.format.is_rgb and len(frame.format.components) >= 3
    if has_matrix and not {wanted.matrix, written.matrix} <= _SAME_MATRICES:
        tags.append(("matrix", "-colorspace", wanted.matrix, written.matrix))
    overridden = {word.partition(":")[0] for word in target.options.encoder}
    lost = [
        f"the {name} {meant}" + (f" (it says {found})" if found else "")
        for name, option, meant, found in tags
        if meant and meant != found and option not in overridden
    ]
    if target.format.interlaced and not interlaced:
        lost.append(f"the field order {target.format.field_order}")
    return [f"the output cannot state {', '.join(lost)}"] if lost else []
