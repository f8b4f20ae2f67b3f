"""Blur, ghosts and halos: find the kernel, or take the given one, for the engine to undo.

A lens that is out of focus or shakes spreads light in all directions. A tape deck narrows luma's bandwidth along the
rows and then sharpens it, which draws halos. A reflection in an aerial's path or in a cable adds a ghost: a faint
copy of the picture, to one side.

`blind` estimates the kernel from the samples. `recordings` tells several decks apart on one tape, and `assigning`
marks each picture with its deck, whose inverse runs after the engine. An enlargement (`scale`) is part of the same
model: the kernel then lies on the output's grid.

Undoing a blur makes an edge steeper again:

>>> import numpy as np
>>> import vidrestore
>>> edge = np.tile(np.interp(np.arange(64), [30, 35], [60, 180]), (1, 48, 1)).astype(np.uint8)
>>> sharper = vidrestore.deconvolve(edge, np.ones((1, 5)) / 5, sigma=1, preset="fast")
>>> bool(np.diff(sharper[0, 24].astype(int)).max() > np.diff(edge[0, 24]).max())
True
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vidrestore.config.kernels import as_taps, check_size, read_kernel, spread_taps
from vidrestore.config.schema import Config, is_auto
from vidrestore.config.values import prefix_errors
from vidrestore.damage.blur.assigning import assign_deck
from vidrestore.damage.blur.deck_readings import take_deck_reading
from vidrestore.damage.edges.mattes import hide_mattes, would_ring
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import Floats, Layout, Picture, Planes
from vidrestore.operators.blur import blur
from vidrestore.operators.deck import read_deck, write_deck
from vidrestore.operators.sampling import decimate
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

if TYPE_CHECKING:
    from vidrestore.damage.blur.blind import KernelEstimate
    from vidrestore.damage.blur.recordings import Recording

__all__ = ["Blur", "take_deck_reading"]

MIN_CONFIDENCE = 0.5
"""The confidence from which `restore` undoes a blur that nobody asked it to look for."""
_GAIN_GRID = 512
_RECORDING_REACH = 16  # the pictures on each side that decide which recording a picture belongs to


@dataclass(frozen=True)
class BlurFinding(Finding):
    """The estimate: a `description`, a `confidence` from 0 to 1, the kernel's `taps`, and a `deck`'s inverse.

    `objection` says why it is better left. `recordings` are set where the samples show several decks. `given` names a
    kernel that the user chose.
    """

    description: str | None = None
    confidence: float | None = None
    taps: Any = None
    recordings: "list[Recording] | None" = None
    deck: Any = None
    objection: str = ""
    given: str = "the given kernel"
    shape: tuple[int, int] = (0, 0)

    def to_json(self) -> dict[str, Any]:
        public = ("found", "description", "confidence", "taps", "recordings")
        return {name: value for name, value in super().to_json().items() if name in public}


class Blur(Kind[BlurFinding]):
    """Find the blur's kernel, and hand it to the engine or to the finishing step to undo.

    A kernel that is unset is estimated, and undone if the estimate is confident; `auto` undoes any that is found.
    """

    name = "blur"
    finding_type = BlurFinding
    severity_limits = (0.15, 0.4)
    plain_words = ("Blur, halos or ghosts around edges", "undone")

    def detect(self, samples: Samples, problem: Problem) -> BlurFinding:
        config = problem.config
        if config.kernel is not None and not is_auto(config.kernel):
            if isinstance(config.kernel, str):
                return BlurFinding(given=config.kernel, shape=samples.shape)
            if config.deck:
                read_deck(config.deck)  # refuses one that is damaged, before any work
            return BlurFinding(deck=config.deck, shape=samples.shape)
        estimate = _estimate_blur(samples, problem)
        is_deck = estimate.deck or not estimate.blurred
        if is_deck and (recordings := _find_recordings(samples, problem)):
            commonest = next(each for each in recordings if each["taps"])
            facts = {key: commonest[key] for key in ("description", "confidence", "taps")}
            return BlurFinding(True, recordings=recordings, **facts)
        return BlurFinding(
            estimate.blurred,
            description=estimate.description,
            confidence=round(estimate.confidence, 3),
            taps=as_taps(estimate.kernel),
            deck=write_deck(estimate.deck) if estimate.deck else None,
            objection="" if is_auto(config.kernel) else _find_reason_to_leave_blur(estimate, samples, problem),
            shape=samples.shape,
        )

    def decide(self, finding: BlurFinding, problem: Problem) -> Problem:
        config = problem.config
        if finding.recordings:  # no one kernel repeats this run, so the config keeps its own unresolved
            return replace(problem, kernel=read_kernel(finding.taps), recordings=tuple(finding.recordings))
        if finding.found and not finding.objection:
            on_output_grid = spread_taps(np.array(finding.taps, np.float32), config.scale)
            problem = replace(problem, kernel=read_kernel(on_output_grid))
        deck = None if finding.objection or _needs_one_kernel(config) else finding.deck
        kernel = "none" if problem.kernel is None else as_taps(problem.kernel)
        return replace(problem, config=replace(config, kernel=kernel, deck=deck))

    def measure_amount(self, finding: BlurFinding) -> float | None:
        """Return how far the gain along the rows strays from 1, in root mean square, up to a quarter cycle a pixel."""
        gains = abs(np.fft.rfft(np.sum(finding.taps, axis=0), _GAIN_GRID))[: _GAIN_GRID // 4]
        return float(np.sqrt(np.mean(np.square(gains - 1))))

    def is_undone(self, finding: BlurFinding, problem: Problem) -> bool:
        return bool(finding.found) and problem.kernel is not None

    def describe(self, finding: BlurFinding, problem: Problem) -> list[Line]:
        lines = [Line("Blur", _describe_decision(finding, problem))]
        if isinstance(problem.config.chroma_kernel, tuple) and problem.chroma_kernel is not None:
            lines.insert(0, Line("Colour", "undo the given kernel, of {}x{} taps".format(*problem.chroma_kernel.shape)))
        if problem.scale > 1:
            lines.append(Line("Size", f"{finding.shape[1] * problem.scale}x{finding.shape[0] * problem.scale}"))
        return lines

    def count_neighbours(self, problem: Problem) -> int:
        return _RECORDING_REACH if problem.recordings else 0

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        if problem.recordings:
            from vidrestore.damage.blur.recordings import assign_decks

            pictures = assign_decks(pictures, problem, _RECORDING_REACH, workers)
        elif problem.config.deck:
            deck = read_deck(problem.config.deck)
            pictures = (assign_deck(picture, deck, problem) for picture in pictures)
        return (hide_mattes(picture, problem) for picture in pictures)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        return (
            replace(picture, planes=tuple(_blur_and_downscale(picture.planes, layout, damage))) for picture in pictures
        )


def _estimate_blur(samples: Samples, problem: Problem) -> "KernelEstimate":
    from vidrestore.damage.blur import blind  # it loads SciPy, which a job with a given kernel does without

    config = problem.config
    size = None if config.kernel_size == "auto" else config.kernel_size
    if size:
        with prefix_errors("kernel_size"):
            check_size(size, samples.shape)
    return blind.estimate_kernel(samples.mend_runs(), problem.layout, config, size, samples.workers.count)


def _find_reason_to_leave_blur(estimate: "KernelEstimate", samples: Samples, problem: Problem) -> str:
    """Return why a blur that nobody asked about is better left, or "" if it should be undone."""
    if estimate.confidence < MIN_CONFIDENCE:
        return "too unsure to undo"
    lumas = [run[0].planes[0] for run in samples.mend_runs() if run]
    if estimate.blurred and len(estimate.kernel) > 1 and would_ring(lumas, estimate.kernel, problem):
        return "left, since the frame's sharp edges would ring"
    return ""


def _needs_one_kernel(config: Config) -> bool:
    """Say whether the settings ask for one linear kernel: a kernel's size, a finer grid or a paper's prior."""
    return config.kernel_size != "auto" or config.scale > 1 or config.prior != "learned"


def _find_recordings(samples: Samples, problem: Problem) -> "list[Recording]":
    from vidrestore.damage.blur.recordings import find_recordings

    return [] if _needs_one_kernel(problem.config) else find_recordings(samples.mend_runs(), problem.layout)


def _describe_decision(finding: BlurFinding, problem: Problem) -> str:
    if finding.recordings:
        kinds = "; ".join(each["description"] for each in finding.recordings)
        return f"{len(finding.recordings)} recordings ({kinds}); undo each one's own"
    if finding.found:
        verdict = f"{finding.objection}, unless with --kernel auto" if finding.objection else "undo it"
        return f"{finding.description} (confidence {finding.confidence:.0%}); {verdict}"
    if finding.description:
        return finding.description.replace("no blur:", "none found;", 1)
    if problem.kernel is None:
        return "none to undo"
    return "undo {}, of {}x{} taps".format(finding.given, *problem.kernel.shape)


def _blur_and_downscale(planes: Planes, layout: Layout, damage: Damage) -> Iterator[Floats]:
    size = [side // damage.scale for side in planes[0].shape]
    for index, plane in enumerate(planes):
        if damage.kernel is not None and (index == 0 or layout.rgb):
            plane = blur(plane, damage.kernel)
        if damage.scale > 1:
            rows, columns = (math.ceil(side / step) for side, step in zip(size, layout.step(index), strict=True))
            padded = np.pad(plane, (0, damage.scale), mode="edge")
            plane = decimate(padded[: rows * damage.scale, : columns * damage.scale].copy(), damage.scale)
        yield plane
