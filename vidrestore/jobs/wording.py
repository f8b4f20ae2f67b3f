"""Measurements and decisions as plain lines, the same on the terminal, in the sidecar and in the report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from vidrestore.frames import Layout, Noise
from vidrestore.jobs.findings import overall
from vidrestore.jobs.record import Result
from vidrestore.tasks.problem import Problem, Rate, Scan
from vidrestore.tasks.survey import Survey
from vidrestore.video.format import VideoFormat
from vidrestore.video.source import Source

if TYPE_CHECKING:
    from vidrestore.tasks.blind import KernelEstimate

SCANS = {
    "tff": "top field first",
    "bff": "bottom field first",
    "progressive": "progressive",
    "mixed": "a mix of scans",
    "unknown": "too still to tell",
    "telecine": "telecined film",
    "3:2": "film under 3:2 pulldown",
    "2:2": "film shifted by a field",
}
_STEPS = {
    "field": "deinterlace, to a frame for each field",
    "frame": "deinterlace, to a frame for each frame",
    "film": "match the fields, and keep the four film frames in five",
    "woven": "leave any interlacing as it is",
}


def decisions(
    source: Source, problem: Problem, seen: Survey | None, estimate: "KernelEstimate | None"
) -> tuple[str, ...]:
    """What will be done to a file, and why."""
    lines = [
        f"Scan: {_scan(source, problem, seen)}; {step(problem.rate, problem.scan, seen)}",
        f"Noise: {_noise(problem, seen)}",
        f"Blur: {_blur(problem, estimate)}",
    ]
    if problem.scale > 1:
        lines.append(f"Size: {source.format.width * problem.scale}x{source.format.height * problem.scale}")
    if any(problem.guard_rows):
        lines.append("Rows: {} at the top and {} at the bottom are left as they are".format(*problem.guard_rows))
    return tuple(lines)


def doubts(problem: Problem, seen: Survey | None) -> tuple[str, ...]:
    """Where the config goes against what the pictures show."""
    if seen is None or seen.scan == "unknown":
        return ()
    if problem.scan != "auto" and seen.scan in ("tff", "bff") and seen.scan != problem.scan:
        return (f"the field order is set to {problem.scan}, but the pictures show {measured_scan(seen)}",)
    if problem.rate == "film" and seen.pulldown != "3:2":
        return (f"rate film drops one frame in five, but the pictures show {measured_scan(seen)}",)
    return ()


def outcome(result: Result) -> list[str]:
    """What a finished job met along its input, and what it wrote."""
    if not result.stretches:
        return []
    written = f"Wrote {'stdout' if result.output == '-' else result.output}: {result.frames} frames"
    return [f"Treated as: {along_the_file(result)}", f"{written} in {span(result.seconds)}"]


def along_the_file(result: Result) -> str:
    """The scan and the noise that a job worked with, over all its frames."""
    assert result.source
    found = overall(result.stretches)
    noise = noise_levels([Noise(plane["sigma"]) for plane in found["noise"]], result.source.format.layout)
    return f"{SCANS[found['scan']]}, sigma {noise}"


def span(seconds: float) -> str:
    """A length of time, no more exact than is of use."""
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def amount(size: float) -> str:
    """Bytes, to two or three figures."""
    unit, scale = next((pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= pair[1]), ("kB", 1e3))
    return f"{size / scale:.{int(size < 10 * scale)}f} {unit}"


def picture(source: Source) -> str:
    """Such as "720x576 yuv420p, 25 frames a second, pixel aspect 16:15"."""
    video = source.format
    aspect = pixel_aspect(video) or "not stated"
    return f"{video.width}x{video.height} {source.pixel_format}, {video.rate} frames a second, pixel aspect {aspect}"


def pixel_aspect(video: VideoFormat) -> str | None:
    """Such as "16:15", where the file states it."""
    return f"{video.aspect.numerator}:{video.aspect.denominator}" if video.aspect else None


def plane_names(layout: Layout) -> str:
    """One letter for each plane, in the stored order."""
    return "GBR" if layout.rgb else "YUV"


def measured_scan(seen: Survey) -> str:
    """A survey's verdict, with the shares of a mix."""
    if seen.scan != "mixed":
        return SCANS[seen.pulldown or seen.scan]
    shares = [f"{share:.0%} {SCANS[kind]}" for kind, share in seen.shares.items() if kind != "unknown"]
    return f"{SCANS['mixed']} ({', '.join(shares)})"


def noise_levels(noise: Sequence[Noise], layout: Layout) -> str:
    """Such as "Y 4.9, U 2.1, V 2.2"."""
    return ", ".join(f"{name} {plane.sigma:.1f}" for name, plane in zip(plane_names(layout), noise, strict=False))


def scan_evidence(video: VideoFormat, seen: Survey | None) -> str:
    """The flag, and what the pictures show."""
    flag = f"flagged {SCANS[video.field_order]}" if video.field_order else "not flagged"
    if seen is None:
        return flag
    return f"{flag}, {SCANS['unknown']}" if seen.scan == "unknown" else f"{flag}, measured {measured_scan(seen)}"


def step(rate: Rate, scan: Scan, seen: Survey | None) -> str:
    """What is done about the fields."""
    whole = scan == "progressive" or (scan == "auto" and seen and seen.fallback == "progressive")
    if whole and rate in ("field", "frame"):
        return "keep the frames whole" + (", and give each twice" if rate == "field" else "")
    if seen and seen.scan == "telecine" and rate == "frame":
        return "match the fields"
    return _STEPS[rate]


def argument(name: str) -> str:
    """A file's name in a form that no command takes for a flag."""
    return f"./{name}" if name.startswith("-") and name != "-" else name


def _scan(source: Source, problem: Problem, seen: Survey | None) -> str:
    evidence = scan_evidence(source.format, seen)
    if problem.scan != "auto":
        return f"{evidence}, set to {SCANS[problem.scan]}"
    return evidence if seen else f"{evidence}, checked shot by shot"


def _noise(problem: Problem, seen: Survey | None) -> str:
    config = problem.config
    if config.sigma != "auto":
        line = f"sigma {config.sigma:g}, as given"
    elif seen:
        line = f"sigma {noise_levels(seen.noise, problem.layout)} in samples, and followed along the file"
    else:
        line = "measured along the file"
    if config.chroma_sigma != "auto":
        line += f"; chroma's sigma {config.chroma_sigma:g}, as given"
    return line + (f"; remove {config.strength:.0%} of it" if config.strength < 1 else "")


def _blur(problem: Problem, estimate: "KernelEstimate | None") -> str:
    if estimate and estimate.blurred:
        verdict = "too unsure to undo, unless with --kernel auto" if problem.kernel is None else "undo it"
        return f"{estimate.description} (confidence {estimate.confidence:.0%}); {verdict}"
    if estimate:
        return estimate.description.replace("no blur:", "none found;", 1)
    if problem.kernel is None:
        return "none to undo"
    name = problem.config.kernel if isinstance(problem.config.kernel, str) else "the given kernel"
    return "undo {}, of {}x{} taps".format(name, *problem.kernel.shape)
