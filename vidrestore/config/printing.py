"""Writes a config as plain data and as YAML, both of which read back as the same config."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import yaml

from vidrestore.config.schema import Config, StretchEntry
from vidrestore.config.yaml_parsing import ODD_CHARACTER


def to_mapping(config: Config) -> dict[str, Any]:
    """Return every setting, as the dicts, lists and scalars of JSON."""
    stretches = tuple(map(_convert_stretch, config.stretches))
    return _convert_tuples_to_lists(asdict(config) | {"stretches": stretches})


def to_yaml(config: Config, comments: Iterable[str] = ()) -> str:
    """Return every setting as YAML, under some lines of comment."""
    heading = "".join(f"# {line}\n" for comment in comments for line in comment.splitlines())
    return heading + yaml.dump(to_mapping(config), Dumper=_RowDumper, sort_keys=False, allow_unicode=True, width=110)


def _convert_stretch(entry: StretchEntry) -> dict[str, Any]:
    mapping: dict[str, Any] = {"from": entry.start, "to": entry.stop}
    for key, value in entry.settings:
        section, _, name = key.rpartition(".")
        (mapping.setdefault(section, {}) if section else mapping)[name] = value
    return mapping


def _convert_tuples_to_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _convert_tuples_to_lists(item) for key, item in value.items()}
    return [_convert_tuples_to_lists(item) for item in value] if isinstance(value, tuple) else value


class _RowDumper(yaml.SafeDumper):
    """Writes a list of numbers on one line, so that a kernel looks like its rows."""

    def represent_list(self, data: Iterable[Any]) -> yaml.SequenceNode:
        flat = not any(isinstance(item, list | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        """Return text in quotes if it holds a character that would count as a space without them."""
        return self.represent_scalar("tag:yaml.org,2002:str", data, style='"' if ODD_CHARACTER.search(data) else None)


_RowDumper.add_representer(list, _RowDumper.represent_list)
_RowDumper.add_representer(str, _RowDumper.represent_str)
