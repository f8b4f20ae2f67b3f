"""Converts what a user typed to the type that a setting declares, or says what was expected instead."""

import difflib
import math
import re
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from vidrestore.config.text import tidy_text
from vidrestore.errors import MAX_QUOTED, UsageError

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
NULLS = ("", "~", "null")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d(?:\.\d*)?)")
_KEYWORD = re.compile(r"[A-Za-z0-9_-]*|[0-9./: ]*")  # such as auto, libx265 or 4:3; other text is kept as typed
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text", type(None): "null"}
_MIN_HINT_SIMILARITY = 0.5


def convert_value(value: object, kind: Any, bounds: Mapping[str, Any]) -> Any:
    """Return `value` as the first alternative of the type `kind` that it fits, within a setting's `bounds`."""
    for alternative in _list_alternatives(kind):
        try:
            converted = _convert_to_type(value, alternative)
        except (ValueError, OverflowError):
            continue
        _check_bounds(converted, bounds)
        return converted
    shown = "nothing" if value is None else _shorten_text(repr(value))
    raise UsageError(f"expected {describe_type(kind)}, not {shown}{_suggest_correction(value, kind)}")


def describe_type(kind: Any) -> str:
    """Return the values that a type takes, in words."""
    words = [word for alternative in _list_alternatives(kind) for word in _describe_alternative(alternative)]
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


@contextmanager
def prefix_errors(origin: object) -> Iterator[None]:
    """Begin the message of any usage error with the file, flag or key that it came from."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{origin}: {error}") from None


def normalise_word(word: str) -> str:
    """Return a key or a choice in lower case, with underscores for its hyphens and spaces."""
    return re.sub(r"[-\s]+", "_", tidy_text(word).strip().lower())


def suggest_nearest(word: str, valid: Iterable[str], cutoff: float = 0.0) -> str:
    """Return a suggestion of the valid word that is most like `word`, to end a message with."""
    matches = difflib.get_close_matches(word[:100].lower(), list(valid), n=1, cutoff=cutoff)
    return f"; did you mean {matches[0]}?" if matches else ""


def _list_alternatives(kind: Any) -> tuple[Any, ...]:
    """Return the members of a union, with free text last: it fits nearly anything."""
    members = get_args(kind) if get_origin(kind) in (Union, types.UnionType) else (kind,)
    return tuple(sorted(members, key=lambda member: member is str))


def _convert_to_type(value: object, kind: Any) -> Any:
    """Return `value` as one type that is not a union, or raise ValueError."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is tuple:
        return _parse_tuple(value, arguments)
    if value is None and kind is type(None):
        return None
    if not isinstance(value, str | Real):
        raise ValueError
    text = tidy_text(str(value)).strip()
    if origin is Literal:
        return _parse_choice(text, {normalise_word(str(choice)): choice for choice in arguments})
    if origin is Annotated:
        return _parse_seconds(text)
    if kind is bool:
        return _parse_choice(text, _BOOLEANS)
    if kind is str:
        return text if _KEYWORD.fullmatch(text) else str(value)
    if kind is float:
        return _parse_number(text)
    if kind is int and _parse_number(text).is_integer():
        return int(text) if text.isdecimal() else int(_parse_number(text))
    if kind is type(None) and text.lower() in NULLS:
        return None
    raise ValueError


def _parse_choice(text: str, choices: Mapping[str, Any]) -> Any:
    if normalise_word(text) not in choices:
        raise ValueError
    return choices[normalise_word(text)]


def _parse_number(text: str) -> float:
    number = float(text)
    if not math.isfinite(number):
        raise ValueError
    return number


def _parse_seconds(text: str) -> float:
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = (_parse_number(part or "0") for part in clock.groups())
        return round(3600 * hours + 60 * minutes + seconds, 9)
    return _parse_number(text)


def _parse_tuple(value: object, kinds: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a list as a tuple of these types. One of fixed length may also be typed as `3x5` or `3,5`."""
    open_ended = kinds[-1] is Ellipsis
    if kinds == (int, ...):  # typed as `1,2`, or as one number
        items = value if isinstance(value, list | tuple) else tidy_text(str(value)).split(",")
        return tuple(_convert_to_type(item, int) for item in items)
    if isinstance(value, str) and not open_ended:
        value = re.split(r"[xX\u00d7,]", value)
    if not isinstance(value, list | tuple):
        raise ValueError
    kinds = kinds[:1] * len(value) if open_ended else kinds
    return tuple(convert_value(item, kind, {}) for item, kind in zip(value, kinds, strict=True))


def _check_bounds(value: object, bounds: Mapping[str, Any]) -> None:
    low, high, above = (bounds.get(name) for name in ("low", "high", "above"))
    for number in value if isinstance(value, tuple) else (value,):
        if not isinstance(number, int | float):
            continue
        if low is not None and number < low:
            raise UsageError(f"{number:g} is under the limit of {low:g}")
        if high is not None and number > high:
            raise UsageError(f"{number:g} is over the limit of {high:g}")
        if above is not None and number <= above:
            raise UsageError(f"must be more than {above:g}, not {number:g}")


def _describe_alternative(kind: Any) -> list[str]:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return [str(choice) for choice in arguments]
    if origin is Annotated:
        return ["seconds", "HH:MM:SS.mmm"]
    if origin is tuple and arguments == (int, ...):
        return ["whole numbers between commas"]
    if origin is tuple and arguments[-1] is Ellipsis:
        return ["a list of rows" if get_origin(arguments[0]) is tuple else "a list"]
    if origin is tuple:
        noun = "whole numbers" if arguments[0] is int else "numbers"
        return [f"{len(arguments)} {noun}"]
    return [_TYPE_NAMES[kind]]


def _suggest_correction(value: object, kind: Any) -> str:
    if not isinstance(value, str):
        return ""
    if re.fullmatch(r"-?\d+,\d+", value) and float in _list_alternatives(kind):
        return f"; write it with a decimal point, as {value.replace(',', '.')}"
    choices = [
        word
        for member in _list_alternatives(kind)
        if get_origin(member) is Literal
        for word in _describe_alternative(member)
    ]
    return suggest_nearest(value, choices, cutoff=_MIN_HINT_SIMILARITY)


def _shorten_text(text: str) -> str:
    return text if len(text) <= MAX_QUOTED else text[: MAX_QUOTED - len("...")] + "..."
