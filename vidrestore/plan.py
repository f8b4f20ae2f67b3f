"""Makes every decision about some footage before its first frame is restored. Files and arrays share this planner."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vidrestore.config.commands import apply_command_defaults
from vidrestore.config.kernels import as_taps, read_kernel
from vidrestore.config.schema import Config, is_auto
from vidrestore.damage import KINDS
from vidrestore.damage.edges import EdgeArtefacts
from vidrestore.damage.kind import LONGER_FRAMES, LONGER_RUNS, RUN_FRAMES, RUNS, Kind
from vidrestore.damage.scan import ScanLines, count_run_frames
from vidrestore.finishing.colour import measure_faults
from vidrestore.finishing.steady import measure_unsteadiness
from vidrestore.frames import FieldOrder, Layout, Picture, Planes, Run, wrap_frame
from vidrestore.parallel.shares import OPEN
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem, Segment
from vidrestore.tape import Span
from vidrestore.tape.blanks import sample_pictures

_WORTH_A_SURVEY = 2000  # frames: on fewer, a survey would be a good part of the whole job's time
_ONE_RUN = 36  # frames: footage this short is surveyed whole
_GLANCE = (2, 2)  # runs, and frames in each: enough to find the guard rows, and a plainly wrong flag


@dataclass(frozen=True)
class Footage:
    """Stored frames, wherever they are kept.

    `sample` gives up to so many runs of so many frames, from across a range of them or else from across them all.
    """

    name: str
    layout: Layout
    shapes: tuple[tuple[int, int], ...]
    rate: float
    frames: int | None
    flagged: FieldOrder | None
    sample: Callable[[int, int, range | None], list[Run]]
    black: int = 0
    within: range | None = None
    pixel_aspect: float = 1.0
    luma_weights: Sequence[float] = Problem.luma_weights

    @classmethod
    def from_frames(cls, frames: Sequence[Planes], layout: Layout, flagged: FieldOrder | None = None) -> "Footage":
        """Return frames in memory as footage. They count as PAL's, which matters only to the wording of a finding."""

        def sample(runs: int, length: int, within: range | None) -> list[Run]:
            numbers = np.array(within or range(len(frames)))
            parts = np.array_split(numbers, min(runs, math.ceil(len(numbers) / length)))
            return [Run(int(part[0]), [frames[number] for number in part[:length]]) for part in parts]

        shapes = tuple((len(plane), plane.shape[1]) for plane in frames[0])
        return cls("the frames", layout, shapes, 25.0, len(frames), flagged, sample)

    def cut(self, frames: range) -> "Footage":
        """Return the same footage, with samples from these frames alone."""
        return replace(self, frames=len(frames), within=frames)


@dataclass(frozen=True)
class Plan:
    """A command, and the problem that it is to solve, which holds what each kind of damage found.

    On a tape of several `segments` that is the problem of the longest, with a config that repeats the whole run.
    `spans` are the recordings and the blanks between them, where the tape has been indexed.
    """

    command: str
    problem: Problem
    segments: tuple[Segment, ...]
    spans: tuple[Span, ...] = ()

    def find_longest_segment(self, frames: range) -> Segment:
        """Return the segment that holds most of these stored frames."""
        return max(
            self.segments, key=lambda each: min(each.frames.stop, frames.stop) - max(each.frames.start, frames.start)
        )

    def find_segment(self, frame: int) -> Segment:
        """Return the segment that holds a stored frame."""
        return next(segment for segment in self.segments if frame < segment.frames.stop)

    def list_pictured_frames(self) -> list[range]:
        """Return the frames of an indexed tape that are not blank, in ranges that each lie within a segment."""
        recordings = [span.frames for span in self.spans if not span.blank]
        return [part for frames in recordings for part, problem in self.list_parts(frames) if not problem.blank]

    def list_parts(self, frames: range) -> list[tuple[range, Problem]]:
        """Return some frames in pieces, each with the problem of its segment."""
        parts = (
            (range(max(each.frames.start, frames.start), min(each.frames.stop, frames.stop)), each.problem)
            for each in self.segments
        )
        return [part for part in parts if part[0]]

    @property
    def is_blank(self) -> bool:
        """Whether the tape is known to hold no picture."""
        return bool(self.spans) and all(span.blank for span in self.spans)

    @property
    def damage(self) -> dict[str, dict[str, Any]]:
        """Each kind's finding, as the JSON of `inspect` and of the sidecar gives it."""
        return {name: finding.to_json() for name, finding in self.problem.findings.items()}


def make_plan(command: str, footage: Footage, config: Config, threads: int = 1) -> Plan:
    """Measure what the command and the config leave open: each kind in turn, on what the kinds before it mended.

    The problem's config is resolved: given to the same command, it leads to the same problem without the kernel's
    file or a second estimate.
    """
    problem = _read_given_kernels(footage, apply_command_defaults(command, config))
    if command == "export":
        return _plan_export(footage, problem, threads)
    thorough = command in ("restore", "blind-estimate") or (footage.frames or 0) >= _WORTH_A_SURVEY
    with Workers(threads) as workers:
        samples = _FootageSamples(footage, thorough, workers, skips_blanks=config.segments)
        for kind in KINDS:
            finding = kind.finding_type() if kind.is_off(problem) else kind.detect(samples, problem)
            problem = kind.decide(finding, replace(problem, findings={**problem.findings, kind.name: finding}))
            if not kind.has_switch or finding.found or kind.is_forced(problem):  # else it would change no sample
                samples.stages.append((kind, problem))
        if command == "restore":
            colour, steady = (
                measure_faults(samples.read_runs(), problem),
                measure_unsteadiness(samples.get_mended_runs(), problem),
            )
            problem = replace(problem, advice={"colour": colour, "steady": steady})
    return Plan(command, problem, (Segment(range(OPEN), range(OPEN), problem),))


def _plan_export(footage: Footage, problem: Problem, threads: int) -> Plan:
    """Return a plan that only copies. It needs the edges, and the field order unless that is given."""
    config, edges, scan = problem.config, EdgeArtefacts(), ScanLines()
    measures_order = config.field_order == "auto"
    needs_edges = config.edges != "keep" or config.enhance.steady > 0
    thorough = needs_edges or (measures_order and (footage.frames or 0) >= _WORTH_A_SURVEY)
    with Workers(threads) as workers:
        samples = _FootageSamples(footage, thorough, workers, skips_blanks=True)
        found = edges.detect(samples, problem)
        problem = edges.decide(found, replace(problem, findings={edges.name: found}))
        problem = scan.decide(scan.detect(samples, problem) if measures_order else scan.finding_type(), problem)
    problem = replace(problem, finished=True, guard_rows=(0, 0), mattes=(0, 0, 0, 0))
    return Plan("export", problem, (Segment(range(OPEN), range(OPEN), problem),))


def _read_given_kernels(footage: Footage, config: Config) -> Problem:
    shapes = [(rows * config.scale, columns * config.scale) for rows, columns in footage.shapes]
    kernel = None if is_auto(config.kernel) else read_kernel(config.kernel, shapes[0], config.scale)
    chroma_kernel = (
        None if is_auto(config.chroma_kernel) else read_kernel(config.chroma_kernel, shapes[-1], config.scale)
    )
    if chroma_kernel is not None:
        config = replace(config, chroma_kernel=as_taps(chroma_kernel))
    problem = Problem(footage.layout, config, kernel, chroma_kernel, config.scale, black=footage.black)
    return replace(
        problem, frame_rate=footage.rate, pixel_aspect=footage.pixel_aspect, luma_weights=footage.luma_weights
    )


class _FootageSamples:
    """Decodes runs when a kind first asks for them, and passes each of the `stages` over them once."""

    def __init__(self, footage: Footage, thorough: bool, workers: Workers, *, skips_blanks: bool) -> None:
        self.name, self.shape, self.flagged, self.rate = footage.name, footage.shapes[0], footage.flagged, footage.rate
        self.thorough, self.workers = thorough, workers
        self.stages: list[tuple[Kind, Problem]] = []
        self._footage, self._skips_blanks = footage, skips_blanks
        self._is_short = footage.frames is not None and footage.frames <= _ONE_RUN
        self._read: dict[tuple[int, int], list[Run]] = {}
        self._mended: list[list[Picture]] | None = None
        self._done: set[str] = set()

    def read_runs(self) -> list[Run]:
        if not self.thorough:
            return self._sample_runs(*_GLANCE)
        return self.read_long_runs() if self._is_short else self._sample_runs(RUNS, RUN_FRAMES)

    def read_long_runs(self, runs: int = LONGER_RUNS, frames: int = LONGER_FRAMES) -> list[Run]:
        if self._is_short:
            return self._sample_runs(1, _ONE_RUN)
        if known := self._read.get((LONGER_RUNS, frames)):
            return known[:: math.ceil(len(known) / runs)]
        return self._sample_runs(runs, frames)

    def mend_runs(self) -> list[list[Picture]]:
        return self._apply_stages(self.stages)

    def get_mended_runs(self) -> list[list[Picture]]:
        """Return the shared runs as far as they have been mended so far."""
        return self._mended or self.mend_runs()

    def mend_runs_with(self, kind: Kind, problem: Problem) -> list[list[Picture]]:
        return self._apply_stages([*self.stages, (kind, problem)])

    def _apply_stages(self, stages: Sequence[tuple[Kind, Problem]]) -> list[list[Picture]]:
        if self._mended is None:
            read = self._sample_runs(RUNS, count_run_frames(stages[-1][1], RUN_FRAMES) if stages else RUN_FRAMES)
            self._mended = [[wrap_frame(frame, n) for n, frame in enumerate(run.frames, run.first)] for run in read]
        pending = [(kind, problem) for kind, problem in stages if kind.name not in self._done]

        def mend_run(run: list[Picture]) -> list[Picture]:
            for kind, problem in pending:
                run = list(kind.repair(run, problem, Workers(1)))
            return run

        self._mended = list(self.workers.map(mend_run, self._mended))
        self._done.update(kind.name for kind, _ in pending)
        return self._mended

    def _sample_runs(self, runs: int, frames: int) -> list[Run]:
        def sample(count: int) -> list[Run]:
            return [run for run in self._footage.sample(count, frames, self._footage.within) if run.frames]

        if (runs, frames) not in self._read:
            pictured = sample_pictures(sample, runs, self._footage.layout) if self._skips_blanks else []
            self._read[runs, frames] = pictured or sample(runs)
        return self._read[runs, frames]
