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
# No-break spaces, a typeset minus, and the marks left by joining files or by DOS.
_TO_PLAIN_TEXT = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
)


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
    """Return text with plain spaces and line feeds. Bytes that are not Unicode are read as Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise UsageError(f"not valid {encoding.upper()} text") from None
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise UsageError("not a text file")
    return text.translate(_TO_PLAIN_TEXT).replace("\r\n", "\n").replace("\r", "\n")
