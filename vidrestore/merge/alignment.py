"""What is stored of how a capture lines up with the first: its runs of matching fields, and its calibration."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from typing import Any

from vidrestore.merge.placing import Calibration
from vidrestore.merge.runs import Match


@dataclass(frozen=True)
class Alignment:
    """The `matches` are in order of parity and then of time, and count frames from each file's own start."""

    matches: tuple[Match, ...]
    calibration: Calibration

    def find_match(self, frame: int, parity: int) -> Match | None:
        """Return the run that holds one of the first capture's fields, if this capture has that field."""
        index = bisect_right(self.matches, (parity, frame), key=lambda match: (match.parity, match.start))
        match = self.matches[index - 1] if index else None
        return match if match and match.parity == parity and frame < match.stop else None

    def to_json(self) -> dict[str, Any]:
        return {"matches": [astuple(match) for match in self.matches], "calibration": asdict(self.calibration)}

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Alignment":
        levels = tuple(map(tuple, entry["calibration"]["levels"]))
        matches = tuple(Match(*figures) for figures in entry["matches"])
        return cls(matches, Calibration(**entry["calibration"] | {"levels": levels}))


def cut_matches(matches: Sequence[Match], frames: range) -> list[Match]:
    """Return what lies of some runs within a range of the first capture's frames."""
    return [
        Match(each.parity, start, stop, each.slots, each.down, each.stands_in)
        for each in matches
        if (start := max(each.start, frames.start)) < (stop := min(each.stop, frames.stop))
    ]


def count_fields(matches: Sequence[Match]) -> int:
    return sum(match.stop - match.start for match in matches)
