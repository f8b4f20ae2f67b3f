"""What a whole file holds, judged from runs of frames sampled across it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from vidrestore.analysis import noise
from vidrestore.analysis.borders import Bars, find_bars, find_guard_rows, inside
from vidrestore.analysis.cadence import CADENCES, Cadence, Kind
from vidrestore.analysis.scan import cadence_costs, measure_steps
from vidrestore.frames import Layout, Noise, Picture, Planes
from vidrestore.parallel.windows import with_neighbours
from vidrestore.tasks.pictures import to_pictures
from vidrestore.tasks.problem import Problem

SAMPLES = 12
SAMPLE_FRAMES = 12

Order = Literal["tff", "bff", "progressive"]
Verdict = Literal["tff", "bff", "progressive", "telecine", "mixed", "unknown"]

_CLEAR_LEAD = 5.0  # of a frame's best kind of cadence over the next, as a log-likelihood
_NEARLY_ALL = 0.85  # of the frames that can tell
_BORDER_FRAMES = 3  # of each run
_NOISE_PICTURES = 4  # of each run


@dataclass(frozen=True)
class Survey:
    """A file's scan as its pictures show it, its noise for each plane, and the edges that hold no picture.

    `pulldown` says which kind a telecine is. `fallback` is what to assume where nothing moves. `shares` are the parts
    of the sampled frames with each kind of cadence, or with `unknown`.
    """

    scan: Verdict
    pulldown: Literal["3:2", "2:2"] | None
    fallback: Order
    shares: dict[str, float]
    noise: tuple[Noise, ...]
    bars: Bars
    guard_rows: tuple[int, int]


def survey(samples: Iterable[Sequence[Planes]], layout: Layout, flagged: Order | None) -> Survey:
    """Judge a file from runs of consecutive stored frames. The flag counts only towards `fallback`."""
    runs = [run for run in samples if len(run)]
    guards = guard_rows(runs, layout)
    bars = find_bars([frame[0] for frame in _some_frames(runs)], layout, guards)
    edges = (max(bars[0], guards[0]), max(bars[1], guards[1]), bars[2], bars[3])
    runs = [[inside(frame, edges, layout) for frame in run] for run in runs]

    shots = [shot for run in runs for shot in _clear_cadences(run, layout)]
    counts = Counter(cadence.kind if cadence else "unknown" for shot in shots for cadence in shot)
    shares = {str(kind): count / counts.total() for kind, count in counts.most_common()}
    clear = [[cadence for cadence in shot if cadence] for shot in shots]
    scan, pulldown = _verdict([kind for shot in clear for kind in _kinds(shot)])
    fallback = _fallback([cadence for shot in clear for cadence in shot], scan) or flagged or "progressive"
    return Survey(scan, pulldown, fallback, shares, _noise(runs, layout, fallback), bars, guards)


def guard_rows(samples: Iterable[Sequence[Planes]], layout: Layout) -> tuple[int, int]:
    """The rows of data at the top and of head switching at the bottom, without the rest of the survey."""
    return find_guard_rows([frame[0] for frame in _some_frames(samples)], layout)


def _some_frames(runs: Iterable[Sequence[Planes]]) -> list[Planes]:
    return [frame for run in runs for frame in run[:: max(len(run) // _BORDER_FRAMES, 1)]]


def _clear_cadences(run: Sequence[Planes], layout: Layout) -> list[list[Cadence | None]]:
    """For each shot, each frame's cadence, where the pictures alone leave no doubt of its kind."""
    shots: list[list[Cadence | None]] = [[]]
    for before, step, after in with_neighbours(measure_steps((frame[0] for frame in run), layout), SAMPLE_FRAMES):
        costs = cadence_costs([*before, step], after, None)
        best = CADENCES[int(np.argmin(costs))]
        rival = min(cost for cost, cadence in zip(costs, CADENCES, strict=True) if cadence.kind != best.kind)
        if any(step.jumps):
            shots.append([])
        shots[-1].append(best if rival - costs.min() > _CLEAR_LEAD else None)
    return shots


def _kinds(shot: Sequence[Cadence]) -> list[Kind]:
    """A shot that is film only in part, as under a dissolve or a title made on video, needs every field kept."""
    film = sum(cadence.kind in ("tff", "bff") for cadence in shot) <= 1  # a break in the cadence can make one
    return [c.kind if film or c.kind != "3:2" else "bff" if c.first else "tff" for c in shot]


def _verdict(kinds: Sequence[Kind]) -> tuple[Verdict, Literal["3:2", "2:2"] | None]:
    if not kinds:
        return "unknown", None
    counts = Counter(kinds)
    kind, count = counts.most_common(1)[0]
    if count >= _NEARLY_ALL * len(kinds):
        return ("telecine", kind) if kind == "3:2" or kind == "2:2" else (kind, None)
    # Film on PAL slips in and out of step with the stored frames at its edits.
    if counts["2:2"] + counts["progressive"] >= _NEARLY_ALL * len(kinds):
        return "telecine", "2:2"
    return "mixed", None


def _fallback(cadences: Sequence[Cadence], scan: Verdict) -> Order | None:
    """Deinterlacing a still picture harms less than weaving a moving one, so in a mixed file the order stands."""
    if scan == "progressive":
        return scan
    firsts = [cadence.first for cadence in cadences if cadence.kind != "progressive"]
    if not firsts:
        return None
    return "bff" if 2 * sum(firsts) > len(firsts) else "tff"


def _noise(runs: Sequence[Sequence[Planes]], layout: Layout, fallback: Order) -> tuple[Noise, ...]:
    """For each plane, the run of middle noise. Black and colour bars, which have none, count only if all is so."""
    problem = Problem(layout, scan="auto", flagged=fallback)
    measured = [noise.measure(_one_shot(to_pictures(run, problem))[:_NOISE_PICTURES], layout) for run in runs]
    planes = []
    for levels in zip(*measured, strict=True):
        ranked = sorted(levels, key=astuple)
        ranked = [level for level in ranked if level.sigma >= ranked[-1].sigma / 8]
        planes.append(ranked[(len(ranked) - 1) // 2])
    return tuple(planes)


def _one_shot(pictures: Iterable[Picture]) -> list[Picture]:
    """The longest stretch without a cut."""
    shots: list[list[Picture]] = [[]]
    for picture in pictures:
        if picture.cut:
            shots.append([])
        shots[-1].append(picture)
    return max(shots, key=len)
