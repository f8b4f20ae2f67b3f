"""What the samples show of a file's scan, as a value."""

from dataclasses import dataclass, field
from typing import Any

from vidrestore.damage.scan.survey import Verdict
from vidrestore.findings import Finding
from vidrestore.frames import FieldOrder
from vidrestore.problem import Pulldown


@dataclass(frozen=True)
class ScanFinding(Finding):
    """The order that the file is `flagged` with, and the scan that was `measured`, with the other fields of `Survey`.

    `resized` has the fields of a `Grid`, where combing was resized. It is `recovered` if that has been undone.
    `cadence` has those of a `FilmCadence`, where film was repeated or blended to fill `frame_rate` frames a second.
    """

    flagged: FieldOrder | None = None
    measured: Verdict | None = None
    pulldown: Pulldown | None = None
    blended: bool | None = None
    resized: dict[str, Any] | None = None
    recovered: bool = False
    fallback: FieldOrder | None = None
    shares: dict[str, float] = field(default_factory=dict)
    cadence: dict[str, Any] | None = None
    frame_rate: float = 0.0

    def to_json(self) -> dict[str, Any]:
        facts = {
            name: getattr(self, name) for name in ("found", "flagged", "measured", "pulldown", "blended", "resized")
        }
        facts["cadence"] = self.cadence and {name: self.cadence[name] for name in ("rate", "method", "order")}
        return facts | {"recovered": True} if self.recovered else facts
