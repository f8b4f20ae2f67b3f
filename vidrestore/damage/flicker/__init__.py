"""Flicker: brightness or hue that jumps between a tape's two fields, from field to field, or with a film's exposure.

It comes from unequal video heads, a hunting gain control, or an uneven shutter. Unlike a fade, it goes back and forth.

`steps` fits the change of light between two pictures to the means of coarse blocks, and `measurement` does so along a
stream. `series` finds in those changes the size of the flicker, and each picture's departure from a straight line
through its neighbours, which is then taken out. `lamps` knows flashes and strobes, which belong to the scene.

>>> import numpy as np
>>> import vidrestore
>>> frames = np.full((12, 48, 64), 120, np.uint8)
>>> frames[::2] += 8
>>> steady = vidrestore.restore(frames, repair={"flicker": "on"}, field_order="progressive", kernel="none", sigma=0)
>>> bool(steady.std() < frames.std() / 2)
True
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vidrestore.damage.flicker import lamps, series
from vidrestore.damage.flicker.measurement import PictureLight, locate_bars, measure_pictures
from vidrestore.damage.flicker.steps import MIDDLE, SWING, Values, build_basis, list_channels
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.rows import read_own_rows, replace_own_rows
from vidrestore.findings import Finding, Line
from vidrestore.frames import Floats, Layout, Picture, wrap_frame
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_LONGER_RUNS = 4  # of the samples
_JUDGED_INTERVAL = 6  # pictures
_MAX_STRIPES = 10.0  # levels: stronger stripes over a whole frame are a pattern
_USUAL_PERCENTILE = 70  # of the sampled jumps
_FORCED_STRICTNESS = 0.3  # the share of the usual evidence that is asked for
_FOUND_STRICTNESS = 0.6


class _ChannelFlicker(NamedTuple):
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
    severity_limits = (2.5, 6)  # levels
    plain_words = ("Flicker", "the brightness was evened out")
    neighbours = lamps.REACH

    def detect(self, samples: Samples, problem: Problem) -> FlickerFinding:
        jumps, runs = [], samples.mend_runs()
        if samples.thorough and all(picture.parity is None for run in runs for picture in run):
            # Film flutters too slowly to show in those few frames.
            longer = samples.read_long_runs(_LONGER_RUNS)
            runs = [[wrap_frame(frame, n) for n, frame in enumerate(run.frames, run.first)] for run in longer]
        for run in runs:
            for shot in list(measure_pictures(run, problem, samples.workers))[
                len(run) // 2 % _JUDGED_INTERVAL :: _JUDGED_INTERVAL
            ]:
                jumps.append([channel.jump if channel else 0.0 for channel in _find_flicker(shot, 1.0)])
        usual = [
            round(float(np.percentile(sizes, _USUAL_PERCENTILE, method="higher")), 1)
            for sizes in zip(*jumps, strict=True)
        ]
        brightness, colour = _split_brightness_and_colour(usual or [0.0], problem.layout)
        return FlickerFinding(any(usual), brightness=brightness, colour=colour)

    def measure_amount(self, finding: FlickerFinding) -> float | None:
        return max(finding.brightness or 0, finding.colour or 0)

    def describe(self, finding: FlickerFinding, problem: Problem) -> list[Line]:
        sizes = {"brightness": finding.brightness, "colour": finding.colour}
        amounts = " and ".join(f"{name} jumps by about {size} levels" for name, size in sizes.items() if size)
        return [Line("Flicker", f"{amounts}; even it out")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        strictness = 1.0
        if self.is_forced(problem):
            strictness = _FORCED_STRICTNESS
        elif self.get_finding(problem).found:
            strictness = _FOUND_STRICTNESS

        def steady_picture(shot: dict[int, PictureLight]) -> Picture:
            picture, layout, found = shot[0].picture, problem.layout, _find_flicker(shot, strictness)
            if not any(found):
                return picture
            rows: list[Floats | None] = []
            for planes, flicker in zip(list_channels(len(picture.planes), layout), found, strict=True):
                rows += _remove_flicker(flicker, picture, planes, problem) if flicker else [None] * len(planes)
            return self.note_repair(replace_own_rows(picture, rows, layout), levels=max(f.jump for f in found if f))

        return workers.map(steady_picture, measure_pictures(pictures, problem, workers))

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        count = totals["pictures"]
        return f"jumps of {totals['levels'] / count:.1f} levels on average evened out, in {count:.0f} pictures"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
        for picture in pictures:
            exposure, turn = random.normal(0, amount, 2)
            head = 0.0 if picture.parity is None else amount * (picture.parity - 0.5) / 2
            gain, planes = 1 + exposure / (MIDDLE - 16), list(picture.planes)
            for channel in list_channels(len(planes), layout):
                if len(channel) == 1:
                    planes[channel[0]] = (16 + (planes[channel[0]] - 16) * gain + head).astype(np.float32)
                else:
                    colour = (planes[1] - MIDDLE + 1j * (planes[2] - MIDDLE)) * np.exp(2j * turn / SWING)
                    planes[1:] = ((part + MIDDLE).astype(np.float32) for part in (colour.real, colour.imag))
            yield replace(picture, planes=tuple(planes))


def _split_brightness_and_colour(sizes: Sequence[float], layout: Layout) -> tuple[float, float]:
    return (max(sizes), 0.0) if layout.rgb or len(sizes) == 1 else (sizes[0], sizes[1])


def _find_flicker(shot: dict[int, PictureLight], strictness: float) -> list[_ChannelFlicker | None]:
    """Return the flicker of each channel of the picture at offset 0, or None where it has none."""
    light, found, fields = shot[0], [], shot[0].picture.parity is not None
    near = [offset for offset in sorted(shot) if abs(offset) <= series.REACH]
    channel_indices = range(len(light.blocks))
    bases = [
        build_basis(np.mean([shot[offset].blocks[channel].means[0] for offset in (near[0], 0, near[-1])], axis=0))
        for channel in channel_indices
    ]
    walks = [[shot[offset].steps[channel] for offset in near[1:]] for channel in channel_indices]
    jumps = [series.measure_jump(steps, terms, strictness) for steps, terms in zip(walks, bases, strict=True)]
    if any(jumps) and lamps.is_lit_by_lamps(_list_changes(shot, bases), max(jumps)):
        jumps = [0.0] * len(jumps)
    for channel, steps, terms, jump in zip(channel_indices, walks, bases, jumps, strict=True):
        excess = stripes = np.zeros(5)
        if jump:
            excess = series.fit_excess(steps, -near[0], terms, jump, fields)
        if light.stripes:
            own, uncertainty = light.stripes[channel]
            size = float(series.measure_sizes(own, terms))
            if strictness * max(series.MIN_JUMP, 2 * uncertainty) < size < _MAX_STRIPES:
                jump, stripes = max(jump, size), own
        found.append(_ChannelFlicker(jump, excess, stripes) if jump else None)
    return found


def _list_changes(shot: dict[int, PictureLight], bases: Sequence[Values]) -> list[Values]:
    """Return, for each channel, what each step of a shot does to each block, in levels."""
    stepped = [shot[offset].steps for offset in sorted(shot)[1:]]
    return [np.array([steps[channel].terms[:-1] for steps in stepped]) @ terms for channel, terms in enumerate(bases)]


def _remove_flicker(
    flicker: _ChannelFlicker, picture: Picture, planes: tuple[int, ...], problem: Problem
) -> list[Floats]:
    """Return a channel's own rows without their flicker, in levels."""
    parts = [read_own_rows(picture, plane, problem.layout) - np.float32(MIDDLE) for plane in planes]
    values = parts[0] if len(parts) == 1 else parts[0] + np.complex64(1j) * parts[1]
    height, width = values.shape
    terms = flicker.excess[:, None] + flicker.stripes[:, None] * (np.arange(height) % 2 - 0.5)
    level, factor, across, down, bars = terms.astype(values.dtype)[..., None]
    x, y = np.linspace(-1, 1, width, dtype=np.float32), np.linspace(-1, 1, height, dtype=np.float32)[:, None]
    steady = values * (1 - factor / np.float32(SWING))
    steady -= level + down * y
    steady -= across * x
    for place in locate_bars(values.shape, planes[0], picture.parity, problem):
        steady[place] = values[place] - bars[place[0]]
    return [part + np.float32(MIDDLE) for part in ((steady.real, steady.imag) if len(planes) > 1 else (steady,))]
