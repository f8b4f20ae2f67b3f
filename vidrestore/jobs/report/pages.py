"""Renders results as HTML. Every value passes through the templates' escaping, so names and tags stay text."""

import base64
import io
import json
import os
from collections import Counter
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from PIL import Image

from vidrestore.config import shell
from vidrestore.config.printing import to_mapping, to_yaml
from vidrestore.config.schema import Config
from vidrestore.damage.scan import SCAN_NAMES
from vidrestore.damage.wording import describe_findings
from vidrestore.finishing.enhancing import describe_enhancements
from vidrestore.jobs import excerpts
from vidrestore.jobs.passes import show_progress
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.report import plots
from vidrestore.jobs.report.enhancements import list_scenes, render_long_exposures
from vidrestore.jobs.report.listening import render_comparison
from vidrestore.jobs.report.strip import lay_out_tape
from vidrestore.jobs.report.worst import list_worst_frames, render_worst_frames
from vidrestore.jobs.restore import wording
from vidrestore.jobs.restore.results import Result, Status
from vidrestore.jobs.restore.sidecar import locate_sidecar
from vidrestore.parallel.launch import count_threads
from vidrestore.plan import Plan
from vidrestore.tape_plan import treats_segments
from vidrestore.video.files.parts import list_parts
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time

_STILLS = 4
_THUMBNAIL = (224, 224)
_GENERATOR = b'<meta name="generator" content="vidrestore '
_EVENTS = {
    "gap": "gap",
    "error": "decoder error",
    "surplus": "dropped frame",
    "aspect": "other aspect",
    "unreadable": "lost DV blocks",
    "repeat": "repeated frame",
}


def render_file_page(result: Result, reporter: Reporter) -> str:
    """Return the page of one file that has been restored, or whose kernel has been estimated."""
    source, plan = result.source, result.plan
    assert source and plan
    decisions = dict(wording.describe_plan(source, plan))
    if plan.spans and treats_segments(
        plan.command, plan.problem.config
    ):  # each segment's own lines are in the table of recordings
        decisions = dict([*source.recovery, *describe_findings(plan.problem), *describe_enhancements(plan.problem)])
    if plan.is_blank:
        decisions = {"Tape": "blank throughout"}
    elif plan.spans and sum(not segment.problem.blank for segment in plan.segments) > 1:
        decisions["Tape"] = "what was found holds for the longest part; each recording is listed below"
    summary = [wording.describe_picture(source)]
    if result.frames:
        summary.append(
            f"{result.frames} frames written to {result.output} in {wording.format_duration(result.seconds)}"
        )
    if result.stretches:
        decisions["Treated as"] = wording.describe_treatment(result)
        decisions |= dict(wording.describe_repairs(result))
    if result.sound:
        decisions |= dict([result.sound.describe()])
    marks, unsteadied = _list_marks(result, source), excerpts.leave_out_steadying(plan)
    return render_template(
        "file.html",
        command=plan.command,
        title=os.path.basename(source.name),
        subtitle=" · ".join(summary),
        decisions=decisions.items(),
        warnings=result.warnings,
        **_build_viewer(source, unsteadied, reporter),
        worst=_show_worst_frames(result, source, unsteadied, reporter),
        scenes=list_scenes(source, plan),
        exposures=_show_long_exposures(source, plan),
        listening=_offer_sound(result),
        timeline=_plot_timelines(result, source, marks),
        marks=[(format_time(time), kind, detail) for time, kind, detail in marks],
        tape=lay_out_tape(source, plan, result.stretches),
        blur=decisions.get("Blur"),
        kernel_plots=_plot_kernel(plan),
        repeat=shell.spell_out_unsafe(_spell_repeat_command(result, plan)),
        settings=to_yaml(plan.problem.config),
    )


def render_index_page(command: str, folder: str, results: Sequence[Result], links: Sequence[Path | None]) -> str:
    """Return the page of a folder's files, each with a relative link. Those that need a look come first."""
    order: tuple[Status, ...] = ("failed", "short", "done", "skipped", "blank")
    inputs = Counter(result.input for result in results)
    troubled: list[dict[str, Any]] = []
    fine: list[dict[str, Any]] = []
    for result, link in sorted(zip(results, links, strict=True), key=lambda pair: order.index(pair[0].status)):
        measured = wording.describe_treatment(result) if result.stretches else ""
        lines = dict.fromkeys(filter(None, [result.message, *result.warnings, measured]))
        is_recording = inputs[result.input] > 1 and result.status != "blank"
        entry = {"name": result.output if is_recording else result.input, "status": result.status, "lines": lines}
        entry["link"] = quote(os.fsencode(link.as_posix())) if link else ""
        (troubled if result.status in order[:2] or result.warnings else fine).append(entry)
    counts = Counter(result.status for result in results)
    return render_template(
        "index.html",
        command=command,
        title=folder,
        subtitle=", ".join(f"{counts[status]} {status}" for status in order if counts[status]),
        groups=[("Need a look", troubled), ("No warnings", fine)],
    )


def is_report_page(page: Path) -> bool:
    """Say whether a file is a page that an earlier run wrote."""
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return _GENERATOR in file.read(512)


def _build_viewer(source: Source, plan: Plan, reporter: Reporter) -> dict[str, Any]:
    problem, stills, aspect = plan.problem, [], 1.0
    firsts = excerpts.pick_detailed_frames(source, _STILLS, plan)
    restored = excerpts.restore_excerpts(source, plan, firsts, 1, count_threads(problem.config))
    for excerpt in show_progress(restored, "Pictures for the report", len(firsts), reporter):
        still = excerpts.render_still(excerpt, source)
        thumbnail, aspect = still.after.copy(), still.aspect
        thumbnail.thumbnail(_THUMBNAIL)
        images = {"before": still.before, "after": still.after, "removed": still.removed, "thumbnail": thumbnail}
        stills.append(
            {"time": format_time(source.time_of(excerpt.first))} | {name: embed_png(i) for name, i in images.items()}
        )
    return {"stills": stills, "aspect": aspect, "amplification": excerpts.AMPLIFICATION}


def _show_worst_frames(result: Result, source: Source, plan: Plan, reporter: Reporter) -> list[dict[str, Any]]:
    rendered = render_worst_frames(source, plan, result.stretches, count_threads(plan.problem.config))
    count = len(list_worst_frames(result.stretches))
    return [
        {"time": format_time(source.time_of(worst.frame)), "kind": worst.kind, "figures": worst.figures}
        | {"before": embed_png(worst.marked), "after": embed_png(worst.still.after), "aspect": worst.still.aspect}
        for worst in show_progress(rendered, "Repairs for the report", count, reporter)
    ]


def _offer_sound(result: Result) -> dict[str, Any] | None:
    """Return the time of the seconds that can be heard, and each version's label, sound and spectrogram."""
    if not (result.sound and result.sound.comparison):
        return None
    rendered = render_comparison(result.sound.comparison).items()
    versions = [(label, _make_data_url("audio/wav", sound), embed_png(image)) for label, (sound, image) in rendered]
    return {"time": format_time(max(result.sound.comparison_time, 0)), "versions": versions}


def _show_long_exposures(source: Source, plan: Plan) -> list[dict[str, Any]]:
    return [
        {"time": format_time(source.time_of(first)), "aspect": still.aspect}
        | {"before": embed_png(still.before), "after": embed_png(still.after)}
        for first, still in render_long_exposures(source, plan)
    ]


def _list_marks(result: Result, source: Source) -> list[tuple[float, str, str]]:
    """Return the time, the kind and the detail of each cut and fault."""
    marks = [(source.time_of(frame), "cut", "") for stretch in result.stretches for frame in stretch.cuts]
    for event in result.events:
        length = f"over {event.frames} frames" if event.frames > 1 else ""
        marks.append((source.time_of(event.frame), _EVENTS[event.kind], f"{event.detail} {length}".strip()))
    return sorted(marks)


def _plot_timelines(result: Result, source: Source, marks: Sequence[tuple[float, str, str]]) -> dict[str, str]:
    """Return the plot for a wide screen and for a narrow one."""
    spans = [
        plots.Span(
            source.time_of(s.first),
            source.time_of(s.first + s.frames),
            SCAN_NAMES[s.scan],
            s.noise,
            {kind: record["worst"] for kind, record in s.repairs.items()},
        )
        for s in result.stretches
    ]
    planes = source.format.layout.plane_names
    widths = {"wide": 10, "narrow": 4.4} if spans else {}
    return {
        name: _embed_svg(plots.plot_timeline(spans, planes, [m[:2] for m in marks], width))
        for name, width in widths.items()
    }


def _plot_kernel(plan: Plan) -> list[str]:
    kernel = plan.problem.kernel
    return [] if kernel is None else [_embed_svg(plots.plot_taps(kernel)), _embed_svg(plots.plot_response(kernel))]


def _spell_repeat_command(result: Result, plan: Plan) -> str:
    """Return the command, with the sidecar as its config. A pipe has none, so there each setting is spelt out."""
    inputs = list_parts(result.input)
    words = [
        "vidrestore",
        plan.command,
        *map(wording.protect_file_name, inputs),
        "-o",
        wording.protect_file_name(result.output),
    ]
    if result.output != "-":
        return shell.join([*words, "-c", wording.protect_file_name(str(locate_sidecar(result.output))), "--overwrite"])
    defaults = to_mapping(Config())
    for key, value in to_mapping(plan.problem.config).items():
        if value != defaults[key]:
            words += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
    return shell.join(words)


def embed_png(image: Image.Image) -> str:
    """Return an image as a URL that holds it."""
    stream = io.BytesIO()
    image.save(stream, "png", compress_level=4)
    return _make_data_url("image/png", stream.getvalue())


def _embed_svg(drawing: bytes) -> str:
    return _make_data_url("image/svg+xml", drawing)


def _make_data_url(kind: str, contents: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(contents).decode()}"


def render_template(template: str, **values: Any) -> str:
    """Return a page from one of the templates."""
    return _load_templates().get_template(template).render(version=metadata.version("vidrestore"), **values)


@cache
def _load_templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("vidrestore.jobs.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
