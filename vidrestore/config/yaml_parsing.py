"""Parses YAML with every scalar left as text, so that the schema and not the spelling decides each value's type."""

import re
from bisect import bisect_right
from itertools import count
from typing import Any

import yaml

from vidrestore.config.text import INVISIBLE_MARKS, ODD_SPACES, tidy_text
from vidrestore.config.values import NULLS, normalise_word
from vidrestore.errors import MAX_QUOTED, UsageError

MAX_VALUES = 200_000
MAX_CHARACTERS = 4_000_000
MAX_DEPTH = 8

_UNICODE_LINE_BREAKS = "\x85\u2028\u2029"
_ODD_CHARACTERS = f"\t\u2212{ODD_SPACES}{INVISIBLE_MARKS}{_UNICODE_LINE_BREAKS}"
ODD_CHARACTER = re.compile(f"[{_ODD_CHARACTERS}]")
"""Matches what is tidied between values, and kept inside them."""
_INDENT = re.compile(f"^[ \t{ODD_SPACES}{INVISIBLE_MARKS}]+", re.MULTILINE)
_FIRST_PRIVATE_CHARACTER = 0xF0000


def parse_yaml(text: str) -> Any:
    """Return the one document in `text`, as dicts, lists, strings and None.

    Tabs and no-break spaces count as spaces between the values. Inside a value, every character is kept.
    """
    try:
        masked, originals = _mask_odd_characters(_INDENT.sub(lambda indent: _tidy_layout(indent[0]), text))
        root = yaml.compose(_tidy_layout(masked), Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\n\t" in text else ""
        raise UsageError(f"{line}not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise UsageError("not valid YAML: it holds a character that text cannot") from None
    except RecursionError:
        raise UsageError(f"nested deeper than the limit of {MAX_DEPTH} levels") from None
    return _AliasExpander(originals).expand_node(root, 0) if root else None


def _tidy_layout(text: str) -> str:
    return tidy_text(text).expandtabs()


def _mask_odd_characters(text: str) -> tuple[str, dict[int, str]]:
    """Return the text with a stand-in for each odd character inside a value, and the table that puts them back."""
    if not ODD_CHARACTER.search(text):
        return text, {}
    used = set(text)
    unused = (chr(code) for code in count(_FIRST_PRIVATE_CHARACTER) if chr(code) not in used)
    stand_ins = dict(zip(_ODD_CHARACTERS, unused, strict=False))
    # This copy has one character for each of the text's, so that a value lies at the same place in both.
    layout = ODD_CHARACTER.sub(lambda odd: _tidy_in_place(odd[0]), text)
    values = [token for token in yaml.scan(layout, Loader=yaml.BaseLoader) if isinstance(token, yaml.ScalarToken)]
    starts = [_find_value_start(text, value) for value in values]

    def mask_character(odd: re.Match[str]) -> str:
        latest = bisect_right(starts, odd.start()) - 1
        is_inside = latest >= 0 and odd.start() < _get_span(values[latest]).stop
        return stand_ins[odd[0]] if is_inside else odd[0]

    return ODD_CHARACTER.sub(mask_character, text), {ord(stand_in): odd for odd, stand_in in stand_ins.items()}


def _get_span(token: yaml.Token) -> range:
    """Return the indices of the characters that a scanned token covers."""
    assert token.start_mark is not None and token.end_mark is not None
    return range(token.start_mark.index, token.end_mark.index)


def _find_value_start(text: str, value: yaml.ScalarToken) -> int:
    """Return the index of a value's first character. A block's is on the line after its `|` or `>`."""
    start = _get_span(value).start
    return max(text.find("\n", start), start) if value.style in ("|", ">") else start


def _tidy_in_place(character: str) -> str:
    if character in _UNICODE_LINE_BREAKS:
        return character
    return "-" if character == "\u2212" else " "


class _AliasExpander:
    """Follows aliases and counts what they give, since a few lines of them can stand for billions of values."""

    def __init__(self, originals: dict[int, str]) -> None:
        self.originals = originals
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
        return node.value.translate(self.originals)

    def expand_mapping(self, node: yaml.Node, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, item in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise UsageError(f"line {line}: a key must be a plain word")
            typed = self.read_text(key)
            if (name := normalise_word(typed)) in lines:
                raise UsageError(f"line {line}: the key {name[:MAX_QUOTED]!r} is repeated, after line {lines[name]}")
            lines[name] = line
            mapping[typed] = self.expand_node(item, depth + 1)
        return mapping
