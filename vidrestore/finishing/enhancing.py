"""Puts the enhancements of the picture into words and into JSON: what is done, and what would help."""

from collections.abc import Mapping, Sequence
from typing import Any

from vidrestore.findings import Line, join_words
from vidrestore.finishing.colour import name_faults
from vidrestore.problem import Correction, Problem, Shot

Advice = Mapping[str, Mapping[str, Any]]

_MIN_HELPED_SHARE = 0.2  # of a tape's frames


def pool_advice(segments: Sequence[Advice], frames: Sequence[int]) -> Advice:
    """Return a tape's advice on each kind: that of the longest segment that it would help, if it helps enough."""
    by_length = sorted(zip(segments, frames, strict=True), key=lambda pair: -pair[1])
    pooled = dict(by_length[0][0])
    for kind in pooled:
        helped = [(advice[kind], count) for advice, count in by_length if advice[kind]["would_help"]]
        if sum(count for _, count in helped) >= _MIN_HELPED_SHARE * sum(frames):
            pooled[kind] = helped[0][0]
    return pooled


def describe_enhancements(problem: Problem) -> list[Line]:
    """Return a line for each enhancement that was asked for, and one for each other that the samples suggest."""
    asked, lines = problem.config.enhance, []
    colour, steady = (problem.advice.get(kind, {}) for kind in ("colour", "steady"))
    if asked.colour:
        lines.append(Line("Enhance colour", _describe_corrections(problem.shots)))
    elif colour.get("would_help"):
        lines.append(Line("Colours", f"the picture has {join_words(colour['faults'])}; --enhance colour would help"))
    shakes = f"the picture shakes by about {steady['shake']:.1f} px" if steady.get("would_help") else ""
    if asked.steady:
        action = "take out the weave and shake" if asked.steady == 1 else f"take out {asked.steady:.0%} of the shake"
        lines.append(Line("Enhance steady", f"{shakes}; {action}" if shakes else f"{action}, wherever there is any"))
    elif shakes:
        lines.append(Line("Shake", f"{shakes}; --enhance steady would help"))
    return lines


def describe_shot(shot: Shot) -> dict[str, Any]:
    """Return a shot's entry in the sidecar, but for its times."""
    facts = {"first": shot.first, "frames": shot.frames, "faults": name_faults(shot.correction)}
    return facts | shot.correction._asdict()


def _describe_corrections(shots: Sequence[Shot]) -> str:
    if not shots:
        return "correct each shot, once the whole tape has been read"
    corrections = [shot.correction for shot in shots if shot.correction != Correction()]
    if not corrections:
        return "no shot needs a correction"
    faults = list(dict.fromkeys(fault for each in dict.fromkeys(corrections) for fault in name_faults(each)))
    where = f" in {len(corrections)} of {len(shots)} shots" if len(shots) > 1 else ""
    return f"correct {join_words(faults) or 'the levels slightly'}{where}"
