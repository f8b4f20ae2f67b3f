"""Parses YAML with every scalar left as text, so that the schema and not the spelling decides each value's type."""

from typing import Any

import yaml

from vidrestore.config.values import NULLS, normalise_word
from vidrestore.errors import MAX_QUOTED, UsageError

MAX_VALUES = 200_000
MAX_CHARACTERS = 4_000_000
MAX_DEPTH = 8


def parse_yaml(text: str) -> Any:
    """Return the one document in `text`, as dicts, lists, strings and None."""
    try:
        root = yaml.compose(text.expandtabs(), Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\n\t" in text else ""
        raise UsageError(f"{line}not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise UsageError("not valid YAML: it holds a character that text cannot") from None
    except RecursionError:
        raise UsageError(f"nested deeper than the limit of {MAX_DEPTH} levels") from None
    return _AliasExpander().expand_node(root, 0) if root else None


class _AliasExpander:
    """Follows aliases and counts what they give, since a few lines of them can stand for billions of values."""

    def __init__(self) -> None:
        self.count = self.characters = 0

    def expand_node(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_VALUES:
            raise UsageError(f"holds more than the limit of {MAX_VALUES} values, once its aliases are expanded")
        if depth > MAX_DEPTH:
            raise UsageError(f"nested, or swollen by aliases, beyond the limit of {MAX_DEPTH} levels")
        if isinstance(node, yaml.ScalarNode):
            text = self.read_text(node)
            return None if node.style is None and text.lower() in NULLS else text
        if isinstance(node, yaml.SequenceNode):
            return [self.expand_node(item, depth + 1) for item in node.value]
        return self.expand_mapping(node, depth)

    def read_text(self, node: yaml.Node) -> str:
        self.characters += len(node.value)
        if self.characters > MAX_CHARACTERS:
            raise UsageError(f"holds more than the limit of {MAX_CHARACTERS} characters, once its aliases are expanded")
        return node.value

    def expand_mapping(self, node: yaml.Node, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, item in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise UsageError(f"line {line}: a key must be a plain word")
            if (name := normalise_word(self.read_text(key))) in lines:
                raise UsageError(f"line {line}: the key {name[:MAX_QUOTED]!r} is repeated, after line {lines[name]}")
            lines[name] = line
            mapping[key.value] = self.expand_node(item, depth + 1)
        return mapping
