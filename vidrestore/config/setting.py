"""How a setting is declared: its default, its one line of help, and its bounds."""

from dataclasses import field
from typing import Annotated, Any

Seconds = Annotated[float, "time"]
"""A time, typed as seconds or as HH:MM:SS.mmm."""


def setting(
    default: Any, help: str, *, low: float | None = None, high: float | None = None, above: float | None = None
) -> Any:
    """A dataclass field whose numbers lie in `low..high`, or strictly `above` a bound. The reference prints `help`."""
    metadata = {"help": help, "low": low, "high": high, "above": above}
    if isinstance(default, dict):
        return field(default_factory=default.copy, hash=False, metadata=metadata)
    return field(default=default, metadata=metadata)
