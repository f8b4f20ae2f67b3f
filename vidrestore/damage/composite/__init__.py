"""Dot crawl and rainbows: what a composite decoder leaves of colour in luma, and of luma's detail in colour.

NTSC and PAL send colour on a subcarrier within luma's band, and a simple decoder cannot part the two cleanly. What it
leaves in luma is a copy of chroma on that carrier, which gives the carrier's phase away.

`subcarrier` has the standards and their spectra. `locking` finds a field's subcarrier, `rejoining` puts the composite
signal together again, and `separation` decodes it better, with a motion-compensated comb that a network steers.
`edges` mends the ends of the lines, and `fields` runs all this along a stream. `simulation` is an encoder and decoder.

The public functions take grey or RGB, which has no subcarrier, so this example works on one field's Y, U and V:

>>> import numpy as np
>>> from vidrestore.damage.composite.locking import find_lock
>>> from vidrestore.damage.composite.subcarrier import NTSC, PAL, Lock
>>> y, u, v = np.random.default_rng(0).uniform(-40, 40, (3, 64, 16)).repeat(8, axis=2).astype(np.float32)
>>> field = encode_and_decode(y, u, v, 1, Lock(NTSC), Decoder(leak=0.5))
>>> find_lock(tuple(np.uint8(plane + 128) for plane in field), Layout(), (NTSC, PAL)).standard.name
'NTSC'
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vidrestore.damage.composite import fields
from vidrestore.damage.composite.simulation import Decoder, compute_lock, encode_and_decode
from vidrestore.damage.composite.subcarrier import list_standards
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_MIN_LOCKED_FIELDS = 4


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
    severity_limits = (0.5, math.inf)  # of the samples
    plain_words = ("Crawling dots and rainbows", "taken out")
    neighbours = fields.REACH

    def detect(self, samples: Samples, problem: Problem) -> CompositeFinding:
        expectation: fields.Expectation = "forced" if self.is_forced(problem) else "expected"
        runs = samples.workers.map(
            lambda run: list(fields.lock_fields(run, problem.layout, expectation, Workers(1))), samples.mend_runs()
        )
        sampled = [field for run in runs for field in run]
        names = Counter(field.lock.standard for field in sampled if field.lock)
        if names.total() < min(_MIN_LOCKED_FIELDS, len(sampled) / 2) or not names:
            return CompositeFinding(False)
        standard, share = names.most_common(1)[0][0], names.total() / len(sampled)
        return CompositeFinding(True, standard=standard.name, megahertz=standard.megahertz, share=share)

    def measure_amount(self, finding: CompositeFinding) -> float | None:
        return finding.share

    def describe(self, finding: CompositeFinding, problem: Problem) -> list[Line]:
        signs = f"dot crawl and rainbows of {finding.standard} ({finding.megahertz:.2f} MHz)"
        return [Line("Composite", f"{signs} in {finding.share:.0%} of the samples; decode those pictures again")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        locked = fields.lock_fields(pictures, problem.layout, self._get_expectation(problem), workers)
        for picture, figures in fields.decode_fields(locked, problem.layout, workers):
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
            if fields.can_carry_subcarrier(planes, layout):
                standard = list_standards(len(planes[0]))[0]
                for time, parity in zip(picture.fields, fields.list_parities(picture), strict=True):
                    rows = tuple(get_field_rows(plane, parity) for plane in planes)
                    before, lock = fields.expand_chroma_rows(rows), compute_lock(standard, time, parity, start)
                    after = encode_and_decode(*before, layout.chroma_step[1], lock, Decoder(leak=amount))
                    for plane, new, old in zip(rows, after, before, strict=True):
                        plane += fields.resize_rows(new - old, len(plane))
            yield replace(picture, planes=planes)

    def _get_expectation(self, problem: Problem) -> fields.Expectation:
        if self.is_forced(problem):
            return "forced"
        return "expected" if self.get_finding(problem).found else "unexpected"
