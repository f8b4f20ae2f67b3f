"""How a whole file was scanned, judged from runs of frames sampled across it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby, tee
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan import cuts
from vidrestore.damage.scan.blends import has_blended_fields
from vidrestore.damage.scan.cadence import CADENCES, Cadence, Pattern
from vidrestore.damage.scan.detection import FrameTransition, find_cadence_costs, measure_steps
from vidrestore.damage.scan.film import fitting
from vidrestore.damage.scan.pictures import split_into_pictures
from vidrestore.frames import FieldOrder, Layout, Planes, wrap_frame
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem, Pulldown

Verdict = Literal["tff", "bff", "progressive", "telecine", "mixed", "unknown"]

TV_HEIGHTS = (480, 486, 488, 496, 512, 576, 608, 1080)
"""The heights in which interlaced television is stored."""

_MIN_CLEAR_LEAD = 5.0  # of a frame's best kind of cadence over the next, as a log-likelihood
_MIN_VERDICT_SHARE = 0.85  # of the frames that can tell
_MIN_CLEAR_SHARE = 0.25  # of all the sampled frames must tell, for a verdict of film or one against that flag
_MIN_ORDER_LEAD = 2.0  # of one field order over the other, as a log-likelihood for each frame
_CADENCE_REACH = 12  # frames on each side that bear on one frame's cadence
_FILM_BLOCK_FRAMES = 12  # that are searched for repeated film together
CLEAR_CADENCE_REACH = _CADENCE_REACH + cuts.REACH + 1
"""The frames on each side that a result of `follow_clear_cadences` depends on."""


@dataclass(frozen=True)
class Survey:
    """A file's scan as its pictures show it.

    `pulldown` says which kind a telecine is. `fallback` is what to assume where nothing moves. `shares` are the parts
    of the sampled frames with each kind of cadence, or with `unknown`. Fields are `blended` if a standards
    converter made them as mixes of two pictures.
    """

    scan: Verdict
    pulldown: Pulldown | None
    fallback: FieldOrder
    shares: dict[str, float]
    blended: bool = False

    def is_plain(self, flagged: FieldOrder | None) -> bool:
        """Return whether more samples are needless: most frames show one scan, none another, and it is safe to
        believe."""
        safe = self.scan in ("tff", "bff") or (self.scan == "progressive" and flagged not in ("tff", "bff"))
        return safe and self.shares.get(self.scan, 0) >= 0.5 and self.shares.keys() <= {self.scan, "unknown"}


def survey_scan(
    runs: Iterable[Sequence[Planes]],
    layout: Layout,
    flagged: FieldOrder | None,
    raster: bool = False,
    workers: Workers | None = None,
) -> Survey:
    """Judge a file from runs of consecutive frames without their edges. Weak evidence leaves the flag standing.

    With no flag, it is enough for interlace in pictures that have the rows of a television's `raster`.
    """

    def measure_run(run: Sequence[Planes]) -> list[FrameTransition]:
        return list(measure_steps((frame[0] for frame in run), layout, overlays=flagged != "progressive"))

    measured = list((workers or Workers(1)).map(measure_run, runs))
    shots = [shot for steps in measured for shot in _find_clear_cadences(steps)]
    counts = Counter(cadence.kind if cadence else "unknown" for shot in shots for cadence in shot)
    shares = {str(kind): frames / counts.total() for kind, frames in counts.most_common()}
    clear = [[cadence for cadence in shot if cadence] for shot in shots]
    scan, pulldown = _choose_verdict([kind for shot in clear for kind in _list_shot_patterns(shot)])
    needs_proof = scan == "telecine" or (scan == "progressive" and flagged in ("tff", "bff"))
    if needs_proof and 1 - shares.get("unknown", 0) < _MIN_CLEAR_SHARE:
        scan, pulldown = "unknown", None
    fallback = _choose_fallback([cadence for shot in clear for cadence in shot], scan) or flagged
    fallback = fallback or (_find_likelier_order(measured) if raster else "progressive")
    is_video = scan != "telecine" and fallback != "progressive"
    blended = is_video and has_blended_fields(measured, first=int(fallback == "bff"))
    return Survey(scan, pulldown, fallback, shares, blended)


def find_plain_order(runs: Iterable[Sequence[Planes]], layout: Layout) -> FieldOrder | None:
    """Return the field order, if every one of a few frames shows it with no help from a flag."""
    problem = Problem(layout, scan="auto")
    scans = {picture.scan for run in runs for picture in split_into_pictures(map(wrap_frame, run, count()), problem)}
    return "tff" if scans == {"tff"} else "bff" if scans == {"bff"} else None


def follow_clear_cadences(
    lumas: Iterable[NDArray[Any]], layout: Layout, frame_rate: float, first: int
) -> Iterator[tuple[bool, Pattern | None, float]]:
    """Yield three facts on each stored frame from number `first` on.

    They are whether it starts a shot; its kind of cadence, where the pictures leave no doubt; and the rate of the film
    that it and the frames around it repeat, or 0.
    """
    steps, same_steps = tee(measure_steps(lumas, layout))
    numbered = groupby(enumerate(same_steps, first), lambda item: item[0] // _FILM_BLOCK_FRAMES)
    blocks = ([step for _, step in block] for _, block in numbered)
    rates = (rate for block in blocks for rate in [_find_film_rate(block, frame_rate)] * len(block))
    for (is_cut, cadence), rate in zip(_judge_steps(steps), rates, strict=True):
        yield is_cut, cadence.kind if cadence else None, rate


def _find_film_rate(steps: Sequence[FrameTransition], frame_rate: float) -> float:
    """Return the rate of the film that some frames repeat, or 0."""
    runs = [[step.new for step in steps]]
    order: FieldOrder = "tff" if _measure_order_lead([steps]) >= 0 else "bff"
    if not fitting.has_uneven_changes(runs, order):
        return 0.0
    if fitting.has_whole_frames(runs, order):
        order = "progressive"
        if not fitting.has_uneven_changes(runs, order):
            return 0.0
    cadence = fitting.fit_cadence(runs, frame_rate, order, fitting.REPEATS_ONLY)
    return cadence.rate if cadence else 0.0


def _judge_steps(steps: Iterable[FrameTransition]) -> Iterator[tuple[bool, Cadence | None]]:
    for before, step, after in attach_neighbours(steps, _CADENCE_REACH):
        costs = find_cadence_costs([*before, step], after, None)
        best = CADENCES[int(np.argmin(costs))]
        rival = min(cost for cost, cadence in zip(costs, CADENCES, strict=True) if cadence.kind != best.kind)
        yield any(step.jumps), best if rival - costs.min() > _MIN_CLEAR_LEAD else None


def _find_clear_cadences(steps: Sequence[FrameTransition]) -> list[list[Cadence | None]]:
    """Return each frame's cadence, shot by shot, or None where the pictures alone leave its kind in doubt."""
    shots: list[list[Cadence | None]] = [[]]
    for is_cut, cadence in _judge_steps(steps):
        if is_cut:
            shots.append([])
        shots[-1].append(cadence)
    return shots


def _list_shot_patterns(shot: Sequence[Cadence]) -> list[Pattern]:
    """Return each frame's pattern, with 3:2 counted as video in a shot that is film only in part.

    Such a shot, as under a dissolve or a title made on video, needs every field kept.
    """
    film = sum(cadence.kind in ("tff", "bff") for cadence in shot) <= 1  # a break in the cadence can make one
    return [c.kind if film or c.kind != "3:2" else "bff" if c.first else "tff" for c in shot]


def _choose_verdict(kinds: Sequence[Pattern]) -> tuple[Verdict, Pulldown | None]:
    if not kinds:
        return "unknown", None
    counts = Counter(kinds)
    kind, most = counts.most_common(1)[0]
    if most >= _MIN_VERDICT_SHARE * len(kinds):
        return ("telecine", kind) if kind == "3:2" or kind == "2:2" else (kind, None)
    # Film on PAL slips in and out of step with the stored frames at its edits.
    if counts["2:2"] + counts["progressive"] >= _MIN_VERDICT_SHARE * len(kinds):
        return "telecine", "2:2"
    return "mixed", None


def _choose_fallback(cadences: Sequence[Cadence], scan: Verdict) -> FieldOrder | None:
    """Return the order to assume where nothing moves.

    Deinterlacing a still picture harms less than weaving a moving one, so in a mixed file the order stands.
    """
    if scan == "progressive":
        return scan
    firsts = [cadence.first for cadence in cadences if cadence.kind != "progressive"]
    if not firsts:
        return None
    return "bff" if 2 * sum(firsts) > len(firsts) else "tff"


def _find_likelier_order(runs: Sequence[Sequence[FrameTransition]]) -> FieldOrder:
    """Return the order that the frames fit much better than the other, though they may also be progressive."""
    lead = _measure_order_lead(runs)
    return "tff" if lead > _MIN_ORDER_LEAD else "bff" if lead < -_MIN_ORDER_LEAD else "progressive"


def _measure_order_lead(runs: Sequence[Sequence[FrameTransition]]) -> float:
    """Return by how much a frame fits top field first better than bottom field first, as a mean log-likelihood."""
    tff, bff = (next(index for index, c in enumerate(CADENCES) if c.kind == kind) for kind in ("tff", "bff"))
    leads = [step.costs[bff] - step.costs[tff] for steps in runs for step in steps if step.costs is not None]
    return float(sum(leads) / max(len(leads), 1))
