"""Dot crawl and rainbows: what a decoder leaves of colour in luma, and of luma's detail in colour."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from vidrestore.damage.composite import fields
from vidrestore.damage.composite.simulation import Decoder, lock_at, through
from vidrestore.damage.composite.subcarrier import standards_for
from vidrestore.damage.kind import Samples
from vidrestore.damage.repair import Measurement, Repair
from vidrestore.frames import Layout, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_FEWEST_FIELDS = 4


class Composite(Repair):
    """Every field is tested for a subcarrier. One that has it is joined into its signal again, and decoded better."""

    name = "composite"
    neighbours = fields.REACH

    def look(self, samples: Samples, problem: Problem) -> Measurement:
        belief: fields.Belief = "forced" if self.is_forced(problem) else "expected"
        runs = samples.workers.map(
            lambda run: list(fields.locked(run, problem.layout, belief, Workers(1))), samples.mended()
        )
        seen = [field for run in runs for field in run]
        names = Counter(field.lock.standard for field in seen if field.lock)
        if names.total() < min(_FEWEST_FIELDS, len(seen) / 2) or not names:
            return Measurement(False, "")
        standard, share = names.most_common(1)[0][0], names.total() / len(seen)
        words = (
            f"dot crawl and rainbows of {standard.name} ({standard.megahertz:.2f} MHz) in {share:.0%} of the samples; "
            "decode those pictures again"
        )
        return Measurement(True, words, {"standard": standard.name, "megahertz": standard.megahertz, "share": share})

    def mend(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        locked = fields.locked(pictures, problem.layout, self._belief(problem), workers)
        for picture, figures in fields.decoded(locked, problem.layout, workers):
            yield self.noted(picture, **figures) if figures else picture

    def summary(self, totals: Mapping[str, float], minutes: float) -> str:
        count = totals["pictures"]
        chroma, luma = (totals[name] / max(count, 1) for name in ("chroma", "luma"))
        return f"decoded {count:.0f} pictures again, which changed chroma by {chroma:.1f} levels and luma by {luma:.1f}"

    def spoil(
        self, pictures: Iterator[Picture], layout: Layout, amount: float, random: np.random.Generator
    ) -> Iterator[Picture]:
        start = random.uniform(0, 2 * np.pi)
        for picture in pictures:
            planes = tuple(plane.copy() for plane in picture.planes)
            if fields.can_carry(planes, layout):
                standard = standards_for(len(planes[0]))[0]
                for time, parity in zip(picture.fields, fields.parities(picture), strict=True):
                    rows = tuple(get_field_rows(plane, parity) for plane in planes)
                    before, lock = fields.by_lines(rows), lock_at(standard, time, parity, start)
                    after = through(*before, layout.chroma_step[1], lock, Decoder(leak=amount))
                    for plane, new, old in zip(rows, after, before, strict=True):
                        plane += fields.resized(new - old, len(plane))
            yield replace(picture, planes=planes)

    def _belief(self, problem: Problem) -> fields.Belief:
        if self.is_forced(problem):
            return "forced"
        return "expected" if problem.repairs.get(self.name, {}).get("found") else "unexpected"
