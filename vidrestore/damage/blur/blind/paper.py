"""The papers' blind deconvolution (Abboud 2019, algorithm 1), and how it is run for a user who has no truth to tune on.

Variable-metric forward-backward steps on the frames alternate with a proximal step on the kernel. Under a convex prior
the published start, no blur, is a fixed point, because blurring never raises such a prior. So by default the method
starts from the default estimator's kernel, and each tap is bounded near its value there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, takewhile

import cv2
import numpy as np

from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import matching, taps
from vidrestore.damage.blur.blind.kernel_estimate import KernelEstimate, report_no_blur
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.engines.variational.formulation import Formulation
from vidrestore.errors import UsageError
from vidrestore.frames import Floats, Layout, Noise, Picture
from vidrestore.operators.linear import ObservationOperator, build_field_operators
from vidrestore.operators.sampling import get_field_rows
from vidrestore.problem import Problem
from vidrestore.solvers.forward_backward import ForwardBackward, is_smooth, is_smooth_data, split_objective
from vidrestore.solvers.kernel_step import KernelStep, build_normal_equations
from vidrestore.solvers.progress import Progress
from vidrestore.terms.penalties import Interval, Squares
from vidrestore.terms.term import Term

RUNS = 3
RUN_PICTURES = 2
CROP = 80
"""The side of the part of each run that is fitted, in pixels."""
NOISE = Noise(3.0)
"""What the weights and thresholds are set for, whatever the footage's own noise."""
SPATIAL_FACTOR = 12.0
TEMPORAL_FACTOR = 0.3
"""Multiples of the usual weights. Only a strong prior sharpens the frames enough to show a blur."""
ITERATIONS = {"fast": 60, "balanced": 150, "best": 500}
TAPS_PER_SWEEP = 24
"""A kernel with more taps has its costly step once in several sweeps of the frames."""
MIN_KERNEL_STEPS = 6
MAX_TAPS = 3600
"""The kernel's step holds several matrices of this side."""
STEP = 1.9
"""The paper's gamma."""
LEEWAY = 0.25
"""The share of its first value by which a tap may move."""

_FAINT_TAP_SHARE = 0.1  # of the highest tap: fainter taps may move as far as one of this size
_DEFAULT_SIZE = (15, 15)
_MAX_BLURRED_TAP = 0.95  # a kernel with a higher tap is no blur
_LOWEST_ROW_TAP = -0.2  # a kernel of one row may ring
_EDGE_SIGMA = 1.5  # pixels: the smoothing before edges are measured


class LatentRun:
    """A few consecutive pictures, whose estimates sharpen as the kernel does."""

    def __init__(self, pictures: Sequence[Picture], problem: Problem, size: tuple[int, ...]) -> None:
        self._formulation = Formulation(pictures, problem, "vmfb")
        _, self._priors = split_objective(self._formulation.build_objective(0), is_smooth_data)
        self._smooth, rough = split_objective(self._priors, is_smooth)
        self.window = self._priors.make_window(self._formulation.guess_start(0))
        self._method = ForwardBackward(rough, self.window, problem.config.solve)
        # Samples that the kernel draws from outside the crop say nothing about it.
        inside = [(side // 2, side // 2) for side in size]
        self._weights = np.pad(np.ones(np.subtract(self.window.shape[2:], np.sum(inside, 1)), np.float32), inside)

    def build_data_terms(self, operators: dict[int | None, ObservationOperator]) -> list[Term]:
        """Return the data terms, given the operator for each parity."""
        return [
            Term(
                operators[picture.parity],
                Squares(get_field_rows(self._weights, picture.parity), self._formulation.get_samples(picture, 0)),
                (frame,),
            )
            for frame, picture in enumerate(self._formulation.pictures)
        ]

    def step(self, data: Sequence[Term]) -> None:
        """Update each frame once."""
        self._method.step([*self._smooth, *data])

    def value(self, data: Sequence[Term]) -> float:
        """Return this run's part of the objective."""
        return self._priors.value(self.window) + sum(term.value(self.window) for term in data)


class Alternation:
    """The state of the algorithm: the runs' frames, and the kernel, whose step comes once in `interval` iterations."""

    def __init__(
        self, runs: Sequence[Sequence[Picture]], problem: Problem, start: Floats, bounds: Interval, interval: int = 1
    ) -> None:
        config = problem.config
        solve = replace(config.solve, step=STEP) if config.solve.step == "auto" else config.solve
        model = replace(config.model, noise="gaussian", support=None, temporal_norm="quadratic")
        problem = replace(problem, config=replace(config, model=model, solve=solve, strength=1.0))
        self._runs = [LatentRun(pictures, problem, start.shape) for pictures in runs]
        self._interval, self._kernel_step = interval, KernelStep(start, bounds)
        self._set_kernel(start)

    def kernels(self) -> Iterator[Floats]:
        """Yield the kernel at the start, and after each iteration."""
        for iteration in count(1):
            yield self.kernel
            for run, data in zip(self._runs, self._data, strict=True):
                run.step(data)
            if iteration % self._interval == 0:
                equations = [
                    build_normal_equations(data, run.window, self.kernel.shape)
                    for run, data in zip(self._runs, self._data, strict=True)
                ]
                grams, targets = zip(*equations, strict=True)
                self._set_kernel(self._kernel_step(np.sum(grams, axis=0), np.sum(targets, axis=0)))

    def value(self) -> float:
        """Return the objective."""
        return sum(run.value(data) for run, data in zip(self._runs, self._data, strict=True))

    def _set_kernel(self, kernel: Floats) -> None:
        height, width = self._runs[0].window.shape[2:]
        operators = build_field_operators((height, width), kernel)
        self.kernel, self._data = kernel, [run.build_data_terms(operators) for run in self._runs]


def estimate_by_alternation(
    runs: Sequence[Sequence[Picture]], layout: Layout, config: Config, size: Size | None, start: KernelEstimate | None
) -> KernelEstimate:
    """Run the alternation on each half of the runs, from `start` or else from no blur, and average the kernels."""
    if start and not start.blurred:
        return start
    size = size or (start.kernel.shape if start else _DEFAULT_SIZE)
    first = start.kernel if start else None
    kernels = [run_alternation(half, layout, config, size, first) for half in (runs[0::2], runs[1::2]) if half]
    agreement = matching.measure_agreement(*kernels) if len(kernels) == 2 else None
    kernel = taps.normalise(np.mean(kernels, axis=0))
    if start:
        words = f"{start.description}; refined under prior {config.prior} from the default estimator's kernel"
        return KernelEstimate(kernel, True, min(start.confidence, 1.0 if agreement is None else agreement), words)
    if kernel.max() > _MAX_BLURRED_TAP:
        return report_no_blur(
            "the alternation stayed where it began; try without model.start=dirac", agreement or 0.0, size
        )
    words = f"a {size[0]}x{size[1]} kernel whose largest tap is {kernel.max():.2f}"
    return KernelEstimate(kernel, True, agreement or 0.0, words)


def run_alternation(
    samples: Sequence[Sequence[Picture]], layout: Layout, config: Config, size: Size, start: Floats | None = None
) -> Floats:
    """Return the kernel of this size that best explains the busiest parts of some runs, under the config's prior."""
    count = size[0] * size[1]
    if count > MAX_TAPS:
        raise UsageError(f"prior {config.prior} estimates up to {MAX_TAPS} taps, not {size[0]}x{size[1]}")
    iterations = ITERATIONS[config.preset] if config.solve.iterations == "auto" else config.solve.iterations
    interval = min(math.ceil(count / TAPS_PER_SWEEP), max(iterations // MIN_KERNEL_STEPS, 1))
    model = replace(
        config.model, spatial=config.model.spatial * SPATIAL_FACTOR, temporal=config.model.temporal * TEMPORAL_FACTOR
    )
    crops = sorted((_find_busiest_crop(run, size) for run in samples if run), key=lambda crop: -crop[0])
    if start is None or model.taps:
        bounds = Interval(*(model.taps or (_LOWEST_ROW_TAP if size[0] == 1 else 0.0, 1.0)))
        sharpest = build_sharpest_kernel(size, float(bounds.high))
        start = sharpest if start is None or (bounds.prox(start) != start).any() else start
    else:
        leeway = LEEWAY * np.maximum(abs(start), _FAINT_TAP_SHARE * start.max())
        bounds = Interval(np.where(start < 0, start - leeway, np.maximum(start - leeway, 0)), start + leeway)
    problem = Problem(layout, replace(config, model=model))
    method = Alternation([pictures for _, pictures in crops[:RUNS]], problem, start, bounds, interval)
    progress = Progress(iterations)
    return next(kernel for kernel in method.kernels() if not progress.continues(kernel))


def build_sharpest_kernel(size: Size, highest: float) -> Floats:
    """Return a single tap; or, if taps must stay under 1, taps of `highest` from the centre outwards."""
    if highest * size[0] * size[1] < 1:
        raise UsageError(f"model.taps leaves no {size[0]}x{size[1]} kernel that sums to 1")
    rows, columns = np.indices(size)
    ranks = np.hypot(rows - size[0] // 2, columns - size[1] // 2).ravel().argsort(kind="stable").argsort()
    return np.clip(1 - highest * ranks, 0, highest).reshape(size).astype(np.float32)


def _find_busiest_crop(run: Sequence[Picture], size: Size) -> tuple[float, list[Picture]]:
    """Return the strength of the edges where they are strongest, and the luma of a run's first pictures there."""
    first = run[0]
    luma = first.planes[0].astype(np.float32)
    if size[0] >= luma.shape[0] - 1 or size[1] >= luma.shape[1]:
        raise UsageError(f"a {size[0]}x{size[1]} kernel is too large to estimate from this picture")
    rows, columns = (min(CROP + side, whole) for side, whole in zip(size, luma.shape, strict=True))
    smooth = cv2.GaussianBlur(luma, (0, 0), _EDGE_SIGMA)
    edges = cv2.boxFilter(np.hypot(*np.gradient(smooth)), -1, (columns, rows), anchor=(0, 0))
    corners = edges[: len(luma) - rows + 1 : 2, : luma.shape[1] - columns + 1]  # even rows keep the parities
    top, left = np.unravel_index(corners.argmax(), corners.shape)
    crop = np.s_[2 * top : 2 * top + rows, left : left + columns]
    pictures = [first, *takewhile(lambda picture: not picture.cut, run[1:RUN_PICTURES])]
    return float(corners.max()), [
        replace(picture, planes=(picture.planes[0][crop],), noise=(NOISE,)) for picture in pictures
    ]
