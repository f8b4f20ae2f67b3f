"""Scratches on film: thin light or dark lines down the frame, which last for many frames and wander.

`lines` finds the upright lines of each picture, at little cost. `following` tracks them through the pictures around,
and `judging` keeps those that tremble, sway or flicker by themselves, which a pole or a curtain does not. Most
scratches are partly clear, and the frames around are scratched in the same place, so `lifting` fits each one and
recovers what shows through it. Only what it hides wholly is marked as missing. A scratch that one frame alone has is
filled from the frames around, by `brief`. Fields are treated like frames, since a film may be carried in video.

>>> import numpy as np
>>> import vidrestore
>>> frames = np.full((7, 96, 64), 100, np.uint8)
>>> for time, frame in enumerate(frames):
...     frame[:, 30 + time % 2] += np.uint8(50 + 25 * np.sin(np.arange(96) / 9 + 2 * time))
>>> clean = vidrestore.restore(frames, field_order="progressive", kernel="none", preset="fast", sigma=0)
>>> bool(clean.max() < 112)
True
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vidrestore.damage.kind import Damage, Kind, Samples
from vidrestore.damage.rows import read_own_rows, replace_own_rows
from vidrestore.damage.scratches import brief, judging, simulation
from vidrestore.damage.scratches.following import PicturePair
from vidrestore.damage.scratches.judging import Proof
from vidrestore.damage.scratches.lifting import Shape, lift_scratch, restore_saturation
from vidrestore.damage.scratches.lines import BandedPicture, Trace, is_large_enough
from vidrestore.findings import Finding, Line
from vidrestore.frames import Layout, Mask, Picture, Run, wrap_frame
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot

_FOLLOWED_PICTURES = 7  # on each side
_MIN_SCRATCHED_PICTURES = 3  # in the samples, for a film to count as worn


@dataclass(frozen=True)
class _PictureInProgress:
    """A picture, and unless it is tiny its bands, its pair with the next picture, and the lines that it alone has."""

    picture: Picture
    banded: BandedPicture | None
    pair: PicturePair | None = None
    new: brief.NewLines | None = None


@dataclass(frozen=True)
class ScratchFinding(Finding):
    """The `share` of the sampled pictures that have lasting scratches, and how many they have `per_picture`."""

    share: float | None = None
    per_picture: float | None = None


class Scratches(Kind[ScratchFinding]):
    """Three steps: the bands of each picture, its pair with the next, and a decision on each line."""

    name = "scratches"
    finding_type = ScratchFinding
    severity_limits = (1, 4)  # in the mean picture
    plain_words = ("Scratches down the film", "taken out")

    def detect(self, samples: Samples, problem: Problem) -> ScratchFinding:
        counts = [0]
        # A scratch takes longer runs to prove itself, and they are read only if there is a line to ask about.
        short = (_prepare_picture(picture, problem) for run in samples.mend_runs() for picture in run)
        if any(step.banded and step.banded.best_coverage >= judging.IN_SAMPLES.coverage for step in short):
            counted = samples.workers.map(lambda run: _count_scratches(run, problem), samples.read_long_runs())
            counts = [count for run in counted for count in run]
        scratched = [count for count in counts if count]
        if len(scratched) < _MIN_SCRATCHED_PICTURES:
            return ScratchFinding(False)
        share, per_picture = len(scratched) / len(counts), sum(scratched) / len(scratched)
        return ScratchFinding(True, share=round(share, 2), per_picture=round(per_picture, 1))

    def measure_amount(self, finding: ScratchFinding) -> float | None:
        return (finding.share or 0) * (finding.per_picture or 0)

    def describe(self, finding: ScratchFinding, problem: Problem) -> list[Line]:
        amount = f"about {finding.per_picture:.0f} at a time in {finding.share:.0%} of the samples"
        return [Line("Scratches", f"{amount}; lift them off the picture")]

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        proof = self._choose_proof(problem)
        shots = _group_shots(pictures, problem, _choose_field_stride(problem, proof))
        return workers.map(lambda shot: self._mend_picture(shot, proof), shots)

    def count_neighbours(self, problem: Problem) -> int:
        return (_FOLLOWED_PICTURES + 1) * _choose_field_stride(problem, self._choose_proof(problem))

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        pictures = totals["pictures"]
        amount = f"about {totals['count'] / pictures:.0f} at a time"
        return f"{amount} in {pictures:,.0f} of the pictures, {totals['pixels']:,.0f} pixels in all"

    def simulate(self, pictures: Iterator[Picture], layout: Layout, damage: Damage) -> Iterator[Picture]:
        amount, random = damage.draw_on(self.name)
        scratches = [simulation.make_random_scratch(random) for _ in range(max(round(amount), 1))]
        for picture in pictures:
            planes = tuple(plane.copy() for plane in picture.planes)
            for scratch in scratches:
                simulation.draw_scratch(planes, scratch, picture.fields.start / 2, layout, random)
            yield replace(picture, planes=planes)

    def _choose_proof(self, problem: Problem) -> Proof:
        if self.is_forced(problem):
            return judging.IF_FORCED
        return judging.IF_FOUND if self.get_finding(problem).found else judging.IF_NOT_FOUND

    def _mend_picture(self, shot: Mapping[int, _PictureInProgress], proof: Proof) -> Picture:
        picture, banded = shot[0].picture, shot[0].banded
        pixels: list[int] = []
        if banded is None:
            return picture
        if traces := _find_lasting_scratches(shot, proof):
            picture, pixels = _lift_scratches(banded, traces)
        around = {offset: step.banded for offset, step in shot.items() if step.banded}
        new = {offset: step.new for offset, step in shot.items() if step.new}
        picture, filled = brief.fill_brief_scratches(picture, around, new, traces)
        pixels += filled
        return self.note_repair(picture, pixels=sum(pixels), count=len(pixels)) if pixels else picture


def _prepare_picture(picture: Picture, problem: Problem) -> _PictureInProgress:
    banded = BandedPicture(picture, problem.layout, problem.bars[2:]) if is_large_enough(picture) else None
    return _PictureInProgress(picture, banded)


def _choose_field_stride(problem: Problem, proof: Proof) -> int:
    """Return the fields from one step of a line's course to the next.

    A film's frame lasts for two or three fields, so every other one tells more. That doubles the margin, which only
    a scratched film need pay for.
    """
    return 2 if proof.is_worn and problem.scan != "progressive" else 1


def _group_shots(
    pictures: Iterable[Picture], problem: Problem, field_stride: int = 1
) -> Iterator[dict[int, _PictureInProgress]]:
    """Yield each picture at offset 0 with those through which its lines are followed, by their steps from it."""

    def thin_out(shot: dict[int, _PictureInProgress], reach: int) -> dict[int, _PictureInProgress]:
        stride = 1 if shot[0].picture.parity is None else field_stride
        return {step: shot[step * stride] for step in range(-reach, reach + 1) if step * stride in shot}

    def group(steps: Iterable[_PictureInProgress], reach: int) -> Iterator[dict[int, _PictureInProgress]]:
        return (thin_out(shot, reach) for shot in group_by_shot(steps, reach * field_stride, lambda step: step.picture))

    prepared = (_prepare_picture(picture, problem) for picture in pictures)
    return group(map(_compare_with_adjacent, group(prepared, 1)), _FOLLOWED_PICTURES)


def _compare_with_adjacent(shot: Mapping[int, _PictureInProgress]) -> _PictureInProgress:
    before, own, after = (shot[offset].banded if offset in shot else None for offset in (-1, 0, 1))
    if not (own and after):
        return shot[0]
    new = brief.find_new_lines(before, own, after) if before and own.picture.parity is None else None
    return replace(shot[0], pair=PicturePair(own, after), new=new)


def _find_lasting_scratches(shot: Mapping[int, _PictureInProgress], proof: Proof) -> list[Trace]:
    pairs = {offset: step.pair for offset, step in shot.items() if step.pair}
    return judging.find_scratches(shot[0].banded, pairs, proof) if shot[0].banded else []


def _count_scratches(run: Run, problem: Problem) -> list[int]:
    """Return the lasting scratches in each frame of a run. Of a woven frame, only the top field is looked at."""
    rows = slice(None, None, 1 if problem.scan == "progressive" else 2)
    pictures = (wrap_frame((frame[0][rows],), number) for number, frame in enumerate(run.frames))
    found = (_find_lasting_scratches(shot, judging.IN_SAMPLES) for shot in _group_shots(pictures, problem))
    return [sum(not trace.may_be_gap_beside(traces[:at]) for at, trace in enumerate(traces)) for traces in found]


def _lift_scratches(banded: BandedPicture, traces: list[Trace]) -> tuple[Picture, list[int]]:
    """Return a picture without these scratches, and the pixels of each. The strongest goes first."""
    picture, layout, shrink = banded.picture, banded.layout, banded.shrink
    planes = [read_own_rows(picture, index, layout) for index in range(len(picture.planes))]
    masks: dict[int, Mask] = {}
    done: list[Trace] = []
    pixels = []
    for trace in sorted(traces, key=lambda each: -float(each.contrasts.mean())):
        if trace.may_be_gap_beside(done):
            so_far = BandedPicture(replace_own_rows(picture, planes[:1], layout), layout)
            if so_far.measure_coverage(trace) < judging.IN_SAMPLES.coverage:
                continue
        shape = Shape((trace.column + 0.5) * shrink - 0.5, trace.lean * shrink, float(shrink))
        luma = lift_scratch(planes[0], shape, trace.sign, shrink)
        pixels.append(luma.pixels)
        for index, plane in enumerate(planes[1:], 1):
            across = layout.step(index)[1]
            if not layout.rgb:
                restore_saturation(plane, luma.opacity)
            lift_scratch(plane, luma.shape.narrow(across), trace.sign if layout.rgb else 0, shrink / across)
        if (hidden := luma.hidden) is not None:
            for index in range(len(planes) if layout.rgb else 1):
                mask = masks.setdefault(index, np.zeros(picture.planes[index].shape, bool))
                get_field_rows(mask, picture.parity)[hidden] = True
        done.append(trace)
    picture = replace_own_rows(picture, planes, layout)
    return picture.mark_missing(masks) if masks else picture, pixels
