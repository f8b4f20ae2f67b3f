"""Colour that is smeared, late or low: measured against luma, and left as a kernel for the engine to undo."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from vidrestore.damage.colour import tracking, verdict
from vidrestore.damage.colour.measurement import Fit, pooled, steepness_scores
from vidrestore.damage.colour.simulation import smeared, streaks
from vidrestore.damage.colour.smear import Smear, kernel_for
from vidrestore.damage.colour.wide import measure_wide_smear
from vidrestore.damage.edges.finding import picture_area
from vidrestore.damage.kind import Finding, Samples
from vidrestore.damage.repair import Measurement, Repair
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_PICTURES = 20  # about the most that are fitted


class Colour(Repair):
    """The samples give the file's usual smear, and the stream checks it all along. A given kernel overrules both."""

    name = "colour"
    neighbours = tracking.REACH

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        if problem.chroma_kernel is not None:
            line = "Colour: undo the given kernel, of {}x{} taps".format(*problem.chroma_kernel.shape)
            return Finding(problem, {"found": None}, (line,))
        finding = super().measure(samples, problem)
        if not (usual := _usual(finding.problem)):
            return finding
        kernel = kernel_for(usual, problem.layout, problem.scale)
        return replace(finding, problem=replace(finding.problem, chroma_kernel=kernel))

    def look(self, samples: Samples, problem: Problem) -> Measurement:
        def fit(pictures: Iterable[Picture], near: Smear | None = None, *, leaky: bool = False) -> Fit:
            return pooled(list(samples.workers.map(lambda p: tracking.fit_of(p, problem, near, leaky=leaky), pictures)))

        def refined(pictures: list[Picture], rough: Smear) -> Smear:
            smear = verdict.best(fit(pictures, rough))
            scores = (
                steepness_scores(picture_area(p.planes, problem), p.parity, problem.layout, smear) for p in pictures
            )
            return verdict.shaped(smear, np.concatenate(list(scores)))

        runs = samples.mended()
        runs = [run[:: sum(map(len, runs)) // _PICTURES | 1] for run in runs]  # an odd step meets both fields
        fits = [fit(run) for run in runs]
        whole, parts = pooled(fits), [verdict.found(one) for one in fits]
        pictures, leaky = list(chain(*runs)), False
        if rough := verdict.found(whole):
            smear: Smear | None = refined(pictures, rough)
        elif rough := next(filter(None, parts), None):  # only a part of the file has it
            pictures = list(chain(*compress(runs, parts)))
            smear = refined(pictures, rough)
        else:
            leaky = verdict.is_blunt(whole)
            smear = verdict.found_under_leak(fit(pictures, leaky=True)) if leaky else None
        # A codec drops faint colour detail, so under one a smear already reads too wide.
        if smear and smear.width >= verdict.WIDE and not any(picture.quantiser for picture in pictures):
            smear = measure_wide_smear(pictures, problem, samples.workers, leaky=leaky) or smear
        if not (used := smear or (verdict.vouched(whole) if self.is_forced(problem) else None)):
            return Measurement(False, "")
        return Measurement(bool(smear), f"{_in_words(used)}; put it back along luma's edges", used._asdict())

    def margin(self, problem: Problem) -> int:
        return self.reach(problem) and tracking.REACH // 2 + 2

    def mend(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        usual = _usual(problem)
        for picture, smear in tracking.with_smears(pictures, problem, usual, workers, forced=self.is_forced(problem)):
            if smear != usual:
                kernel = None if smear is None else kernel_for(smear, problem.layout, problem.scale)
                picture = replace(picture, kernels=(problem.kernel_of(0, picture), kernel, kernel))
            yield self.noted(picture, **smear._asdict()) if smear else picture

    def summary(self, totals: Mapping[str, float], minutes: float) -> str:
        mean = Smear(*(totals[name] / totals["pictures"] for name in Smear._fields))
        return f"{totals['pictures']:.0f} pictures, on average {_in_words(mean)}"

    def spoil(
        self, pictures: Iterator[Picture], layout: Layout, amount: float, random: np.random.Generator
    ) -> Iterator[Picture]:
        smear = Smear(amount, 0.75 * amount, round(amount / 4))
        for picture in pictures:
            luma, *chroma = picture.planes
            if not layout.rgb:
                noise = (np.float32(amount / 2) * streaks(p.shape, 1.5 * amount, layout, random) for p in chroma)
                chroma = [smeared(plane, smear, layout) + more for plane, more in zip(chroma, noise, strict=True)]
            yield replace(picture, planes=(luma, *chroma))


def _usual(problem: Problem) -> Smear | None:
    facts = problem.repairs.get(Colour.name, {})
    return Smear(*(facts[name] for name in Smear._fields)) if "width" in facts else None


def _in_words(smear: Smear) -> str:
    return (
        f"smeared by {smear.width:.1f} pixels, {abs(smear.delay):.1f} pixels {'early' if smear.delay < 0 else 'late'} "
        f"and {abs(smear.drop):.1f} rows {'high' if smear.drop < 0 else 'low'}"
    )
