"""Reads and writes the results file, from which the manual gets every figure.

Each line is one JSON object, whose `table` says where it belongs. A script that measures replaces the rows of its own
table. Those that compare with other filters, and those of real tapes, are entered from runs outside this repository.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).resolve().parents[1] / "docs" / "results.jsonl"
Row = Mapping[str, Any]


def read_rows(table: str, path: Path = RESULTS) -> list[dict[str, Any]]:
    """Return the rows of one table."""
    rows = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return [row for row in rows if row.pop("table") == table]


def replace_rows(table: str, rows: Iterable[Row], path: Path = RESULTS) -> None:
    """Put these rows in place of one table's, and keep the other tables."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    lines = [line for line in lines if json.loads(line)["table"] != table]
    lines += [json.dumps({"table": table, **row}) for row in rows]
    lines.sort(key=lambda line: json.loads(line)["table"])
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def format_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table in Markdown, without a last newline."""
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines)
