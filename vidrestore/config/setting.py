"""How a setting is declared: its default, its one line of help, and its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Annotated, Any, Literal, get_type_hints

Seconds = Annotated[float, "time"]
"""A time, typed as seconds or as HH:MM:SS.mmm."""
LONGEST_INPUT = 1e6  # seconds: over eleven days


def declare_setting(
    default: Any,
    help: str,
    *,
    low: float | None = None,
    high: float | None = None,
    above: float | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    """Return a dataclass field whose numbers lie in `low..high` or strictly `above`, or whose text is in `choices`."""
    return field(default=default, metadata={"help": help, "low": low, "high": high, "above": above, "choices": choices})


@dataclass(frozen=True)
class SettingKey:
    """One setting, as it was declared."""

    kind: Any
    default: Any
    help: str
    bounds: Mapping[str, Any]


def list_keys(section: Any, prefix: str = "") -> dict[str, SettingKey]:
    """Return every setting of a dataclass and of the sections in it, by dotted name."""
    keys: dict[str, SettingKey] = {}
    kinds = get_type_hints(section, include_extras=True)
    for member in fields(section):
        name, kind = prefix + member.name, kinds[member.name]
        if is_dataclass(kind):
            keys |= list_keys(kind, f"{name}.")
        else:
            choices = member.metadata["choices"]
            keys[name] = SettingKey(
                Literal[choices] if choices else kind, member.default, member.metadata["help"], member.metadata
            )
    return keys


def build_section(section: Any, settings: Mapping[str, Any], prefix: str = "") -> Any:
    """Return a dataclass and the sections in it, from values by dotted name. The others keep their defaults."""
    arguments = {}
    for name, kind in get_type_hints(section).items():
        if is_dataclass(kind):
            arguments[name] = build_section(kind, settings, f"{prefix}{name}.")
        elif prefix + name in settings:
            arguments[name] = settings[prefix + name]
    return section(**arguments)
