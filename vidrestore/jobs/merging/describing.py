"""Says how the captures of a merged source were lined up: in plain lines, and for the sidecar."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from vidrestore.findings import Line
from vidrestore.merge.alignment import count_fields, cut_matches
from vidrestore.merge.placing import NEUTRAL
from vidrestore.merge.runs import Match
from vidrestore.video.reading.merged import AlignedCapture, Merged, find_merged
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time

_FIELD_NAMES = ("top", "bottom")


def describe_captures(source: Source, only_moments: bool) -> list[Line]:
    """Return a line for the merge, and one for each capture after the first."""
    merged = source.derivation
    assert isinstance(merged, Merged)
    summary = (
        f"{1 + len(merged.others)} captures, with the length, position, levels and sound of {Path(source.name).name}"
    )
    lines = [Line("Merge", f"{summary}; lined up only around each moment" if only_moments else summary)]
    for number, other in enumerate(merged.others, 2):
        matches, name = _list_used_matches(source, other), Path(other.source.name).name
        if not matches:
            lines.append(Line(f"Capture {number}", f"{name} does not have this part of the tape"))
            continue
        seconds, slips = _find_usual_offset(source, matches), _count_slips(matches)
        facts = [f"has each moment {format_time(abs(seconds))} {'earlier' if seconds < 0 else 'later'}"]
        facts += [f"slips {'once' if slips == 1 else f'{slips} times'}"] if slips else []
        facts += [] if only_moments else [f"covers {_measure_covered_share(source, matches):.0%}"]
        if replaced := count_fields([match for match in matches if match.stands_in]):
            facts.append(f"stands in for {replaced} lost fields")
        lines.append(Line(f"Capture {number}", f"{name} {', '.join(facts)}"))
    return lines


def collect_merge(source: Source, files: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """Return the sidecar's `merge`, from the entry of each capture's files; None if nothing was merged."""
    merged = find_merged(source)
    if merged is None:
        return None
    assert isinstance(merged.derivation, Merged)
    others = zip(files[1:], merged.derivation.others, strict=True)
    return {"captures": [files[0], *(entry | _collect_alignment(merged, other) for entry, other in others)]}


def _collect_alignment(source: Source, other: AlignedCapture) -> dict[str, Any]:
    assert isinstance(source.derivation, Merged)
    matches, calibration = _list_used_matches(source, other), other.alignment.calibration
    offset, gain, _ = calibration.levels[0]
    runs = [
        {
            "field": _FIELD_NAMES[match.parity],
            "first": match.start - source.derivation.skipped,
            "frames": match.stop - match.start,
            "from_frame": match.locate(match.start)[0],
            "from_field": _FIELD_NAMES[match.locate(match.start)[1]],
            "down": match.down,
            "stands_in": match.stands_in,
        }
        for match in sorted(matches, key=lambda match: match.start)
    ]
    figures = {
        "covered": _measure_covered_share(source, matches),
        "offset": _find_usual_offset(source, matches) if matches else None,
        "right": calibration.left,
        "pitch": calibration.pitch,
        "gain": gain,
        "lift": NEUTRAL + offset - gain * NEUTRAL,
        "jitter": calibration.jitter**0.5,
    }
    return {name: value and round(value, 3) for name, value in figures.items()} | {"runs": runs}


def _list_used_matches(source: Source, other: AlignedCapture) -> list[Match]:
    assert isinstance(source.derivation, Merged)
    skipped = source.derivation.skipped
    return cut_matches(other.alignment.matches, range(skipped, skipped + (source.frames or 1)))


def _measure_covered_share(source: Source, matches: Sequence[Match]) -> float:
    return count_fields(matches) / (2 * (source.frames or 1))


def _find_usual_offset(source: Source, matches: Sequence[Match]) -> float:
    """Return the seconds by which most fields come later in the other capture."""
    seconds = 0.0
    parities = {match.parity for match in matches}
    for parity in parities:
        fields: Counter[int] = Counter()
        for match in matches:
            fields[match.slots] += (match.stop - match.start) * (match.parity == parity)
        seconds += fields.most_common(1)[0][0] / float(2 * source.format.rate) / len(parities)
    return seconds


def _count_slips(matches: Sequence[Match]) -> int:
    """Return how often the offset changes, as it does where either capture has dropped or added frames."""
    offsets = ([match.slots for match in matches if match.parity == parity] for parity in (0, 1))
    return max(sum(a != b for a, b in pairwise(each)) for each in offsets)
