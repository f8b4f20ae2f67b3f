"""The state of a picture between rounds, and the data steps that keep its estimate true to the recorded samples.

A data step is a damped least-squares fit of an estimate to the samples, under the blur and the field sampling.
Planes are float32 (rows, columns) in 8-bit levels, padded to whole 4x4 blocks.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vidrestore.engines.interpolation import interpolate_plane
from vidrestore.engines.learned.narrowing import narrow_mask, narrow_noise
from vidrestore.engines.learned.sharpening import SharpenedChroma, is_separable, sharpen_chroma
from vidrestore.frames import Floats, Mask, Noise, Picture
from vidrestore.operators.blur import blur
from vidrestore.operators.half_width import double_width, halve_kernel_width, halve_width
from vidrestore.operators.observation import Observation
from vidrestore.operators.sampling import get_field_rows
from vidrestore.operators.warp import pad_to_blocks
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot
from vidrestore.terms.exact import Spectrum, apply_data_step, deblur_rows, is_by_rows, is_sharp, summarise_data_step

# The gradient, in levels, that a data step weighs the noise against. It errs high: a network can remove noise that
# the step lets through, but not bring back what the step has smoothed away.
_FIRST_STEP_GRADIENT = 40.0
_LATER_STEP_GRADIENT = 56.0
_ROUNDING_SIGMA = 0.3  # levels: the noise of rounding to 8 bits

# Under light noise, source rows are blended back into detailed areas, which the network would smooth.
_MAX_SOURCE_WEIGHT = 0.9
_SOURCE_FADE_SIGMAS = (2.0, 5.0)  # 8-bit levels: full weight up to the first, none from the second
_HALF_WEIGHT_DETAIL_RATIO = 40.0  # detail energy over noise variance at which half of that weight applies
_HORIZONTAL_DETAIL_TAPS = np.array([[-1, 2, -1]], np.float32) / 3
_VERTICAL_DETAIL_TAPS = np.array([[-1], [1], [0]], np.float32) / 8**0.5
_DETAIL_WINDOW = (5, 5)  # pixels


@dataclass(frozen=True)
class PlaneState:
    """One plane's samples, the `estimate` of it so far, and that estimate made `consistent` with the samples.

    `missing` samples start the estimate off, and no data step holds it to them. Smeared chroma is `sharpened`.
    `fine` is the part of the samples, at the full width, that those of half the width lack.
    """

    samples: Floats
    observation: Observation
    noise: Noise
    estimate: Floats
    consistent: Floats
    spectrum: Spectrum
    missing: Mask | None = None
    sharpened: SharpenedChroma | None = None
    fine: Floats | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the samples are the picture's own pixels, to be kept."""
        return is_sharp(self.observation) and self.noise.sigma == 0

    @property
    def is_already_restored(self) -> bool:
        """Whether the samples are the picture, so that there is nothing to restore."""
        return self.is_exact and self.observation.parity is None and self.missing is None

    @property
    def has_true_rows(self) -> bool:
        """Whether this is a field whose data steps change its own rows alone."""
        return self.observation.parity is not None and is_by_rows(self.observation)

    def interpolate_fine_part(self) -> Floats | None:
        """Return the fine part on every row, if there is one."""
        if self.fine is None:
            return None
        shape = len(self.estimate), self.fine.shape[1]
        return interpolate_plane(self.fine, replace(self.observation, shape=shape))

    def fill_missing_samples(self, estimate: Floats) -> Floats:
        """Return the samples, with the missing ones predicted from the estimate, so that they have no weight."""
        if self.missing is None:
            return self.samples
        return np.where(self.missing, self.observation.apply(estimate), self.samples)

    def blend_source_rows(self, estimate: Floats) -> Floats:
        """Blend the source's rows back into a final estimate, in place, where detail is far above the noise.

        A network errs in proportion to the detail, so under light noise it would take more picture than noise.
        """
        source_weight = np.float32(np.interp(self.noise.sigma, _SOURCE_FADE_SIGMAS, (_MAX_SOURCE_WEIGHT, 0)))
        if not (source_weight and is_sharp(self.observation)):
            return estimate
        rows, samples = get_field_rows(estimate, self.observation.parity), self.fill_missing_samples(estimate)
        if self.is_exact:
            rows[:] = samples
            return estimate
        own = np.ascontiguousarray(rows)
        across = cv2.filter2D(own, -1, _HORIZONTAL_DETAIL_TAPS)
        down = cv2.filter2D(own, -1, _VERTICAL_DETAIL_TAPS)
        detail = cv2.blur(across * across + down * down, _DETAIL_WINDOW)
        half_weight_detail = np.float32(_HALF_WEIGHT_DETAIL_RATIO * self.noise.sigma**2)
        rows += (samples - own) * (source_weight * detail / (detail + half_weight_detail))
        return estimate

    def apply_data_step(self, estimate: Floats) -> "PlaneState":
        """Return the plane's state with a round's new estimate, and the data step on that."""
        damping = _choose_damping(self.observation, self.noise, _LATER_STEP_GRADIENT)
        consistent = apply_data_step(estimate, self.fill_missing_samples(estimate), self.observation, damping)
        summary = summarise_data_step(self.observation, damping, self.noise)
        # A sharp plane's samples are rows of the new plane, so they need no memory of their own.
        samples = get_field_rows(consistent, self.observation.parity) if is_sharp(self.observation) else self.samples
        estimate = consistent if self.is_exact else estimate
        return replace(self, samples=samples, estimate=estimate, consistent=consistent, spectrum=summary)


@dataclass(frozen=True)
class PictureState:
    """A picture, the state of each of its planes, and its optical flow.

    `forward_flow` leads to the next frame, or the next field of the same parity, and `backward_flow` from there back.
    `distance` counts the pictures to the nearest one that is wanted, so that margins get no more rounds than they need.
    A `woven` field goes back to its own rows, and so needs no good missing ones. A `narrow` picture is restored at
    half its width.
    """

    picture: Picture
    planes: tuple[PlaneState, ...]
    distance: int = 0
    woven: bool = False
    narrow: bool = False
    forward_flow: Floats | None = None
    backward_flow: Floats | None = None

    @property
    def motion_plane(self) -> Floats:
        """The plane that motion is measured on."""
        return self.planes[0].estimate


Shot = dict[int, PictureState]
"""A picture and its neighbours up to the nearest cuts, by their offset in time. The picture itself is at 0."""


def group_with_neighbours(states: Iterable[PictureState], reach: int) -> Iterator[Shot]:
    """Yield each picture with those of its shot that lie within `reach`."""
    return group_by_shot(states, reach, lambda state: state.picture)


def start_picture(picture: Picture, problem: Problem) -> PictureState:
    """Return a picture's state after its first data step, before any round."""
    return start_chroma(start_luma(picture, problem), problem)


def start_luma(picture: Picture, problem: Problem, distance: int = 0, *, narrow: bool = False) -> PictureState:
    """Return the same without chroma, which only the last round needs. RGB has none."""
    planes = tuple(_start_plane(picture, problem, index, narrow) for index in range(3 if problem.layout.rgb else 1))
    woven = problem.rate == "woven" and picture.parity is not None
    return PictureState(picture, planes, distance, woven, narrow)


def start_chroma(state: PictureState, problem: Problem, narrow: bool = False) -> PictureState:
    """Return a state with the planes that `start_luma` left out, at half their width if `narrow`."""
    indices = range(len(state.planes), len(state.picture.planes))
    chroma = (_start_plane(state.picture, problem, index, narrow) for index in indices)
    return replace(state, planes=(*state.planes, *chroma))


def _start_plane(picture: Picture, problem: Problem, index: int, narrow: bool) -> PlaneState:
    stored, lost = pad_to_blocks(picture.planes[index], 1 + narrow), picture.get_missing(index)
    samples = np.ascontiguousarray(problem.layout.to_levels(get_field_rows(stored, picture.parity)))
    missing = None if lost is None else get_field_rows(pad_to_blocks(lost, 1 + narrow), picture.parity)
    noise, kernel, fine = picture.noise[index], problem.get_kernel(index, picture), None
    if narrow:
        wide, samples, noise = samples, halve_width(samples), narrow_noise(noise)
        missing = None if missing is None else narrow_mask(missing)
        if kernel is None:
            wide -= double_width(samples)
            fine = wide
        else:
            kernel = halve_kernel_width(kernel)
    shape = (len(stored) * problem.scale, samples.shape[1] * problem.scale)
    observation = Observation(shape, kernel, problem.scale, picture.parity)
    damping = _choose_damping(observation, noise, _FIRST_STEP_GRADIENT)
    sharpened = None
    if index and not problem.layout.rgb and kernel is not None and is_separable(kernel):
        measured = problem.config.sigma == problem.config.chroma_sigma == "auto"
        sharpened = sharpen_chroma(samples, observation, None if measured else noise.sigma)
        first = interpolate_plane(sharpened.plane, replace(observation, parity=None))
        samples, missing = get_field_rows(sharpened.plane, picture.parity), None  # no data step follows
    elif is_by_rows(observation):
        rows = samples if kernel is None else np.ascontiguousarray(deblur_rows(samples, kernel, damping))
        first = interpolate_plane(rows, observation)
        samples = get_field_rows(first, picture.parity) if kernel is None else samples
    else:
        # The reversed kernel undoes the blur's shifts, and removes the noise at frequencies that hold no picture.
        start = interpolate_plane(samples, observation)
        first = apply_data_step(
            start if kernel is None else blur(start, kernel[::-1, ::-1]), samples, observation, damping
        )
    spectrum = summarise_data_step(observation, damping, noise)
    return PlaneState(samples, observation, noise, first, first, spectrum, missing, sharpened, fine)


def _choose_damping(observation: Observation, noise: Noise, detail: float) -> float:
    """Return the weight of the estimate in a data step: the noise's variance over the squared `detail` gradient.

    It is rounded to half octaves, so that the filters of a shot are computed once.
    """
    directions = 1 if is_by_rows(observation) else 2  # that the gradient is taken in
    return 2 ** (round(4 * math.log2(max(noise.sigma, _ROUNDING_SIGMA) / detail)) / 2) / directions
