"""Interlacing and pulldown: which rows of which stored frames show one moment."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from vidrestore.config.schema import Config
from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.kind import Damage, Finding, Kind, Samples
from vidrestore.damage.scan import pictures as moments
from vidrestore.damage.scan import wording
from vidrestore.damage.scan.resized import find_grid
from vidrestore.damage.scan.survey import RASTERS, Survey, plain_order, survey
from vidrestore.frames import Layout, Picture, Planes
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem, Rate


class ScanLines(Kind):
    """Before this stage a picture is a stored frame. After it, a picture is one moment, and knows of cuts."""

    name = "scan"

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        config, runs = problem.config, [run.frames for run in samples.stored()]
        facts: dict[str, Any] = {"found": None, "flagged": samples.flagged, "measured": None, "pulldown": None}
        seen, grid = None, None
        if samples.thorough:
            seen = _survey(runs, samples, problem)
            if not seen.is_plain(samples.flagged) and (longer := samples.longer()) is not samples.stored():
                runs = [run.frames for run in longer]
                seen = _survey(runs, samples, problem)
            facts |= {"found": seen.fallback != "progressive", "measured": seen.scan, "pulldown": seen.pulldown}
            grid = find_grid(runs, problem.layout) if config.input.pictures == "auto" else None
        facts["blended"] = seen.blended if seen else None
        facts["resized"] = grid and asdict(grid)
        flagged = seen.fallback if seen else plain_order(runs, problem.layout)
        if not flagged and config.rate == "woven" and config.field_order == "auto":  # the output is flagged with it
            order = _survey(
                [[picture.planes for picture in run] for run in samples.mended()], samples, problem
            ).fallback
            flagged = None if order == "progressive" else order
        flagged = flagged or samples.flagged
        rate = _rate(config, seen)
        decided = replace(
            problem,
            scan=config.field_order,
            flagged=flagged,
            pulldown=facts["pulldown"],
            rate=rate,
            config=replace(config, rate=rate),
        )
        return Finding(
            decided, facts, (wording.decision(samples.flagged, decided, seen),), wording.doubts(decided, seen, grid)
        )

    def margin(self, problem: Problem) -> int:
        return moments.margin(problem)

    def act(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return moments.to_pictures(pictures, problem)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        return _interlaced(pictures) if damage.interlace else pictures


def _survey(runs: Sequence[Sequence[Planes]], samples: Samples, problem: Problem) -> Survey:
    inner = ([crop_to_picture(frame, problem) for frame in run] for run in runs)
    return survey(inner, problem.layout, samples.flagged, samples.shape[0] in RASTERS, samples.workers)


def _rate(config: Config, seen: Survey | None) -> Rate:
    """Left open, one frame for each moment that the pictures show."""
    if config.rate != "auto":
        return config.rate
    if seen is None:
        return "field"
    if config.field_order == "progressive":
        return "frame"
    if seen.scan == "telecine":
        return "film" if seen.pulldown == "3:2" else "frame"
    return "frame" if config.field_order == "auto" and seen.fallback == "progressive" else "field"


def _interlaced(fields: Iterator[Picture]) -> Iterator[Picture]:
    """Each two pictures woven into one. A last one that has no partner gives both fields."""
    for earlier in fields:
        later = next(fields, earlier)
        for plane, other in zip(earlier.planes, later.planes, strict=True):
            plane[later.parity :: 2] = other[later.parity :: 2]
        yield replace(earlier, fields=range(earlier.fields.start, earlier.fields.start + 2))
