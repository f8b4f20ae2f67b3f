"""Splits, quotes and expands command lines as the user's own shell would, on POSIX and on Windows."""

import glob
import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable

from vidrestore.config.text import tidy_text

_WINDOWS = sys.platform == "win32"
_NEEDS_NO_QUOTES = re.compile(r"[\w./\\:=+-]+")
# Inside double quotes, PowerShell still reads variables, its escape and typeset quotes, and cmd.exe reads %NAME%.
_NEEDS_ITS_SHELL = re.compile(r'\$[\w$?^:({]|[`"\u201c-\u201e]|%.*%')
# Quoted text, or else an option's name with the spaces around it, which a web page may have typeset.
_QUOTED_OR_OPTION = re.compile(
    r"""("(?:\\.|[^"\\])*"|'[^']*'|\\.)"""
    r"""|(?:^|\s)[-\u2212][A-Za-z][\w:.-]*(?:\s(?![-\u2212][A-Za-z])|(?=\s)|$)"""
)
# Controls, bytes that are no text, line breaks, and the marks that reverse what follows them.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_OVERRIDES = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def split(text: str) -> list[str]:
    """Return the words of some arguments. On Windows a backslash is part of a path, and escapes nothing."""
    words = shlex.shlex(_QUOTED_OR_OPTION.sub(lambda found: found[1] or tidy_text(found[0]), text), posix=True)
    words.whitespace_split, words.commenters = True, ""
    if _WINDOWS:
        words.escape = ""
    return list(words)


def join(words: Iterable[str]) -> str:
    """Return a command to paste. On Windows it suits both cmd.exe and PowerShell, as far as one spelling can."""
    return " ".join(map(quote, words))


def quote(word: str) -> str:
    return _quote_for_windows(word) if _WINDOWS else shlex.quote(word)


def is_safe_to_print(character: str) -> bool:
    """Whether a character can neither break a line nor steer a terminal. Every kind of space is safe."""
    return unicodedata.category(character) not in _UNSAFE_CATEGORIES and character not in _DIRECTION_OVERRIDES


def spell_out_unsafe(command: str) -> str:
    """Return a quoted command with what cannot be printed written as `$'\\x09'`, which bash and zsh read back."""

    def spell_character(character: str) -> str:
        escapes = "".join(f"\\x{byte:02x}" for byte in os.fsencode(character))
        return f"'$'{escapes}''"  # it stands inside single quotes, which are closed and opened again

    return "".join(each if _WINDOWS or is_safe_to_print(each) else spell_character(each) for each in command)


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
