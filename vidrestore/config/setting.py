"""How a setting is declared: its default, its one line of help, and its bounds."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from typing import Annotated, Any, get_type_hints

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


@dataclass(frozen=True)
class Key:
    """One setting, as it was declared."""

    kind: Any
    default: Any
    help: str
    bounds: Mapping[str, Any]


def keys_of(section: Any, prefix: str = "") -> dict[str, Key]:
    """Every setting of a dataclass and of the sections in it, by dotted name."""
    keys: dict[str, Key] = {}
    kinds = get_type_hints(section, include_extras=True)
    for member in fields(section):
        name, kind = prefix + member.name, kinds[member.name]
        if is_dataclass(kind):
            keys |= keys_of(kind, f"{name}.")
        else:
            default = member.default if member.default_factory is MISSING else member.default_factory()
            keys[name] = Key(kind, default, member.metadata["help"], member.metadata)
    return keys


def build(section: Any, settings: Mapping[str, Any], prefix: str = "") -> Any:
    """A dataclass and the sections in it, from values by dotted name. What is not named keeps its default."""
    arguments = {}
    for name, kind in get_type_hints(section).items():
        if is_dataclass(kind):
            arguments[name] = build(kind, settings, f"{prefix}{name}.")
        elif prefix + name in settings:
            arguments[name] = settings[prefix + name]
    return section(**arguments)
