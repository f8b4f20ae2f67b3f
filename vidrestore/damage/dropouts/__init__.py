"""Dropouts on tape and dirt on film: small areas of one picture that its neighbours contradict.

A dropout is a streak along a line or a few, where the head lost the signal. Dirt is a speck or a hair on one frame.
Both last for one picture, so each picture is compared with its neighbours, moved into place by optical flow.

`screening` passes over clean pictures without flow. For the others, `prediction` moves the neighbours, `marking`
finds the blocks that they miss, and `mosaic` lays those side by side. `evidence` packs the differences for a network,
and `spots` reads from it where the damage lies and what to fill in. `specks` and `tracks` then refuse what is only
fast motion, `rolling` credits and wipes, and `drawings` the lines of a cartoon. `lost` rebuilds a picture that is all
static, and `stills` mends a lone frame from its other field. What is filled is marked as missing, so the engine takes
it for no more than a guess.

>>> import numpy as np
>>> import vidrestore
>>> frames = np.full((7, 48, 64), 150, np.uint8)
>>> frames[3, 20:25, 30:35] = 10
>>> clean = vidrestore.restore(frames, repair={"dropouts": "on"}, field_order="progressive", kernel="none", sigma=0)
>>> bool(clean.min() > 130)
True
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from vidrestore.damage.dropouts import lost, screening, simulation, specks, stills
from vidrestore.damage.dropouts.drawings import find_drawn_spots, is_drawn
from vidrestore.damage.dropouts.prediction import FlowSearch, PaddedPicture
from vidrestore.damage.dropouts.rolling import find_rolling_spots
from vidrestore.damage.dropouts.spots import Patch, Screening, Spots, find_spots
from vidrestore.damage.dropouts.tracks import find_flying_marks, find_rain
from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.rows import share_frames
from vidrestore.engines.learned.narrowing import is_narrow_band
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Mask, MergedPlanes, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot

_STEP_REACH = 2  # pictures on each side that each of the three steps reads
_MIN_WORN_SPOTS = 3  # sure spots among those pictures, from which on the likely ones are mended too
_SCRATCH_FLATNESS = 20.0  # width over height: so flat a streak is damage even where it keeps coming back
_MAX_STREAK_CLUTTER = 1.0  # what stands out around a shorter one, over the streak itself
_MIN_IMPLAUSIBLE_RATE = 1000  # spots a minute: fewer can do little harm
_MIN_IMPLAUSIBLE_COUNT = 8  # spots in the samples: fewer do not show their kind
_MAX_DOUBTFUL_SHARE = 0.6  # of the sure spots in the samples
_MIN_PLAIN_SHARE = 0.12  # of the same
_MAX_REFUSED_SHARE = 0.7  # of those in one picture
_MIN_REFUSED_SPOTS = 3
_MIN_SIDE = 16  # rows and columns
_STANDARD_PIXELS = 720 * 480
_FINE_SEARCH = FlowSearch(200_000, stride=4, refinements=2, min_shrink=1)
_SEARCHES = {
    "fast": (FlowSearch(20_000), FlowSearch()),
    "balanced": (FlowSearch(), _FINE_SEARCH),
    "best": (_FINE_SEARCH, _FINE_SEARCH),
}
"""On fields, and on frames, which lie twice as far apart."""
_SCREENINGS = {"fast": Screening(tolerance=2, context=1), "balanced": Screening(tolerance=1, context=2), "best": None}


@dataclass(frozen=True)
class _PictureInProgress:
    """A picture on its way through the steps. Only a picture that was looked at closely has `spots`."""

    padded: PaddedPicture
    coarse: screening.Coarse = field(default_factory=list)
    suspect: bool = True
    spots: Spots | None = None


@dataclass(frozen=True)
class DropoutFinding(Finding):
    """The `count` of spots that were filled in the samples, and how many that makes `per_minute`.

    In the same samples, a merge had already mended the `merged` ones. They prove as well that the tape is worn.
    """

    per_minute: int | None = None
    count: int | None = None
    merged: int | None = None


class Dropouts(Kind[DropoutFinding]):
    """Three steps: a quick screen, a close look at the pictures near a suspect, and a decision on each spot."""

    name = "dropouts"
    finding_type = DropoutFinding
    severity_limits = (600, 20_000)  # a minute
    plain_words = ("White streaks and specks", "filled in from the pictures around")
    neighbours = lost.REACH + 3 * _STEP_REACH

    def detect(self, samples: Samples, problem: Problem) -> DropoutFinding:
        tallying = _TallyingDropouts()
        runs = samples.mend_runs_with(tallying, problem)
        mended = [picture for run in runs for picture in run]
        records = [picture.repaired[self.name] for picture in mended if self.name in picture.repaired]
        minutes = sum(len(picture.fields) for picture in mended) / 2 / samples.rate / 60
        count = int(sum(record["count"] for record in records))
        rate = round(count / minutes) if count else 0
        merged = _count_merged_dropouts(mended)
        is_many = count >= _MIN_IMPLAUSIBLE_COUNT and rate >= _MIN_IMPLAUSIBLE_RATE
        if (
            is_many
            and merged < _MIN_IMPLAUSIBLE_COUNT
            and tallying.is_mostly_doubtful()
            and not self.is_forced(problem)
        ):
            reason = f"{_describe_rate(rate)}, but most such spots fly or crowd together, as snow and glints do"
            return DropoutFinding(False, reason, rate, count)
        return DropoutFinding(bool(records), per_minute=rate, count=count, merged=merged or None)

    def measure_amount(self, finding: DropoutFinding) -> float | None:
        return finding.per_minute

    def describe(self, finding: DropoutFinding, problem: Problem) -> list[Line]:
        return [Line("Dropouts", f"{_describe_rate(finding.per_minute or 0)}; fill them from the pictures around")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        layout, forced = problem.layout, self.is_forced(problem)
        whole = (
            self.note_repair(picture, pixels=get_field_rows(picture.planes[0], picture.parity).size, count=1, rebuilt=1)
            if rebuilt
            else picture
            for picture, rebuilt in lost.rebuild_lost_pictures(pictures, layout)
        )
        finding = self.get_finding(problem)
        sampled_spots = (finding.count or 0) + (finding.merged or 0)
        # So many spots in the samples have passed the test of plausibility, so a busy picture casts no doubt on them.
        is_proven = forced or sampled_spots >= _MIN_IMPLAUSIBLE_COUNT
        # The tests of a streak's shape need the full width, but proven dropouts are spared those.
        narrows = is_proven and problem.config.preset == "fast" and is_narrow_band(problem)
        steps: Iterable[_PictureInProgress] = (_prepare_picture(picture, problem, narrows) for picture in whole)
        if not forced and sampled_spots < _MIN_WORN_SPOTS:
            steps = workers.map(_attach_coarse_copy, steps)
            steps = workers.map(lambda shot: _screen_picture(shot, problem.config.preset), _group_neighbours(steps))
        steps = workers.map(lambda shot: _attach_spots(shot, problem.config.preset), _group_neighbours(steps))
        filled = workers.map(lambda shot: self._fill_spots(shot, forced, is_proven), _group_neighbours(steps))
        return share_frames(filled)  # the later stages look far ahead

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
                    simulation.add_speck(planes, simulation.make_random_speck(planes[0].shape, random), layout)
                else:
                    simulation.add_streak(planes, picture.parity, layout, random)
            yield replace(picture, planes=planes)

    def _fill_spots(self, shot: dict[int, _PictureInProgress], forced: bool, is_proven: bool) -> Picture:
        picture, spots = shot[0].padded.picture, shot[0].spots
        if len(shot) <= (1 if picture.parity is None else 2) and self.name not in picture.repaired:
            picture, count, pixels = stills.fill_bands(picture, shot[0].padded.layout)
            if count:
                return self.note_repair(picture, pixels=pixels, count=count)
        if spots is None or self.name in picture.repaired:
            return picture
        around = {offset: step.spots for offset, step in shot.items() if step.spots}
        chosen = _choose_spots(around, picture.parity is None, forced, is_proven)
        if picture.parity is not None:  # a speck is small enough to match some texture along any course
            chosen = chosen & ~find_rolling_spots(spots, chosen, {offset: step.padded for offset, step in shot.items()})
        self._record_choices(around, chosen)
        if not is_proven and _is_mostly_refused(spots.sure, chosen):
            return picture
        blended = list(specks.find_blend_patches(around)) if picture.parity is None else []
        if not (chosen.any() or blended):
            return picture
        patches = [patch.select(chosen) for patch in spots.patches]
        if spots.padded.narrow:
            patches = list(map(Patch.widen, patches, spots.padded.planes))
        picture, pixels = _apply_patches(picture, [patches, *blended], spots.padded.layout)
        return self.note_repair(picture, pixels=pixels, count=max(int(chosen.sum()), len(blended)))

    def _record_choices(self, around: dict[int, Spots], chosen: Mask) -> None:
        """Take note of the decisions on one picture. Only `detect` has a use for them."""


class _TallyingDropouts(Dropouts):
    """The same stage on the samples, which also tallies how the spots behave."""

    def __init__(self) -> None:
        self.tallies: list[tuple[int, int, int]] = []

    def _record_choices(self, around: dict[int, Spots], chosen: Mask) -> None:
        """Count the sure spots of one picture: the doubtful ones, those unlike a glint, and all."""
        is_frame, sure = around[0].padded.picture.parity is None, np.flatnonzero(around[0].sure).tolist()
        plain = sum(specks.is_unlike_a_glint(around, 0, spot) for spot in sure)
        self.tallies.append((_count_doubtful(around, chosen, is_frame), plain, len(sure)))

    def is_mostly_doubtful(self) -> bool:
        """Return whether most sure spots behave like picture.

        Damage falls anywhere, so much of it lies on calm places; and some streaks are long.
        """
        doubtful, plain, sure = np.sum([(0, 0, 0), *self.tallies], axis=0)
        return bool(doubtful > _MAX_DOUBTFUL_SHARE * sure or plain < _MIN_PLAIN_SHARE * sure)


def _count_merged_dropouts(pictures: Iterable[Picture]) -> int:
    """Return the dropouts that a merge took out of some fields. They say nothing of the dirt on a film."""
    frames = (picture.sources[0].frame for picture in pictures if picture.parity == 0 and picture.sources)
    return sum(frame.dropouts for frame in frames if isinstance(frame, MergedPlanes))


def _describe_rate(per_minute: int) -> str:
    rounded = float(f"{per_minute:.2g}")
    return f"about {rounded:,.0f} a minute in the samples"


def _group_neighbours(steps: Iterable[_PictureInProgress]) -> Iterator[dict[int, _PictureInProgress]]:
    return group_by_shot(steps, _STEP_REACH, lambda step: step.padded.picture)


def _prepare_picture(picture: Picture, problem: Problem, narrows_fields: bool) -> _PictureInProgress:
    search, narrow = _SEARCHES[problem.config.preset][picture.parity is None], picture.parity is not None
    return _PictureInProgress(PaddedPicture(picture, problem.layout, search, narrow and narrows_fields))


def _attach_coarse_copy(step: _PictureInProgress) -> _PictureInProgress:
    picture = step.padded.picture
    return (
        replace(step, coarse=screening.make_coarse_copy(picture, step.padded.layout))
        if _is_large_enough(picture)
        else step
    )


def _is_large_enough(picture: Picture) -> bool:
    return bool(min(picture.planes[0].shape) >= _MIN_SIDE)


def _screen_picture(shot: dict[int, _PictureInProgress], preset: str) -> _PictureInProgress:
    copies = {offset: step.coarse for offset, step in shot.items()}
    return replace(shot[0], suspect=screening.is_suspect(copies, shot[0].padded.picture.parity is not None, preset))


def _attach_spots(shot: dict[int, _PictureInProgress], preset: str) -> _PictureInProgress:
    """Return the picture at offset 0 with its spots, if it is a suspect or a frame next to one.

    Those frames tell whether a spot flies, and it may be blended into them.
    """
    near = (-1, 0, 1) if shot[0].padded.picture.parity is None else (0,)
    if (
        len(shot) == 1
        or not _is_large_enough(shot[0].padded.picture)
        or not any(shot[k].suspect for k in near if k in shot)
    ):
        return shot[0]
    if all(shot[k].padded.picture.is_rebuilt for k in (-1, 1) if k in shot):
        return shot[0]  # they were made from this picture, and lack only its finest detail
    padded = {offset: step.padded for offset, step in shot.items()}
    return replace(shot[0], spots=find_spots(padded, _SCREENINGS[preset]))


def _choose_spots(around: dict[int, Spots], is_frame: bool, forced: bool, is_proven: bool) -> Mask:
    """Return which spots at offset 0 are damage, given those of the pictures around.

    On a tape whose dropouts are proven, a streak is filled whatever stands out around it.
    """
    spots = around[0]
    if not spots.likely.any():
        return spots.likely
    plain = (
        spot
        for offset, other in around.items()
        for spot in np.flatnonzero(other.sure).tolist()
        if (is_proven and not is_frame) or _is_plain_damage(around, offset, spot, is_frame)
    )
    worn = forced or len(list(islice(plain, _MIN_WORN_SPOTS))) == _MIN_WORN_SPOTS
    chosen = (spots.likely if worn else spots.sure).copy()
    if is_frame:
        chosen &= ~find_rain(spots.marks)
        if chosen.any() and not forced and is_drawn(spots.prediction.medians[0]):
            chosen, worn = chosen & ~find_drawn_spots(around), False
    else:
        chosen &= ~specks.find_inset_parts(around)
    for spot in np.flatnonzero(chosen).tolist():
        if is_frame:
            chosen[spot] = specks.is_speck(around, 0, spot, worn)
        elif not is_proven:
            chosen[spot] = specks.is_flat_for_its_clutter(around, spot, worn)
    return chosen & ~find_flying_marks(spots.marks, chosen, [k for k in around if k], lambda k: around[k].blobs)


def _is_plain_damage(around: dict[int, Spots], offset: int, spot: int, is_frame: bool) -> bool:
    """Return whether a sure spot shows that the footage is worn. A glint among glints does not."""
    return (
        specks.is_speck(around, offset, spot, worn=False)
        if is_frame
        else specks.is_unlike_a_glint(around, offset, spot)
    )


def _is_mostly_refused(sure: Mask, chosen: Mask) -> bool:
    """Return whether most of a picture's sure spots proved to be picture, so that the rest are probably more of the
    same."""
    refused = int((sure & ~chosen).sum())
    return refused >= _MIN_REFUSED_SPOTS and refused > _MAX_REFUSED_SHARE * int(sure.sum())


def _count_doubtful(around: dict[int, Spots], chosen: Mask, is_frame: bool) -> int:
    """Return how many of the sure spots at offset 0 behave like picture: they fly, or lie where it never rests."""
    spots = around[0]
    doubtful = spots.sure & ~chosen
    if not is_frame:
        for spot in np.flatnonzero(spots.sure & chosen & (spots.marks.flatness < _SCRATCH_FLATNESS)).tolist():
            doubtful[spot] = specks.measure_clutter(around, spot) > _MAX_STREAK_CLUTTER
    return int(doubtful.sum())


def _apply_patches(picture: Picture, patches: list[list[Patch]], layout: Layout) -> tuple[Picture, int]:
    """Return the picture with each list of patches, one for each plane, laid in and marked as missing; and their
    pixels."""
    planes, masks, pixels = [], {}, 0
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
        if count:
            masks[index] = missing
        pixels = pixels or count * layout.step(index)[1]
    return replace(picture, planes=tuple(planes)).mark_missing(masks), pixels
