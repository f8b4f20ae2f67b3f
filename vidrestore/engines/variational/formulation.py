"""Build the objective of each plane of a window of pictures: data terms, a spatial prior and temporal terms.

Every weight follows from the measured noise, through a `level`: the regularisation strength, in 8-bit levels.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from vidrestore.config.model import PRIORS, SOLVERS, FunctionClass
from vidrestore.config.schema import Config
from vidrestore.engines.interpolation import guess_full_plane
from vidrestore.engines.variational.motion import PairMotion, estimate_motions
from vidrestore.engines.variational.tiles import Tile, plan_tiles
from vidrestore.errors import UsageError
from vidrestore.frames import Floats, Mask, Picture, Planes
from vidrestore.operators.linear import Diagonal, build_field_operators
from vidrestore.operators.sampling import get_field_rows
from vidrestore.problem import Problem
from vidrestore.solvers.progress import Progress
from vidrestore.terms.data import Laplace, Poisson
from vidrestore.terms.penalties import Convex, Interval, Squares
from vidrestore.terms.priors import PriorInputs, build_prior
from vidrestore.terms.temporal import build_temporal_term
from vidrestore.terms.term import Objective, Term

ITERATIONS = {"fast": 12, "balanced": 30, "best": 100}
REFERENCE_SIGMA = 10.0
"""The noise at which a prior's level is sigma itself."""
MIN_SIGMA = 0.5
"""Rounding, and the errors of the model, leave this much even in clean footage."""
PRIMAL_STEP = 10.0
"""The primal step, times the level."""
LAPLACE_WEIGHT = 0.6
"""The weight of the Laplace data term, for each level."""
LEVEL_EXPONENT = 1.3
"""The level goes as this power of sigma."""
SPATIAL_ONLY_GAIN = 2.5
"""Multiplies the prior's weight, with no motion term to take its part of the noise."""
INVERSE_PROBLEM_GAIN = 0.65
"""Multiplies the prior's weight, under a blur or with samples missing: the data then hold the detail less firmly."""
_CORRELATION_EXPONENT = 0.25  # of the gain in low-frequency power that correlated noise has
_BRIGHTNESS_BLUR = 3  # pixels: the sigma of the Gaussian that gives the local brightness
_MISSING_WEIGHT = np.float32(1e-4)  # of a missing sample; solvers that scale their steps by a weight cannot take 0


def make_stopping_rule(config: Config) -> Progress:
    """Return the stopping rule that the config asks for."""
    iterations = ITERATIONS[config.preset] if config.solve.iterations == "auto" else config.solve.iterations
    return Progress(iterations, config.solve.tolerance)


class Formulation:
    """The model of some consecutive pictures of one shot, for the solver of this name."""

    def __init__(self, pictures: Sequence[Picture], problem: Problem, solver: str) -> None:
        self.pictures = pictures
        self.problem = problem
        self._solver = solver
        self._model = problem.config.model

    def restore(self, minimise: Callable[[Objective, Floats], None]) -> list[Planes]:
        """Return each picture's restored planes. `minimise` solves each tile's objective in place."""
        planes = [self._restore_plane(plane, minimise) for plane in range(len(self.pictures[0].planes))]
        return list(zip(*planes, strict=True))

    def build_objective(self, plane: int, tile: Tile | None = None) -> Objective:
        """Build the data, spatial and temporal terms and the bounds, for one tile of a plane or for all of it."""
        tile = tile or Tile.whole(self._get_shape(plane))
        prior_inputs = [self._make_prior_inputs(picture, plane, tile) for picture in self.pictures]
        terms = self._build_temporal_terms(plane, tile, prior_inputs)
        spatial = self._model.spatial * (1.0 if terms else SPATIAL_ONLY_GAIN)
        for frame, inputs in enumerate(prior_inputs):
            weighted = replace(inputs, level=inputs.level * spatial * self._choose_spatial_gain(frame, plane))
            terms += [Term(*part, (frame,)) for part in build_prior(self.problem.config.prior, weighted)]
        terms += self._build_data_terms(plane, tile)
        mean_level = float(np.mean([inputs.level for inputs in prior_inputs]))
        return Objective(terms, self._build_bounds(plane, tile), PRIMAL_STEP / mean_level)

    def guess_start(self, plane: int) -> list[Floats]:
        """Return the solver's initial guess at one plane of each picture, at the output's size, in levels."""
        return self._luma_start if plane == 0 else self._guess_planes(plane)

    def get_samples(self, picture: Picture, plane: int, tile: Tile | None = None) -> Floats:
        """Return the observed rows of one tile of a plane, or of all of it, in levels."""
        stored = picture.planes[plane][tile.coarsen_box(self.problem.scale) if tile else ...]
        return self.problem.layout.to_levels(get_field_rows(stored, picture.parity))

    def _restore_plane(self, plane: int, minimise: Callable[[Objective, Floats], None]) -> list[Floats]:
        exact = [self._is_exact(picture, plane) for picture in self.pictures]
        if all(exact) and all(picture.parity is None and not picture.missing for picture in self.pictures):
            return self.guess_start(plane)
        start = self.guess_start(plane)
        restored = [np.empty_like(guess) for guess in start]

        def solve(tile: Tile) -> None:
            objective = self.build_objective(plane, tile)
            window = objective.make_window([guess[tile.solved] for guess in start])
            minimise(objective, window)
            for result, frame in zip(restored, window, strict=True):
                result[tile.kept] = objective.bounds.prox(frame[0])[tile.kept_inside]

        for tile in plan_tiles(self._get_shape(plane), len(start), self.problem, plane, self._solver):
            solve(tile)  # a call of its own, so that one tile's arrays are gone before the next one's are made
        for picture, result, keep in zip(self.pictures, restored, exact, strict=True):
            if keep:
                kept = np.logical_not(self._get_missing_mask(picture, plane))
                np.copyto(get_field_rows(result, picture.parity), self.get_samples(picture, plane), where=kept)
        # Enlarged, the half-covered chroma of an odd side reaches beyond the luma.
        rows, columns = (
            math.ceil(side / step)
            for side, step in zip(self._get_shape(0), self.problem.layout.step(plane), strict=True)
        )
        return [result[:rows, :columns] for result in restored]

    def _is_luma(self, plane: int) -> bool:
        return plane == 0 or self.problem.layout.rgb

    def _is_exact(self, picture: Picture, plane: int) -> bool:
        """Whether the samples are the picture's own rows, to be kept as they are."""
        plain = self._get_kernel(plane) is None and self.problem.scale == 1
        has_impulses = self._model.noise == "laplace"  # which sigma does not count
        return plain and not has_impulses and self._compute_white_sigma(picture, plane) == 0

    def _get_kernel(self, plane: int) -> Floats | None:
        return self.problem.get_kernel(plane, self.pictures[len(self.pictures) // 2])

    def _get_missing_mask(self, picture: Picture, plane: int, tile: Tile | None = None) -> Mask | bool:
        """Return the mask of the samples that are missing, or False if none is."""
        if (missing := picture.get_missing(plane)) is None:
            return False
        return get_field_rows(missing[tile.coarsen_box(self.problem.scale) if tile else ...], picture.parity)

    def _get_shape(self, plane: int) -> tuple[int, int]:
        height, width = self.pictures[0].planes[plane].shape
        return height * self.problem.scale, width * self.problem.scale

    def _compute_white_sigma(self, picture: Picture, plane: int) -> float:
        """Return the sigma, in levels, of white noise that needs as much smoothing as this picture's noise."""
        noise, model = picture.noise[plane], self._model
        sigma = noise.sigma * max(1.0, 1 + 2 * (noise.across + noise.across2 + noise.down)) ** _CORRELATION_EXPONENT
        if model.noise == "poisson" and model.gain != "auto" and self._is_luma(plane):
            sigma = (model.gain * float(self.get_samples(picture, plane).mean())) ** 0.5
        return sigma

    def _make_prior_inputs(self, picture: Picture, plane: int, tile: Tile) -> PriorInputs:
        sigma = max(self._compute_white_sigma(picture, plane), MIN_SIGMA)
        if self._model.noise == "laplace":
            sigma = REFERENCE_SIGMA  # all its terms are norms, so only the ratios of the weights matter
        ratio = sigma / REFERENCE_SIGMA
        level = REFERENCE_SIGMA * ratio**LEVEL_EXPONENT
        threshold_scale = REFERENCE_SIGMA * ratio**0.5
        return PriorInputs(tile.shape, level, threshold_scale, self._model)

    def _choose_spatial_gain(self, frame: int, plane: int) -> float:
        whole = self.pictures[frame].parity is None and self.problem.scale == 1
        return 1.0 if whole and self._get_kernel(plane) is None else INVERSE_PROBLEM_GAIN

    def _build_data_terms(self, plane: int, tile: Tile) -> list[Term]:
        operators = build_field_operators(tile.shape, self._get_kernel(plane), self.problem.scale)
        return [
            Term(operators[picture.parity], self._build_data_penalty(picture, plane, tile), (frame,))
            for frame, picture in enumerate(self.pictures)
            if get_field_rows(picture.planes[plane], picture.parity).size
        ]

    def _build_data_penalty(self, picture: Picture, plane: int, tile: Tile) -> Convex:
        samples = self.get_samples(picture, plane, tile)[np.newaxis]
        missing = self._get_missing_mask(picture, plane, tile)
        weights: Diagonal = 1.0 if missing is False else np.where(missing, _MISSING_WEIGHT, np.float32(1))
        if self._model.noise == "laplace":
            return Laplace(LAPLACE_WEIGHT * REFERENCE_SIGMA * weights, samples)
        if self._is_exact(picture, plane) and not self._is_smooth:
            return Interval(np.where(missing, 0, samples), np.where(missing, self.problem.layout.peak, samples))
        if self._model.noise == "poisson" and self._is_luma(plane):
            brightness = float(self.get_samples(picture, plane).mean())
            return Poisson(weights * _compute_poisson_weights(samples[0], brightness), samples)
        if (scales := picture.resample_noise_scales(plane, picture.planes[plane].shape)) is not None:
            tile_scales = get_field_rows(scales[tile.coarsen_box(self.problem.scale)], picture.parity)
            weights = weights * tile_scales**-LEVEL_EXPONENT
        return Squares(weights, samples)

    @property
    def _is_smooth(self) -> bool:
        """Whether the prior or the solver wants smooth terms beside it."""
        return (
            PRIORS[self.problem.config.prior].kind != FunctionClass.CONVEX
            or SOLVERS[self._solver].kind != FunctionClass.CONVEX
        )

    def _build_temporal_terms(self, plane: int, tile: Tile, prior_inputs: Sequence[PriorInputs]) -> list[Term]:
        model = self._model
        if not model.temporal or not SOLVERS[self._solver].motion:
            return []
        quadratic = self._is_smooth if model.temporal_norm == "auto" else model.temporal_norm == "quadratic"
        terms = []
        for motion in self._motions:
            vectors, confidence = motion.crop_to_tile(self.problem.layout.step(plane), tile)
            level = prior_inputs[motion.frames[0]].level * model.temporal
            terms.append(build_temporal_term(motion.frames, vectors, confidence, level, quadratic))
        return terms

    def _build_bounds(self, plane: int, tile: Tile) -> Interval:
        low, high = (self._is_luma(plane) and self._model.range) or (0.0, self.problem.layout.peak)
        if not self._model.support or not self._is_luma(plane):
            return Interval(low, high)
        top, bottom, left, right = self._model.support
        height, width = self._get_shape(plane)
        if top + bottom >= height or left + right >= width:
            raise UsageError(f"model.support leaves nothing of a {width}x{height} picture")
        highs = np.full((height, width), low, np.float32)
        highs[top : height - bottom, left : width - right] = high
        return Interval(low, highs[tile.solved].copy())

    @cached_property
    def _luma_start(self) -> list[Floats]:
        return self._guess_planes(0)

    @cached_property
    def _motions(self) -> list[PairMotion]:
        guesses = self._luma_start
        if self._model.noise == "laplace":  # impulses would pass for a failure of the flow
            guesses = [np.asarray(cv2.medianBlur(guess, 3), np.float32) for guess in guesses]
        return estimate_motions(self.pictures, guesses)

    def _guess_planes(self, plane: int) -> list[Floats]:
        around = [None, *self.pictures, None]
        guesses = [
            guess_full_plane(before, picture, after, plane, self.problem.layout)
            for before, picture, after in zip(around, self.pictures, around[2:], strict=False)
        ]
        if self.problem.scale == 1:
            return guesses
        size = self._get_shape(plane)[::-1]
        return [np.asarray(cv2.resize(guess, size, interpolation=cv2.INTER_LANCZOS4), np.float32) for guess in guesses]


def _compute_poisson_weights(samples: Floats, brightness: float) -> Floats:
    """Return a weight for each sample of the Poisson term.

    At the plane's mean `brightness` the term is as curved as the Gaussian one. Left at that, smoothing would grow as
    the local noise's variance; the second factor makes it grow as the level does.
    """
    mean = brightness + 1
    local = cv2.GaussianBlur(samples, (0, 0), _BRIGHTNESS_BLUR) + 1
    return np.asarray(mean * (local / mean) ** (1 - LEVEL_EXPONENT / 2), np.float32)
