"""Prepares a job's `--size` and legal range from its source, and says what they do and what they did."""

from dataclasses import replace
from typing import Any

from vidrestore.findings import Line
from vidrestore.finishing.legal_range import WHITE, find_knee
from vidrestore.jobs.restore.levels import LumaLevels
from vidrestore.problem import Problem
from vidrestore.video.playback import has_unstated_aspect
from vidrestore.video.reading.read import sample
from vidrestore.video.source import Source
from vidrestore.video.writing.delivery import Delivery, plan_delivery
from vidrestore.video.writing.sizing import has_wide_colour, needs_bt709
from vidrestore.video.writing.target import Target

_PEAK_SAMPLES = 40  # frames from across the source


def prepare_delivery(source: Source, problem: Problem, target: Target) -> Delivery | None:
    """Return the target's delivery, if it has one. Its knee is set once, from samples, so that it cannot pump."""
    delivery = plan_delivery(target)
    if delivery is None or delivery.peak is None:
        return delivery
    stored, layout = source.format, source.format.layout
    guards = (*problem.guard_rows, 0, 0)
    top, bottom, left, right = map(max, problem.cropped, stored.hidden, guards)
    sides = (top, bottom, left, right) if top + bottom < stored.height and left + right < stored.width else (0, 0, 0, 0)
    frames = (tuple(map(layout.to_levels, run.frames[0])) for run in sample(source, _PEAK_SAMPLES, 1) if run.frames)
    uncropped = replace(delivery, given=replace(stored, colour=delivery.given.colour, hidden=sides))
    return replace(delivery, peak=uncropped.measure_peak(frames))


def describe_delivery(delivery: Delivery, target: Target) -> list[Line]:
    """Return the lines that say what size and levels the output will have."""
    format, lines = delivery.format, []
    if target.settings.size:
        top, bottom, left, right = delivery.bars
        words = [f"{format.width}x{format.height}"]
        if any(delivery.bars):
            words.append(f"with a picture of {format.width - left - right}x{format.height - top - bottom} on black")
        if any(delivery.cut):
            rows, columns = delivery.given.picture_shape
            words.append(f"from the {columns}x{rows} that the file declares to be picture")
        if format.interlaced:
            words.append("scaled field by field")
        lines.append(Line("Size", ", ".join(words)))
    if format.colour.matrix == "bt709" and delivery.given.usual_matrix != "bt709":
        lines.append(Line("Matrix", "convert the colour to BT.709"))
    if delivery.peak is not None and (knee := find_knee(delivery.peak)) < WHITE:
        lines.append(Line("Levels", f"highlights reach {delivery.peak:.0f}; roll them off from {knee:.0f} to {WHITE}"))
    return lines


def list_delivery_warnings(delivery: Delivery, source: Source, target: Target) -> list[str]:
    """Return what a delivery has had to assume, or to leave undone."""
    warnings = []
    if target.settings.profile != "share" and has_unstated_aspect(source.format):  # `share` has said so already
        warnings.append("the file states no aspect, so it is taken to be 4:3; --aspect 16:9 corrects that")
    if needs_bt709(target) and has_wide_colour(delivery.given):
        warnings.append("its colour is HDR or of a wide gamut, so it keeps its own tags and is not converted to BT.709")
    return warnings


def collect_delivery(delivery: Delivery) -> dict[str, Any]:
    """Return the sidecar's `delivery`."""
    knee = None if delivery.peak is None else round(find_knee(delivery.peak), 1)
    bars = dict(zip(("top", "bottom", "left", "right"), delivery.bars, strict=True))
    size = {"width": delivery.format.width, "height": delivery.format.height}
    return size | {"bars": bars, "peak": delivery.peak, "knee": knee}


def describe_legal_range(levels: LumaLevels) -> Line:
    """Return a line on how much of the source's luma lay outside legal range."""
    above, below = levels.above / levels.samples, levels.below / levels.samples
    return Line("Legal range", f"{above:.2%} of the source's luma was over white, and {below:.2%} under black")
