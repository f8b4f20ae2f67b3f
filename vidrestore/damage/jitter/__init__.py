"""Time-base error: lines that start early or late."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import cv2
import numpy as np

from vidrestore.damage.edges.guards import without_guard_rows
from vidrestore.damage.jitter import windows
from vidrestore.damage.jitter.rows import Series, shifted
from vidrestore.damage.kind import Samples
from vidrestore.damage.repair import Measurement, Repair, own_rows, with_rows
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_SAMPLED = 3  # pictures of each run: the fewest that can be compared


class Jitter(Repair):
    """A glance at every picture decides where to look closely. Once the samples show jitter, that is everywhere."""

    name = "jitter"
    neighbours = windows.REACH

    def look(self, samples: Samples, problem: Problem) -> Measurement:
        measured = samples.workers.map(lambda run: _size(run, problem), samples.mended())
        sizes = [size for size in measured if size is not None]
        found = [size for size in sizes if size]
        pixels, share = float(np.median(found or 0)), len(found) / max(len(sizes), 1)
        words = f"lines stray by about {pixels:.1f} pixels in {share:.0%} of the samples; move them back"
        return Measurement(bool(found), words, {"pixels": round(pixels, 2), "share": round(share, 2)})

    def mend(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        forced = self.is_forced(problem)
        effort = windows.EFFORTS[problem.config.preset]
        expected = forced or problem.repairs[self.name].get("found")

        def straightened(item: tuple[windows.Seen, Series | None]) -> Picture:
            return self._straightened(*item, problem)

        glanced = workers.map(lambda picture: windows.glance(picture, problem), pictures)
        for members, block in windows.windows(glanced):
            if members[0].steps and (expected or windows.is_suspect(members)):
                shifts = windows.shifts(members, effort, workers, forced)
                yield from workers.map(straightened, [(members[at], shifts[at]) for at in block])
            else:
                yield from (members[at].picture for at in block)

    def _straightened(self, seen: windows.Seen, shifts: Series | None, problem: Problem) -> Picture:
        picture, layout = seen.picture, problem.layout
        if shifts is None:
            return picture
        rows = [own_rows(picture, plane, layout) for plane in range(len(picture.planes))]
        whole = np.pad(shifts, (seen.rows.start, len(rows[0]) - seen.rows.stop), mode="edge")
        moved = [_moved(lines, whole, layout.step(plane), seen.fields) for plane, lines in enumerate(rows)]
        picture = with_rows(picture, moved, layout)
        picture = replace(picture, planes=without_guard_rows(picture.planes, problem))
        return self.noted(picture, pixels=float(np.sqrt(np.mean(shifts**2))))

    def summary(self, totals: Mapping[str, float], minutes: float) -> str:
        count = totals["pictures"]
        return f"lines moved by {totals['pixels'] / count:.1f} pixels on average, in {count:.0f} pictures"

    def spoil(
        self, pictures: Iterator[Picture], layout: Layout, amount: float, random: np.random.Generator
    ) -> Iterator[Picture]:
        for picture in pictures:
            height = len(picture.planes[0])
            shifts = amount * np.stack([_drawn(-(-height // 2), random) for _ in range(2)], axis=1).ravel()[:height]
            planes = (_moved(plane, shifts, layout.step(index), 2) for index, plane in enumerate(picture.planes))
            yield replace(picture, planes=tuple(planes))


def _size(run: Iterable[Picture], problem: Problem) -> float | None:
    """The sigma of a run's shifts in pixels, or 0; None if it cannot be measured."""
    members = max((w.members for w in windows.windows(windows.glance(p, problem) for p in run)), key=len)[:_SAMPLED]
    if len(members) < _SAMPLED or not members[0].steps:
        return None
    jitters, variances = windows.verdicts(_SAMPLED, windows.examine(members, windows.Effort(), Workers(1))[1])
    return float(variances[1].sum() ** 0.5) if jitters[1] else 0.0


def _moved(lines: Floats, shifts: Series, step: tuple[int, int], fields: int) -> Floats:
    """A plane's lines moved with luma's. A line of chroma that covers several takes the mean of those of its field."""
    down, across = step
    line = np.arange(len(lines))[:, None]
    covered = (line // fields * down + np.arange(down)) * fields + line % fields
    return shifted(lines, shifts[covered.clip(max=len(shifts) - 1)].mean(axis=1) / across)


def _drawn(lines: int, random: np.random.Generator) -> Series:
    """One field's shifts, with a sigma of about 1: a wobble, a part for each line, and a flag at the top."""
    length, share = random.uniform(3, 10), random.uniform(0.1, 0.4)
    wobble = cv2.GaussianBlur(random.standard_normal((1, lines)), (0, 1), length)[0] * (2 * np.pi**0.5 * length) ** 0.5
    flag = random.normal(0, 2) * np.exp(-np.arange(lines) / 8)
    shifts = (1 - share) ** 0.5 * wobble + share**0.5 * random.standard_normal(lines) + flag
    return np.asarray(shifts - shifts.mean())
