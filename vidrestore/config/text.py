"""Reads the small text files that people type and save, in whatever encoding their editor chose."""

import codecs
from pathlib import Path

from vidrestore.errors import UsageError

MEGABYTE = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
"""The spaces that web pages, word processors and input methods put in place of a plain one."""
INVISIBLE_MARKS = "\ufeff\u200b\x1a"
"""What joining files, a web page or DOS leaves in text."""
_TO_PLAIN_TEXT = str.maketrans(ODD_SPACES + "\u2212", " " * len(ODD_SPACES) + "-", INVISIBLE_MARKS)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes, and refuse one that holds more than `limit` of them."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise UsageError(getattr(error, "strerror", None) or "not a usable file name") from None
    if len(raw) > limit:
        raise UsageError(f"larger than the limit of {limit // MEGABYTE} MB")
    return raw


def decode_text(raw: bytes) -> str:
    """Return the text as it was typed, with line feeds. A line that is not Unicode is read as Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise UsageError(f"not valid {encoding.upper()} text") from None
        text = "".join(map(_decode_line, raw.splitlines(keepends=True)))
    if "\0" in text:
        raise UsageError("not a text file")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def tidy_text(text: str) -> str:
    """Return text with plain spaces and minus signs. It is for numbers and keywords, never for a name or a title."""
    return text.translate(_TO_PLAIN_TEXT)


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
