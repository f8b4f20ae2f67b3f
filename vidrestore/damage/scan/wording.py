"""The scan, and what is done about it, in plain words."""

from vidrestore.damage.scan.resized import Grid
from vidrestore.damage.scan.survey import Survey
from vidrestore.frames import FieldOrder
from vidrestore.problem import Problem, Rate, Scan

SCANS = {
    "tff": "top field first",
    "bff": "bottom field first",
    "progressive": "progressive",
    "mixed": "a mix of scans",
    "unknown": "too little motion to tell",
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


def decision(flagged: FieldOrder | None, problem: Problem, seen: Survey | None) -> str:
    """What will be done about the fields, and why."""
    evidence = _evidence(flagged, seen)
    if problem.scan != "auto":
        evidence += f", set to {SCANS[problem.scan]}"
    elif not seen:
        evidence += ", checked shot by shot"
    return f"Scan: {evidence}; {_step(problem.rate, problem.scan, seen)}"


def doubts(problem: Problem, seen: Survey | None, resized: Grid | None) -> tuple[str, ...]:
    """Where the config goes against what the pictures show, or they show what cannot be undone."""
    if resized:
        return (
            "the picture has combing that was resized, and it is not removed; "
            "capture again at the tape's own 480, 486 or 576 rows, with no scaling, and restore that",
        )
    if seen is None or seen.scan == "unknown":
        return ()
    if problem.scan != "auto" and seen.scan in ("tff", "bff") and seen.scan != problem.scan:
        return (f"the field order is set to {problem.scan}, but the pictures show {_measured(seen)}",)
    if problem.rate == "film" and seen.pulldown != "3:2":
        return (f"rate film drops one frame in five, but the pictures show {_measured(seen)}",)
    return ()


def _measured(seen: Survey) -> str:
    """A survey's verdict, with the shares of a mix."""
    if seen.scan != "mixed":
        return SCANS[seen.pulldown or seen.scan]
    shares = [f"{share:.0%} {SCANS[kind]}" for kind, share in seen.shares.items() if kind != "unknown"]
    return f"{SCANS['mixed']} ({', '.join(shares)})"


def _evidence(flagged: FieldOrder | None, seen: Survey | None) -> str:
    """The flag, and what the pictures show."""
    flag = f"flagged {SCANS[flagged]}" if flagged else "not flagged"
    if seen is None:
        return flag
    measured = SCANS["unknown"] if seen.scan == "unknown" else f"measured {_measured(seen)}"
    if seen.blended:
        return f"{flag}, {measured}, with blended fields from a standards conversion"
    return f"{flag}, {measured}"


def _step(rate: Rate, scan: Scan, seen: Survey | None) -> str:
    """What is done about the fields."""
    whole = scan == "progressive" or (scan == "auto" and seen and seen.fallback == "progressive")
    if whole and rate in ("field", "frame"):
        return "keep the frames whole" + (", and give each twice" if rate == "field" else "")
    if seen and seen.scan == "telecine" and rate == "frame":
        return "match the fields"
    return _STEPS[rate]
