"""Noise: measure it shot by shot, for the engine to remove.

A camera's sensor, film's grain and a tape's weak signal all add noise. A tape's is smeared along the rows, often
varies with brightness, and turns into sparkles where the FM signal nearly fails.

`measurement` reads it from the difference between a picture and the next, in the plainest `tiles`, after `matching`
has followed their motion. `repeats` adds the part that a deck's noise reducer holds still, and `profile` fits how it
varies over the picture. `tracking` gives each picture of a stream its figures, and fills `sparkles`. Where one of
a deck's `heads` is worn, each is measured apart, and the good fields mend the bad. `simulation` adds noise.

Nothing has to be given:

>>> import numpy as np
>>> import vidrestore
>>> noisy = np.random.default_rng(0).normal(128, 8, (4, 48, 64)).astype(np.uint8)
>>> bool(vidrestore.denoise(noisy, preset="fast").std() < noisy.std() / 3)
True
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace

import numpy as np

from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.noise import heads, measurement, tracking
from vidrestore.damage.noise.simulation import add_noise
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Noise, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_QUIET_RUN_RATIO = 8  # a run this much quieter than the noisiest is black or colour bars


@dataclass(frozen=True)
class NoiseFinding(Finding):
    """The fields of each plane's `Noise` in the typical sample. Where a deck's heads differ, luma's sigma in each."""

    planes: list[dict[str, float]] | None = None
    head_sigmas: list[float] | None = None


class SignalNoise(Kind[NoiseFinding]):
    """Measure each picture's noise, for the engine to remove.

    The samples serve only to tell the user: the stream measures the noise again, all along the file.
    """

    name = "noise"
    finding_type = NoiseFinding
    severity_limits = (3, 7)  # levels
    plain_words = ("Grain and speckle", "cleaned, with the fine detail kept")

    def detect(self, samples: Samples, problem: Problem) -> NoiseFinding:
        if not samples.thorough:
            return NoiseFinding()
        noise = _measure_typical_noise(samples.mend_runs(), problem, samples.workers)
        found, planes = any(plane.sigma > 0 for plane in noise), [asdict(plane) for plane in noise]
        return NoiseFinding(found, planes=planes, head_sigmas=_measure_heads(samples.mend_runs(), problem))

    def measure_amount(self, finding: NoiseFinding) -> float | None:
        return finding.planes[0]["sigma"] if finding.planes else None

    def describe(self, finding: NoiseFinding, problem: Problem) -> list[Line]:
        line = _describe_decision(problem, [Noise(**plane) for plane in finding.planes or ()])
        if finding.head_sigmas and problem.config.sigma == "auto":
            line += "; one head is bad ({:.1f} against {:.1f}), so mend its fields from the other's".format(
                *sorted(finding.head_sigmas, reverse=True)
            )
        return [Line("Noise", line)]

    def count_neighbours(self, problem: Problem) -> int:
        return tracking.count_reach(problem)

    def count_margin(self, problem: Problem) -> int:
        return tracking.count_margin(problem)

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return tracking.track_noise(pictures, problem, workers)

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        done = []
        if "sparkles" in totals:
            done.append(f"filled {totals['sparkles']:,.0f} pixels of sparkles in {totals['pictures']:,.0f} pictures")
        if count := totals.get("bad_fields"):
            bad, good = totals["bad_sigma"] / count, totals["good_sigma"] / count
            done.append(f"mended {count:,.0f} fields of a bad head (sigma {bad:.1f}) from the good one's ({good:.1f})")
        return "; ".join(done)

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        for number, picture in enumerate(pictures):
            random = np.random.default_rng([damage.seed, number])
            yield replace(
                picture, planes=tuple(add_noise(plane, layout.peak, damage, random) for plane in picture.planes)
            )


def describe_sigmas(sigmas: Sequence[float], layout: Layout) -> str:
    """Return the planes' sigmas as text, such as "Y 4.9, U 2.1, V 2.2"."""
    return ", ".join(f"{name} {sigma:.1f}" for name, sigma in zip(layout.plane_names, sigmas, strict=False))


def _describe_decision(problem: Problem, noise: Sequence[Noise]) -> str:
    config = problem.config
    if config.sigma != "auto":
        line = f"sigma {config.sigma:g}, as given"
    elif noise:
        sigmas = describe_sigmas([plane.sigma for plane in noise], problem.layout)
        line = f"sigma {sigmas} in samples, and followed along the file"
    else:
        line = "measured along the file"
    if config.chroma_sigma != "auto":
        line += f"; chroma's sigma {config.chroma_sigma:g}, as given"
    if config.strength < 1:
        line += f"; remove {config.strength:.0%} of it"
    return line


def _measure_typical_noise(runs: Sequence[Sequence[Picture]], problem: Problem, workers: Workers) -> tuple[Noise, ...]:
    """Return each plane's median noise over the runs.

    Black and colour bars, which have none, count only if all is so.
    """
    shots = ([replace(p, planes=crop_to_picture(p.planes, problem)) for p in _find_longest_shot(run)] for run in runs)
    planes = []
    for levels in zip(*workers.map(lambda shot: measurement.measure_noise(shot, problem.layout), shots), strict=True):
        ranked = sorted(levels, key=astuple)
        ranked = [level for level in ranked if level.sigma >= ranked[-1].sigma / _QUIET_RUN_RATIO]
        planes.append(ranked[(len(ranked) - 1) // 2])
    return tuple(planes)


def _measure_heads(runs: Sequence[Sequence[Picture]], problem: Problem) -> list[float] | None:
    """Return luma's sigma in the top and the bottom fields of the first run in which one is far noisier."""
    for shot in map(_find_longest_shot, runs):
        if len(shot) > 3 and heads.are_heads_unlike(shot[0], shot[1], problem.layout):
            first, second = (measurement.measure_noise(shot[start:], problem.layout)[0] for start in (0, 1))
            if heads.is_far_noisier(first, second) or heads.is_far_noisier(second, first):
                return [round(noise.sigma, 2) for noise in ((second, first) if shot[0].parity else (first, second))]
    return None


def _find_longest_shot(pictures: Iterable[Picture]) -> list[Picture]:
    """Return the longest stretch without a cut."""
    shots: list[list[Picture]] = [[]]
    for picture in pictures:
        if picture.cut:
            shots.append([])
        shots[-1].append(picture)
    return max(shots, key=len)
