"""Builds a config from its sources, of which the later wins: a file, `--set`, then named flags."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vidrestore.config import yaml_parsing
from vidrestore.config.repair import REPAIRS
from vidrestore.config.schema import Config
from vidrestore.config.setting import SettingKey, build_section, list_keys
from vidrestore.config.text import MEGABYTE, decode_text, read_bytes
from vidrestore.config.values import convert_value, normalise_word, prefix_errors, suggest_nearest
from vidrestore.errors import MAX_QUOTED, UsageError

MAX_CONFIG_BYTES = MEGABYTE
MAX_SIDECAR_BYTES = 64 * MEGABYTE

KEYS = list_keys(Config)
Settings = dict[str, Any]
"""Checked values, by dotted key."""


def load_config(
    path: Path | None = None, assignments: Iterable[str] = (), flags: Mapping[str, object] | None = None
) -> Config:
    """Return the config of a YAML file or sidecar, `key=value` assignments, and flags by key (None if not given)."""
    layers = [_read_config_file(path)] if path else []
    layers += [_parse_assignment(assignment) for assignment in assignments]
    layers += [_parse_flag(name, value) for name, value in (flags or {}).items() if value is not None]
    return build_section(Config, {name: value for layer in layers for name, value in layer.items()})


def from_mapping(mapping: Mapping[str, object], origin: str = "config") -> Config:
    """Return the config that nested keys and values describe. Messages begin with `origin`."""
    with prefix_errors(origin):
        return build_section(Config, _parse_mapping(mapping))


def name_flag(key: str) -> str:
    """Return the name of a key's own flag."""
    return "--" + key.rpartition(".")[2].replace("_", "-")


def _read_config_file(path: Path) -> Settings:
    with prefix_errors(path):
        raw = read_bytes(path, MAX_SIDECAR_BYTES)
        text = decode_text(raw)
        document = _extract_sidecar_config(text)
        if document is None:
            if len(raw) > MAX_CONFIG_BYTES:
                raise UsageError(f"larger than a config's limit of {MAX_CONFIG_BYTES // MEGABYTE} MB")
            document = yaml_parsing.parse_yaml(text) or {}
        if not isinstance(document, dict):
            raise UsageError("expected lines of 'key: value', with a space after the colon")
        settings = _parse_mapping(document)
    for name in ("kernel", "chroma_kernel"):
        if isinstance(settings.get(name), str):
            settings[name] = _locate_kernel_file(path, settings[name])
    return settings


def _extract_sidecar_config(text: str) -> object:
    """Return the config inside a sidecar's JSON, or None if the text is not a sidecar."""
    try:
        sidecar = json.loads(text)
    except (ValueError, RecursionError):
        return None
    config = sidecar.get("config") if isinstance(sidecar, dict) and "sidecar_version" in sidecar else None
    if isinstance(config, dict) and isinstance(named := config.get("repair", {}), dict):
        # A sidecar repeats its run, and the release that wrote it took no step that it does not name.
        return {"sharpness": 0} | config | {"repair": dict.fromkeys(REPAIRS, "off") | named}
    return config


def _locate_kernel_file(config: Path, name: str) -> str:
    """Return the path of a kernel file beside the config that names it, or else the name as it is."""
    candidate = config.parent / name
    return str(candidate) if name.lower() not in ("none", "auto") and os.path.isfile(candidate) else name


def _parse_assignment(assignment: str) -> Settings:
    name, equals, text = assignment.partition("=")
    with prefix_errors("--set"):
        if not equals:
            raise UsageError(f"expected key=value, not {assignment!r}")
        return _parse_mapping({name: yaml_parsing.parse_yaml(text) if text.lstrip().startswith(("[", "{")) else text})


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


def _convert_for_key(key: SettingKey, value: object) -> Any:
    return convert_value(value, key.kind, key.bounds)
