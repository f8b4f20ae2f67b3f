"""Reads and writes blur kernels as files: rows of text, CSV, NumPy's format, or (to read only) a grey image."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from vidrestore.config.schema import MAX_KERNEL_SIDE
from vidrestore.config.text import MEGABYTE, decode_text, read_bytes
from vidrestore.errors import UsageError
from vidrestore.frames import Floats

MAX_KERNEL_BYTES = 8 * MEGABYTE
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".jpg", ".jpeg", ".gif", ".webp")

_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z]+(?:/0)?[!?]|N/A\b)")  # would pass for a comment
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
# Such as 0,25 or -0,5 0,75: read with commas between the taps, every other tap would be a zero.
_HALVED_DECIMALS = re.compile(r"-?0,\d+(?:[,\s]\s*-?[01],\d+)*")
# Such as 1,5; where the empty column shows that semicolons or tabs separate the taps, and so that commas do not.
_BEFORE_EMPTY_COLUMNS = re.compile(r" *[^;,\s.]+(?:,\d[^;,\s.]*)? *[;\t][;\s]*")
_MAX_LINES = 50_000
_TOO_LARGE = f"it is over the limit of {MAX_KERNEL_SIDE} taps a side"


def read_taps(path: Path) -> np.ndarray:
    """Return a file's taps as rows and columns of float64, not yet normalised."""
    raw = read_bytes(path, MAX_KERNEL_BYTES)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return _parse_image(raw)
    if path.suffix.lower() == ".npy":
        return _parse_npy(raw)
    return _parse_text(decode_text(raw), spreadsheet=path.suffix.lower() in (".csv", ".tsv"))


def check_writable(path: Path) -> None:
    """Refuse a name that `read_taps` would take for an image."""
    if path.suffix.lower() in IMAGE_SUFFIXES:
        raise UsageError(f"{path}: an image cannot hold negative taps; name a .txt, .csv or .npy file")


def encode_kernel(kernel: Floats, comments: Iterable[str], suffix: str) -> bytes:
    """Return the bytes of a kernel file with this suffix. NumPy's format has no room for the comments."""
    if suffix.lower() == ".npy":
        stream = io.BytesIO()
        np.save(stream, kernel)
        return stream.getvalue()
    separator = "," if suffix.lower() == ".csv" else " "
    lines = [f"# {line}" for comment in comments for line in comment.splitlines()]
    lines += [separator.join(str(tap) for tap in row) for row in kernel]
    return "".join(f"{line}\n" for line in lines).encode(errors="replace")


def _parse_image(raw: bytes) -> np.ndarray:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(raw)) as image:
            fits = max(image.size) <= MAX_KERNEL_SIDE
            if fits:
                one_band = len(image.getbands()) == 1 and image.mode != "P"
                pixels = np.atleast_3d(np.asarray(image if one_band else image.convert("RGB"), dtype=np.float64))
    except Exception:  # Pillow's decoders raise errors of many kinds
        raise UsageError("not an image that can be read") from None
    if not fits:
        raise UsageError(f"the image is over the limit of {MAX_KERNEL_SIDE} taps a side")
    if (pixels > pixels[..., :1]).any() or (pixels < pixels[..., :1]).any():
        raise UsageError("the image is in colour, not grey")
    return pixels[..., 0]


def _parse_npy(raw: bytes) -> np.ndarray:
    try:
        taps = np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
    except Exception:  # a damaged header is evaluated as Python, with errors of many kinds
        raise UsageError("not a NumPy array of numbers") from None
    if taps.dtype.kind not in "biuf" or taps.ndim > 2:
        raise UsageError(f"it holds {taps.ndim} dimensions of {taps.dtype}, not rows of real numbers")
    return np.atleast_2d(taps).astype(np.float64)


def _parse_text(text: str, spreadsheet: bool) -> np.ndarray:
    """Return the (rows, columns) of taps in text, as typed, pasted from an array, or saved by a `spreadsheet`."""
    if text.count("\n") > _MAX_LINES:
        raise UsageError(_TOO_LARGE)
    if failed := _SPREADSHEET_ERROR.search(text):
        number = text.count("\n", 0, failed.start()) + 1
        raise UsageError(f"line {number}: the spreadsheet's error {failed[0]} is not a number")
    lines = {number: _strip_line(line) for number, line in enumerate(text.split("\n"), 1)}
    lines = {number: line for number, line in lines.items() if line}
    if not lines:
        raise UsageError("it is empty")
    most_words = 2 * MAX_KERNEL_SIDE  # a decimal comma makes two of a tap
    if len(lines) > MAX_KERNEL_SIDE or any(_has_more_words(line, most_words) for line in lines.values()):
        raise UsageError(_TOO_LARGE)
    typed = text.split("\n")
    one_column = spreadsheet and all(_BEFORE_EMPTY_COLUMNS.fullmatch(typed[number - 1]) for number in lines)
    separator = ";" if one_column else _detect_separator(lines)
    rows = {number: _parse_row(line, separator, number) for number, line in lines.items()}
    first = min(rows)
    for number, row in rows.items():
        if len(row) != len(rows[first]):
            raise UsageError(f"ragged rows: line {number} has {len(row)} taps, and line {first} has {len(rows[first])}")
    return np.array(list(rows.values()))


def _has_more_words(line: str, most: int) -> bool:
    return len(re.split(r"[\s,;]+", line, maxsplit=most)) > most


def _strip_line(line: str) -> str:
    """Return a line without its comment, a pasted array's brackets, or what a spreadsheet puts around its cells."""
    if re.match(r'\s*"?(#|sep=)', line, re.IGNORECASE):
        return ""
    line = re.sub(r"[\[\]]", " ", line.partition("#")[0])
    return line.strip().rstrip(",; \t") if line.strip(",;\"' \t") else ""


def _detect_separator(lines: dict[int, str]) -> str:
    """Return what stands between the taps. Beside semicolons or tabs, or inside quotes, a comma is a decimal one."""
    text = "\n".join(lines.values())
    if ";" in text:
        return ";"
    if "," not in text or re.search(r"\d\t", text):
        return " "
    spaced_decimals = any(_DECIMAL_COMMA.fullmatch(word) for word in text.split()) and re.search(r"\d +[-+\d]", text)
    if "." not in text and (spaced_decimals or _HALVED_DECIMALS.fullmatch(text)):
        number = next(number for number, line in lines.items() if "," in line)
        raise UsageError(
            f"line {number}: a comma could mark decimals or separate taps; write decimal points, "
            "or put semicolons between the taps"
        )
    return ","


def _parse_row(line: str, separator: str, number: int) -> list[float]:
    try:
        if separator == " ":
            cells = line.split()
        else:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise UsageError(f"line {number}: {error}") from None
    return [_parse_tap(cell.strip("\"' \t"), number) for cell in cells]


def _parse_tap(cell: str, number: int) -> float:
    """Return the value of a decimal or a fraction such as 1/16. `number` is its line's, for the message."""
    numerator, _, denominator = (cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell).partition("/")
    try:
        return float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        cause = f"{cell[:30]!r} is not a number; a comment begins with #" if cell else "a tap is missing"
        raise UsageError(f"line {number}: {cause}") from None
