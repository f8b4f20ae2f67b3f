"""`--merge`: turns the first capture's source into the merged one, from an alignment that is made once and stored."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from vidrestore.config.schema import Config
from vidrestore.errors import UsageError, VidrestoreError
from vidrestore.jobs import cache
from vidrestore.jobs.footage import remove_screen_repeats
from vidrestore.jobs.inputs import check_capture_count
from vidrestore.jobs.limits import check_gaps
from vidrestore.jobs.merging.aligning import align_ranges, align_whole
from vidrestore.jobs.merging.describing import describe_captures
from vidrestore.jobs.merging.signature_store import SignatureStore
from vidrestore.jobs.progress import Reporter
from vidrestore.merge.alignment import Alignment
from vidrestore.parallel.launch import count_threads
from vidrestore.parallel.ranks import Ranks
from vidrestore.video.files.parts import list_captures
from vidrestore.video.files.stamp import take_stamp
from vidrestore.video.reading.merged import AlignedCapture, Merged
from vidrestore.video.reading.probe import probe
from vidrestore.video.source import Source
from vidrestore.video.timing.drift import correct_clock_drift
from vidrestore.video.timing.packet_count import count_packets

_MIN_SIDE = 32  # pixels
_MAX_RATE_DIFFERENCE = 0.01  # 30 frames a second is 29.97 with a repeat now and then
_CONTEXT_FRAMES = 100  # on each side of a range, which are aligned with it
_KEPT_ALIGNMENTS = 400


def merge_captures(
    command: str, source: Source, config: Config, reporter: Reporter, ranks: Ranks, moments: Sequence[int] = ()
) -> Source:
    """Return the source with its other captures merged in, if the config asks for that.

    Only its own range is aligned, or only what lies around some `moments`, unless the whole tape's alignment is stored.
    The first rank calls this, inside `Ranks.lead`.
    """
    if not config.input.merge:
        return source
    first, *others = (
        SignatureStore(capture, count_threads(config), reporter, ranks)
        for capture in open_captures(command, source.name, config)
    )
    source = remove_screen_repeats(command, source, config, whole=not moments)
    skipped = round(source.time_of(0) * source.format.rate)
    ranges = None
    if moments:
        ranges = _widen_ranges([range(skipped + moment, skipped + moment + 1) for moment in moments])
    elif config.start or config.stop is not None:
        ranges = _widen_ranges([range(skipped, skipped + (source.frames or 1))])
    aligned = tuple(AlignedCapture(other.source, _find_alignment(first, other, ranges)) for other in others)
    for store in (first, *others) if ranges is None else ():
        store.discard()
    merged = source.derive(Merged(aligned, skipped), source.format)
    return replace(merged, recovery=(*source.recovery, *describe_captures(merged, bool(moments))))


def open_captures(command: str, name: str, config: Config) -> list[Source]:
    """Return the whole of each capture, or refuse one whose headers show that it cannot be merged."""
    names = list_captures(name)
    check_capture_count(len(names))
    whole = replace(config, start=0.0, duration=None, end=None, stretches=())
    captures: list[Source] = []
    for each in names:
        stamp = take_stamp(each)
        source = correct_clock_drift(count_packets(check_gaps(probe(each, whole), whole)))
        source = remove_screen_repeats(command, replace(source, stamp=stamp), whole, whole=True)
        video, rate = source.format, (captures[0] if captures else source).format.rate
        if min(video.width, video.height) < _MIN_SIDE:
            raise UsageError(f"{each}: frames of {video.width}x{video.height} are too small to line up for --merge")
        if abs(video.rate / rate - 1) > _MAX_RATE_DIFFERENCE:
            raise VidrestoreError(
                f"{each}: not a capture of the same tape as {names[0]}: "
                f"it has {float(video.rate):.4g} frames a second, not {float(rate):.4g}"
            )
        captures.append(source)
    return captures


def _widen_ranges(ranges: Sequence[range]) -> list[range]:
    """Return ranges in order, with their context. Those that then meet are joined."""
    widened: list[range] = []
    for frames in sorted(ranges, key=lambda frames: frames.start):
        start = max(frames.start - _CONTEXT_FRAMES, 0)
        if widened and widened[-1].stop >= start:
            start = widened.pop().start
        widened.append(range(start, frames.stop + _CONTEXT_FRAMES))
    return widened


def _find_alignment(first: SignatureStore, other: SignatureStore, ranges: Sequence[range] | None) -> Alignment:
    """Return the alignment of some ranges, or of the whole tape: the stored one, or else a new one."""
    pair: list[object] = [first.folder.name, other.folder.name]
    whole = cache.locate_entry("alignments", pair) / "alignment"
    own = cache.locate_entry("alignments", [*pair, repr(ranges)]) / "alignment" if ranges else whole
    if stored := _load_alignment(own) or _load_alignment(whole):
        return stored
    alignment = align_ranges(first, other, ranges) if ranges else None
    path = own if alignment else whole
    alignment = alignment or align_whole(first, other)
    for store in (first, other):
        assert store.source.stamp
        store.source.stamp.check_unchanged()
    cache.save_checked(path, json.dumps(alignment.to_json()).encode())
    cache.remove_old_entries(path.parent.parent, _KEPT_ALIGNMENTS)
    return alignment


def _load_alignment(path: Path) -> Alignment | None:
    if (text := cache.load_checked(path)) is None:
        return None
    with suppress(OSError):
        os.utime(path.parent)
    return Alignment.from_json(json.loads(text))
