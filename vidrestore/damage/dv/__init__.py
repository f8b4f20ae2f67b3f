"""DV's lost blocks: squares of rubbish, or of an earlier frame, where the deck could not read the tape.

Nothing has to be guessed: the deck marks each such block, and the reader hands the marks on with the frame. This stage
comes first, so that no other takes the rubbish for a cut, an edge or noise. `filling` takes each field's lost blocks
from the nearest frames that have them. They are then marked as missing, so that the engine takes them for a guess.

>>> import numpy as np
>>> from vidrestore.damage.dv.filling import HoledField, fill_field
>>> from vidrestore.frames import Layout
>>> scene, sound = np.full((32, 32), 90, np.float32), np.zeros((32, 32), bool)
>>> lost = np.pad(np.ones((8, 16), bool), ((12, 12), (8, 8)))
>>> fields = {0: HoledField([scene + 100 * np.float32(lost)], lost, sound), 1: HoledField([scene], sound, sound)}
>>> round(float(fill_field(fields, Layout())[0][0].max()))
90
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vidrestore.damage.dv.filling import HoledField, fill_field
from vidrestore.damage.kind import Kind, Samples
from vidrestore.findings import Finding, Line
from vidrestore.frames import CodedPlanes, Layout, LostBlocks, Picture, Planes
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_REACH = 5  # frames on each side


@dataclass(frozen=True)
class DvFinding(Finding):
    """The `count` of lost blocks in the samples, and the `share` of those frames that have any."""

    count: int | None = None
    share: float | None = None


class LostDvBlocks(Kind[DvFinding]):
    """Fill the blocks that are marked as lost. It comes before the scan, so its pictures are stored frames."""

    name = "dv"
    finding_type = DvFinding
    severity_limits = (0.1, 0.5)  # of the frames
    plain_words = ("Squares that the digital tape had lost", "filled in from the pictures around")

    def detect(self, samples: Samples, problem: Problem) -> DvFinding:
        frames = [frame for run in samples.read_runs() for frame in run.frames]
        if not any(isinstance(frame, CodedPlanes) and frame.coding.codec == "dvvideo" for frame in frames):
            return DvFinding()
        counts = [lost.count for frame in frames if (lost := _get_lost_blocks(frame))]
        return DvFinding(bool(counts), count=sum(counts), share=round(len(counts) / len(frames), 2))

    def measure_amount(self, finding: DvFinding) -> float | None:
        return finding.share

    def describe(self, finding: DvFinding, problem: Problem) -> list[Line]:
        amount = f"the deck could not read {finding.count:,} of the blocks, in {finding.share:.0%} of the samples"
        return [Line("DV", f"{amount}; fill them from the pictures around")]

    def count_margin(self, problem: Problem) -> int:
        return _REACH

    def repair(self, pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
        return workers.map(
            lambda window: self._fill_frame(*window, problem.layout), attach_neighbours(pictures, _REACH)
        )

    def summarise(self, totals: Mapping[str, float], minutes: float) -> str:
        words = (
            f"lost blocks filled in {totals['pictures']:,.0f} of the pictures, at worst {totals['worst']:.1f}% of one"
        )
        if guessed := totals["guessed_percent"] / totals["percent"]:
            words += f"; {max(guessed, 0.01):.0%} of that was in no picture nearby, and is only a guess"
        return words

    def _fill_frame(self, before: list[Picture], picture: Picture, after: list[Picture], layout: Layout) -> Picture:
        stored = picture.sources[0].frame
        if not isinstance(stored, CodedPlanes) or stored.lost is None:
            return picture
        frames = dict(enumerate([*before, picture, *after], -len(before)))
        filled = CodedPlanes(plane.copy() for plane in picture.planes)
        filled.coding, guessed = stored.coding, 0
        for parity in (0, 1):
            planes, unseen = fill_field({k: _read_field(frame, parity, layout) for k, frame in frames.items()}, layout)
            guessed += int(np.count_nonzero(unseen))
            for plane, levels in zip(filled, planes, strict=True):
                plane[parity::2] = layout.to_stored(levels)
        lost = LostBlocks.enlarge_cells(stored.lost.cells, filled[0].shape)
        masks = {index: lost[:: layout.step(index)[0], :: layout.step(index)[1]] for index in range(len(filled))}
        # Bars and guard rows are put back from the sources, which must not bring the rubbish with them.
        sources = tuple(field._replace(frame=filled) for field in picture.sources)
        picture = replace(picture, planes=tuple(filled), sources=sources).mark_missing(masks)
        return self.note_repair(picture, percent=100 * float(lost.mean()), guessed_percent=100 * guessed / lost.size)


def _get_lost_blocks(frame: Planes) -> LostBlocks | None:
    return frame.lost if isinstance(frame, CodedPlanes) else None


def _read_field(frame: Picture, parity: int, layout: Layout) -> HoledField:
    shape = frame.planes[0].shape
    lost = concealed = np.zeros(shape, bool)
    if blocks := _get_lost_blocks(frame.sources[0].frame):
        lost, concealed = (
            LostBlocks.enlarge_cells(blocks.cells, shape),
            LostBlocks.enlarge_cells(blocks.concealed, shape),
        )
    return HoledField(
        [layout.to_levels(plane[parity::2]) for plane in frame.planes], lost[parity::2], concealed[parity::2]
    )
