"""The commands that restore video, and `blind-estimate`."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

from vidrestore.cli import options
from vidrestore.cli.advice import AdvisingCommand
from vidrestore.cli.console import Console, escape_unprintable, print_message
from vidrestore.cli.options import FILE, make_key_flag, run_on_first_rank
from vidrestore.config.commands import check_request, drop_restoring_settings
from vidrestore.config.printing import to_yaml
from vidrestore.config.schema import Config
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.restore.results import Request, Result
from vidrestore.parallel.background import run_in_background
from vidrestore.parallel.launch import get_launched_rank
from vidrestore.video.writing import ffmpeg

_JobFunction = Callable[[Request, Sequence[str], str, Reporter], list[Result]]

_output_flag = click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="OUTPUT",
    help="A .mkv, .mp4, .mov or .mxf file, a sequence such as out/%06d.png, - for y4m on stdout, or a folder.",
)
_file_flags = options.stack_flags(options.inputs, _output_flag)
_delivery_flags = options.stack_flags(
    make_key_flag("output.profile", "archive|edit|share|broadcast"),
    make_key_flag("output.size", "WxH|H"),
    make_key_flag("output.split", "", is_flag=True, default=None),
    make_key_flag("output.chapters", "", is_flag=True, default=None),
    make_key_flag("output.channels", "LIST"),
    options.enhance,
    make_key_flag("input.aspect", "W:H"),
    options.join,
)
_running_flags = options.stack_flags(
    click.option(
        "--dry-run",
        is_flag=True,
        help="Print what would be done with each file, estimate the time and space, and stop.",
    ),
    make_key_flag("log", "FILE", "Append a line of JSON for each start, finding, warning and end.", type=FILE),
    make_key_flag("output.ffmpeg", "PATH", type=FILE),
)
_job_flags = options.stack_flags(
    make_key_flag(
        "sharpness", "N", "From 0 to 2; at 1 the result is as crisp as its source.  [default: 1 for restore, else 0]"
    ),
    _delivery_flags,
    make_key_flag("input.merge", "", is_flag=True, default=None),
    options.repairs,
    options.shared,
    click.option(
        "--preview",
        type=FILE,
        metavar="FILE.png|FILE.mp4",
        help="Show a few moments before and after, estimate the job's time and size, and stop.",
    ),
    make_key_flag(
        "trial", "KEY=A,B,C", "With --preview: the same moments under each value, side by side.", flag="--try"
    ),
    make_key_flag("note", "FILE", "Also write one page for the tape's owner, as .html or .txt.", type=FILE),
    _running_flags,
)
_rate_flag = make_key_flag(
    "rate", "field|frame|film", "One frame out for each field, each stored frame or each film frame."
)
_scale_flag = make_key_flag(
    "scale", "N", "Also enlarge the picture N times, from 2 to 4. K is then on the output's grid."
)


def _make_kernel_flag(default: str) -> options.Decorator:
    text = (
        f"The blur: none, auto, a formula such as gaussian:1.2, a file, or a folder from blind-estimate.  [{default}]"
    )
    return make_key_flag("kernel", "K", text, type=FILE)


@click.command(cls=AdvisingCommand)
@options.stack_flags(
    _file_flags,
    _make_kernel_flag("default: auto, where it is sure"),
    options.field_order,
    _rate_flag,
    _scale_flag,
    _job_flags,
)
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
    return _run_restoring_command("restore", flags)


@click.command(cls=AdvisingCommand)
@click.argument("inputs", nargs=-1, metavar="MASTER...", type=FILE, callback=options.expand_wildcards)
@options.stack_flags(_output_flag, _delivery_flags, options.trims, options.span, options.field_order, options.programme)
@options.stack_flags(options.settings, _running_flags, options.threads, options.overwrite, options.quiet)
def export(**flags: Any) -> int:
    """Cut, size and encode a finished master.

    Restores nothing, so it runs at the encoder's speed, and interlaced input stays interlaced. The master's sidecar
    gives its recordings; without one, --split and --chapters read the master twice.

    \b
    Examples:
      vidrestore export master.mkv -o family/ --split --profile share
      vidrestore export master.mkv -o air.mxf --profile broadcast --size 1920x1080
    """
    return _run_restoring_command("export", flags | {"preview": None, "report": None})


@click.command("deinterlace-deconv", cls=AdvisingCommand)
@options.stack_flags(_file_flags, _make_kernel_flag("default: none"), options.field_order, _rate_flag, _job_flags)
def deinterlace_deconv(**flags: Any) -> int:
    """Deinterlace, remove noise and undo a blur.

    Gives one frame for each field, unless --rate says otherwise. With --sigma 0 and no kernel, the source's lines are
    kept bit for bit.

    \b
    Example:
      vidrestore deinterlace-deconv tape.mkv --kernel gaussian:0.8 -o restored.mkv
    """
    return _run_restoring_command("deinterlace-deconv", flags)


@click.command(cls=AdvisingCommand)
@options.stack_flags(_file_flags, _make_kernel_flag("default: none"), options.field_order, _job_flags)
def denoise(**flags: Any) -> int:
    """Remove noise. Interlaced input stays interlaced.

    \b
    Example:
      vidrestore denoise clip.mkv -o restored.mkv --set strength=0.8
    """
    return _run_restoring_command("denoise", flags)


@click.command(cls=AdvisingCommand)
@options.stack_flags(_file_flags, _make_kernel_flag("required"), _scale_flag, options.field_order, _job_flags)
def nonblind(**flags: Any) -> int:
    """Undo a known blur, and remove noise.

    Interlaced input stays interlaced.

    \b
    Example:
      vidrestore nonblind clip.mkv --kernel gaussian:1.2 -o restored.mkv
    """
    return _run_restoring_command("nonblind", flags)


@click.command("blind-estimate", cls=AdvisingCommand)
@options.inputs
@click.option(
    "-o", "--output", type=FILE, metavar="KERNEL", help="A .txt, .csv or .npy file, - for stdout, or a folder."
)
@options.stack_flags(options.kernel_size, options.field_order, options.shared)
@run_on_first_rank
def blind_estimate(inputs: tuple[str, ...], output: str | None, report: str | None, **flags: Any) -> int:
    """Estimate the blur, as a file for --kernel.

    Several inputs give one kernel together, or one each if KERNEL is a folder.

    \b
    Example:
      vidrestore blind-estimate tape.mkv -o ghost.txt --kernel-size 1x53
    """
    config = options.take_config(flags)
    if flags["print_config"]:
        return _print_config("blind-estimate", inputs, config)
    _require_input_and_output(inputs, output)
    assert output
    from vidrestore.jobs.tools.estimate import estimate_all, is_batch

    request = Request("blind-estimate", config, flags["overwrite"])
    return _run_job(estimate_all, request, inputs, output, is_batch(inputs, output), report, Console(flags["quiet"]))


def _run_restoring_command(command: str, flags: dict[str, Any]) -> int:
    config = options.take_config(flags)
    if command == "export":
        config, unused = drop_restoring_settings(config)
        if unused:
            print_message(f"export restores nothing, so it has no use for {', '.join(unused)}", "warning")
    inputs, output = flags["inputs"], flags["output"]
    if flags["print_config"]:
        return _print_config(command, inputs, config)
    _require_input_and_output(inputs, output or flags["preview"])
    if flags["preview"] and (flags["report"] or flags["dry_run"]):
        raise click.UsageError("--preview goes with neither --report nor --dry-run.", click.get_current_context())
    if config.trial and not flags["preview"]:
        raise click.UsageError("--try needs --preview.", click.get_current_context())
    check_request(command, config)
    request, console = Request(command, config, flags["overwrite"], bool(flags["report"])), Console(flags["quiet"])
    if not (flags["preview"] or flags["dry_run"]):
        run_in_background(
            partial(ffmpeg.read_version, config.output.ffmpeg)
        )  # it is cached by the time the imports are done
    with _pause_garbage_collection():
        from vidrestore.jobs.inputs import gather_captures, join_parts
        from vidrestore.jobs.restore.batch import is_batch, restore_all

    inputs = join_parts(inputs, config.input.join, console.warn)
    if config.input.merge:
        inputs = [gather_captures(inputs, output, console.warn)]
    if flags["preview"]:
        return _write_preview(request, inputs, output, flags["preview"], console)
    if flags["dry_run"]:
        return _print_dry_run(request, inputs, output, console)
    many = config.output.split or is_batch(inputs, output)
    return _run_job(restore_all, request, inputs, output, many, flags["report"], console)


@contextmanager
def _pause_garbage_collection() -> Iterator[None]:
    """Keep the garbage collector off the objects that a block makes, during it and after it.

    Imports make many objects and no garbage, so this shortens the start of every job.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _require_input_and_output(inputs: Sequence[str], output: str | None) -> None:
    """Refuse a missing input or output. Click cannot, since --print-config and --preview do without."""
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'.", click.get_current_context())
    if not output:
        raise click.UsageError("Missing option '-o' / '--output'.", click.get_current_context())


@run_on_first_rank
def _print_config(command: str, inputs: Sequence[str], config: Config) -> int:
    """Print the config as YAML. For `restore` and one file, it holds that file's decisions."""
    comments: list[str] = []
    if command == "restore" and len(inputs) == 1 and not os.path.isdir(inputs[0]):
        from vidrestore.jobs.footage import plan_without_indexing
        from vidrestore.jobs.limits import check_sizes
        from vidrestore.jobs.restore.wording import describe_plan
        from vidrestore.video.reading.probe import probe

        source = probe(inputs[0], config)
        check_sizes(source, config)
        source, plan = plan_without_indexing(command, source, config)
        config, comments = plan.problem.config, [escape_unprintable(str(line)) for line in describe_plan(source, plan)]
    click.echo(to_yaml(config, comments), nl=False)
    return 0


@run_on_first_rank
def _write_preview(request: Request, inputs: Sequence[str], output: str | None, preview: str, console: Console) -> int:
    from vidrestore.jobs.tools.preview import write_preview

    console.announce_compiling()
    write_preview(request, inputs, output, preview, console)
    return 0


@run_on_first_rank
def _print_dry_run(request: Request, inputs: Sequence[str], output: str, console: Console) -> int:
    from vidrestore.jobs.restore.batch import describe_dry_run, pair_outputs

    for line in describe_dry_run(request, inputs, output, console):
        click.echo(escape_unprintable(line))
    if not console.quiet:
        from vidrestore.jobs.tools.forecast import forecast_jobs

        forecast_jobs(request, pair_outputs(inputs, output, request.config, lambda _: None), console)
    return 0


def _run_job(
    job: _JobFunction,
    request: Request,
    inputs: Sequence[str],
    output: str,
    many: bool,
    report: str | None,
    console: Console,
) -> int:
    """Run a job, print its outcome, write its report, and return the exit status. `many` says that it is a batch."""
    from vidrestore.jobs.restore import batch, wording
    from vidrestore.jobs.restore.event_log import open_log

    note = request.config.note
    with open_log(request.config.log, console, None if many else inputs[0], output) as reporter:
        if report or note:  # the pages' libraries are slow to load
            from vidrestore.jobs.report import check_note, check_report, write_note, write_report
        if report:
            check_report(report, inputs, output, many, request.overwrite)
        if note:
            check_note(note, inputs, output, many, request.overwrite)
        console.announce_compiling()
        results = job(request, inputs, output, reporter)
    for line in batch.summarise_results(results) if many else wording.describe_outcome(results[0]):
        console.say(line)
    if report and get_launched_rank() == 0:
        write_report(report, request.command, results, output if many else None, console)
        console.say(f"Report: {report}")
    if note and get_launched_rank() == 0:
        write_note(note, results, console)
        console.say(f"Note: {note}")
    return batch.choose_exit_status(results)


COMMANDS = (restore, export, deinterlace_deconv, denoise, nonblind, blind_estimate)
