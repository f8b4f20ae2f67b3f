"""Mends the fields of a worn head from those of the good one.

A deck has two heads, and each reads every other field. The engines take a picture's neighbours to be as noisy as it
is, so they would spoil the good fields with the bad. Here a bad field is first predicted from the good ones on either
side. What it adds to that, its residual, is noise and the detail between their rows, and a Wiener filter along the
motion keeps the detail.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from vidrestore.damage.rows import predict_between, read_own_rows, replace_own_rows
from vidrestore.frames import Floats, Layout, Noise, Picture
from vidrestore.motion import flow as flows
from vidrestore.operators.observation import Observation
from vidrestore.operators.sampling import get_field_rows
from vidrestore.operators.warp import pad_to_blocks
from vidrestore.parallel.threads import Workers
from vidrestore.shots import group_by_shot
from vidrestore.terms.collaborative import PATCH, apply_wiener_filter, compute_patch_power
from vidrestore.terms.exact import summarise_data_step

_PREDICTION_REACH = 3
_FILTER_REACH = 2
REACH = _PREDICTION_REACH + 2 * _FILTER_REACH
"""The pictures on each side that a mended field depends on."""
_MIN_ROUGHNESS_RATIO = 1.25
_ROUGHNESS_FLOOR = 1.0  # levels
_SAMPLED_COLUMNS = 48
_MIN_SIGMA_RATIO = 1.6
_MIN_BAD_SIGMA = 3.0  # levels
_PILOT_POWER_RATIO = 8.0  # the first pass has only noisy coefficients to tell the picture by
_MIN_NOISE_POWER = 0.02  # levels squared
_KEPT_SHARE = 0.1  # of what the filter would remove, in which the engine may still find detail
_REMAINING_SIGMA_SHARE = 0.25


@dataclass(frozen=True)
class _Field:
    """A field. A bad one has `residuals` for its planes, `estimates` of their detail, and a flow to the next field."""

    picture: Picture
    good_noise: tuple[Noise, ...] = ()
    residuals: tuple[Floats, ...] = ()
    estimates: tuple[Floats, ...] = ()
    flow: Floats | None = None


def are_heads_unlike(first: Picture, second: Picture, layout: Layout) -> bool:
    """Say whether one of two adjacent fields is far rougher from line to line. They show the same detail."""
    if {first.parity, second.parity} != {0, 1}:
        return False
    for index in range(len(first.planes)):
        smoother, rougher = sorted(_measure_roughness(picture, index, layout) for picture in (first, second))
        if rougher > _MIN_ROUGHNESS_RATIO * smoother + _ROUGHNESS_FLOOR:
            return True
    return False


def mend_bad_fields(pictures: Iterable[Picture], layout: Layout, workers: Workers) -> Iterator[Picture]:
    """Yield pictures that know their noise, with each field that is far noisier than its neighbours made like them."""

    def group(fields: Iterable[_Field], reach: int) -> Iterator[dict[int, _Field]]:
        return group_by_shot(fields, reach, lambda field: field.picture)

    fields = workers.map(lambda shot: _find_residuals(shot, layout), group(map(_Field, pictures), _PREDICTION_REACH))
    fields = workers.map(lambda shot: _filter_residuals(shot, layout, _PILOT_POWER_RATIO), group(fields, _FILTER_REACH))
    fields = workers.map(lambda shot: _filter_residuals(shot, layout, 1.0), group(fields, _FILTER_REACH))
    return (_assemble_field(field, layout) for field in fields)


def _measure_roughness(picture: Picture, index: int, layout: Layout) -> float:
    """Return the median size, in levels, of the second differences down a field."""
    rows = get_field_rows(picture.planes[index], picture.parity)
    columns = layout.to_levels(rows[:, :: max(rows.shape[1] // _SAMPLED_COLUMNS, 1)])
    return float(np.median(abs(np.diff(columns, 2, axis=0)))) if len(columns) > 2 else 0.0


def is_far_noisier(own: Noise, other: Noise) -> bool:
    """Say whether a field with this noise gains from being mended by one with the other."""
    return own.sigma > max(_MIN_SIGMA_RATIO * other.sigma, _MIN_BAD_SIGMA)


def _find_residuals(shot: dict[int, _Field], layout: Layout) -> _Field:
    """Return the field at offset 0, with its residuals if it is bad."""
    picture = shot[0].picture
    adjacent = [shot[offset].picture for offset in (-1, 1) if offset in shot]
    if picture.parity is None or not adjacent or min(picture.planes[-1].shape) < 2 * PATCH:
        return shot[0]
    if not all(any(map(is_far_noisier, picture.noise, other.noise)) and not other.is_rebuilt for other in adjacent):
        return shot[0]
    good = {offset: field.picture for offset, field in shot.items() if offset % 2}
    predictions, flow = predict_between(picture, good, layout, picture.noise[0].sigma)
    residuals = tuple(
        pad_to_blocks(read_own_rows(picture, index, layout) - prediction)
        for index, prediction in enumerate(predictions)
    )
    return _Field(picture, adjacent[0].noise, residuals, residuals, flow)


def _filter_residuals(shot: dict[int, _Field], layout: Layout, power_ratio: float) -> _Field:
    """Return the field at offset 0 with better estimates, from the residuals of the bad fields around it."""
    field = shot[0]
    if field.flow is None:
        return field
    offsets = sorted(offset for offset, other in shot.items() if other.residuals and offset % 2 == 0)
    estimates = []
    for index, noise in enumerate(field.picture.noise):
        flow = flows.scale_to_plane(field.flow, layout.step(index), field.residuals[index].shape)
        noisy, pilots = zip(*((shot[k].residuals[index], shot[k].estimates[index]) for k in offsets), strict=True)
        power = (
            np.float32(power_ratio)
            * compute_patch_power(summarise_data_step(Observation((PATCH, PATCH)), 1.0, noise).power)
            + _MIN_NOISE_POWER
        )
        estimates.append(apply_wiener_filter(noisy, pilots, [flow * k for k in offsets], offsets.index(0), power))
    return replace(field, estimates=tuple(estimates))


def _assemble_field(field: _Field, layout: Layout) -> Picture:
    picture = field.picture
    if not field.residuals:
        return picture
    rows, noise = [], []
    for index, (own, good) in enumerate(zip(picture.noise, field.good_noise, strict=True)):
        levels = read_own_rows(picture, index, layout)
        removed = (field.residuals[index] - field.estimates[index])[: len(levels), : levels.shape[1]]
        rows.append(levels - np.float32(1 - _KEPT_SHARE) * removed if is_far_noisier(own, good) else None)
        noise.append(
            replace(good, sigma=max(good.sigma, _REMAINING_SIGMA_SHARE * own.sigma))
            if is_far_noisier(own, good)
            else own
        )
    figures = {"bad_sigma": picture.noise[0].sigma, "good_sigma": field.good_noise[0].sigma, "bad_fields": 1}
    figures |= picture.repaired.get("noise", {})
    mended = replace_own_rows(picture, rows, layout)
    return replace(mended, noise=tuple(noise), repaired={**picture.repaired, "noise": figures})
