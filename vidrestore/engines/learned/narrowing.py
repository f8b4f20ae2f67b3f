"""Restores colour-under tape at half its width, which holds nearly all that such a tape recorded.

VHS and Video8 pass little luma beyond a quarter of a cycle for each pixel, and far less chroma. So each plane is split
in two. The rounds restore the coarse part, on half of the pixels. The fine part is faint and mostly noise: it is
interpolated, weakened where it is no stronger than noise, and added again. So a title that came after the deck keeps
its edges.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats, Mask, Noise
from vidrestore.operators.blur import measure_bandwidth
from vidrestore.operators.half_width import double_width
from vidrestore.problem import Problem
from vidrestore.terms.exact import compute_row_spectrum

_MAX_LUMA_BANDWIDTH = 0.31  # cycles a pixel: 4.2 MHz at 13.5 MHz, over a sharpened VHS and under S-VHS
_MAX_CHROMA_BANDWIDTH = 0.14  # cycles a sample
_ANGLES = (np.arange(64) + 0.5) * np.pi / 64
_MAX_BORROWED_SIGMAS = 1.0  # how far a neighbour's fine part may differ: wrong motion can then leave no ghost
_NEIGHBOUR_WEIGHT = 0.3
_FINE_NOISE_SHARE = 0.12  # of the noise's variance: fine detail of that power keeps half of its size
_MERGED_FINE_NOISE_SHARE = 0.03  # the same, after neighbours have been averaged in


def is_narrow_band(problem: Problem) -> bool:
    """Say whether the plan found both the luma and the chroma of colour-under tape."""
    luma, chroma = problem.kernel, problem.chroma_kernel
    if luma is None or chroma is None or not problem.config.deck or problem.layout.rgb or problem.scale > 1:
        return False
    return measure_bandwidth(luma) <= _MAX_LUMA_BANDWIDTH and measure_bandwidth(chroma) <= _MAX_CHROMA_BANDWIDTH


@lru_cache(maxsize=32)
def narrow_noise(noise: Noise) -> Noise:
    """Return the noise that is left in a plane of half the width."""
    power = compute_row_spectrum(noise, _ANGLES / 2)
    share = power.mean() / compute_row_spectrum(noise, _ANGLES).mean() / 2
    across, across2 = (float(np.average(np.cos(lag * _ANGLES), weights=power)) for lag in (1, 2))
    return Noise(noise.sigma * math.sqrt(share), across, across2, noise.down)


def narrow_mask(missing: Mask) -> Mask:
    """Return which samples are missing at half the width: those of which either half is."""
    return np.asarray(np.ascontiguousarray(missing).view(np.uint16) > 0)


def widen_plane(coarse: Floats, fine: Floats | None, neighbours: Sequence[Floats], noise_sigma: float) -> Floats:
    """Return a restored coarse part at the full width, with its `fine` part, if it has one.

    `neighbours` are the fine parts of up to two adjacent pictures, moved into place. All are in levels.
    """
    plane = double_width(coarse)
    if fine is not None:
        before, after = (*neighbours, fine, fine)[:2]
        power = (_MERGED_FINE_NOISE_SHARE if neighbours else _FINE_NOISE_SHARE) * noise_sigma**2 + 1e-9
        limit = np.float32(_MAX_BORROWED_SIGMAS * noise_sigma)
        _add_fine_part(fine.ravel(), before.ravel(), after.ravel(), limit, np.float32(power), plane.ravel())
    return plane


@loop
def _add_fine_part(
    own: Floats, before: Floats, after: Floats, limit: np.float32, noise_power: np.float32, plane: Floats
) -> None:
    for n in range(len(plane)):
        borrowed = min(max(before[n] - own[n], -limit), limit) + min(max(after[n] - own[n], -limit), limit)
        fine = own[n] + np.float32(_NEIGHBOUR_WEIGHT) * borrowed
        plane[n] += fine * fine * fine / (fine * fine + noise_power)
