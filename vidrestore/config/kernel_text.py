"""Reads a kernel's taps from text: typed rows, a table that a spreadsheet or pandas saved, or a printed array."""

import csv
import re

import numpy as np

from vidrestore.config.kernel_arrays import split_array_rows
from vidrestore.config.schema import MAX_KERNEL_SIDE
from vidrestore.errors import UsageError

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z]+(?:/0)?[!?]|N/A\b)")  # would pass for a comment
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
# Such as 0,25 or -0,5 0,75: read with commas between the taps, every other tap would be a zero.
_HALVED_DECIMALS = re.compile(r"-?0,\d+(?:[,\s]\s*-?[01],\d+)*")
# Such as 1,5; where the empty column shows that semicolons or tabs separate the taps, and so that commas do not.
_BEFORE_EMPTY_COLUMNS = re.compile(r" *[^;,\s.]+(?:,\d[^;,\s.]*)? *[;\t][;\s]*")
_BRACKET = re.compile(r"[\[\]{}()]")
_LABEL = re.compile(r"-?[0-9]{1,3}")
_COLUMN_NAME = re.compile(r"(?:V|X|Var|Col|Column) ?[0-9]+", re.IGNORECASE)  # as R, MATLAB and Excel make them up
_SUM_TOLERANCE = 0.02  # of taps that were scaled to sum to 1, and then rounded
_MAX_LINES = 70_000  # JSON may give each tap a line
_MAX_WORDS = 70_000
_TOO_LARGE = f"it is over the limit of {MAX_KERNEL_SIDE} taps a side"


def parse_taps(text: str, spreadsheet: bool) -> np.ndarray:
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
    if any(_has_more_words(line, _MAX_WORDS) for line in lines.values()):
        raise UsageError(_TOO_LARGE)
    if any(_BRACKET.search(line) for line in lines.values()):
        return _convert_cells(_split_lines(split_array_rows(lines), one_column=False))
    typed = text.split("\n")
    one_column = spreadsheet and all(_BEFORE_EMPTY_COLUMNS.fullmatch(typed[number - 1]) for number in lines)
    rows = _split_lines([(number, line.rstrip(",; \t")) for number, line in lines.items()], one_column)
    return _convert_cells(_remove_labels(rows, spreadsheet))


def _split_lines(lines: list[tuple[int, str]], one_column: bool) -> list[Row]:
    most_words = 2 * (MAX_KERNEL_SIDE + 1)  # a decimal comma makes two of a tap, and a row may have a label
    if len(lines) > MAX_KERNEL_SIDE + 1 or any(_has_more_words(line, most_words) for _, line in lines):
        raise UsageError(_TOO_LARGE)
    separator = ";" if one_column else _detect_separator(lines)
    return [(number, _split_cells(line, separator, number)) for number, line in lines]


def _convert_cells(rows: list[Row]) -> np.ndarray:
    taps = [[_parse_tap(cell, number) for cell in cells] for number, cells in rows]
    for number, cells in rows:
        if len(cells) != len(taps[0]):
            raise UsageError(
                f"ragged rows: line {number} has {len(cells)} taps, and line {rows[0][0]} has {len(taps[0])}"
            )
    return np.array(taps)


def _remove_labels(rows: list[Row], spreadsheet: bool) -> list[Row]:
    """Return a table without the header and the first column in which pandas, R or a person numbered it."""
    (number, header), body = rows[0], rows[1:]
    if not body:
        return rows
    index, beside = [cells[0] for _, cells in body], [(line, cells[1:]) for line, cells in body]
    has_corner = not header[0] or len(header) == len(beside[0][1])
    names = header if header[0] else header[1:]
    is_named = all(_COLUMN_NAME.fullmatch(name) for name in names)
    if has_corner and _is_count(index) and (is_named or _is_count(names)) and len(names) == len(beside[0][1]):
        return beside
    is_as_wide = len(header) == len(body[0][1])
    if is_named or (is_as_wide and _are_labels(header, body, spreadsheet, f"line {number}", "header")):
        rows = body
    index, beside = [cells[0] for _, cells in rows], [(line, cells[1:]) for line, cells in rows]
    if len(rows) > 1 and beside[0][1] and _are_labels(index, beside, spreadsheet, "the first column", "index"):
        return beside
    return rows


def _are_labels(cells: list[str], others: list[Row], spreadsheet: bool, place: str, noun: str) -> bool:
    """Whether a row or column of whole numbers only counts the `others`. Where it could be taps, that is refused."""
    if not _is_count(cells):
        return False
    taps = [_parse_tap(cell, number) for number, row in others for cell in row]
    has_fractions = not all(tap.is_integer() for tap in taps)
    first, length, depth = int(cells[0]), len(cells), len(taps) // len(cells)
    if has_fractions and length > 1 and (abs(sum(taps) - 1) < _SUM_TOLERANCE or (length > 2 and first in (0, 1))):
        return True
    if length > 2:  # a square of taps may begin with a ramp
        is_doubtful = (first == 0 and (spreadsheet or depth + 1 != length)) or (first == 1 and depth == length)
    else:  # kernels have odd sides, as a rule
        is_doubtful = first == 0 and spreadsheet and depth % 2 == 1 and depth > 1
    if is_doubtful:
        raise UsageError(
            f"{place} counts from {first}, so it could be a table's {noun} or taps; remove it, or write its taps "
            f"with a decimal point, as {first}.0"
        )
    return False


def _is_count(cells: list[str]) -> bool:
    """Whether cells are whole numbers that go up by one."""
    if not cells or not _LABEL.fullmatch(cells[0]):
        return False
    return cells == [str(int(cells[0]) + step) for step in range(len(cells))]


def _has_more_words(line: str, most: int) -> bool:
    return len(re.split(r"[\s,;]+", line, maxsplit=most)) > most


def _strip_line(line: str) -> str:
    """Return a line without its comment, or "" if it holds only what a spreadsheet puts around empty cells."""
    if re.match(r'\s*"?(#|sep=)', line, re.IGNORECASE):
        return ""
    line = line.partition("#")[0]
    return line.strip() if line.strip(",;\"' \t") else ""


def _detect_separator(lines: list[tuple[int, str]]) -> str:
    """Return what stands between the taps. Beside semicolons or tabs, or inside quotes, a comma is a decimal one."""
    text = "\n".join(line for _, line in lines)
    if ";" in text:
        return ";"
    if "," not in text or re.search(r"\d\t", text):
        return " "
    spaced_decimals = any(_DECIMAL_COMMA.fullmatch(word) for word in text.split()) and re.search(r"\d +[-+\d]", text)
    if "." not in text and (spaced_decimals or _HALVED_DECIMALS.fullmatch(text)):
        number = next(number for number, line in lines if "," in line)
        raise UsageError(
            f"line {number}: a comma could mark decimals or separate taps; write decimal points, "
            "or put semicolons between the taps"
        )
    return ","


def _split_cells(line: str, separator: str, number: int) -> list[str]:
    try:
        if separator == " ":
            cells = line.split()
        else:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise UsageError(f"line {number}: {error}") from None
    return [cell.strip("\"' \t") for cell in cells] or [""]


def _parse_tap(cell: str, number: int) -> float:
    """Return the value of a decimal or a fraction such as 1/16. `number` is its line's, for the message."""
    numerator, _, denominator = (cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell).partition("/")
    try:
        return float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        cause = f"{cell[:30]!r} is not a number; a comment begins with #" if cell else "a tap is missing"
        raise UsageError(f"line {number}: {cause}") from None
