"""The scan, and what is done about it, in plain words."""

from vidrestore.cadences import FilmCadence
from vidrestore.damage.scan.finding import ScanFinding
from vidrestore.problem import Problem

SCAN_NAMES = {
    "tff": "top field first",
    "bff": "bottom field first",
    "progressive": "progressive",
    "mixed": "a mix of scans",
    "unknown": "too little motion to tell",
    "telecine": "telecined film",
    "3:2": "film under 3:2 pulldown",
    "2:2": "film shifted by a field",
}
_RATE_ACTIONS = {
    "field": "deinterlace, to a frame for each field",
    "frame": "deinterlace, to a frame for each frame",
    "film": "match the fields, and keep the four film frames in five",
    "woven": "leave any interlacing as it is",
}
_MAX_RATE_DIFFERENCE = 0.07  # between a film's rate as the samples show it and as the whole does


def describe_scan(finding: ScanFinding, problem: Problem) -> str:
    """Return what will be done about the fields, and why."""
    evidence = _describe_evidence(finding)
    if problem.scan != "auto":
        evidence += f", set to {SCAN_NAMES[problem.scan]}"
    elif not finding.measured:
        evidence += ", checked shot by shot"
    return f"{evidence}; {_describe_action(finding, problem)}"


def list_doubts(finding: ScanFinding, problem: Problem) -> list[str]:
    """Return a warning where the config goes against what the pictures show, or they show what cannot be undone."""
    if finding.resized and not finding.recovered:
        return [
            "the picture has combing that was resized, and it is not removed; "
            "capture again at the tape's own 480, 486 or 576 rows, with no scaling, and restore that"
        ]
    if finding.measured in (None, "unknown"):
        return []
    if problem.scan != "auto" and finding.measured in ("tff", "bff") and finding.measured != problem.scan:
        return [f"the field order is set to {problem.scan}, but the pictures show {_name_measured_scan(finding)}"]
    if problem.clock:
        rate = _compute_output_rate(finding, problem)
        if problem.cadence and abs(rate / problem.cadence.rate - 1) < _MAX_RATE_DIFFERENCE:
            return []
        shown = _describe_film(problem.cadence) if problem.cadence else _name_measured_scan(finding)
        return [f"rate film gives {rate:.5g} frames a second, but some of the pictures show {shown}"]
    if problem.rate == "film" and finding.pulldown != "3:2":
        return [f"rate film drops one frame in five, but the pictures show {_name_measured_scan(finding)}"]
    return []


def _name_measured_scan(finding: ScanFinding) -> str:
    if finding.measured != "mixed":
        return SCAN_NAMES[finding.pulldown or finding.measured or "unknown"]
    shares = [f"{share:.0%} {SCAN_NAMES[kind]}" for kind, share in finding.shares.items() if kind != "unknown"]
    return f"{SCAN_NAMES['mixed']} ({', '.join(shares)})"


def _describe_evidence(finding: ScanFinding) -> str:
    parts = [f"flagged {SCAN_NAMES[finding.flagged]}" if finding.flagged else "not flagged"]
    if finding.measured:
        parts.append(
            SCAN_NAMES["unknown"] if finding.measured == "unknown" else f"measured {_name_measured_scan(finding)}"
        )
    if finding.blended:
        parts.append("with blended fields from a standards conversion")
    if finding.cadence:
        parts.append(_describe_film(FilmCadence(**finding.cadence)))
    return ", ".join(parts)


def _describe_film(cadence: FilmCadence) -> str:
    slots = "frames" if cadence.order == "progressive" else "fields"
    method = "blended" if cadence.is_blended else "repeated"
    return f"film of {cadence.rate:.4g} frames a second, {method} to fill {cadence.rate / cadence.step:.4g} {slots}"


def _compute_output_rate(finding: ScanFinding, problem: Problem) -> float:
    assert problem.clock
    return finding.frame_rate * float(problem.clock.ratio)


def _describe_action(finding: ScanFinding, problem: Problem) -> str:
    if problem.clock:
        return f"give the film's own frames, {_compute_output_rate(finding, problem):.5g} a second"
    if problem.cadence:
        return "restore the film's own frames, and keep their timing (--rate film gives each once)"
    is_progressive = (finding.fallback if problem.scan == "auto" else problem.scan) == "progressive"
    if is_progressive and problem.rate == "field":
        return "keep the frames whole, and give each twice"
    if is_progressive and problem.rate == "frame":
        return "keep the frames whole"
    if finding.measured == "telecine" and problem.rate == "frame":
        return "match the fields"
    return _RATE_ACTIONS[problem.rate]
