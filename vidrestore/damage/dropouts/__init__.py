"""Dropouts on tape and dirt on film: small areas of one picture that its neighbours contradict."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from vidrestore.damage.dropouts import lost, screening, simulation, specks, stills
from vidrestore.damage.dropouts.finding import Patch, Spots, find
from vidrestore.damage.dropouts.prediction import Search, Subject
from vidrestore.damage.dropouts.tracks import find_rain, flying
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Mask, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot

_NEAR = 2  # pictures on each side that each of the three steps reads
_WORN = 3  # sure spots among those pictures, from which on the likely ones are mended too
_SCRATCH_FLATNESS = 20.0  # width over height: so flat a streak is damage even where it keeps coming back
_MAX_STREAK_UNREST = 1.0  # what stands out around a shorter one, over the streak itself
_MIN_IMPLAUSIBLE_RATE = 1000  # spots a minute: fewer can do little harm
_MIN_IMPLAUSIBLE_COUNT = 8  # spots in the samples: fewer do not show their kind
_MAX_DOUBTFUL_SHARE = 0.6  # of the sure spots in the samples
_MAX_REFUSED_SHARE = 0.7  # of those in one picture
_MIN_REFUSED_SPOTS = 3
_SMALLEST = 16  # rows and columns
_STANDARD_PIXELS = 720 * 480
_FINE = Search(200_000, stride=4, polishes=2, least_shrink=1)
_SEARCHES = {"fast": (Search(20_000), Search()), "balanced": (Search(), _FINE), "best": (_FINE, _FINE)}
"""On fields, and on frames, which lie twice as far apart."""


@dataclass(frozen=True)
class _Step:
    """A picture on its way through the steps. Only a picture that was looked at closely has `spots`."""

    subject: Subject
    coarse: screening.Coarse
    suspect: bool = True
    spots: Spots | None = None


@dataclass(frozen=True)
class DropoutFinding(Finding):
    """The `count` of spots that were filled in the samples, and how many that makes `per_minute`."""

    per_minute: int | None = None
    count: int | None = None


class Dropouts(Kind[DropoutFinding]):
    """Three steps: a quick screen, a close look at the pictures near a suspect, and a decision on each spot."""

    name = "dropouts"
    finding_type = DropoutFinding
    neighbours = lost.REACH + 3 * _NEAR

    def detect(self, samples: Samples, problem: Problem) -> DropoutFinding:
        survey = _Survey()
        runs = samples.mend_runs_with(survey, problem)
        mended = [picture for run in runs for picture in run]
        records = [picture.repaired[self.name] for picture in mended if self.name in picture.repaired]
        minutes = sum(len(picture.fields) for picture in mended) / 2 / samples.rate / 60
        count = int(sum(record["count"] for record in records))
        rate = round(count / minutes) if count else 0
        is_many = count >= _MIN_IMPLAUSIBLE_COUNT and rate >= _MIN_IMPLAUSIBLE_RATE
        if is_many and survey.is_mostly_doubtful() and not self.is_forced(problem):
            reason = f"{_describe_rate(rate)}, but most such spots fly or crowd together, as snow and glints do"
            return DropoutFinding(False, reason, rate, count)
        return DropoutFinding(bool(records), per_minute=rate, count=count)

    def describe(self, finding: DropoutFinding, problem: Problem) -> list[Line]:
        return [Line("Dropouts", f"{_describe_rate(finding.per_minute or 0)}; fill them from the pictures around")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        layout, forced = problem.layout, self.is_forced(problem)
        whole = (
            self.note_repair(picture, pixels=get_field_rows(picture.planes[0], picture.parity).size, count=1, rebuilt=1)
            if rebuilt
            else picture
            for picture, rebuilt in lost.rebuilt(pictures, layout)
        )
        steps = workers.map(lambda picture: _begun(picture, layout, problem.config.preset), whole)
        if not forced and (self.get_finding(problem).count or 0) < _WORN:
            steps = workers.map(lambda shot: _screened(shot, problem.config.preset), _near(steps))
        steps = workers.map(_looked_at, _near(steps))
        return workers.map(lambda shot: self._mended(shot, forced), _near(steps))

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        words = f"{totals['count']:,.0f} filled ({totals['count'] / minutes:,.0f} a minute)"
        words += f", {totals['pixels']:,.0f} pixels in all"
        return words + (f"; lost pictures rebuilt whole: {totals['rebuilt']:.0f}" if totals.get("rebuilt") else "")

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
        for picture in pictures:
            planes = tuple(plane.copy() for plane in picture.planes)
            for _ in range(random.poisson(amount * planes[0].size / _STANDARD_PIXELS)):
                if picture.parity is None:
                    simulation.add_speck(planes, simulation.random_speck(planes[0].shape, random), layout)
                else:
                    simulation.add_streak(planes, picture.parity, layout, random)
            yield replace(picture, planes=planes)

    def _mended(self, shot: dict[int, _Step], forced: bool) -> Picture:
        picture, spots = shot[0].subject.picture, shot[0].spots
        if len(shot) <= (1 if picture.parity is None else 2) and self.name not in picture.repaired:
            picture, count, pixels = stills.without_bands(picture, shot[0].subject.layout)
            if count:
                return self.note_repair(picture, pixels=pixels, count=count)
        if spots is None or self.name in picture.repaired:
            return picture
        around = {offset: step.spots for offset, step in shot.items() if step.spots}
        chosen = _choose_spots(around, picture.parity is None, forced)
        self._observe(around, chosen)
        if not forced and _is_mostly_refused(spots.sure, chosen):
            return picture
        blended = list(specks.blends(around)) if picture.parity is None else []
        if not (chosen.any() or blended):
            return picture
        picture, pixels = _patched(
            picture, [[patch.of(chosen) for patch in spots.patches], *blended], spots.subject.layout
        )
        return self.note_repair(picture, pixels=pixels, count=max(int(chosen.sum()), len(blended)))

    def _observe(self, around: dict[int, Spots], chosen: Mask) -> None:
        """Take note of the decisions on one picture. Only a survey has a use for them."""


class _Survey(Dropouts):
    """The same stage on the samples, which also tallies how the spots behave."""

    def __init__(self) -> None:
        self.tallies: list[tuple[int, int]] = []

    def _observe(self, around: dict[int, Spots], chosen: Mask) -> None:
        is_frame = around[0].subject.picture.parity is None
        self.tallies.append((_count_doubtful(around, chosen, is_frame), int(around[0].sure.sum())))

    def is_mostly_doubtful(self) -> bool:
        """Whether most sure spots behave like picture. Damage falls anywhere, so most of it lies on calm places."""
        return sum(doubtful for doubtful, _ in self.tallies) > _MAX_DOUBTFUL_SHARE * sum(n for _, n in self.tallies)


def _describe_rate(per_minute: int) -> str:
    rounded = float(f"{per_minute:.2g}")
    return f"about {rounded:,.0f} a minute in the samples"


def _near(steps: Iterable[_Step]) -> Iterator[dict[int, _Step]]:
    return group_by_shot(steps, _NEAR, lambda step: step.subject.picture)


def _begun(picture: Picture, layout: Layout, preset: str) -> _Step:
    large_enough = min(picture.planes[0].shape) >= _SMALLEST
    search = _SEARCHES[preset][picture.parity is None]
    return _Step(Subject(picture, layout, search), screening.coarse(picture, layout) if large_enough else [])


def _screened(shot: dict[int, _Step], preset: str) -> _Step:
    copies = {offset: step.coarse for offset, step in shot.items()}
    return replace(shot[0], suspect=screening.is_suspect(copies, shot[0].subject.picture.parity is not None, preset))


def _looked_at(shot: dict[int, _Step]) -> _Step:
    """The frames next to a suspect are looked at too: they tell whether it flies, and it may be blended into them."""
    near = (-1, 0, 1) if shot[0].subject.picture.parity is None else (0,)
    if len(shot) == 1 or not shot[0].coarse or not any(shot[k].suspect for k in near if k in shot):
        return shot[0]
    return replace(shot[0], spots=find({offset: step.subject for offset, step in shot.items()}))


def _choose_spots(around: dict[int, Spots], is_frame: bool, forced: bool) -> Mask:
    """Return which spots at offset 0 are damage, given those of the pictures around."""
    spots = around[0]
    if not spots.likely.any():
        return spots.likely
    plain = (
        spot
        for offset, other in around.items()
        for spot in np.flatnonzero(other.sure).tolist()
        if not is_frame or specks.is_speck(around, offset, spot, worn=False)
    )
    worn = forced or len(list(islice(plain, _WORN))) == _WORN
    chosen = (spots.likely if worn else spots.sure).copy()
    if is_frame:
        chosen &= ~find_rain(spots.marks)
    for spot in np.flatnonzero(chosen).tolist():
        chosen[spot] = specks.is_speck(around, 0, spot, worn) if is_frame else not specks.is_part_of_inset(around, spot)
    return chosen & ~flying(spots.marks, chosen, [k for k in around if k], lambda k: around[k].blobs)


def _is_mostly_refused(sure: Mask, chosen: Mask) -> bool:
    """Whether most of a picture's sure spots proved to be picture, so that the rest are probably more of the same."""
    refused = int((sure & ~chosen).sum())
    return refused >= _MIN_REFUSED_SPOTS and refused > _MAX_REFUSED_SHARE * int(sure.sum())


def _count_doubtful(around: dict[int, Spots], chosen: Mask, is_frame: bool) -> int:
    """Return how many of the sure spots at offset 0 behave like picture: they fly, or lie where it never rests."""
    spots = around[0]
    doubtful = spots.sure & ~chosen
    if not is_frame:
        for spot in np.flatnonzero(spots.sure & chosen & (spots.marks.flatness < _SCRATCH_FLATNESS)).tolist():
            doubtful[spot] = specks.measure_unrest(around, spot) > _MAX_STREAK_UNREST
    return int(doubtful.sum())


def _patched(picture: Picture, patches: list[list[Patch]], layout: Layout) -> tuple[Picture, int]:
    """The picture with each list of patches, one for each plane, laid in and marked as missing; and their pixels."""
    planes, masks, pixels = [], [], 0
    for index, stored in enumerate(picture.planes):
        plane, missing = stored.copy(), np.zeros(stored.shape, bool)
        rows = get_field_rows(plane, picture.parity)
        for patch in (each[index] for each in patches):
            inside = (patch.rows < len(rows)) & (patch.columns < rows.shape[1])
            at = patch.rows[inside], patch.columns[inside]
            rows[at] = layout.to_stored(patch.values[inside])
            get_field_rows(missing, picture.parity)[at] = True
        count = int(np.count_nonzero(missing))
        planes.append(plane)
        masks.append(missing if count else None)
        pixels = pixels or count * layout.step(index)[1]
    return replace(picture, planes=tuple(planes), missing=tuple(masks)), pixels
