"""Aligns one capture with the first: along the whole tape, or only as far as some ranges need."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from vidrestore.errors import VidrestoreError
from vidrestore.jobs.merging.signature_store import BLOCK_FRAMES, SignatureStore
from vidrestore.merge.alignment import Alignment, count_fields
from vidrestore.merge.calibration import Sample, calibrate_capture
from vidrestore.merge.fields import Counterpart
from vidrestore.merge.matching import match_fields
from vidrestore.merge.placing import Calibration, take_field
from vidrestore.merge.runs import Match
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source

_CALIBRATION_FIELDS = 8
_CANDIDATES = 3  # for each of those, of which the one with the most contrast is taken
_MIN_COVERED_SHARE = 0.9  # of a range: with less, more of the other capture is searched
_MAX_CROPPED_SHARE = 0.05  # of the height: a capture that differs by more may have been scaled


def align_whole(first: SignatureStore, other: SignatureStore) -> Alignment:
    """Return how a capture lines up with the first, or refuse it if they have no moment in common."""
    matches, line_pitch = _match_parts(first, first.frames, other, other.frames, 0, whole=True)
    if alignment := _calibrate(first, other.source, matches, line_pitch):
        return alignment
    raise VidrestoreError(
        f"{other.source.name}: not a capture of the same tape as {first.source.name}: they have no pictures in common"
    )


def align_ranges(first: SignatureStore, other: SignatureStore, ranges: Sequence[range]) -> Alignment | None:
    """Return how a capture lines up with some ranges of the first, or None if only the whole can tell.

    It is read outwards from where each range is expected, until that is found.
    """
    found: list[Match] = []
    line_pitch = 1.0
    for frames in ranges:
        slots, reach = found[-1].slots if found else 0, BLOCK_FRAMES // 2
        while frames := range(frames.start, min(frames.stop, first.frames.stop)):
            region = range(frames.start + slots // 2 - reach, frames.stop + slots // 2 + reach)
            matches, pitch = _match_parts(first, frames, other, region, slots, whole=False)
            is_exhausted = region.start <= 0 and region.stop >= other.frames.stop
            if is_exhausted or count_fields(matches) >= _MIN_COVERED_SHARE * 2 * len(frames):
                found, line_pitch = [*found, *matches], pitch if matches else line_pitch
                break
            reach *= 2
    return _calibrate(first, other.source, found, line_pitch)


def _match_parts(
    first: SignatureStore, frames: range, other: SignatureStore, region: range, slots: int, whole: bool
) -> tuple[list[Match], float]:
    """Return the matches, and the pitch of the other capture's lines that gave the best: cropped, or scaled."""
    parts = first.open_part(frames), other.open_part(region)
    if not all(part.frames for part in parts):
        return [], 1.0
    scaled = (other.source.format.height // 2) / (first.source.format.height // 2)
    pitches = [1.0, scaled] if abs(scaled - 1) > _MAX_CROPPED_SHARE else [1.0]
    tried = {pitch: match_fields(*parts, pitch, slots, whole) for pitch in pitches}
    pitch = max(tried, key=lambda pitch: tried[pitch][1])
    return tried[pitch][0], pitch


def _calibrate(first: SignatureStore, other: Source, matches: list[Match], line_pitch: float) -> Alignment | None:
    layout, samples = first.source.format.layout, list[Sample]()
    for match, number in _pick_fields(first, [match for match in matches if not match.stands_in]):
        frame, parity = match.locate(number)
        own, theirs = (list(read(source, range(at, at + 1))) for source, at in ((first.source, number), (other, frame)))
        if own and theirs:
            counterpart = Counterpart(
                theirs[0], parity, other.format.layout, Calibration(line_pitch=line_pitch), match.down
            )
            samples.append((take_field(own[0], match.parity, layout, layout.rgb), counterpart))
    calibration = calibrate_capture(samples, layout) if samples else None
    if calibration is None:
        return None
    return Alignment(tuple(sorted(matches, key=lambda match: (match.parity, match.start))), calibration)


def _pick_fields(first: SignatureStore, matches: Sequence[Match]) -> list[tuple[Match, int]]:
    """Return a few matched fields that are no blanks, from across the tape, as their runs and their frames."""
    ends = list(accumulate(match.stop - match.start for match in matches))
    if not ends:
        return []
    places = np.unique(np.linspace(0, ends[-1], _CALIBRATION_FIELDS * _CANDIDATES + 2)[1:-1].astype(int))
    fields = [
        (matches[index], matches[index].stop - (ends[index] - int(place)))
        for place, index in zip(places, np.searchsorted(ends, places, side="right"), strict=True)
    ]

    def measure_contrast(field: tuple[Match, int]) -> float:
        frames = range(field[1], field[1] + 1)
        part = first.open_part(frames)
        return float(part.read_signatures(frames, field[0].parity).cells.std())

    groups = (fields[start : start + _CANDIDATES] for start in range(0, len(fields), _CANDIDATES))
    return [max(group, key=measure_contrast) for group in groups]
