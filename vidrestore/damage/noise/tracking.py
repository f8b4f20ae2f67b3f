"""Give each picture of a stream its noise, shot by shot."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from vidrestore.damage.compression.error import add_codec_error
from vidrestore.damage.noise import heads, profile
from vidrestore.damage.noise.measurement import (
    LATER_PICTURES,
    PlaneNoise,
    gather_series,
    measure_noise,
    measure_plane,
    take_median_noise,
)
from vidrestore.damage.noise.sparkles import fill_sparkles, has_sparkles
from vidrestore.damage.rows import read_own_rows
from vidrestore.frames import Floats, Layout, Noise, Picture
from vidrestore.parallel.neighbours import attach_neighbours
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

_INTERVAL = 8  # field times between measurements
_FAST_INTERVAL = 12  # the same, under the fast preset
_POOLING_REACH = 12  # field times on each side whose measurements a picture takes
_LOOKAHEAD = 2 * LATER_PICTURES + 1  # pictures to the last that a measurement of both heads reads


_PooledNoise = tuple[Noise, profile.Profile | None]


@dataclass(frozen=True)
class _MeasuredPicture:
    """A picture, and its noise if it was measured. The next field is the `other_head`, if that is unlike it.

    `pooled` keeps each plane's noise for the groups of measurements that start with this one, by their times.
    """

    picture: Picture
    planes: tuple[PlaneNoise, ...] = ()
    sparkles: bool = False
    other_head: "_MeasuredPicture | None" = None
    pooled: dict[tuple[int, ...], list[_PooledNoise]] = field(default_factory=dict)


def count_reach(problem: Problem) -> int:
    """Return how many pictures on each side a picture's noise depends on."""
    return 0 if _is_sigma_given(problem) else _POOLING_REACH + _LOOKAHEAD + _count_head_reach(problem)


def count_margin(problem: Problem) -> int:
    """Return how many stored frames on each side a picture's noise depends on."""
    if _is_sigma_given(problem):
        return 0
    return (_POOLING_REACH + _count_head_reach(problem) + 1) // 2 + problem.count_frames_for(LATER_PICTURES) + 2


def _count_head_reach(problem: Problem) -> int:
    return 0 if problem.scan == "progressive" else heads.REACH


def track_noise(pictures: Iterable[Picture], problem: Problem, workers: Workers) -> Iterator[Picture]:
    """Yield each picture with the median of the measurements near it in its shot, or with the sigma that was given."""
    if _is_sigma_given(problem):
        yield from (
            replace(p, noise=_apply_configured_sigmas((Noise(0),) * len(p.planes), p, problem)) for p in pictures
        )
        return
    taken = workers.map(lambda window: _measure_if_due(*window[1:], problem), attach_neighbours(pictures, _LOOKAHEAD))
    assigned = workers.map(lambda window: _assign_noise(*window, problem), attach_neighbours(taken, _POOLING_REACH))
    yield from heads.mend_bad_fields(assigned, problem.layout, workers)


def _measure_if_due(picture: Picture, after: list[Picture], problem: Problem) -> _MeasuredPicture:
    """Measure a picture if it lies on a fixed grid of times, or starts a shot."""
    interval = _FAST_INTERVAL if problem.config.preset == "fast" else _INTERVAL
    due = picture.cut or any(time % interval == 0 for time in picture.fields)
    partners = list(takewhile(lambda other: not other.cut, after))
    if not due or all(other.parity != picture.parity for other in partners):
        return _MeasuredPicture(picture)
    measured = _measure_picture(picture, partners, problem)
    if len(partners) > 2 and heads.are_heads_unlike(picture, partners[0], problem.layout):
        return replace(measured, other_head=_measure_picture(partners[0], partners[1:], problem))
    return measured


def _measure_picture(picture: Picture, partners: list[Picture], problem: Problem) -> _MeasuredPicture:
    """Measure a picture against the later ones of its shot."""
    layout = problem.layout
    planes = tuple(measure_plane(series, layout) for series in gather_series([picture, *partners], layout))
    wanted = not layout.rgb and problem.config.model.noise != "laplace"  # that data term deals with impulses itself
    return _MeasuredPicture(
        picture, planes, wanted and has_sparkles(picture, partners[:2], planes[0].noise.sigma, layout)
    )


def _assign_noise(
    before: list[_MeasuredPicture], own: _MeasuredPicture, after: list[_MeasuredPicture], problem: Problem
) -> Picture:
    """Return the picture with the noise of the measurements near it, and with its sparkles filled if most show any."""
    picture, layout = own.picture, problem.layout
    before, after = _trim_to_last_cut(before, picture), list(takewhile(lambda item: not item.picture.cut, after))
    near = [
        item
        for item in (*before, own, *after)
        if item.planes and abs(item.picture.fields.start - picture.fields.start) <= _POOLING_REACH
    ] or [_MeasuredPicture(picture, tuple(map(PlaneNoise, measure_noise([picture], layout))))]
    if 2 * sum(item.other_head is not None for item in near) > len(near):
        both = [head for item in near if item.other_head for head in (item, item.other_head)]
        near = [head for head in both if head.picture.parity == picture.parity] or near
    key = tuple(item.picture.fields.start for item in near)
    if key not in near[0].pooled:  # several pictures in succession take the same measurements
        near[0].pooled[key] = list(map(_pool_plane_noise, zip(*(item.planes for item in near), strict=True)))
    by_plane = enumerate(near[0].pooled[key])
    noise, scales = zip(*(_map_plane_noise(picture, index, *found, layout) for index, found in by_plane), strict=True)
    if 2 * sum(item.sparkles for item in near) > len(near):
        span = 1 if picture.parity is None else 2  # as far as the next pictures with the same rows
        others = [item.picture for item in before[-span:] + after[:span]]
        picture, count = fill_sparkles(picture, others, noise[0].sigma, layout)
        picture = replace(picture, repaired={**picture.repaired, "noise": {"sparkles": count}})
    uneven = any(plane is not None for plane in scales) and not picture.quantiser  # a codec evens it out
    return replace(
        picture, noise=_apply_configured_sigmas(noise, picture, problem), noise_scales=scales if uneven else ()
    )


def _pool_plane_noise(near: Sequence[PlaneNoise]) -> _PooledNoise:
    """Return the median of some measurements of a plane, and how its noise varies, if it does."""
    noise = take_median_noise([found.noise for found in near])
    samples = [found.samples for found in near if found.samples]
    return noise, profile.fit_profile(samples, noise.sigma) if samples else None


def _map_plane_noise(
    picture: Picture, index: int, noise: Noise, uneven: profile.Profile | None, layout: Layout
) -> tuple[Noise, Floats | None]:
    """Return one plane's noise. Where it is uneven, the sigma is its mean, with a scale for each block."""
    if uneven is None:
        return noise, None
    sigmas = profile.map_sigmas(uneven, noise.sigma, read_own_rows(picture, index, layout), picture.planes[index].shape)
    return replace(noise, sigma=float(sigmas.mean())), sigmas / sigmas.mean()


def _trim_to_last_cut(before: list[_MeasuredPicture], picture: Picture) -> list[_MeasuredPicture]:
    cuts = [index for index, other in enumerate([*(item.picture for item in before), picture]) if other.cut]
    return before[max(cuts, default=0) :]


def _is_sigma_given(problem: Problem) -> bool:
    return problem.config.sigma != "auto"


def _apply_configured_sigmas(found: tuple[Noise, ...], picture: Picture, problem: Problem) -> tuple[Noise, ...]:
    """Return each plane's noise, with the config's sigmas in place of the measured ones.

    A given sigma means white noise, and holds for chroma too unless that has its own. A codec adds its error.
    """
    config = problem.config
    chroma = config.sigma if config.chroma_sigma == "auto" or problem.layout.rgb else config.chroma_sigma
    given = (config.sigma, chroma, chroma)
    noise = tuple(own if sigma == "auto" else Noise(float(sigma)) for own, sigma in zip(found, given, strict=False))
    return add_codec_error(noise, picture.quantiser, problem.layout)
