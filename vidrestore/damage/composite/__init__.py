"""Dot crawl and rainbows: what a decoder leaves of colour in luma, and of luma's detail in colour."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vidrestore.damage.composite import fields
from vidrestore.damage.composite.simulation import Decoder, lock_at, through
from vidrestore.damage.composite.subcarrier import standards_for
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_FEWEST_FIELDS = 4


@dataclass(frozen=True)
class CompositeFinding(Finding):
    """The `standard` whose subcarrier shows, its frequency, and the `share` of the sampled fields that have it."""

    standard: str | None = None
    megahertz: float | None = None
    share: float | None = None


class Composite(Kind[CompositeFinding]):
    """Every field is tested for a subcarrier. One that has it is joined into its signal again, and decoded better."""

    name = "composite"
    finding_type = CompositeFinding
    neighbours = fields.REACH

    def detect(self, samples: Samples, problem: Problem) -> CompositeFinding:
        belief: fields.Belief = "forced" if self.is_forced(problem) else "expected"
        runs = samples.workers.map(
            lambda run: list(fields.locked(run, problem.layout, belief, Workers(1))), samples.mend_runs()
        )
        seen = [field for run in runs for field in run]
        names = Counter(field.lock.standard for field in seen if field.lock)
        if names.total() < min(_FEWEST_FIELDS, len(seen) / 2) or not names:
            return CompositeFinding(False)
        standard, share = names.most_common(1)[0][0], names.total() / len(seen)
        return CompositeFinding(True, standard=standard.name, megahertz=standard.megahertz, share=share)

    def describe(self, finding: CompositeFinding, problem: Problem) -> list[Line]:
        signs = f"dot crawl and rainbows of {finding.standard} ({finding.megahertz:.2f} MHz)"
        return [Line("Composite", f"{signs} in {finding.share:.0%} of the samples; decode those pictures again")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        locked = fields.locked(pictures, problem.layout, self._belief(problem), workers)
        for picture, figures in fields.decoded(locked, problem.layout, workers):
            yield self.note_repair(picture, **figures) if figures else picture

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        count = totals["pictures"]
        chroma, luma = (totals[name] / max(count, 1) for name in ("chroma", "luma"))
        return f"decoded {count:.0f} pictures again, which changed chroma by {chroma:.1f} levels and luma by {luma:.1f}"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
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
        return "expected" if self.get_finding(problem).found else "unexpected"
