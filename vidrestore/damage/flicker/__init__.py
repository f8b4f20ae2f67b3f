"""Brightness or hue that jumps: between a tape's two fields, from field to field, or with a film's exposure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vidrestore.damage.flicker import lamps, series
from vidrestore.damage.flicker.steps import MIDDLE, SWING, Values, basis, channels
from vidrestore.damage.flicker.watching import Seen, bar_places, watched
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.rows import read_own_rows, replace_own_rows
from vidrestore.findings import Finding, Line
from vidrestore.frames import Floats, Layout, Picture, wrap_frame
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_LONGER_RUNS, _APART = 4, 6  # of the samples; pictures between those that are judged
_MOST_STRIPES = 10.0  # levels: stronger stripes over a whole frame are a pattern


class _Found(NamedTuple):
    """One channel's flicker in one picture: its size in levels, and the terms of its excess and of its stripes."""

    jump: float
    excess: Values
    stripes: Values


@dataclass(frozen=True)
class FlickerFinding(Finding):
    """The usual jump of `brightness` and of `colour` from picture to picture, in levels."""

    brightness: float | None = None
    colour: float | None = None


class Flicker(Kind[FlickerFinding]):
    name = "flicker"
    finding_type = FlickerFinding
    neighbours = lamps.REACH

    def detect(self, samples: Samples, problem: Problem) -> FlickerFinding:
        jumps, runs = [], samples.mend_runs()
        if samples.thorough and all(picture.parity is None for run in runs for picture in run):
            # Film flutters too slowly to show in those few frames.
            longer = samples.read_long_runs(_LONGER_RUNS)
            runs = [[wrap_frame(frame, n) for n, frame in enumerate(run.frames, run.first)] for run in longer]
        for run in runs:
            for shot in list(watched(run, problem, samples.workers))[len(run) // 2 % _APART :: _APART]:
                jumps.append([channel.jump if channel else 0.0 for channel in _found(shot, 1.0)])
        usual = [round(float(np.percentile(sizes, 70, method="higher")), 1) for sizes in zip(*jumps, strict=True)]
        brightness, colour = _by_name(usual or [0.0], problem.layout)
        return FlickerFinding(any(usual), brightness=brightness, colour=colour)

    def describe(self, finding: FlickerFinding, problem: Problem) -> list[Line]:
        sizes = {"brightness": finding.brightness, "colour": finding.colour}
        amounts = " and ".join(f"{name} jumps by about {size} levels" for name, size in sizes.items() if size)
        return [Line("Flicker", f"{amounts}; even it out")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        caution = 0.3 if self.is_forced(problem) else 0.6 if self.get_finding(problem).found else 1.0

        def steadied(shot: dict[int, Seen]) -> Picture:
            picture, layout, found = shot[0].picture, problem.layout, _found(shot, caution)
            if not any(found):
                return picture
            rows: list[Floats | None] = []
            for planes, flicker in zip(channels(len(picture.planes), layout), found, strict=True):
                rows += _without(flicker, picture, planes, problem) if flicker else [None] * len(planes)
            return self.note_repair(replace_own_rows(picture, rows, layout), levels=max(f.jump for f in found if f))

        return workers.map(steadied, watched(pictures, problem, workers))

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        count = totals["pictures"]
        return f"jumps of {totals['levels'] / count:.1f} levels on average evened out, in {count:.0f} pictures"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
        for picture in pictures:
            exposure, turn = random.normal(0, amount, 2)
            head = 0.0 if picture.parity is None else amount * (picture.parity - 0.5) / 2
            gain, planes = 1 + exposure / (MIDDLE - 16), list(picture.planes)
            for channel in channels(len(planes), layout):
                if len(channel) == 1:
                    planes[channel[0]] = (16 + (planes[channel[0]] - 16) * gain + head).astype(np.float32)
                else:
                    colour = (planes[1] - MIDDLE + 1j * (planes[2] - MIDDLE)) * np.exp(2j * turn / SWING)
                    planes[1:] = ((part + MIDDLE).astype(np.float32) for part in (colour.real, colour.imag))
            yield replace(picture, planes=tuple(planes))


def _by_name(sizes: Sequence[float], layout: Layout) -> tuple[float, float]:
    return (max(sizes), 0.0) if layout.rgb or len(sizes) == 1 else (sizes[0], sizes[1])


def _found(shot: dict[int, Seen], caution: float) -> list[_Found | None]:
    """Return the flicker of each channel of the picture at offset 0, or None where it has none."""
    seen, found, fields = shot[0], [], shot[0].picture.parity is not None
    near = [offset for offset in sorted(shot) if abs(offset) <= series.REACH]
    channel_indices = range(len(seen.blocks))
    bases = [
        basis(np.mean([shot[offset].blocks[channel].means[0] for offset in (near[0], 0, near[-1])], axis=0))
        for channel in channel_indices
    ]
    walks = [[shot[offset].steps[channel] for offset in near[1:]] for channel in channel_indices]
    jumps = [series.measure_jump(steps, terms, caution) for steps, terms in zip(walks, bases, strict=True)]
    if any(jumps) and lamps.is_lit_by_lamps(_list_changes(shot, bases), max(jumps)):
        jumps = [0.0] * len(jumps)
    for channel, steps, terms, jump in zip(channel_indices, walks, bases, jumps, strict=True):
        excess = stripes = np.zeros(5)
        if jump:
            excess = series.fit_excess(steps, -near[0], terms, jump, fields)
        if seen.stripes:
            own, doubt = seen.stripes[channel]
            size = float(series.measure_sizes(own, terms))
            if caution * max(series.LEAST, 2 * doubt) < size < _MOST_STRIPES:
                jump, stripes = max(jump, size), own
        found.append(_Found(jump, excess, stripes) if jump else None)
    return found


def _list_changes(shot: dict[int, Seen], bases: Sequence[Values]) -> list[Values]:
    """Return, for each channel, what each step of a shot does to each block, in levels."""
    stepped = [shot[offset].steps for offset in sorted(shot)[1:]]
    return [np.array([steps[channel].terms[:-1] for steps in stepped]) @ terms for channel, terms in enumerate(bases)]


def _without(flicker: _Found, picture: Picture, planes: tuple[int, ...], problem: Problem) -> list[Floats]:
    """A channel's own rows, steadied."""
    parts = [read_own_rows(picture, plane, problem.layout) - np.float32(MIDDLE) for plane in planes]
    values = parts[0] if len(parts) == 1 else parts[0] + np.complex64(1j) * parts[1]
    height, width = values.shape
    terms = flicker.excess[:, None] + flicker.stripes[:, None] * (np.arange(height) % 2 - 0.5)
    level, factor, across, down, bars = terms.astype(values.dtype)[..., None]
    x, y = np.linspace(-1, 1, width, dtype=np.float32), np.linspace(-1, 1, height, dtype=np.float32)[:, None]
    steady = values * (1 - factor / np.float32(SWING))
    steady -= level + down * y
    steady -= across * x
    for place in bar_places(values.shape, planes[0], picture.parity, problem):
        steady[place] = values[place] - bars[place[0]]
    return [part + np.float32(MIDDLE) for part in ((steady.real, steady.imag) if len(planes) > 1 else (steady,))]
