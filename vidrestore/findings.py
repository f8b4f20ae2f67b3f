"""What a kind of damage measured, as a value. Each kind adds its own figures in a subclass."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple


@dataclass(frozen=True)
class Finding:
    """Whether the damage was `found` in the samples; None if nobody looked.

    `stood_down` says why findings were too implausible to act on. Every field holds one of JSON's types, so that a plan
    can be stored.
    """

    found: bool | None = None
    stood_down: str | None = None

    def to_json(self) -> dict[str, Any]:
        """Return the kind's entry in `inspect --json` and in the sidecar: `found`, and each figure that has a value."""
        return {"found": self.found} | {name: value for name, value in asdict(self).items() if value is not None}


Severity = Literal["light", "moderate", "heavy"]


class Line(NamedTuple):
    """One line for people to read, such as "Noise: sigma 4.2"."""

    label: str
    text: str

    def __str__(self) -> str:
        return f"{self.label}: {self.text}"


def join_words(words: Sequence[str]) -> str:
    """Return words such as "a cast, lifted blacks and dull whites"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
