"""Builds a config from its sources, of which the later wins: a file, `--set`, then named flags."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from vidrestore.config import yaml_parsing
from vidrestore.config.printing import to_mapping
from vidrestore.config.repair import REPAIRS
from vidrestore.config.schema import Config, StretchEntry
from vidrestore.config.setting import SettingKey, build_section, list_keys
from vidrestore.config.stretches import check_stretches
from vidrestore.config.text import INVISIBLE_MARKS, MEGABYTE, decode_text, read_bytes
from vidrestore.config.values import NULLS, convert_value, normalise_word, prefix_errors, suggest_nearest
from vidrestore.errors import MAX_QUOTED, UsageError

MAX_CONFIG_BYTES = MEGABYTE
MAX_SIDECAR_BYTES = 64 * MEGABYTE

_STRETCH_EXAMPLE = "{from: 00:10:00, to: 00:12:30, strength: 0.5}"
_KERNEL_KEYS = ("kernel", "chroma_kernel")
_SPAN_KEYS = ("start", "duration", "end")

KEYS = list_keys(Config)
Settings = dict[str, Any]
"""Checked values, by dotted key."""


def load_config(
    path: Path | None = None,
    assignments: Iterable[str] = (),
    flags: Mapping[str, object] | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Config:
    """Return the config of a YAML file or sidecar, `key=value` assignments, and flags by key (None if not given).

    `warn` hears of a sidecar that limits the run to a part of the input, and of taps that are for another scale.
    """
    from_file, is_sidecar = _read_config_file(path) if path else ({}, False)
    layers = [_parse_assignment(assignment) for assignment in assignments]
    layers += [_parse_flag(name, value) for name, value in (flags or {}).items() if value is not None]
    overrides = {name: value for layer in layers for name, value in layer.items()}
    if overrides.get("end") or overrides.get("duration"):  # either one takes the place of both
        from_file = from_file | {"end": None, "duration": None}
    config = _build_config(from_file | overrides)
    brought = [key for key in _SPAN_KEYS if from_file.get(key) and key not in overrides]
    if is_sidecar and brought:
        values = " and ".join(f"{key} {from_file[key]:g} s" for key in brought)
        undoing = " ".join(f"--set {key}={0 if key == 'start' else 'null'}" for key in brought)
        warn(f"{path}: this sidecar brings its run's {values}; for all of the input, add {undoing}")
    if from_file.get("scale", config.scale) != config.scale:
        for key in _KERNEL_KEYS:
            if isinstance(from_file.get(key), tuple) and key not in overrides:
                warn(
                    f"{path}: the taps of its {key} are for the grid of scale {from_file['scale']}, and are used as "
                    f"they are at scale {config.scale}; --set {key}=auto measures the blur again"
                )
    return config


def from_mapping(mapping: Mapping[str, object], origin: str = "config") -> Config:
    """Return the config that nested keys and values describe. Messages begin with `origin`."""
    with prefix_errors(origin):
        return _build_config(_parse_mapping(mapping))


def apply_assignment(config: Config, assignment: str) -> Config:
    """Return a config with one more `key=value`, as `--set` gives it."""
    return _build_config(_parse_mapping(to_mapping(config)) | _parse_assignment(assignment))


def name_flag(key: str) -> str:
    """Return the name of a key's own flag."""
    return "--" + key.rpartition(".")[2].replace("_", "-")


def _build_config(settings: Settings) -> Config:
    config: Config = build_section(Config, settings)
    check_stretches(config)
    return config


def _read_config_file(path: Path) -> tuple[Settings, bool]:
    """Return a file's settings, and whether it is a sidecar."""
    with prefix_errors(path):
        raw = read_bytes(path, MAX_SIDECAR_BYTES)
        may_be_sidecar = b"sidecar_version" in raw.replace(b"\0", b"")  # in UTF-16 and UTF-32 too
        document = _extract_sidecar_config(decode_text(raw)) if may_be_sidecar else None
        is_sidecar = document is not None
        if not is_sidecar:
            if len(raw) > MAX_CONFIG_BYTES:
                raise UsageError(f"larger than a config's limit of {MAX_CONFIG_BYTES // MEGABYTE} MB")
            document = yaml_parsing.parse_yaml(decode_text(raw)) or {}
        if not isinstance(document, dict):
            raise UsageError("expected lines of 'key: value', with a space after the colon")
        settings = _parse_mapping(document)
    settings["stretches"] = tuple(
        replace(entry, settings=tuple(_locate_kernel_files(path, dict(entry.settings)).items()))
        for entry in settings.get("stretches", ())
    )
    return _locate_kernel_files(path, settings), is_sidecar


def _extract_sidecar_config(text: str) -> object:
    """Return the config inside a sidecar's JSON, or None if the text is not a sidecar."""
    try:
        sidecar = json.loads(text.rstrip(INVISIBLE_MARKS))
    except (ValueError, RecursionError):
        return None
    config = sidecar.get("config") if isinstance(sidecar, dict) and "sidecar_version" in sidecar else None
    if json.dumps(config).count(",") > yaml_parsing.MAX_VALUES:
        raise UsageError(f"its config holds more than the limit of {yaml_parsing.MAX_VALUES} values")
    if isinstance(config, dict) and isinstance(named := config.get("repair", {}), dict):
        # A sidecar repeats its run, and the release that wrote it took no step that it does not name.
        return (
            {"sharpness": 0, "segments": False, "cadence": False}
            | config
            | {"repair": dict.fromkeys(REPAIRS, "off") | named}
        )
    return config


def _locate_kernel_files(config: Path, settings: Settings) -> Settings:
    named = (key for key in _KERNEL_KEYS if isinstance(settings.get(key), str))
    return settings | {key: _locate_kernel_file(config, settings[key]) for key in named}


def _locate_kernel_file(config: Path, name: str) -> str:
    """Return the path of a kernel file beside the config that names it, or else the name as it is."""
    candidate = config.parent / name
    return str(candidate) if name.lower() not in ("none", "auto") and os.path.isfile(candidate) else name


def _parse_assignment(assignment: str) -> Settings:
    name, equals, text = assignment.partition("=")
    with prefix_errors("--set"):
        if not equals:
            raise UsageError(f"expected key=value, not {assignment!r}")
        text = text.lstrip(" ")
        is_yaml = text.lstrip().startswith(("[", "{")) and not os.path.isfile(text)
        return _parse_mapping({name: yaml_parsing.parse_yaml(text) if is_yaml else text})


def _parse_flag(name: str, value: object) -> Settings:
    with prefix_errors(name_flag(name)):
        return {name: _convert_for_key(KEYS[name], value)}


def _parse_mapping(mapping: Mapping[str, object], section: str = "") -> Settings:
    """Return the checked values of nested keys, by dotted key. `section` is their prefix."""
    settings: Settings = {}
    for typed, value in mapping.items():
        found = _parse_entry(section + typed, value)
        if repeated := found.keys() & settings.keys():
            raise UsageError(f"the key {min(repeated)!r} is repeated")
        settings |= found
    return settings


def _parse_entry(typed: str, value: object) -> Settings:
    """Return the settings under one key, which names a setting or a section."""
    name = normalise_word(typed)
    if name == "stretches":
        return {name: _parse_stretches(value)}
    if name in KEYS:
        with prefix_errors(name):
            return {name: _convert_for_key(KEYS[name], value)}
    if members := [key for key in KEYS if key.startswith(f"{name}.")]:
        if not isinstance(value, Mapping | None):
            raise UsageError(f"{name} is a section: set a key in it, such as {members[0]}")
        return _parse_mapping(value or {}, f"{name}.")
    same_word = [key for key in KEYS if key.rpartition(".")[2] == name.rpartition(".")[2]]
    sections = {key.partition(".")[0] for key in KEYS}
    raise UsageError(f"unknown key {typed[:MAX_QUOTED]!r}{suggest_nearest(name, same_word or [*KEYS, *sections])}")


def _parse_stretches(items: object) -> tuple[StretchEntry, ...]:
    if items is None or (isinstance(items, str) and items.lower() in NULLS):
        return ()
    if not isinstance(items, list | tuple):
        raise UsageError(f"stretches: expected a list, such as [{_STRETCH_EXAMPLE}]")
    entries = []
    for number, item in enumerate(items, 1):
        with prefix_errors(f"stretch {number}"):
            entries.append(_parse_stretch(item))
    return tuple(entries)


def _parse_stretch(item: object) -> StretchEntry:
    if not isinstance(item, Mapping):
        raise UsageError(f"expected keys and values, such as {_STRETCH_EXAMPLE}")
    given = {normalise_word(str(key)): value for key, value in item.items()}
    times = []
    for key in ("from", "to"):
        if key not in given:
            raise UsageError(f"it needs `{key}`, as in {_STRETCH_EXAMPLE}")
        with prefix_errors(key):
            times.append(_convert_for_key(KEYS["start"], given.pop(key)))
    return StretchEntry(times[0], times[1], tuple(sorted(_parse_mapping(given).items())))


def _convert_for_key(key: SettingKey, value: object) -> Any:
    return convert_value(value, key.kind, key.bounds)
