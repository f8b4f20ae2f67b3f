"""Takes the false colour out of black-and-white footage that was decoded as colour.

With no subcarrier to lock to, a decoder turns noise into blotches of colour, which are new in every picture although
the scene is the same. They are too coarse for a denoiser. A tint over the whole picture stays, and so does any place
whose colour lasts or stands out, such as a station's logo.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.damage.edges.finding import crop_to_picture
from vidrestore.damage.rows import read_own_rows, replace_own_rows
from vidrestore.frames import Floats, Picture
from vidrestore.operators.sampling import get_field_rows
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.shots import group_by_shot

REACH = 4
"""The pictures on each side that a result depends on."""
_SAMPLES = (24, 32)  # rows and columns, about
_MIN_SIGMA = 1.5  # levels
_MAX_LASTING_SHARE = 0.12  # of the colour's variance
_MAX_SWITCHING_SHARE = 0.3  # of the same
_MIN_LUMA_LASTING_SHARE = 0.6  # fast motion would make true colour new in every picture too
_MAX_SAMPLE_SIGMAS = 3.0  # so that a little strong colour does not speak for the whole picture
_CELL = (8, 4)  # luma columns and own rows that are averaged
_TRUE_COLOUR_SIGMAS = (4.0, 6.0)  # none of a cell's colour stays up to the first, and all from the second
_MAX_MEAN_SPREAD = 1.25  # of the mean of several pictures, over what chance alone would leave
_MEDIAN_DISTANCE = 1.177  # in sigmas, of a pair of Gaussians from their centre
_SPREAD = np.ones((3, 3), np.uint8)


class _Sampled(NamedTuple):
    """A picture, and a few samples of each plane about their mean, as (planes, samples)."""

    picture: Picture
    samples: Floats


def remove_false_colour(
    pictures: Iterable[Picture], problem: Problem, workers: Workers
) -> Iterator[tuple[Picture, float]]:
    """Yield each picture without its false colour, and the sigma of that in levels: 0 if it had none."""
    sampled = (_Sampled(picture, _sample_planes(picture, problem)) for picture in pictures)
    shots = group_by_shot(sampled, REACH, lambda item: item.picture)
    return workers.map(lambda shot: _mend_picture(shot, problem), shots)


def _sample_planes(picture: Picture, problem: Problem) -> Floats:
    layout = problem.layout
    if layout.rgb or len(picture.planes) == 1:
        return np.zeros((3, 0), np.float32)
    luma, *chroma = (get_field_rows(plane, picture.parity) for plane in crop_to_picture(picture.planes, problem))
    rows, columns = (
        np.linspace(0, side - 1, min(side, count)).astype(int)
        for side, count in zip(chroma[0].shape, _SAMPLES, strict=True)
    )
    if not (len(rows) and len(columns)):
        return np.zeros((3, 0), np.float32)
    down, across = layout.chroma_step
    under = np.minimum(rows * down, len(luma) - 1)[:, None], np.minimum(columns * across, luma.shape[1] - 1)
    levels = layout.to_levels(np.stack([luma[under], *(plane[rows[:, None], columns] for plane in chroma)])).reshape(
        3, -1
    )
    return np.asarray(levels - levels.mean(axis=1, keepdims=True), np.float32)


def _is_colour_fleeting(shot: dict[int, _Sampled]) -> bool:
    """Say whether colour is strong, and new from each picture to the next with the same rows, while luma lasts."""
    span, size = 1 if shot[0].picture.parity is None else 2, shot[0].samples.shape
    series = np.array([shot[k].samples for k in sorted(shot) if k % span == 0 and shot[k].samples.shape == size])
    if len(series) < 2 or not series.size:
        return False
    luma, chroma = series[:, 0], series[:, 1:]
    limit = _MAX_SAMPLE_SIGMAS * float(abs(chroma[1:] - chroma[:-1]).mean())
    chroma = chroma.clip(-limit, limit)
    chroma -= chroma.mean(axis=2, keepdims=True)
    variance = np.mean(chroma**2)
    likenesses = np.mean(chroma[1:] * chroma[:-1], axis=2)
    if variance < _MIN_SIGMA**2 or likenesses.mean() > _MAX_LASTING_SHARE * variance:
        return False
    if abs(likenesses).mean() > _MAX_SWITCHING_SHARE * variance:
        return False  # coloured lamps that switch make pictures alike or opposite, which cancels in the mean
    return bool(np.mean(luma[1:] * luma[:-1]) > _MIN_LUMA_LASTING_SHARE * np.mean(luma**2))


def _mend_picture(shot: dict[int, _Sampled], problem: Problem) -> tuple[Picture, float]:
    picture, layout = shot[0].picture, problem.layout
    if not _is_colour_fleeting(shot):
        return picture, 0.0
    height, width = picture.planes[0].shape
    size = max(width // _CELL[0], 1), max(height // (1 if picture.parity is None else 2) // _CELL[1], 1)
    same_rows = {offset: item.picture for offset, item in shot.items() if item.picture.parity == picture.parity}
    cells = {offset: _average_cells(other, size, problem) for offset, other in same_rows.items()}
    lasting = np.mean(list(cells.values()), axis=0)
    tint = complex(np.median(lasting.real), np.median(lasting.imag))
    distances = [abs(colours - tint) for colours in (cells[0], lasting)]
    sigma, lasting_sigma = (float(np.median(each)) / _MEDIAN_DISTANCE + 1e-3 for each in distances)
    if sigma < _MIN_SIGMA:
        return picture, 0.0  # fine noise, which the engine removes
    if lasting_sigma * len(cells) ** 0.5 > _MAX_MEAN_SPREAD * sigma:
        return picture, 0.0  # pale colour lies under the blotches
    sigmas = np.maximum(distances[0] / sigma, distances[1] / lasting_sigma)
    kept = cv2.dilate(np.interp(sigmas, _TRUE_COLOUR_SIGMAS, (0, 1)).astype(np.float32), _SPREAD)
    rows = [read_own_rows(picture, index, layout) for index in (1, 2)]
    weights = np.asarray(cv2.resize(kept, rows[0].shape[::-1]), np.float32)
    mended = [
        level + weights * (plane - level)
        for plane, level in zip(rows, np.array([tint.real, tint.imag], np.float32), strict=True)
    ]
    return replace_own_rows(picture, [None, *mended], layout), sigma


def _average_cells(picture: Picture, size: tuple[int, int], problem: Problem) -> np.ndarray:
    """Return the colour of each cell, as U + iV."""
    u, v = (
        cv2.resize(read_own_rows(picture, index, problem.layout), size, interpolation=cv2.INTER_AREA)
        for index in (1, 2)
    )
    return np.asarray(u + 1j * v)
