"""A command that answers a flag of another program, or a config key typed as a flag, with how it is done here."""

import os
from collections.abc import Iterator, Sequence

import click

from vidrestore.config import shell
from vidrestore.config.foreign_flags import advise_on_flag
from vidrestore.config.reading import KEYS
from vidrestore.config.values import normalise_word
from vidrestore.errors import UsageError

_ENCODER_SPEEDS = ("ultrafast", "superfast", "veryfast", "faster", "medium", "slow", "slower", "veryslow", "placebo")


class AdvisingCommand(click.Command):
    """A command that looks for other programs' flags before it parses its own.

    Click would read `-c:v` as the config file `:v`, and `-crf` as `rf`.
    """

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        takes_value = {flag: not option.is_flag for option in options for flag in option.opts}
        for flag, value in () if ctx.resilient_parsing else _pair_flags_with_values(args, takes_value):
            if advice := _find_advice(flag, value, takes_value):
                raise UsageError(f"{flag}: {shell.spell_out_unsafe(advice)}")
        return super().parse_args(ctx, args)


def _pair_flags_with_values(words: Sequence[str], takes_value: dict[str, bool]) -> Iterator[tuple[str, str | None]]:
    """Yield each flag with what follows it. Neither a flag's value nor a name after `--` counts as a flag."""
    index = 0
    while index < len(words) and words[index] != "--":
        word = words[index]
        following = words[index + 1] if index + 1 < len(words) else None
        flag, equals, attached = word.partition("=")
        if word.startswith("-") and word != "-":
            yield flag, attached if equals else following
        index += 2 if takes_value.get(word) else 1


def _find_advice(flag: str, value: str | None, takes_value: dict[str, bool]) -> str | None:
    """Return what to type instead of a mistaken flag, or None to leave the flag to click."""
    if flag in takes_value:
        no_file = value is not None and not os.path.exists(value)
        if flag == "--preset" and value in _ENCODER_SPEEDS:
            return f"ours are fast, balanced and best; for the encoder's, {advise_on_flag('-preset', value)}"
        if no_file and ((flag, value) == ("-c", "copy") or (flag == "-q" and str(value).replace(".", "").isdigit())):
            return f"here it means {'a config file' if flag == '-c' else 'quiet'}; {advise_on_flag(flag, value)}"
        return None
    if f"-{flag}" in takes_value and not (flag == "-preset" and value in _ENCODER_SPEEDS):
        return f"write it with two dashes, as -{flag}"
    if advice := advise_on_flag(flag, value):
        return advice
    name = normalise_word(flag.lstrip("-"))
    keys = [key for key in KEYS if name in (key, key.replace(".", "_"), key.rpartition(".")[2])]
    if keys and "--set" in takes_value:
        key = name if name in keys else keys[0]
        given = "VALUE" if value is None or value.startswith("--") else value
        return f"this is a config key; use --set {key}={shell.quote(given)}"
    return None
