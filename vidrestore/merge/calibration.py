"""Measures how a capture differs from the first in width, position, sharpness, levels and jitter."""

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from vidrestore.damage.jitter.rows import LineValues, shift_lines
from vidrestore.frames import Floats, Layout
from vidrestore.merge.combining import measure_noises
from vidrestore.merge.fields import Counterpart, shift_field
from vidrestore.merge.levels import UNCHANGED, apply_levels, average_tiles, fit_levels
from vidrestore.merge.lines import measure_line_shifts, measure_slopes, smooth_lines
from vidrestore.merge.placing import Calibration, PlacedField

_ACTIVE_SHARE = 704 / 720  # some cards keep only this much of the line
_SEARCH_SHARE = 0.1  # of the width, to each side
_DETAIL_SIGMA = 2.0  # pixels
_MIN_CORRELATION = 0.3
_ROUNDS = 3
_MIN_STRETCH = 0.3  # pixels at the end of a line
_MIN_SOFTNESS = 0.08
_SOFTNESS_LIMITS = (-0.25, 1.0)
_MIN_CHROMA_SHIFT = 0.5  # pixels
_MIN_COLOUR_SHARE = 0.3  # of the first's saturation: a capture with less has lost its colour
_MIN_ENERGY = 1.0  # in squared levels, summed over the samples: what holds a fit at zero on a blank
_OUTLIER_MEDIANS = 10
_JITTER_TRIALS = 11
_MIN_JITTER_SHARE = 0.02
_EVEN_JITTER_PRIOR = 0.002  # of the raggedness: a smaller gain shows no difference between the captures
_MAX_FITTED_SAMPLES = 100_000

Sample = tuple[list[Floats], Counterpart]
"""A field of the first capture, and its counterpart."""


def calibrate_capture(samples: Sequence[Sample], layout: Layout) -> Calibration | None:
    """Return a capture's calibration from some of its fields, or None if they do not show the first's pictures."""
    calibration = _find_columns(samples, layout)
    if calibration is None:
        return None
    planes = len(samples[0][0]) if _has_colour(samples, layout) else 1
    calibration = replace(calibration, levels=(UNCHANGED,) * planes)
    for _ in range(_ROUNDS):
        placed = _place_samples(samples, layout, calibration)
        levels = tuple(fit_levels(placed, index, usual, layout.rgb) for index, usual in enumerate(calibration.levels))
        placed = [(own, apply_levels(field, levels, layout.rgb)) for own, field in placed]
        shifts = [measure_line_shifts(own[0], field.planes[0], field.covered[0]) for own, field in placed]
        moved = [(own, shift_field(field, each, layout)) for (own, field), each in zip(placed, shifts, strict=True)]
        calibration = _refine_luma(replace(calibration, levels=levels), moved, float(np.median(np.hstack(shifts))))
        if planes > 1 and not layout.rgb:
            calibration = _refine_chroma(calibration, moved, layout)
    return replace(calibration, jitter=_compare_jitter(placed, shifts))


def _place_samples(
    samples: Sequence[Sample], layout: Layout, calibration: Calibration
) -> list[tuple[list[Floats], PlacedField]]:
    return [
        (own, other._replace(calibration=calibration).place([plane.shape for plane in own], layout))
        for own, other in samples
    ]


def _find_columns(samples: Sequence[Sample], layout: Layout) -> Calibration | None:
    """Return the pitch and the position at which the pictures correlate best: cropped, or scaled to another width."""
    width, own_width = samples[0][0][0].shape[1], samples[0][1].frame[0].shape[1]
    reach = round(_SEARCH_SHARE * width + min(abs(own_width - width) / 2, _SEARCH_SHARE * width))
    best, found = _MIN_CORRELATION, None
    scaled = own_width / width
    for pitch in dict.fromkeys([1.0, scaled, scaled * _ACTIVE_SHARE, scaled / _ACTIVE_SHARE]):
        left = round((own_width - 1 - pitch * (width - 1)) / 2)
        centred = replace(samples[0][1].calibration, pitch=pitch, left=left)
        pairs = _place_samples([(own[:1], other) for own, other in samples], layout, centred)
        wanted = np.vstack([_take_detail(own[0]) for own, _ in pairs])
        lines = np.vstack([_take_detail(field.planes[0]) for _, field in pairs])
        scores = cv2.matchTemplate(lines, wanted[:, reach : width - reach], cv2.TM_CCOEFF_NORMED)[0]
        scores -= 1e-3 * np.abs(np.arange(-reach, reach + 1))  # a pattern that repeats fits in several places
        if scores.max() > best:
            best, found = float(scores.max()), replace(centred, left=left + pitch * (int(scores.argmax()) - reach))
    return found


def _take_detail(lines: Floats) -> Floats:
    """Return smoothed slopes along the rows, with the steepest held back: those may be dropouts, or a border."""
    slopes = measure_slopes(smooth_lines(lines, _DETAIL_SIGMA))
    return np.asarray(slopes / np.sqrt(1 + np.abs(slopes)))


def _has_colour(samples: Sequence[Sample], layout: Layout) -> bool:
    """Whether both captures have colour planes, and the other's are not far paler than the first's."""
    if len(samples[0][0]) == 1 or len(samples[0][1].frame) == 1:
        return False
    if layout.rgb:
        return True
    placed = _place_samples(samples, layout, samples[0][1].calibration)
    first = np.mean([average_tiles(plane).std() for own, _ in placed for plane in own[1:]])
    other = np.mean([average_tiles(plane).std() for _, field in placed for plane in field.planes[1:]])
    return bool(other >= _MIN_COLOUR_SHARE * first)


def _fit_gaps(gaps: Sequence[Floats], terms: Sequence[Sequence[Floats]]) -> list[float]:
    """Return the factors on some terms that best explain the gaps, by robust least squares."""
    every = math.ceil(sum(gap.size for gap in gaps) / _MAX_FITTED_SAMPLES)
    wanted = np.concatenate([gap[:, ::every].ravel() for gap in gaps], dtype=float)
    table = np.concatenate([np.stack([term[:, ::every].ravel() for term in each], axis=1) for each in terms])
    factors = np.zeros(table.shape[1])
    for _ in range(_ROUNDS):
        errors = np.abs(wanted - table @ factors)
        weighted = table.T / (1 + (errors / (_OUTLIER_MEDIANS * np.median(errors) + 0.1)) ** 4)
        factors = np.linalg.solve(weighted @ table + _MIN_ENERGY * np.eye(len(factors)), weighted @ wanted)
    return list(map(float, factors))


def _refine_luma(
    calibration: Calibration, moved: Sequence[tuple[list[Floats], PlacedField]], shift: float
) -> Calibration:
    """Return the calibration after one Gauss-Newton step on its pitch and softness. Its lines lay at this `shift`."""
    gaps, terms = [], []
    half = (moved[0][0][0].shape[1] - 1) / 2
    for own, field in moved:
        wanted, lines = (smooth_lines(each, _DETAIL_SIGMA) for each in (own[0], field.planes[0]))
        inside = cv2.erode(field.covered[0].astype(np.float32), np.ones((1, 11)), borderValue=(0,))
        # Only the mean by inverse variance shares no noise with the gap. Else the noisier capture would seem sharper.
        noises = measure_noises(np.stack([wanted, lines]), field.covered[:1])
        slope = measure_slopes((noises[1] * wanted + noises[0] * lines) / noises.sum())
        bend, slope = measure_slopes(slope) * inside, slope * inside
        stretch = slope * np.linspace(-1, 1, slope.shape[1], dtype=np.float32)
        # Each line's own shift has already taken up part of a stretch.
        stretch -= slope * (stretch * slope).sum(1, keepdims=True) / ((slope**2).sum(1, keepdims=True) + _MIN_ENERGY)
        gaps.append((wanted - lines) * inside)
        terms.append([stretch, -bend])
    stretch_pixels, softer = _fit_gaps(gaps, terms)
    pitch = calibration.pitch * (1 + stretch_pixels / half)
    pitch = 1.0 if abs(pitch - 1) * half < _MIN_STRETCH else pitch
    left = round(calibration.left) + calibration.pitch * shift + (calibration.pitch - pitch) * half
    softness = float(np.clip(calibration.softness + softer, *_SOFTNESS_LIMITS))
    return replace(calibration, pitch=pitch, left=left, softness=softness if abs(softness) > _MIN_SOFTNESS else 0.0)


def _refine_chroma(
    calibration: Calibration, moved: Sequence[tuple[list[Floats], PlacedField]], layout: Layout
) -> Calibration:
    """Return the calibration after one Gauss-Newton step on how far its chroma lies from its luma."""
    gaps, terms = [], []
    for own, field in moved:
        for index in (1, 2):
            wanted, lines = (
                cv2.GaussianBlur(each, (0, 0), _DETAIL_SIGMA) for each in (own[index], field.planes[index])
            )
            mean, inside = np.asarray((wanted + lines) / 2, np.float32), field.covered[index]
            gaps.append((wanted - lines) * inside)
            terms.append([slopes * inside for slopes in (measure_slopes(mean), measure_slopes(mean.T).T)])
    right, down = _fit_gaps(gaps, terms)
    rows, columns = layout.chroma_step
    left = calibration.chroma_left + right * columns * calibration.pitch
    left = left if abs(left) > _MIN_CHROMA_SHIFT else 0.0
    return replace(calibration, chroma_left=left, chroma_down=calibration.chroma_down + round(down * rows))


def _compare_jitter(placed: Sequence[tuple[list[Floats], PlacedField]], shifts: Sequence[LineValues]) -> float:
    """Return the variance of the other capture's jitter over that of the first's.

    Each line's shift between them is shared out in the way that leaves both pictures least ragged.
    """
    shares = np.linspace(0, 1, _JITTER_TRIALS)
    raggedness = np.zeros(len(shares))
    for (own, field), each in zip(placed, shifts, strict=True):
        first, other = (smooth_lines(lines, _DETAIL_SIGMA) for lines in (own[0], field.planes[0]))
        for index, share in enumerate(shares):
            moved = shift_lines(first, -share * each), shift_lines(other, (1 - share) * each)
            raggedness[index] += sum(np.log1p(np.abs(np.diff(lines, axis=0)[:, ::2])).sum() for lines in moved)
    raggedness += _EVEN_JITTER_PRIOR * raggedness.mean() * (shares - 0.5) ** 2
    share = float(np.clip(shares[raggedness.argmin()], _MIN_JITTER_SHARE, 1 - _MIN_JITTER_SHARE))
    return (1 - share) / share if raggedness.any() else 1.0
