"""A picture on its way through the rounds, and the data steps that keep it true to its samples."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.engines.learned.sharpening import Sharpened, is_separable, sharpen
from vidrestore.engines.start import filled
from vidrestore.frames import Floats, Mask, Noise, Picture
from vidrestore.operators.blur import blur
from vidrestore.operators.observation import Observation
from vidrestore.operators.sampling import field_rows
from vidrestore.operators.warp import BLOCK
from vidrestore.problem import Problem
from vidrestore.shots import shots
from vidrestore.terms.exact import Spectrum, data_step, is_by_rows, is_sharp, sharpened_rows, spectrum

FIRST_DETAIL, LATER_DETAIL = 40.0, 56.0
"""The gradient, in levels, that a data step weighs the noise against. It errs high: a network can remove noise that
the step lets through, but not bring back what the step has smoothed away."""
_ROUNDING_SIGMA = 0.3
_LIGHT_SIGMAS, _DWARFS, _MOST_FAITH = (2.0, 5.0), 40.0, 0.9
_ACROSS, _DOWN = np.array([[-1, 2, -1]], np.float32) / 3, np.array([[-1], [1], [0]], np.float32) / 8**0.5


@dataclass(frozen=True)
class Plane:
    """One plane's samples, the `estimate` of it so far, and that estimate made `consistent` with the samples.

    `missing` samples start the estimate off, and no data step holds it to them. Smeared chroma is `sharpened`.
    """

    samples: Floats
    observation: Observation
    noise: Noise
    estimate: Floats
    consistent: Floats
    spectrum: Spectrum
    missing: Mask | None = None
    sharpened: Sharpened | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the samples are the picture's own pixels, to be kept."""
        return is_sharp(self.observation) and self.noise.sigma == 0

    @property
    def is_whole(self) -> bool:
        """Whether the samples are the picture, so that there is nothing to restore."""
        return self.is_exact and self.observation.parity is None and self.missing is None

    @property
    def has_true_rows(self) -> bool:
        """Whether this is a field whose data steps change its own rows alone."""
        return self.observation.parity is not None and is_by_rows(self.observation)

    def trusted(self, estimate: Floats) -> Floats:
        """The samples, with what the estimate predicts in place of the missing ones, which then have no weight."""
        if self.missing is None:
            return self.samples
        return np.where(self.missing, self.observation.apply(estimate), self.samples)

    def faithful(self, estimate: Floats) -> Floats:
        """A last estimate, with the samples' own rows drawn back to them as far as detail there dwarfs the noise.

        A network errs in proportion to the detail, so under light noise it would take more picture than noise.
        """
        faith = np.float32(np.interp(self.noise.sigma, _LIGHT_SIGMAS, (_MOST_FAITH, 0)))
        if not (faith and is_sharp(self.observation)):
            return estimate
        rows, samples = field_rows(estimate, self.observation.parity), self.trusted(estimate)
        if self.is_exact:
            rows[:] = samples
            return estimate
        own = np.ascontiguousarray(rows)
        across, down = cv2.filter2D(own, -1, _ACROSS), cv2.filter2D(own, -1, _DOWN)
        detail = cv2.blur(across * across + down * down, (5, 5))
        rows += (samples - own) * (faith * detail / (detail + np.float32(_DWARFS * self.noise.sigma**2)))
        return estimate

    def improved(self, estimate: Floats) -> "Plane":
        """The plane after a learned step, with the data step that follows it."""
        damping = _damping(self.observation, self.noise, LATER_DETAIL)
        consistent = data_step(estimate, self.trusted(estimate), self.observation, damping)
        summary = spectrum(self.observation, damping, self.noise)
        return replace(
            self, estimate=consistent if self.is_exact else estimate, consistent=consistent, spectrum=summary
        )


@dataclass(frozen=True)
class Moment:
    """A picture's planes. `ahead` is the flow to a later picture, and `back` the flow from that picture to this one.

    `distance` counts the pictures to the nearest one that is wanted, so that margins get no more rounds than they need.
    A `woven` field goes back to its own rows, and so needs no good missing ones.
    """

    picture: Picture
    planes: tuple[Plane, ...]
    distance: int = 0
    woven: bool = False
    ahead: Floats | None = None
    back: Floats | None = None

    @property
    def guide(self) -> Floats:
        """The plane that motion is measured on."""
        return self.planes[0].estimate


Shot = dict[int, Moment]
"""The moments of one shot around the one at offset 0."""


def among_neighbours(moments: Iterable[Moment], reach: int) -> Iterator[Shot]:
    """Each moment with those of its shot that lie within `reach`."""
    return shots(moments, reach, lambda moment: moment.picture)


def begin(picture: Picture, problem: Problem, distance: int = 0) -> Moment:
    """A picture after its first data step."""
    planes = tuple(_begin(picture, problem, index) for index in range(len(picture.planes)))
    return Moment(picture, planes, distance, woven=problem.rate == "woven" and picture.parity is not None)


def _begin(picture: Picture, problem: Problem, index: int) -> Plane:
    stored, noise, kernel = _in_blocks(picture.planes[index]), picture.noise[index], problem.kernel_of(index, picture)
    samples = np.ascontiguousarray(problem.layout.to_levels(field_rows(stored, picture.parity)))
    shape = (stored.shape[0] * problem.scale, stored.shape[1] * problem.scale)
    observation = Observation(shape, kernel, problem.scale, picture.parity)
    damping = _damping(observation, noise, FIRST_DETAIL)
    sharpened = None
    if index and not problem.layout.rgb and kernel is not None and is_separable(kernel):
        measured = problem.config.sigma == problem.config.chroma_sigma == "auto"
        sharpened = sharpen(samples, observation, None if measured else noise.sigma)
        first = filled(sharpened.plane, replace(observation, parity=None))
    elif is_by_rows(observation):
        rows = samples if kernel is None else np.ascontiguousarray(sharpened_rows(samples, kernel, damping))
        first = filled(rows, observation)
    else:
        # The reversed kernel undoes the blur's shifts, and removes the noise at frequencies that hold no picture.
        start = filled(samples, observation)
        first = data_step(start if kernel is None else blur(start, kernel[::-1, ::-1]), samples, observation, damping)
    lost = picture.missing_in(index)
    missing = None if lost is None else field_rows(_in_blocks(lost), picture.parity)
    return Plane(samples, observation, noise, first, first, spectrum(observation, damping, noise), missing, sharpened)


def _in_blocks(plane: NDArray[Any]) -> NDArray[Any]:
    """A plane padded to whole blocks. Mirroring about a row keeps each field to its own rows."""
    padding = [(0, -side % BLOCK) for side in plane.shape]
    return np.pad(plane, padding, mode="reflect") if np.any(padding) else plane


def _damping(observation: Observation, noise: Noise, detail: float) -> float:
    """In half-octave steps, so that the filters of a shot are computed once."""
    directions = 1 if is_by_rows(observation) else 2  # that the gradient is taken in
    return 2 ** (round(4 * math.log2(max(noise.sigma, _ROUNDING_SIGMA) / detail)) / 2) / directions
