"""The report's plots, as SVG."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from vidrestore.frames import Floats
from vidrestore.video.timecode import format_time

_INK = "#4a525b"
_RULE = "#d5d3cd"
_LINES = ("#24607f", "#7aa6bd", "#c0763a")
_MARKS = {"cut": _INK, "gap": "#c08a1e", "decoder error": "#b5402f"}
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "svg.hashsalt": "vidrestore",
    "figure.constrained_layout.use": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _RULE,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "legend.frameon": False,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], _INK),
    **dict.fromkeys(["xtick.color", "ytick.color", "grid.color"], _RULE),
}
_FREQUENCIES = np.linspace(0, 0.5, 513)


@dataclass(frozen=True)
class Span:
    """A stretch of the tape, in seconds, with its scan, each plane's sigma, and the worst of each kind of damage."""

    start: float
    end: float
    scan: str
    noise: Sequence[float]
    repairs: Mapping[str, float]


def plot_timeline(spans: Sequence[Span], planes: str, marks: Sequence[tuple[float, str]], inches: float) -> bytes:
    """Return a plot, `inches` wide, of the noise, over a lane for each scan type, repair and kind of mark."""
    scans = list(dict.fromkeys(span.scan for span in spans))
    repairs = dict.fromkeys(kind for span in spans for kind in span.repairs)
    lanes = [*scans, *repairs, *dict.fromkeys(kind for _, kind in marks)]
    spans = _fill_gaps(spans)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(inches, 2.4 + 0.26 * len(lanes)))
        noise, events = figure.subplots(2, sharex=True, height_ratios=[1.8, 0.26 * len(lanes)])
        sigmas = np.array([span.noise for span in spans])
        edges = [*(span.start for span in spans), spans[-1].end]
        for name, levels, colour in zip(planes, sigmas.T, _LINES, strict=False):
            noise.stairs(levels, edges, baseline=None, label=name, color=colour, linewidth=1.6)
        noise.set(ylabel="noise, in 8-bit levels", ylim=(0, max(1.2 * np.nanmax(sigmas, initial=0), 1)))
        noise.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), borderaxespad=0)
        noise.grid(axis="y", linewidth=0.5)

        for lane, name in enumerate(lanes):
            bars = [(span.start, span.end - span.start) for span in spans if span.scan == name]
            events.broken_barh(bars, (lane - 0.25, 0.5), color=_LINES[1], linewidth=0.4)
            if name in repairs:
                worst = np.array([span.repairs.get(name, 0) for span in spans])
                heights = (worst > 0) * (0.08 + 0.3 * worst / max(worst.max(), 1e-9))
                events.stairs(lane - heights, edges, baseline=lane + heights, fill=True, color=_LINES[2])
            times = [time for time, kind in marks if kind == name]
            events.vlines(times, lane - 0.35, lane + 0.35, _MARKS.get(name, _INK), linewidth=1.4, clip_on=False)
        events.set_yticks(range(len(lanes)), lanes)
        events.set(xlim=(edges[0], edges[-1]), ylim=(len(lanes) - 0.5, -0.5))
        events.xaxis.set_major_locator(MaxNLocator(round(0.8 * inches) - 1, steps=[1, 1.2, 2, 3, 6, 10]))
        events.xaxis.set_major_formatter(
            FuncFormatter(lambda seconds, _: format_time(max(seconds, 0)).removesuffix(".000"))
        )
        return _save_svg(figure)


def _fill_gaps(spans: Sequence[Span]) -> list[Span]:
    """Return the spans with one that plots as nothing in each gap, such as a blank leaves."""
    filled = [spans[0]]
    for span in spans[1:]:
        if span.start > filled[-1].end:
            filled.append(Span(filled[-1].end, span.start, "", [np.nan] * len(span.noise), {}))
        filled.append(span)
    return filled


def plot_taps(kernel: Floats) -> bytes:
    """Return a plot of a kernel: one row of taps as stems, and more as a picture."""
    down, across = (np.arange(side) - side // 2 for side in kernel.shape)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(4.9, 2.9))
        axes = figure.subplots()
        if len(kernel) == 1:
            axes.axhline(0, color=_RULE, linewidth=0.8)
            axes.vlines(across, 0, kernel[0], _LINES[0], linewidth=1)
            axes.plot(across, kernel[0], "o", color=_LINES[0], markersize=2.5)
        else:
            peak = float(np.abs(kernel).max())
            extent = (across[0] - 0.5, across[-1] + 0.5, down[-1] + 0.5, down[0] - 0.5)
            image = axes.imshow(kernel, cmap="RdBu", vmin=-peak, vmax=peak, extent=extent, interpolation="none")
            figure.colorbar(image, shrink=0.9, panchor=(0.5, 0.5)).outline.set_visible(False)
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        axes.set(title="Kernel", xlabel="pixels from the centre")
        return _save_svg(figure)


def plot_response(kernel: Floats) -> bytes:
    """Return a plot of how much of each frequency a blur lets through, along the rows and down the columns."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(4.9, 2.9))
        axes = figure.subplots()
        for axis, label, style in ((0, "along the rows", "-"), (1, "down the columns", "--")):
            gains = np.abs(np.fft.rfft(kernel.sum(axis), 2 * (len(_FREQUENCIES) - 1)))
            axes.plot(_FREQUENCIES, gains, style, label=label, color=_LINES[2 * axis])
        axes.set(title="Frequency response", xlabel="cycles a pixel", xlim=(0, 0.5), ylim=(0, None))
        axes.grid(axis="y", linewidth=0.5)
        axes.legend()
        return _save_svg(figure)


def _save_svg(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()
