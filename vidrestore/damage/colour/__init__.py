"""Colour bleed: chroma that is smeared along the rows, and lies to the right of luma or below it.

Colour-under tape (VHS, Video8, U-matic) gives chroma a fraction of luma's bandwidth, and its filters delay it. A
deck also averages chroma with the line above, so colour sinks with each copy.

Luma is the reference. `measurement` regresses the chroma of `tiles` on luma under a grid of smears, and `detection`
decides whether the best one is damage. `softness` is a second test, for decks that leak sharp luma into chroma, and
`wide` measures smears that overflow a tile. `tracking` follows the smear along the file. `smear` turns it into a
kernel, which the engine undoes. `simulation` does the damage. Before all that, `false_colour` takes the blotches
out of black-and-white footage.

The public API takes grey or RGB arrays, which have no chroma planes to repair. So this example shows the model:
colour that is 4 pixels late has a kernel whose peak lies 2 samples of 4:2:2 chroma right of its centre.

>>> from vidrestore.damage.colour.smear import Smear, build_smear_kernel
>>> from vidrestore.frames import Layout
>>> (taps,) = build_smear_kernel(Smear(width=3, delay=4, drop=0), Layout(8, (1, 2)))
>>> int(taps.argmax()) - len(taps) // 2
2
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, compress

import numpy as np

from vidrestore.damage.colour import detection, false_colour, tracking
from vidrestore.damage.colour.measurement import SmearFit, pool_fits, score_steepnesses
from vidrestore.damage.colour.simulation import draw_chroma_noise, smear_chroma
from vidrestore.damage.colour.smear import Smear, build_smear_kernel
from vidrestore.damage.colour.wide import measure_wide_smear
from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_MAX_FITTED_PICTURES = 20  # about the most that are fitted


@dataclass(frozen=True)
class ColourFinding(Finding):
    """The file's usual smear, with the fields of `Smear`. It has none if a kernel was given, or none was found.

    `false_colour` is the sigma, in levels, of the blotches in samples that are black and white.
    """

    width: float | None = None
    delay: float | None = None
    drop: float | None = None
    steepness: float | None = None
    tail: float | None = None
    false_colour: float | None = None

    @property
    def smear(self) -> Smear | None:
        return None if self.width is None else Smear(*(getattr(self, name) for name in Smear._fields))


class ColourSmear(Kind[ColourFinding]):
    """Measure how far chroma is smeared and displaced, and give the engine the kernel to undo.

    The samples give the file's usual smear, and the stream checks it all along. A given kernel overrules both.
    """

    name = "colour"
    finding_type = ColourFinding
    severity_limits = (4, 8)  # pixels
    plain_words = ("Colour that bled over edges", "put back in its place")
    neighbours = tracking.REACH + false_colour.REACH

    def detect(self, samples: Samples, problem: Problem) -> ColourFinding:
        if problem.chroma_kernel is not None:
            return ColourFinding()
        runs, sigmas = [], []
        for run in samples.mend_runs():
            mended = list(false_colour.remove_false_colour(run, problem, Workers(1)))
            runs.append([picture for picture, _ in mended])
            sigmas += [sigma for _, sigma in mended if sigma]
        finding = self._detect_smear(runs, problem, samples.workers)
        return replace(finding, found=True, false_colour=round(float(np.median(sigmas)), 1)) if sigmas else finding

    def _detect_smear(self, runs: list[list[Picture]], problem: Problem, workers: Workers) -> ColourFinding:
        def fit_pictures(pictures: Iterable[Picture], near: Smear | None = None, *, leaky: bool = False) -> SmearFit:
            return pool_fits(list(workers.map(lambda p: tracking.fit_picture(p, problem, near, leaky=leaky), pictures)))

        def refine_smear(pictures: list[Picture], rough: Smear) -> Smear:
            smear = detection.find_best_smear(fit_pictures(pictures, rough))
            scores = (
                score_steepnesses(crop_to_picture(p.planes, problem), p.parity, problem.layout, smear) for p in pictures
            )
            return detection.choose_steepness(smear, np.concatenate(list(scores)))

        runs = [
            run[:: sum(map(len, runs)) // _MAX_FITTED_PICTURES | 1] for run in runs
        ]  # an odd step meets both fields
        fits = [fit_pictures(run) for run in runs]
        whole, parts = pool_fits(fits), [detection.detect_smear(one) for one in fits]
        pictures, leaky = list(chain(*runs)), False
        if rough := detection.detect_smear(whole):
            smear: Smear | None = refine_smear(pictures, rough)
        elif rough := next(filter(None, parts), None):  # only a part of the file has it
            pictures = list(chain(*compress(runs, parts)))
            smear = refine_smear(pictures, rough)
        else:
            leaky = detection.is_chroma_soft(whole)
            smear = detection.detect_smear_under_leak(fit_pictures(pictures, leaky=True)) if leaky else None
        # A codec drops faint colour detail, so under one a smear already reads too wide.
        if smear and smear.width >= detection.WIDE_SMEAR and not any(picture.quantiser for picture in pictures):
            smear = measure_wide_smear(pictures, problem, workers, leaky=leaky) or smear
        if not (used := smear or (detection.guess_smear(whole) if self.is_forced(problem) else None)):
            return ColourFinding(False)
        return ColourFinding(bool(smear), None, *used)

    def decide(self, finding: ColourFinding, problem: Problem) -> Problem:
        if not finding.smear:
            return problem
        return replace(problem, chroma_kernel=build_smear_kernel(finding.smear, problem.layout, problem.scale))

    def measure_amount(self, finding: ColourFinding) -> float | None:
        return max(finding.width or 0, abs(finding.delay or 0), finding.false_colour or 0)

    def describe(self, finding: ColourFinding, problem: Problem) -> list[Line]:
        found = [f"{_describe_smear(finding.smear)}; put it back along luma's edges"] if finding.smear else []
        if finding.false_colour:
            found.append(f"false blotches of {finding.false_colour:.1f} levels on black and white; take them out")
        return [Line("Colour", ". Also ".join(found))]

    def count_margin(self, problem: Problem) -> int:
        return tracking.REACH // 2 + 2 + problem.count_frames_for(false_colour.REACH)

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        usual = self.get_finding(problem).smear
        cleared = (
            self.note_repair(picture, false_colour=sigma, black_and_white=1) if sigma else picture
            for picture, sigma in false_colour.remove_false_colour(pictures, problem, workers)
        )
        for picture, tracked in tracking.track_smears(cleared, problem, usual, workers, forced=self.is_forced(problem)):
            smear = None if self.name in picture.repaired else tracked
            if smear != usual:
                kernel = None if smear is None else build_smear_kernel(smear, problem.layout, problem.scale)
                picture = replace(picture, kernels=(problem.get_kernel(0, picture), kernel, kernel))
            yield self.note_repair(picture, **smear._asdict()) if smear else picture

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        grey = totals.get("black_and_white", 0)
        done = [f"took false colour out of {grey:.0f} black-and-white pictures"] if grey else []
        if smeared := totals["pictures"] - grey:
            mean = Smear(*(totals[name] / smeared for name in Smear._fields))
            done.insert(0, f"{smeared:.0f} pictures, on average {_describe_smear(mean)}")
        return "; ".join(done)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
        smear = Smear(amount, 0.75 * amount, round(amount / 4))
        for picture in pictures:
            luma, *chroma = picture.planes
            if not layout.rgb:
                noise = (
                    np.float32(amount / 2) * draw_chroma_noise(p.shape, 1.5 * amount, layout, random) for p in chroma
                )
                chroma = [smear_chroma(plane, smear, layout) + more for plane, more in zip(chroma, noise, strict=True)]
            yield replace(picture, planes=(luma, *chroma))


def _describe_smear(smear: Smear) -> str:
    return (
        f"smeared by {smear.width:.1f} pixels, {abs(smear.delay):.1f} pixels {'early' if smear.delay < 0 else 'late'} "
        f"and {abs(smear.drop):.1f} rows {'high' if smear.drop < 0 else 'low'}"
    )
