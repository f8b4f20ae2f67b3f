"""Rewrite the manual's generated tables, from the commands' flags, the config's keys and the evaluation's results."""

import argparse
import json
import re
import sys
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import click
from evaluation import tables

from vidrestore.cli.app import vidrestore
from vidrestore.config.reading import KEYS
from vidrestore.config.setting import SettingKey
from vidrestore.config.values import describe_type

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = (DOCS / "reference.md", DOCS / "evaluation.md")
GENERATED = re.compile(r"(<!-- scripts/reference.py: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def format_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines)


def list_flags(command: click.Command) -> list[tuple[str, str]]:
    context = click.Context(command)
    records = [flag.get_help_record(context) for flag in command.params if isinstance(flag, click.Option)]
    return [(f"`{record[0]}`", " ".join(record[1].split())) for record in records if record]


def format_commands() -> str:
    """Return each command with its own flags, after those that the restoring commands share."""
    everything = vidrestore.commands
    restoring = [name for name, command in everything.items() if any(flag.name == "preview" for flag in command.params)]
    estimating = list_flags(everything["blind-estimate"])
    common = [
        row for row in list_flags(everything["restore"]) if all(row in list_flags(everything[n]) for n in restoring)
    ]
    shared = [row for row in common if row in estimating]
    parts = [
        f"### Flags of {', '.join(f'`{name}`' for name in restoring)} and `blind-estimate`\n",
        format_table(("flag", "meaning"), shared),
        "All of these but `blind-estimate` also take:\n",
        format_table(("flag", "meaning"), [row for row in common if row not in shared]),
    ]
    for name, command in everything.items():
        given = common if name in restoring else shared if name == "blind-estimate" else []
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        summary = " ".join((command.help or "").partition("\b")[0].split())
        parts += [f"### `{name} {usage}`\n", f"{summary}\n"]
        parts.append(format_table(("flag", "meaning"), [row for row in list_flags(command) if row not in given]))
    return "\n".join(parts)


def describe_values(key: SettingKey) -> str:
    words = {"low": "from", "above": "over", "high": "up to"}
    bounds = [f"{word} {key.bounds[name]:g}" for name, word in words.items() if key.bounds[name] is not None]
    return describe_type(key.kind) + (f" ({', '.join(bounds)})" if bounds else "")


def format_keys() -> str:
    def format_default(key: SettingKey) -> str:
        return key.default if key.default and isinstance(key.default, str) else json.dumps(key.default)

    rows = [(f"`{name}`", f"`{format_default(key)}`", describe_values(key), key.help) for name, key in KEYS.items()]
    return format_table(("key", "default", "values", "meaning"), rows)


def format_results(part: str) -> str:
    """Return the tables of one part of the evaluation, from its results file."""
    results = map(json.loads, (DOCS / "results" / "evaluation.jsonl").read_text(encoding="utf-8").splitlines())
    own = [result for result in results if result["part"] == part]
    return f"{tables.tabulate_kinds(own)}\n\n{tables.tabulate_lookalikes(own)}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if the page is out of date")
    check = parser.parse_args().check
    sections = {"commands": format_commands, "keys": format_keys}
    sections |= {"held_out": partial(format_results, "held-out"), "tuning": partial(format_results, "tuning")}
    for page in PAGES:
        old = page.read_text(encoding="utf-8")
        new = GENERATED.sub(lambda match: f"{match[1]}\n{sections[match[2]]()}\n{match[3]}", old)
        if not check:
            page.write_text(new, encoding="utf-8")
        elif new != old:
            sys.exit(f"docs/{page.name} is out of date: run python scripts/reference.py")


if __name__ == "__main__":
    main()
