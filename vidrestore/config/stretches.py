"""The `stretches` of a config: spans of the input that take other settings than the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from vidrestore.config.schema import Config, StretchEntry
from vidrestore.config.values import prefix_errors
from vidrestore.errors import UsageError

VARYING_KEYS = (
    "preset",
    "prior",
    "solver",
    "sigma",
    "chroma_sigma",
    "strength",
    "sharpness",
    "kernel",
    "deck",
    "chroma_kernel",
    "kernel_size",
    "field_order",
    "guard_rows",
    "edges",
    "repair",
    "model",
    "solve",
)
"""The keys and sections that a stretch may set. The others shape the output, or say how the input is read."""


@dataclass(frozen=True)
class ConfigStretch:
    """The full config of the input from `start` up to `stop`, in seconds as `--start` counts them."""

    start: float
    stop: float
    config: Config


def list_stretches(config: Config) -> list[ConfigStretch]:
    """Return a config's stretches in order of time, each with its full config, which holds no stretches."""
    entries = sorted(config.stretches, key=lambda entry: entry.start)
    return [ConfigStretch(entry.start, entry.stop, _apply_entry(config, entry)) for entry in entries]


def check_stretches(config: Config) -> None:
    """Refuse a stretch that is empty, overlaps another, sets a key that cannot vary, or has settings that clash."""
    named = [(name_stretch(config, entry), entry) for entry in config.stretches]
    for name, entry in named:
        with prefix_errors(name):
            _check_entry(config, entry)
    for (name, entry), (next_name, next_entry) in pairwise(sorted(named, key=lambda pair: pair[1].start)):
        if next_entry.start < entry.stop:
            raise UsageError(f"{next_name} overlaps {name}")


def name_stretch(config: Config, entry: StretchEntry) -> str:
    """Return words such as "stretch 2 (00:10:00 to 00:12:30)", which count in the config's own order."""
    number = next(number for number, other in enumerate(config.stretches, 1) if other is entry)
    return f"stretch {number} ({_format_clock(entry.start)} to {_format_clock(entry.stop)})"


def _check_entry(config: Config, entry: StretchEntry) -> None:
    if entry.stop <= entry.start:
        raise UsageError("it is empty; `to` must come after `from`")
    for key, _ in entry.settings:
        if key.partition(".")[0] not in VARYING_KEYS:
            raise UsageError(f"{key} cannot vary along the tape; set it outside `stretches`")
    own = _apply_entry(config, entry)
    if (own.edges == "crop") != (config.edges == "crop"):
        raise UsageError("edges cannot vary to or from crop, which sets the output's size")
    if config.edges == "crop" and "guard_rows" in dict(entry.settings):
        raise UsageError("guard_rows cannot vary beside edges crop, where it sets the output's size")


def _apply_entry(config: Config, entry: StretchEntry) -> Config:
    settings: dict[str, Any] = {"stretches": (), **dict(entry.settings)}
    if "kernel" in settings:
        settings.setdefault("deck", None)  # the outer deck would be undone in place of this kernel
    return _replace_settings(config, settings)


def _replace_settings(config: Config, settings: Mapping[str, Any]) -> Config:
    """Return the config with other values at some dotted keys."""
    changes: dict[str, Any] = {}
    sections: dict[str, dict[str, Any]] = {}
    for key, value in settings.items():
        section, _, name = key.rpartition(".")
        (sections.setdefault(section, {}) if section else changes)[name] = value
    changes |= {section: replace(getattr(config, section), **values) for section, values in sections.items()}
    return replace(config, **changes)


def _format_clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
