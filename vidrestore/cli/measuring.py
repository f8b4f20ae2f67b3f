"""The commands that look at video, or make it for a test: `inspect`, `compare` and `degrade`."""

import json
import math
from typing import Any

import click

from vidrestore.cli import options
from vidrestore.cli.advice import AdvisingCommand
from vidrestore.cli.console import Console, escape_unprintable, print_message
from vidrestore.cli.options import FILE, run_on_first_rank
from vidrestore.config.repair import SIMULATED
from vidrestore.errors import VidrestoreError


class _AmountRange(click.FloatRange):
    """A range of floats that refuses NaN, which click's own lets through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail("nan is not a number.", param, ctx)
        return number


def _make_amount_flag(flag: str, most: float, help: str) -> options.Decorator:
    return click.option(flag, type=_AmountRange(0, most), default=0.0, metavar="N", help=help)


@click.command(cls=AdvisingCommand)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...", type=FILE, callback=options.expand_wildcards)
@click.option("--whole", is_flag=True, help="Read all of the file, and list its recordings and blanks.")
@options.stack_flags(options.as_json, options.span, options.programme, options.join, options.assignments)
@run_on_first_rank
def inspect(inputs: tuple[str, ...], whole: bool, as_json: bool, **flags: Any) -> int:
    """Say what a file holds, and what to do with it.

    Prints the format, the flagged and the measured scan, the noise, the damage, black bars, the other streams, and a
    command to run. It samples the file, so hours of tape take seconds. --json prints one object a line, a file each.
    --whole also lists each recording with its damage, and keeps the tape's index for the next command.

    \b
    Examples:
      vidrestore inspect tape.mkv
      vidrestore inspect tape.mkv --whole
    """
    config = options.take_config(flags)
    from vidrestore.jobs.inputs import find_inputs, join_parts
    from vidrestore.jobs.tools.inspect import inspect_file

    console = Console(quiet=False)
    console.announce_compiling()
    status = 0
    for number, found in enumerate(find_inputs(join_parts(inputs, config.input.join, console.warn), warn=console.warn)):
        try:
            inspection = inspect_file(found.name, config, whole=whole, reporter=console)
        except VidrestoreError as error:
            print_message(str(error), "error")
            status = max(status, error.exit_status)
            continue
        if as_json:
            click.echo(json.dumps(inspection.to_json()))
        else:
            if number:
                click.echo()
            click.echo("\n".join(map(escape_unprintable, inspection.format_lines())))
    return status


@click.command(cls=AdvisingCommand)
@click.argument("reference", type=FILE, callback=options.expand_wildcards)
@click.argument("other", type=FILE, callback=options.expand_wildcards)
@click.option("-o", "--output", type=FILE, metavar="SIDE_BY_SIDE", help="Also write the two as one labelled video.")
@click.option("--per-frame", is_flag=True, help="Also print a row for each frame. JSON always has them.")
@options.stack_flags(options.as_json, options.span, options.assignments, options.overwrite, options.quiet)
@run_on_first_rank
def compare(reference: str, other: str, output: str | None, per_frame: bool, as_json: bool, **flags: Any) -> int:
    """Measure PSNR, SNR and SSIM against a reference.

    Gives them for each plane and over all planes. Files of different frame rates are matched by time.

    \b
    Example:
      vidrestore compare clean.mkv restored.mkv -o side-by-side.mp4
    """
    config = options.take_config(flags)
    from vidrestore.jobs.tools.compare import compare_files

    comparison = compare_files(reference, other, output, config, flags["overwrite"], Console(flags["quiet"]))
    text = json.dumps(comparison.to_json()) if as_json else "\n".join(comparison.format_lines(per_frame))
    click.echo(text, err=output == "-")
    return comparison.exit_status


@click.command(cls=AdvisingCommand)
@click.argument("source", metavar="INPUT", type=FILE, callback=options.expand_wildcards)
@click.option("-o", "--output", required=True, type=FILE, metavar="OUTPUT", help="The damaged video.")
@options.make_key_flag("kernel", "K", "Blur luma by a formula such as gaussian:1.2, or by a file.", type=FILE)
@options.make_key_flag("scale", "N", "Shrink the picture: each pixel is the mean of an NxN block.")
@_make_amount_flag("--poisson", 255, "Add Poisson noise, with this many 8-bit levels for each photon.")
@_make_amount_flag("--sigma", 255, "Add Gaussian noise of this standard deviation, in 8-bit levels.")
@_make_amount_flag("--smear", 16, "Smear the Gaussian noise along the rows, as tape does, by this sigma in pixels.")
@_make_amount_flag("--impulses", 1, "Turn this share of the samples black or white.")
@options.stack_flags(
    *(_make_amount_flag(f"--{name}", key["most"], key["simulated"]) for name, key in SIMULATED.items())
)
@click.option(
    "--torn-rows",
    type=click.IntRange(0, 64),
    default=0,
    metavar="N",
    help="Tear the last rows, as head switching does.",
)
@click.option(
    "--interlace",
    type=click.Choice(["tff", "bff"], case_sensitive=False),
    help="Weave each two frames into one, with this field first.",
)
@click.option(
    "--seed", type=click.IntRange(0, 2**64 - 1), default=0, metavar="N", help="The same seed gives the same noise."
)
@options.stack_flags(options.span, options.assignments, options.overwrite, options.quiet)
@run_on_first_rank
def degrade(source: str, output: str, poisson: float, overwrite: bool, quiet: bool, **flags: Any) -> int:
    """Make test material, with known damage.

    The damage is done in the order in which a recording meets it.

    \b
    Example:
      vidrestore degrade clean.mkv -o tape.mkv --kernel echo:12,0.2,0.8 --sigma 5 --interlace tff
    """
    config = options.take_config(flags)
    from vidrestore.damage.kind import Damage
    from vidrestore.jobs.tools.degrade import degrade_file

    console = Console(quiet)
    console.announce_compiling()
    amounts = {name: flags.pop(name) for name in SIMULATED}
    return degrade_file(source, output, Damage(gain=poisson, amounts=amounts, **flags), config, overwrite, console)


COMMANDS = (inspect, compare, degrade)
