"""Rewrite the manual's generated tables, from the commands' flags, the config's keys and the results file."""

import argparse
import json
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click
from evaluation import tables
from evaluation.lookalikes import LOOKALIKES
from results import Row, format_table, read_rows

from vidrestore.cli.app import vidrestore
from vidrestore.cli.options import PARAMETERS
from vidrestore.config.reading import KEYS
from vidrestore.config.setting import SettingKey
from vidrestore.config.values import describe_type

ROOT = Path(__file__).resolve().parents[1]
PAGES = (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
GENERATED = re.compile(r"(<!-- scripts/reference.py: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
PRESETS = ("fast", "balanced", "best")
HEADLINES = ("a worn VHS", "a VHS on DVD", "tracking errors", "interlacing")
FIELDS_AN_HOUR = 50 * 3600


def list_flags(command: click.Command) -> list[click.Option]:
    return [flag for flag in command.params if isinstance(flag, click.Option) and not flag.hidden]


def name_flag(flag: click.Option) -> str:
    return f"`{', '.join(flag.opts)}`"


def describe_flags(names: Sequence[str]) -> dict[tuple[str, str | None], tuple[str, str]]:
    """Return the label and the help of each flag that stands for no one key, as the first of these commands has it."""
    described: dict[tuple[str, str | None], tuple[str, str]] = {}
    for command in (vidrestore.commands[name] for name in names):
        for flag in list_flags(command):
            if flag.name not in PARAMETERS.values() and (record := flag.get_help_record(click.Context(command))):
                described.setdefault((flag.opts[0], flag.name), (f"`{record[0]}`", " ".join((flag.help or "").split())))
    return described


def format_commands() -> str:
    """Return tables of the commands, of the flags that stand for no one key, and of the damage that `degrade` makes."""
    commands = []
    for name, command in vidrestore.commands.items():
        usage = " ".join(command.collect_usage_pieces(click.Context(command))[1:])
        commands.append((f"`{name} {usage}`", command.get_short_help_str(limit=120)))
    general = describe_flags([name for name in vidrestore.commands if name != "degrade"])
    damages = [row for flag, row in describe_flags(["degrade"]).items() if flag not in general]
    parts = [(("command", "does"), commands), (("flag", "meaning"), list(general.values()))]
    return "\n\n".join(format_table(*part) for part in (*parts, (("`degrade`", "meaning"), damages)))


def describe_values(key: SettingKey) -> str:
    """Return what a key takes, as briefly as it can be said."""
    low, above, high = (key.bounds[name] for name in ("low", "above", "high"))
    words = re.sub(r"(,| or) null|^null or ", "", describe_type(key.kind))
    return words if high is None else f"{words}, {above if low is None else low:g}..{high:g}"


def format_keys() -> str:
    flags = {flag.name: flag for command in vidrestore.commands.values() for flag in list_flags(command)}
    rows = []
    for name, key in KEYS.items():
        flag = flags.get(PARAMETERS[name])
        default = key.default if key.default and isinstance(key.default, str) else json.dumps(key.default)
        names = f"`{name}`" + (f", {name_flag(flag)}" if flag else "")
        rows.append((names, describe_values(key) + ("" if default == "null" else f"; `{default}`"), key.help))
    return format_table(("key and flag", "values; default", "meaning"), rows)


def format_by_preset(heading: str, rows: Sequence[Row], pattern: str) -> str:
    """Return a table with a row for each name, and a figure for each preset."""
    cells = ((row["name"], *(pattern.format(row[preset]) for preset in PRESETS)) for row in rows)
    return format_table((heading, *(f"`{preset}`" for preset in PRESETS)), cells)


def format_plainly(table: str) -> str:
    """Return a table whose rows are stored as they are shown."""
    rows = read_rows(table)
    return format_table(list(rows[0]), (list(row.values()) for row in rows))


def format_headline() -> str:
    leads = [row for row in read_rows("lead") if row["name"].startswith(HEADLINES)]
    speed = read_rows("speed")[0]
    speeds = " | ".join(f"{speed[preset]:.1f} times" for preset in PRESETS)
    return (
        f"{format_by_preset('lead in PSNR, and speed', leads, '{:+.1f} dB')}\n| speed on {speed['name']} | {speeds} |"
    )


def format_hour() -> str:
    """Return the time and the disk space that an hour takes, from the benchmark's first size."""
    rows = {row["job"]: row for row in reversed(read_rows("bench"))}
    cells = (
        (
            f"`{preset}`",
            f"{FIELDS_AN_HOUR / row['frames/s'] / 3600:.0f}",
            f"{FIELDS_AN_HOUR * row['kB a frame'] / 1e6:.0f}",
        )
        for preset, row in ((preset, rows[preset]) for preset in PRESETS)
    )
    return format_table(("preset", "hours", "the master, in GB"), cells)


def format_held_out() -> str:
    results = [row for row in read_rows("evaluation") if row["part"] == "held-out"]
    harmed, count = len(tables.list_harmed(results)), sum(row["name"] in LOOKALIKES for row in results)
    verdict = f"Of {count} lookalikes, {harmed} are harmed."
    return f"{tables.tabulate_kinds(results)}\n\n{verdict}\n\n{tables.tabulate_lookalikes(results)}"


SECTIONS: dict[str, Callable[[], str]] = {
    "commands": format_commands,
    "keys": format_keys,
    "headline": format_headline,
    "hour": format_hour,
    "lead": lambda: format_by_preset("damage", read_rows("lead"), "{:+.2f}"),
    "speed": lambda: format_by_preset("job", read_rows("speed"), "{:.2f}"),
    "held_out": format_held_out,
    "gil": lambda: "With `{preset}`, the GIL is held for {share:.0%} of the CPU time while restoring.".format(
        **read_rows("gil")[0]
    ),
    "ranks": lambda: (
        "Two ranks of one thread each are {speed_up:.2f} times as fast as one (`scripts/scaling.py ranks --frames "
        "{frames}`). A shorter job gains less."
    ).format(**read_rows("ranks")[0]),
    **{table: partial(format_plainly, table) for table in ("other", "real", "bench")},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a page is out of date")
    check = parser.parse_args().check
    for page in PAGES:
        old = page.read_text(encoding="utf-8")
        new = GENERATED.sub(lambda match: f"{match[1]}\n{SECTIONS[match[2]]()}\n\n{match[3]}", old)
        if new != old and check:
            sys.exit(f"{page.relative_to(ROOT)} is out of date: run python scripts/reference.py")
        if new != old:
            page.write_text(new, encoding="utf-8")


if __name__ == "__main__":
    main()
