"""A config from its sources, of which the later wins: a file, `--set`, then named flags."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vidrestore.config import documents
from vidrestore.config.repair import REPAIRS
from vidrestore.config.schema import Config
from vidrestore.config.setting import Key, build, keys_of
from vidrestore.config.text import MEGABYTE, decode, read_bytes
from vidrestore.config.values import canonical, convert, naming, nearest
from vidrestore.errors import UsageError

MAX_CONFIG_BYTES = MEGABYTE
MAX_SIDECAR_BYTES = 64 * MEGABYTE

KEYS = keys_of(Config)
Settings = dict[str, Any]
"""Checked values, by dotted key."""


def load_config(
    path: Path | None = None, assignments: Iterable[str] = (), flags: Mapping[str, object] | None = None
) -> Config:
    """The config of a YAML file or a sidecar, `key=value` assignments, and flags by their key (None if not given)."""
    layers = [_from_file(path)] if path else []
    layers += [_from_assignment(assignment) for assignment in assignments]
    layers += [_from_flag(name, value) for name, value in (flags or {}).items() if value is not None]
    return build(Config, {name: value for layer in layers for name, value in layer.items()})


def from_mapping(mapping: Mapping[str, object], origin: str = "config") -> Config:
    """The config that nested keys and values describe. Messages begin with `origin`."""
    with naming(origin):
        return build(Config, _settings(mapping))


def flag_of(key: str) -> str:
    """The name of a key's own flag."""
    return "--" + key.rpartition(".")[2].replace("_", "-")


def _from_file(path: Path) -> Settings:
    with naming(path):
        raw = read_bytes(path, MAX_SIDECAR_BYTES)
        text = decode(raw)
        document = _sidecar_config(text)
        if document is None:
            if len(raw) > MAX_CONFIG_BYTES:
                raise UsageError(f"larger than a config's limit of {MAX_CONFIG_BYTES // MEGABYTE} MB")
            document = documents.parse(text) or {}
        if not isinstance(document, dict):
            raise UsageError("expected lines of 'key: value', with a space after the colon")
        settings = _settings(document)
    for name in ("kernel", "chroma_kernel"):
        if isinstance(settings.get(name), str):
            settings[name] = _beside(path, settings[name])
    return settings


def _sidecar_config(text: str) -> object:
    try:
        sidecar = json.loads(text)
    except (ValueError, RecursionError):
        return None
    config = sidecar.get("config") if isinstance(sidecar, dict) and "sidecar_version" in sidecar else None
    if isinstance(config, dict) and isinstance(named := config.get("repair", {}), dict):
        # A sidecar repeats its run, and the release that wrote it took no step that it does not name.
        return {"sharpness": 0} | config | {"repair": dict.fromkeys(REPAIRS, "off") | named}
    return config


def _beside(config: Path, name: str) -> str:
    """A kernel file is looked for beside the config that names it, then in the working folder."""
    candidate = config.parent / name
    return str(candidate) if name.lower() not in ("none", "auto") and os.path.isfile(candidate) else name


def _from_assignment(assignment: str) -> Settings:
    name, equals, text = assignment.partition("=")
    with naming("--set"):
        if not equals:
            raise UsageError(f"expected key=value, not {assignment!r}")
        return _settings({name: documents.parse(text) if text.lstrip().startswith(("[", "{")) else text})


def _from_flag(name: str, value: object) -> Settings:
    with naming(flag_of(name)):
        return {name: _checked(KEYS[name], value)}


def _settings(mapping: Mapping[str, object], section: str = "") -> Settings:
    settings: Settings = {}
    for typed, value in mapping.items():
        found = _entry(section + typed, value)
        if repeated := found.keys() & settings.keys():
            raise UsageError(f"the key {min(repeated)!r} is repeated")
        settings |= found
    return settings


def _entry(typed: str, value: object) -> Settings:
    """The settings under one key, which names a setting or a section."""
    name = canonical(typed)
    if name in KEYS:
        with naming(name):
            return {name: _checked(KEYS[name], value)}
    if members := [key for key in KEYS if key.startswith(f"{name}.")]:
        if not isinstance(value, Mapping | None):
            raise UsageError(f"{name} is a section: set a key in it, such as {members[0]}")
        return _settings(value or {}, f"{name}.")
    same_word = [key for key in KEYS if key.rpartition(".")[2] == name.rpartition(".")[2]]
    sections = {key.partition(".")[0] for key in KEYS}
    raise UsageError(f"unknown key {typed[:60]!r}{nearest(name, same_word or [*KEYS, *sections])}")


def _checked(key: Key, value: object) -> Any:
    return convert(value, key.kind, key.bounds)
