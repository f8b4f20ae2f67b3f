"""Compression artefacts: blocks and mosquito noise.

A codec rounds each block's DCT coefficients to multiples of a quantiser step. A coarse step leaves jumps between the
blocks, and ripples around edges.

`measurement` takes the step from the stream if that states it, or else from the coefficients, or else from the jumps
on the grid of blocks. This stage only marks each frame with it. `error` then adds the codec's error to the measured
noise, and the engine removes both. `simulation` runs a real encoder.

The jumps between blocks shrink:

>>> import numpy as np
>>> import vidrestore
>>> blocks = np.random.default_rng(0).integers(124, 132, (1, 8, 12), np.uint8).repeat(8, 1).repeat(8, 2)
>>> repair = {"compression": "on"}
>>> smooth = vidrestore.restore(blocks, repair=repair, field_order="progressive", kernel="none", preset="fast")
>>> bool(np.square(np.diff(smooth.astype(int))).sum() < np.square(np.diff(blocks.astype(int))).sum())
True
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, tee
from statistics import median
from typing import NamedTuple

from vidrestore.damage.compression import measurement, simulation
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture, Planes, wrap_frame
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

MIN_REPAIRED_STEP = 7.0
"""A finer step, in levels, leaves less error than smoothing it would cost."""
_POOLING_REACH = 7  # frames on each side: enough to hold one of a DVD's key frames
_MIN_BLOCKINESS_TO_SEARCH = 1.1  # from which the DCT coefficients are searched for a step
_MIN_LOSSY_BLOCKINESS = 1.6  # from which a step is guessed, under a codec that is known to make blocks
_MIN_BLOCKINESS = 3.0  # the same, under any other
_STEP_FOR_BLOCKINESS = 4.0
_COARSEST_GUESS = 30.0  # levels
_LOSSY_CODECS = ("dvvideo", "mjpeg", "mjpegb", "mpeg1video", "mpeg2video", "mpeg4", "theora", "vc1")


class _StepEvidence(NamedTuple):
    """A frame's step as its stream states it, as its coefficients show it, and as its blocks suggest it."""

    frame: Picture
    stated: float | None
    hidden: float
    guessed: float


@dataclass(frozen=True)
class CompressionFinding(Finding):
    """The median quantiser `step` in levels, and the `share` of the samples that are coded coarsely."""

    step: float | None = None
    share: float | None = None


class CompressionArtefacts(Kind[CompressionFinding]):
    """Mark each frame with its quantiser step. It comes before the scan, so its pictures are stored frames."""

    name = "compression"
    finding_type = CompressionFinding
    severity_limits = (12, 24)  # levels
    plain_words = ("Blocks from digital compression", "smoothed away")

    def detect(self, samples: Samples, problem: Problem) -> CompressionFinding:
        runs = (map(wrap_frame, run.frames, range(len(run.frames))) for run in samples.read_runs())
        steps = [frame.quantiser for run in runs for frame in self.repair(run, problem, samples.workers)]
        coarse = [step for step in steps if step]
        step, share = round(median(coarse or [0]), 1), len(coarse) / max(len(steps), 1)
        return CompressionFinding(bool(coarse), step=step, share=round(share, 2))

    def measure_amount(self, finding: CompressionFinding) -> float | None:
        return finding.step

    def describe(self, finding: CompressionFinding, problem: Problem) -> list[Line]:
        amount = f"coded in steps of about {finding.step:.0f} levels in {finding.share:.0%} of the samples"
        return [Line("Compression", f"{amount}; remove blocks and mosquitoes")]

    def count_margin(self, problem: Problem) -> int:
        return _POOLING_REACH

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        forced = self.is_forced(problem)
        for before, own, after in attach_neighbours(
            (_gather_evidence(frame, problem.layout) for frame in pictures), _POOLING_REACH
        ):
            step = _estimate_step(own, [*before, own, *after])
            if step < MIN_REPAIRED_STEP and not forced:
                yield own.frame
            else:
                step = max(step, MIN_REPAIRED_STEP)
                yield self.note_repair(replace(own.frame, quantiser=step), step=step)

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        mean = totals["step"] / totals["pictures"]
        return (
            f"{totals['pictures']:,.0f} pictures, coded in steps of {mean:.0f} levels, at worst {totals['worst']:.0f}"
        )

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, _ = damage.draw_on(self.name)
        if (first := next(pictures, None)) is None:
            return
        pictures, ahead = tee(chain([first], pictures))
        options = simulation.make_mpeg2_options(amount, interlaced=first.parity is not None)
        coded = simulation.encode_and_decode((picture.planes for picture in ahead), layout, "mpeg2video", options)
        for picture, (planes, _) in zip(pictures, coded, strict=True):
            yield replace(picture, planes=planes)


def _gather_evidence(frame: Picture, layout: Layout) -> _StepEvidence:
    stored: Planes = frame.sources[0].frame
    coding = getattr(stored, "coding", None)
    if coding and (stated := measurement.read_stated_step(coding)) is not None:
        return _StepEvidence(frame, stated, 0, 0)
    blockiness, left = measurement.measure_blockiness(stored[0], layout)
    hidden = measurement.measure_dct_step(stored[0], layout, left) if blockiness > _MIN_BLOCKINESS_TO_SEARCH else 0
    shows = blockiness > (_MIN_LOSSY_BLOCKINESS if coding and coding.codec in _LOSSY_CODECS else _MIN_BLOCKINESS)
    guessed = min(_STEP_FOR_BLOCKINESS * blockiness, _COARSEST_GUESS) if shows else 0.0
    return _StepEvidence(frame, None, hidden, guessed)


def _estimate_step(own: _StepEvidence, around: list[_StepEvidence]) -> float:
    """Return a frame's quantiser step, in 8-bit levels.

    A frame is predicted from those around it and inherits their error, so their steps count as much as its own.
    """
    for steps in ([c.stated for c in around if c.stated is not None], [c.hidden for c in around if c.hidden]):
        if steps:
            return float(((own.stated or own.hidden or median(steps)) * median(steps)) ** 0.5)
    return median(evidence.guessed for evidence in around)
