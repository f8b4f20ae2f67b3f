"""Builds the filters between a source's decoded sound and the output's encoder."""

from collections.abc import Sequence

from vidrestore.config.input_output import MAX_CHANNELS
from vidrestore.video.writing.channels import build_picking_filter
from vidrestore.video.writing.other_streams import CarriedStream

# Gaps in the audio of more than half a field are filled with silence. Without one, no sample changes.
_FOLLOW_TIMESTAMPS = "aresample=async=1:min_hard_comp=0.008"

# Holds peaks 2 dB under full scale, which leaves room for what AAC adds. Its delay is made good.
PEAK_LIMITER = "alimiter=limit=0.8:attack=5:release=80:level=0:latency=1"


def build_audio_filters(item: CarriedStream, cut_start: bool) -> str:
    """Return the filters of a track that is made from one stream. `cut_start` drops what precedes the output."""
    timing = [_FOLLOW_TIMESTAMPS, *(["atrim=start=0"] if cut_start else [])]
    if item.fills_picture:  # with silence, from the first frame until the muxer's `-t` ends it
        timing = [f"{_FOLLOW_TIMESTAMPS}:first_pts=0", "apad"]
    return ",".join([*_build_picking_filters(item), *_build_layout_filters(item), *timing])


def build_enhanced_filters(rate: int, first_sample: int, limits_peaks: bool) -> str:
    """Return the filters of a track of plain samples, which begins so many samples into the output."""
    return ",".join([*([PEAK_LIMITER] if limits_peaks else []), f"asettb=1/{rate}", f"asetpts=N+{first_sample}"])


def build_joining_graph(parts: Sequence[tuple[str, CarriedStream]], label: str) -> str:
    """Return the graph that makes the track `label` of several streams, each given with ffmpeg's name for it.

    Each fills its own channels from the output's start, and leaves the others silent, so their sum changes no sample.
    """
    last = parts[-1][1]
    timing = f"{_FOLLOW_TIMESTAMPS}:first_pts=0:osr={dict(last.options)['-ar']}:osf=dblp"
    chains = [
        f"[{origin}]{','.join(_build_picking_filters(item))},{timing}[{label}_{number}]"
        for number, (origin, item) in enumerate(parts)
    ]
    inputs = "".join(f"[{label}_{number}]" for number in range(len(parts)))
    joining = [
        f"amix=inputs={len(parts)}:normalize=0",
        *_build_layout_filters(last),
        *(["apad"] if last.fills_picture else []),
    ]
    return ";".join([*chains, f"{inputs}{','.join(joining)}[{label}]"])


def _build_picking_filters(item: CarriedStream) -> list[str]:
    """Return the filters that take the picked channels of a stream, or all its discrete ones, from their layout."""
    count = item.stream.channels
    places = item.picks or (range(count) if item.stream.is_discrete else ())
    filters = [build_picking_filter(places)] if places else []
    if 2 < len(places) == count < MAX_CHANNELS:
        # Between two layouts of one size `pan` mixes, as from quad to 4.0. A spare channel on the way prevents that.
        filters.insert(0, build_picking_filter([*range(count), None]))
    return filters


def _build_layout_filters(item: CarriedStream) -> list[str]:
    """Return the filter, if any, that gives a track its channels. Only PCM can leave more than two without a layout."""
    if item.mix:
        return [item.mix]
    discrete = len(item.picks) > 2 if item.picks else item.stream.is_discrete
    if not (item.channels or discrete):
        return []
    places = item.channels or range(len(item.picks) or item.stream.channels)
    return [build_picking_filter(places, as_surround=not (discrete and item.codec.startswith("pcm_")))]
