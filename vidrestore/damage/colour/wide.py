"""Smears that are too wide for a tile: those of long-play tape and of copies, which often trail to the right."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.damage.colour import detection
from vidrestore.damage.colour.measurement import SmearFit, fit_smears, pool_fits
from vidrestore.damage.colour.smear import TAILS, Smear
from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.frames import Picture, Planes
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem

# The sharp trace takes the credit for the front of a smear, so a leaky fit reads the rest as this much wider and later.
_LEAKY_BIAS = 1.25
_ANTIALIAS_SIGMA = 0.6  # pixels


def measure_wide_smear(pictures: Sequence[Picture], problem: Problem, workers: Workers, *, leaky: bool) -> Smear | None:
    """Return the smear and its tail, fitted on pictures of half the width; None if those are too small to show it."""
    narrowed = [(_halve_width(crop_to_picture(p.planes, problem), problem), p.parity) for p in pictures]

    def fit_with(tail: float) -> SmearFit:
        return pool_fits(
            [fit_smears(planes, parity, problem.layout, leaky=leaky, tail=tail) for planes, parity in narrowed]
        )

    fits = dict(zip(TAILS, workers.map(fit_with, TAILS), strict=True))
    tail = max(fits, key=lambda each: fits[each].scores.max())
    if not (half := detection.guess_smear(fits[tail])):
        return None
    width, delay, drop = np.array([2 * half.width, 2 * half.delay, max(half.drop, 0)]) / (_LEAKY_BIAS if leaky else 1)
    return Smear(round(float(width), 1), round(float(delay), 1), round(float(drop), 1), tail=tail)


def _halve_width(planes: Planes, problem: Problem) -> Planes:
    columns = planes[0].shape[1] // (2 * problem.layout.chroma_step[1]) * 2 * problem.layout.chroma_step[1]
    whole = (plane[:, : columns // problem.layout.step(index)[1]] for index, plane in enumerate(planes))
    soft = (cv2.GaussianBlur(plane.astype(np.float32), (3, 1), _ANTIALIAS_SIGMA) for plane in whole)
    return tuple(np.asarray(cv2.resize(plane, None, fx=0.5, fy=1, interpolation=cv2.INTER_AREA)) for plane in soft)
