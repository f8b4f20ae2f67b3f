"""Puts a file, its plan and the outcome of its job into plain lines, for the terminal and for the report."""

from dataclasses import replace

from vidrestore.damage import KINDS, noise
from vidrestore.damage.scan import SCAN_NAMES, ScanLines
from vidrestore.damage.wording import describe_findings, list_warnings
from vidrestore.findings import Line
from vidrestore.finishing.enhancing import describe_enhancements
from vidrestore.jobs.restore.results import Result
from vidrestore.jobs.restore.timeline import summarise_stretches
from vidrestore.plan import Plan
from vidrestore.problem import Problem, Segment
from vidrestore.video.format import VideoFormat
from vidrestore.video.source import Source
from vidrestore.video.timecode import format_time

BLANK_NAMES = {"blue": "blue screen", "black": "black", "snow": "snow"}


def describe_plan(source: Source, plan: Plan) -> list[Line]:
    """Return how the frames are got from the file, what was found in them, and what will be done."""
    usual = [] if plan.is_blank else describe_findings(plan.problem)
    lines = [*source.recovery, *usual, *describe_enhancements(plan.problem)]
    recordings = sum(not span.blank for span in plan.spans)
    if len(plan.segments) > 1 and plan.spans and not plan.is_blank:
        counted = f"{recordings} recordings" if recordings > 1 else "one recording" if recordings else "no recording"
        lines.append(
            Line(
                "Tape", f"{counted}; the lines above hold for the longest part, and those below say where others differ"
            )
        )
    for segment in plan.segments:
        if segment.problem.blank:
            lines.append(
                Line(describe_times(source, segment.frames), f"{BLANK_NAMES[segment.problem.blank]}; copy it as it is")
            )
        elif len(plan.segments) > 1 and (differing := _list_differences(segment, plan.problem, usual)):
            lines.append(Line(describe_times(source, segment.frames), ". ".join(map(str, differing))))
    return lines


def list_plan_warnings(source: Source, plan: Plan) -> list[str]:
    """Return the warnings of every segment. One that does not hold for the longest says where it does."""
    usual = [] if plan.is_blank else list_warnings(plan.problem)
    others = (
        f"{describe_times(source, segment.frames)}: {warning}"
        for segment in plan.segments
        if len(plan.segments) > 1 and not ScanLines().get_finding(plan.problem).recovered
        for warning in list_warnings(segment.problem)
        if warning not in usual
    )
    if any(plan.problem.boxed) and not plan.spans:
        usual.append(
            "the bars to crop were seen only in samples; a subtitle or a fuller picture elsewhere would be cut"
        )
    return [*usual, *others]


def describe_times(source: Source, frames: range) -> str:
    """Return when some stored frames start and end, as `--start` counts time."""
    stop = min(frames.stop, source.frames) if source.frames else None
    end = "the end" if stop is None else format_time(source.time_of(stop))
    return f"{format_time(source.time_of(frames.start))} to {end}"


def _list_differences(segment: Segment, longest: Problem, usual: list[Line]) -> list[Line]:
    """Return a segment's lines that are not the usual ones. Noise is followed anyway, so only its settings count."""
    findings = {**segment.problem.findings, "noise": longest.findings["noise"]}
    return [line for line in describe_findings(replace(segment.problem, findings=findings)) if line not in usual]


def describe_outcome(result: Result) -> list[str]:
    """Return what a finished job met along its input, and what it wrote."""
    if not result.frames:
        return []
    written = f"Wrote {'stdout' if result.output == '-' else result.output}: {result.frames} frames"
    treated = [f"Treated as: {describe_treatment(result)}", *describe_repairs(result)] if result.stretches else []
    return [
        *map(str, treated),
        f"{written} in {format_duration(result.seconds)}",
    ]


def describe_treatment(result: Result) -> str:
    """Return the scan and the noise that a job worked with, over all its frames."""
    assert result.source
    found = summarise_stretches(result.stretches)
    sigmas = noise.describe_sigmas([plane["sigma"] for plane in found["noise"]], result.source.format.layout)
    return f"{SCAN_NAMES[found['scan']]}, sigma {sigmas}"


def describe_repairs(result: Result) -> list[Line]:
    """Return a line for each kind of damage that a job mended, and for each repair that stood down."""
    assert result.source
    totals = summarise_stretches(result.stretches)["repairs"]
    minutes = sum(stretch.frames for stretch in result.stretches) / float(result.source.format.rate) / 60
    repaired = (kind for kind in KINDS if kind.name in totals)
    lines = [Line(f"Repaired {kind.name}", kind.summarise(totals[kind.name], minutes)) for kind in repaired]
    for name, finding in result.plan.problem.findings.items() if result.plan else ():
        if finding.stood_down:
            lines.append(Line(f"Stood down on {name}", f"{finding.stood_down} (--repair {name} overrules this)"))
    return lines


def format_duration(seconds: float) -> str:
    """Return a length of time, no more exact than is of use."""
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def format_size(size: float) -> str:
    """Return a number of bytes to two or three figures."""
    unit, scale = next((pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= pair[1]), ("kB", 1e3))
    return f"{size / scale:.{int(size < 10 * scale)}f} {unit}"


def describe_picture(source: Source) -> str:
    """Return words such as "720x576 yuv420p, 25 frames a second, pixel aspect 16:15"."""
    video = source.format
    aspect = format_pixel_aspect(video) or "not stated"
    return f"{video.width}x{video.height} {source.pixel_format}, {video.rate} frames a second, pixel aspect {aspect}"


def format_pixel_aspect(video: VideoFormat) -> str | None:
    """Return a ratio such as "16:15", where the file states it."""
    return f"{video.aspect.numerator}:{video.aspect.denominator}" if video.aspect else None


def protect_file_name(name: str) -> str:
    """Return a file's name in a form that no command takes for a flag."""
    return f"./{name}" if name.startswith("-") and name != "-" else name
