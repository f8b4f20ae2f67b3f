"""Finds the rows of an array that was printed with brackets, by Python, NumPy, JSON, C or MATLAB."""

import re

from vidrestore.errors import UsageError

# What stands around the numbers in `k = np.array([np.float64(0.5), ...], dtype=float32)`.
_ASSIGNMENT = re.compile(r"\A\s*[A-Za-z_][\w.]*\s*=")
_KEYWORD_ARGUMENT = re.compile(r",\s*(?:dtype=[\w.']+|shape=\([\d, ]*\))")
_TYPED_NUMBER = re.compile(r"np\.(?:float|u?int)\d+\(([^()]{1,40})\)")
_CONSTRUCTOR = re.compile(r"\b(?:(?:np|numpy|torch)\.)?(?:array|matrix|tensor)(?=\()")
_TO_SQUARE_BRACKETS = str.maketrans("{}()", "[][]")
_INNERMOST = re.compile(r"\[([^\[\]]*)\]")
_FILLER = ",; \t\n"
_WRAP_COLUMNS = range(72, 81)  # NumPy wraps at 75, and torch at 80
_MAX_BRACKETS = 2000


def split_array_rows(lines: dict[int, str]) -> list[tuple[int, str]]:
    """Return the text of each row with the number of its first line, given the lines by their numbers."""
    typed = "\n".join(lines.get(number, "") for number in range(1, max(lines) + 1))
    text = _KEYWORD_ARGUMENT.sub(_keep_line_breaks, _ASSIGNMENT.sub(_keep_line_breaks, typed))
    text = _CONSTRUCTOR.sub("", _TYPED_NUMBER.sub(r"\1", text)).translate(_TO_SQUARE_BRACKETS)
    _check_nesting(text)
    groups = [(text.count("\n", 0, found.start()) + 1, found[1]) for found in _INNERMOST.finditer(text)]
    if len(groups) > 1 or re.search(r"\[\s*\[", _CONSTRUCTOR.sub("", typed).replace("(", "")):
        return [(number, _unwrap_row(group)) for number, group in groups]
    return _split_single_group(*groups[0], lines)


def _check_nesting(text: str) -> None:
    """Refuse text beside the rows, brackets that do not pair up, and more than rows and columns."""
    if text.count("[") > _MAX_BRACKETS:
        raise UsageError("it has more brackets than a kernel has rows")
    outline = _INNERMOST.sub(lambda row: "\0" + _keep_line_breaks(row), text)
    if stray := re.search(r"[^\0\[\],;\s]+", outline):
        number = outline.count("\n", 0, stray.start()) + 1
        raise UsageError(f"line {number}: {stray[0][:30]!r} stands outside the rows' brackets; a comment begins with #")
    shape = re.fullmatch(r"(\[*)\0+(\]*)", re.sub(r"[,;\s]", "", outline))
    if not shape or len(shape[1]) != len(shape[2]):
        raise UsageError("its brackets do not pair up as one list of rows")


def _split_single_group(first: int, text: str, typed: dict[int, str]) -> list[tuple[int, str]]:
    """Return the rows inside one pair of brackets: a flat list, which may be wrapped, or MATLAB's matrix."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), first) if line.strip(_FILLER)]
    if ";" in text:
        rows = [(number, row.strip(_FILLER)) for number, line in lines for row in line.split(";") if row.strip(_FILLER)]
        if len(lines) == 1 and len(rows) > 1 and all(re.fullmatch(r"[^\s,]+(,\d+)?", row) for _, row in rows):
            raise UsageError(
                f"line {first}: in brackets, a semicolon could end a row or separate taps; "
                "remove the brackets, and give each row a line"
            )
        return rows
    counts = [len(re.split(r"[\s,]+", line.strip(_FILLER))) for _, line in lines]
    has_commas = all(line.endswith(",") for _, line in lines[:-1])
    if len(lines) <= 1 or (has_commas and (max(counts) == 1 or len(set(counts)) > 1)):
        return [(first, _unwrap_row(text))]
    is_square = set(counts) == {len(lines)}
    is_wrapped = _is_wrapped([typed[number] for number, _ in lines], counts)
    if is_wrapped and not is_square:
        return [(first, _unwrap_row(text))]
    if is_wrapped or (not is_square and max(counts) > 1):
        raise UsageError(
            f"line {first}: the lines in one pair of brackets could be rows, or one row that is wrapped; "
            "remove the brackets, and give each row a line"
        )
    return [(number, line.strip(_FILLER)) for number, line in lines]


def _is_wrapped(lines: list[str], counts: list[int]) -> bool:
    """Whether the lines, of so many taps each, were broken only because one more tap would not fit."""
    width = len(lines[0])
    is_full = width <= _WRAP_COLUMNS[-1] and width + width / counts[0] >= _WRAP_COLUMNS[0]
    return len(set(counts[:-1])) == 1 and counts[-1] <= counts[0] and is_full


def _unwrap_row(text: str) -> str:
    return text.replace("\n", " ").strip(_FILLER)


def _keep_line_breaks(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")
