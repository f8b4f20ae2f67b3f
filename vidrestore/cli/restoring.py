"""The commands that restore video, and `blind-estimate`."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

from vidrestore.cli import options
from vidrestore.cli.console import Console, printable
from vidrestore.cli.habits import Advising
from vidrestore.cli.options import FILE, key_flag, on_first_rank
from vidrestore.config.commands import check_request
from vidrestore.config.printing import to_yaml
from vidrestore.config.schema import Config
from vidrestore.jobs.restore.record import Request, Result
from vidrestore.parallel.background import in_background
from vidrestore.parallel.launch import launched_rank
from vidrestore.video import ffmpeg

Job = Callable[[Request, Sequence[str], str, Console], list[Result]]

_files = options.stacked(
    options.inputs,
    click.option(
        "-o",
        "--output",
        type=FILE,
        metavar="OUTPUT",
        help="A .mkv, .mp4 or .mov file, a sequence such as out/%06d.png, - for y4m on stdout, or a folder.",
    ),
)
_running = options.stacked(
    key_flag(
        "sharpness", "N", "From 0 to 2; at 1 the result is as crisp as its source.  [default: 1 for restore, else 0]"
    ),
    key_flag("output.profile", "archive|edit|share"),
    key_flag("input.aspect", "W:H"),
    options.join,
    options.repairs,
    options.shared,
    click.option(
        "--preview",
        type=FILE,
        metavar="FILE.png|FILE.mp4",
        help="Show a few moments before and after, estimate the job's time and size, and stop.",
    ),
    click.option("--dry-run", is_flag=True, help="Print what would be done with each file, and stop."),
    key_flag("output.ffmpeg", "PATH", type=FILE),
)
_rate = key_flag("rate", "field|frame|film", "One frame out for each field, each stored frame or each film frame.")
_scale = key_flag("scale", "N", "Also enlarge the picture N times, from 2 to 4. K is then on the output's grid.")


def _kernel(default: str) -> options.Decorator:
    text = f"The blur: none, auto, a formula such as gaussian:1.2, or a file.  [{default}]"
    return key_flag("kernel", "K", text, type=FILE)


@click.command(cls=Advising)
@options.stacked(_files, _kernel("default: auto, where it is sure"), options.field_order, _rate, _scale, _running)
def restore(**flags: Any) -> int:
    """Inspect the input, and pick the steps that it needs.

    Deinterlaces or matches fields, repairs the damage that it finds, removes noise, and undoes a blur or halos where
    the estimate is confident. Any flag overrides a decision.

    \b
    Examples:
      vidrestore restore tape.mkv --preview look.png
      vidrestore restore tape.mkv -o restored.mkv --report report.html
      vidrestore restore tapes/ -o restored/
    """
    return _restore("restore", flags)


@click.command("deinterlace-deconv", cls=Advising)
@options.stacked(_files, _kernel("default: none"), options.field_order, _rate, _running)
def deinterlace_deconv(**flags: Any) -> int:
    """Deinterlace, remove noise and undo a blur.

    Gives one frame for each field, unless --rate says otherwise. With --sigma 0 and no kernel, the source's lines are
    kept bit for bit.

    \b
    Example:
      vidrestore deinterlace-deconv tape.mkv --kernel gaussian:0.8 -o restored.mkv
    """
    return _restore("deinterlace-deconv", flags)


@click.command(cls=Advising)
@options.stacked(_files, _kernel("default: none"), options.field_order, _running)
def denoise(**flags: Any) -> int:
    """Remove noise. Interlaced input stays interlaced.

    \b
    Example:
      vidrestore denoise clip.mkv -o restored.mkv --set strength=0.8
    """
    return _restore("denoise", flags)


@click.command(cls=Advising)
@options.stacked(_files, _kernel("required"), _scale, options.field_order, _running)
def nonblind(**flags: Any) -> int:
    """Undo a known blur, and remove noise.

    Interlaced input stays interlaced.

    \b
    Example:
      vidrestore nonblind clip.mkv --kernel gaussian:1.2 -o restored.mkv
    """
    return _restore("nonblind", flags)


@click.command("blind-estimate", cls=Advising)
@options.inputs
@click.option(
    "-o", "--output", type=FILE, metavar="KERNEL", help="A .txt, .csv or .npy file, - for stdout, or a folder."
)
@options.stacked(options.kernel_size, options.field_order, options.shared)
@on_first_rank
def blind_estimate(inputs: tuple[str, ...], output: str | None, report: str | None, **flags: Any) -> int:
    """Estimate the blur, as a file for --kernel.

    Several inputs give one kernel together, or one each if KERNEL is a folder.

    \b
    Example:
      vidrestore blind-estimate tape.mkv -o ghost.txt --kernel-size 1x53
    """
    config = options.config_of(flags)
    if flags["print_config"]:
        return _print_config("blind-estimate", inputs, config)
    _require(inputs, output)
    assert output
    from vidrestore.jobs.tools.estimate import estimate_all, is_batch

    request = Request("blind-estimate", config, flags["overwrite"])
    return _run(estimate_all, request, inputs, output, is_batch(inputs, output), report, Console(flags["quiet"]))


def _restore(command: str, flags: dict[str, Any]) -> int:
    config = options.config_of(flags)
    inputs, output = flags["inputs"], flags["output"]
    if flags["print_config"]:
        return _print_config(command, inputs, config)
    _require(inputs, output or flags["preview"])
    if flags["preview"] and (flags["report"] or flags["dry_run"]):
        raise click.UsageError("--preview goes with neither --report nor --dry-run.", click.get_current_context())
    check_request(command, config)
    request, console = Request(command, config, flags["overwrite"]), Console(flags["quiet"])
    if not (flags["preview"] or flags["dry_run"]):
        in_background(partial(ffmpeg.version, config.output.ffmpeg))  # it is cached by the time the imports are done
    with _lasting():
        from vidrestore.jobs.inputs import gathered
        from vidrestore.jobs.restore.batch import is_batch, restore_all

    inputs = gathered(inputs, config.input.join, console.warn)
    if flags["preview"]:
        return _preview(request, inputs, output, flags["preview"], console)
    if flags["dry_run"]:
        return _dry_run(request, inputs, output, console)
    return _run(restore_all, request, inputs, output, is_batch(inputs, output), flags["report"], console)


@contextmanager
def _lasting() -> Iterator[None]:
    """Imports make many objects and no garbage: keeping the collector off them shortens the start of every job."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _require(inputs: Sequence[str], output: str | None) -> None:
    """Click cannot require these itself, since --print-config and --preview do without."""
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'.", click.get_current_context())
    if not output:
        raise click.UsageError("Missing option '-o' / '--output'.", click.get_current_context())


@on_first_rank
def _print_config(command: str, inputs: Sequence[str], config: Config) -> int:
    """For `restore` and one file, the config holds that file's decisions."""
    comments: list[str] = []
    if command == "restore" and len(inputs) == 1 and not os.path.isdir(inputs[0]):
        from vidrestore.jobs.footage import look_at
        from vidrestore.video.probe import probe

        _, plan = look_at(command, probe(inputs[0], config), config)
        config, comments = plan.problem.config, [printable(line) for line in plan.decisions]
    click.echo(to_yaml(config, comments), nl=False)
    return 0


@on_first_rank
def _preview(request: Request, inputs: Sequence[str], output: str | None, preview: str, console: Console) -> int:
    from vidrestore.jobs.tools.preview import write_preview

    console.announce_compiling()
    write_preview(request, inputs, output, preview, console)
    return 0


@on_first_rank
def _dry_run(request: Request, inputs: Sequence[str], output: str, console: Console) -> int:
    from vidrestore.jobs.restore.batch import dry_run

    for line in dry_run(request, inputs, output, console.warn):
        click.echo(printable(line))
    return 0


def _run(
    job: Job, request: Request, inputs: Sequence[str], output: str, many: bool, report: str | None, console: Console
) -> int:
    from vidrestore.jobs.restore import batch, wording

    if report:
        from vidrestore.jobs.report import check_report, write_report

        check_report(report, inputs, output, many, request.overwrite)
    console.announce_compiling()
    results = job(request, inputs, output, console)
    for line in batch.summary(results) if many else wording.outcome(results[0]):
        console.say(line)
    if report and launched_rank() == 0:
        write_report(report, request.command, results, output if many else None)
        console.say(f"Report: {report}")
    return batch.exit_status(results)


COMMANDS = (restore, deinterlace_deconv, denoise, nonblind, blind_estimate)
