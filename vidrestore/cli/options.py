"""The flags that commands share. A flag that stands for a config key is checked by the config's reader."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, wraps
from pathlib import Path
from typing import Any, get_args

import click
from click.shell_completion import CompletionItem

from vidrestore.cli.console import print_message
from vidrestore.config import shell
from vidrestore.config.enhance import ENHANCEMENTS
from vidrestore.config.reading import KEYS, load_config, name_flag
from vidrestore.config.repair import REPAIRS
from vidrestore.config.schema import Config
from vidrestore.config.values import normalise_word, suggest_nearest
from vidrestore.errors import MAX_QUOTED, UsageError
from vidrestore.parallel.launch import get_launched_rank

Decorator = Callable[[Any], Any]

FILE = click.Path(readable=False)
"""A name that completes as a path. What is wrong with it is for the code that opens it to say."""

PARAMETERS = {key: "key_" + key.replace(".", "_") for key in KEYS}
"""The name that click knows each key's flag by."""
_MIN_KIND_SIMILARITY = 0.6  # for a mistyped kind of damage to get a suggestion


def make_key_flag(name: str, metavar: str, help: str | None = None, flag: str = "", **settings: Any) -> Decorator:
    """Return the flag of a config key. It completes with the words in its `metavar`, or else with the key's choices."""
    key = KEYS[name]
    words = metavar.split("|") if "|" in metavar else get_args(key.kind)
    words = [word for word in words if isinstance(word, str) and word.islower()]
    if words:
        settings["shell_complete"] = lambda _context, _flag, typed: [word for word in words if word.startswith(typed)]
    help = help or key.help.replace("`", "")
    return click.option(flag or name_flag(name), PARAMETERS[name], metavar=metavar, help=help, **settings)


def expand_wildcards(_: click.Context, __: click.Parameter, names: str | tuple[str, ...]) -> str | tuple[str, ...]:
    """Return inputs with their wildcards expanded. Click's own way would also rewrite the output and the settings."""
    if not isinstance(names, str):
        return tuple(match for name in names or () for match in shell.expand(name))
    if len(matches := shell.expand(names)) > 1:
        raise click.BadParameter(f"{names} matches {len(matches)} files, where one is needed.")
    return matches[0]


def stack_flags(*decorators: Decorator) -> Decorator:
    """Return several flags as one decorator, in the order that `--help` lists them."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def take_config(flags: dict[str, Any]) -> Config:
    """Return the config that a command's flags give, and remove those flags from `flags`."""
    path, assignments = flags.pop("config_file", None), flags.pop("assignments", ())
    named = {key: flags.pop(name) for key, name in PARAMETERS.items() if name in flags}
    named |= _parse_repair_modes(flags.pop("repair", ()), flags.pop("no_repair", ()))
    assignments = (*_parse_enhancements(flags.pop("enhance", ())), *assignments)  # so that --set can give an amount
    return load_config(Path(path) if path else None, assignments, named, partial(print_message, kind="warning"))


def _parse_repair_modes(on: Sequence[str], off: Sequence[str]) -> dict[str, str]:
    """Return the keys that --repair and --no-repair set. A kind that is named wins over `all`."""
    named = {
        "on": _parse_kinds("--repair", on, REPAIRS, "kind of damage"),
        "off": _parse_kinds("--no-repair", off, REPAIRS, "kind of damage"),
    }
    if both := named["on"] & named["off"]:
        raise UsageError(f"--repair and --no-repair both name {min(both)}")
    modes = {kind: mode for mode, kinds in named.items() for kind in kinds}
    return {f"repair.{kind}": mode for kind in REPAIRS if (mode := modes.get(kind, modes.get("all")))}


def _parse_enhancements(lists: Sequence[str]) -> list[str]:
    """Return the assignments that --enhance stands for."""
    kinds = _parse_kinds("--enhance", lists, ENHANCEMENTS, "enhancement")
    return [f"enhance.{kind}=1" for kind in ENHANCEMENTS if kinds & {kind, "all"}]


def _parse_kinds(flag: str, lists: Sequence[str], names: Iterable[str], noun: str) -> set[str]:
    kinds, known = {normalise_word(word) for words in lists for word in words.split(",")}, [*names, "all"]
    if unknown := kinds - set(known):
        hint = (
            suggest_nearest(min(unknown), known, cutoff=_MIN_KIND_SIMILARITY) or f"; the kinds are {', '.join(known)}"
        )
        raise UsageError(f"{flag}: no {noun} is called {min(unknown)[:MAX_QUOTED]!r}{hint}")
    return kinds


def run_on_first_rank(command: Callable[..., int]) -> Callable[..., int]:
    """Wrap a command so that, under mpiexec, only the first rank runs it."""

    @wraps(command)
    def run_once(*arguments: Any, **flags: Any) -> int:
        return command(*arguments, **flags) if get_launched_rank() == 0 else 0

    return run_once


def _complete_key(_context: click.Context, _flag: click.Parameter, typed: str) -> list[CompletionItem]:
    return [CompletionItem(f"{name}=", help=key.help) for name, key in KEYS.items() if name.startswith(typed)]


assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    shell_complete=_complete_key,
    help="Set any config key; may be repeated.",
)
span = stack_flags(
    make_key_flag("start", "TIME", "Where in the input to start: seconds, or HH:MM:SS.mmm."),
    make_key_flag("duration", "TIME", "How much of the input to take."),
    make_key_flag("end", "TIME", "Where in the input to stop, in place of --duration."),
)
programme = make_key_flag("input.programme", "N")
join = make_key_flag("input.join", "", is_flag=True, default=None)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an output that exists.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
inputs = click.argument("inputs", nargs=-1, metavar="INPUT...", type=FILE, callback=expand_wildcards)

field_order = make_key_flag("field_order", "auto|tff|bff|progressive")
kernel_size = make_key_flag("kernel_size", "ROWSxCOLUMNS")
trims = stack_flags(make_key_flag("edges", "keep|cover|crop"), make_key_flag("crop", "TOP,BOTTOM,LEFT,RIGHT"))
repairs = stack_flags(
    click.option(
        "--repair", multiple=True, metavar="KINDS", help=f"Repair these, found or not: {','.join(REPAIRS)}, or all."
    ),
    click.option("--no-repair", multiple=True, metavar="KINDS", help="Leave these kinds of damage as they are."),
    trims,
)
enhance = click.option(
    "--enhance",
    multiple=True,
    metavar="KINDS",
    help=f"Also improve what may have been filmed that way: {','.join(ENHANCEMENTS)}, or all.",
)

settings = stack_flags(
    click.option("-c", "--config", "config_file", type=FILE, metavar="FILE", help="A YAML config, or a sidecar."),
    assignments,
    click.option("--print-config", is_flag=True, help="Print every setting as a config, and stop."),
)
threads = make_key_flag("threads", "N", "Threads for each process.  [default: all cores]")
shared = stack_flags(
    make_key_flag("preset", "fast|balanced|best", "The trade of time for picture.  [default: balanced]"),
    make_key_flag("sigma", "auto|N", "The noise's standard deviation, in 8-bit levels.  [default: auto]"),
    make_key_flag("prior", "NAME", f"One of {', '.join(get_args(KEYS['prior'].kind))}.  [default: learned]"),
    make_key_flag("solver", "NAME", "The algorithm for one of the papers' priors.  [default: the prior's own]"),
    span,
    programme,
    settings,
    click.option("--report", type=FILE, metavar="FILE.html", help="Also write a page that shows the result."),
    threads,
    overwrite,
    quiet,
)
