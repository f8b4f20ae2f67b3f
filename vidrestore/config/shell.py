"""Splits, quotes and expands command lines as the user's own shell would, on POSIX and on Windows."""

import glob
import os
import re
import shlex
import sys
from collections.abc import Iterable

_WINDOWS = sys.platform == "win32"
_NEEDS_NO_QUOTES = re.compile(r"[\w./\\:=+-]+")
# Inside double quotes, PowerShell still reads variables, its escape and typeset quotes, and cmd.exe reads %NAME%.
_NEEDS_ITS_SHELL = re.compile(r'\$[\w$?^:({]|[`"\u201c-\u201e]|%.*%')


def split(text: str) -> list[str]:
    """Return the words of some arguments. On Windows a backslash is part of a path, and escapes nothing."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if _WINDOWS:
        words.escape = ""
    return list(words)


def join(words: Iterable[str]) -> str:
    """Return a command to paste. On Windows it suits both cmd.exe and PowerShell, as far as one spelling can."""
    return " ".join(map(quote, words))


def quote(word: str) -> str:
    return _quote_for_windows(word) if _WINDOWS else shlex.quote(word)


def expand(name: str) -> list[str]:
    """Return the files that `*`, `?` and `~` stand for, on Windows, whose shells leave that to the program."""
    if not _WINDOWS or os.path.lexists(name):
        return [name]
    name = os.path.expanduser(name)
    return sorted(glob.glob(name.replace("[", "[[]"))) or [name]  # brackets are common in names, and no wildcard there


def _quote_for_windows(word: str) -> str:
    if _NEEDS_NO_QUOTES.fullmatch(word):
        return word
    if _NEEDS_ITS_SHELL.search(word) and "PROMPT" not in os.environ:  # cmd.exe sets it, and PowerShell does not
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    parts = re.split('([%"])', word) if _NEEDS_ITS_SHELL.search(word) else [word]
    escapes = {"%": "^%", '"': '\\^"'}
    return "".join(escapes.get(part) or _wrap_in_double_quotes(part) for part in parts if part) or '""'


def _wrap_in_double_quotes(text: str) -> str:
    """Return text in double quotes. Backslashes at its end are doubled, or they would escape the closing quote."""
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", text) + '"'
