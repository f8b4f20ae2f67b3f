"""The spots of a picture that a network takes for damage, and what it would put in their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.dropouts.evidence import FILLS, GATES, packed
from vidrestore.damage.dropouts.prediction import Prediction, Subject, predict
from vidrestore.damage.dropouts.tracks import Blobs, blobs_of
from vidrestore.frames import Floats, Mask
from vidrestore.networks.evidence import PIXELS
from vidrestore.networks.inference import run_network
from vidrestore.operators.warp import BLOCK

Indices = NDArray[np.intp]
# Logarithms of the odds of damage.
_POSSIBLE = -2.0
_HIT = -1.0
_SEED = 1.0
_LIKELY = 1.5
_SURE = 4.0
_LIKELY_DIRT = 0.3  # up close, a fast ball is just like a speck, so that network is never as sure
_SURE_OF_DIRT = 2.0

_SURE_PIXELS = 6
_PLAIN = 20.0  # levels from the prediction
_UNMOVED = 0.4  # the distance from a neighbour as it stands, over that from the prediction
_COLOUR_SPREAD = np.ones((1, 5), np.uint8)  # colour is lost a little further along the row than luma


@dataclass(frozen=True)
class Patch:
    """New values for some samples of one plane's own rows, and the spot that each belongs to."""

    rows: Indices
    columns: Indices
    values: Floats
    spots: Indices

    def of(self, chosen: Mask) -> "Patch":
        """The part that belongs to the chosen spots."""
        kept = chosen[self.spots]
        return Patch(self.rows[kept], self.columns[kept], self.values[kept], self.spots[kept])


@dataclass(frozen=True)
class Spots:
    """Connected areas of suspected damage, with a patch for each plane.

    A `sure` spot is damage even in a clean stretch, and a `likely` one only among others. `miss` is luma minus its
    prediction, and `marks` are the spots as they stand out in that.
    """

    subject: Subject
    prediction: Prediction
    patches: list[Patch]
    sure: Mask
    likely: Mask
    marks: Blobs
    miss: Floats

    @cached_property
    def blobs(self) -> Blobs:
        """All that stands out, damage or not."""
        return blobs_of(self.miss)


def find(shot: Mapping[int, Subject]) -> Spots:
    """The spots of the picture at offset 0."""
    subject, prediction = shot[0], predict(shot)
    is_field, has_colour = subject.picture.parity is not None, len(subject.planes) > 1
    answer = run_network("dropouts" if is_field else "dirt", packed(shot, prediction))
    height, width = subject.planes[0].shape
    odds = answer[..., :PIXELS].reshape(*answer.shape[:2], BLOCK, BLOCK).swapaxes(1, 2).reshape(height, width)
    by_rows = answer[..., PIXELS:].reshape(*answer.shape[:2], GATES, BLOCK)
    colour_odds = by_rows[:, :, FILLS].swapaxes(1, 2).reshape(height, -1)
    hit = _along_the_rows(odds) if is_field else odds > _HIT
    area = hit.view(np.uint8)
    if has_colour:
        area = np.asarray(cv2.dilate(area, _COLOUR_SPREAD), np.uint8) | (colour_odds > 0).repeat(BLOCK, axis=1)
    count, labels = cv2.connectedComponents(area, connectivity=8)
    at = rows, columns = np.divmod(np.flatnonzero(area.view(bool)), width)
    spots, lost, miss = labels[at].astype(np.intp) - 1, hit[at], subject.planes[0] - prediction.medians[0]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(spots, values, count - 1)

    luma, colour, distance = odds[at], colour_odds[rows, columns // BLOCK], abs(miss[at]) * lost
    plain = (luma > (_SURE if is_field else _SURE_OF_DIRT)) & (distance > _PLAIN)
    if has_colour:
        plain |= (colour > _SURE) & ~lost & (_colour_distance(subject, prediction, rows, columns) > _PLAIN / 2)
    likely = total((luma > (_LIKELY if is_field else _LIKELY_DIRT)) | (colour > _LIKELY + 1)) > 0
    for offset in (-2, 2) if is_field else (-1, 1):  # a rule or a title stands still while the picture moves behind it
        if offset in shot:
            unmoved = np.minimum(abs(subject.planes[0][at] - shot[offset].planes[0][at]), distance)
            likely &= total(unmoved**2) >= _UNMOVED**2 * total(distance**2)

    preference = by_rows[rows // BLOCK, columns // BLOCK, :FILLS, rows % BLOCK]
    preference[~lost, -2:] = -np.inf  # where only colour is lost, the rows around may well have lost it too
    weights = np.exp(preference - preference.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    patches = []
    for index in range(len(subject.planes)):
        down, across = subject.layout.step(index)
        chosen = lost if index == 0 and not subject.layout.rgb else columns % across == 0
        y, x = rows[chosen] // down, columns[chosen] // across
        values = (weights[chosen] * np.stack(prediction.fills(subject, index, y, x), axis=1)).sum(axis=1)
        patches.append(Patch(y, x, values, spots[chosen]))
    marks = Blobs.of(spots, rows, columns, miss[at], count - 1)
    return Spots(subject, prediction, patches, likely & (total(plain) >= _SURE_PIXELS), likely, marks, miss)


def _along_the_rows(odds: Floats) -> Mask:
    """A dropout is a run along a row, so one that is found goes on as far as it possibly may."""
    hit = odds > _HIT
    rows = np.flatnonzero(odds.max(axis=1) > _SEED)
    if len(rows):
        possible = cv2.blur(odds[rows], (9, 1)) > _POSSIBLE
        runs = np.cumsum(np.diff(possible, axis=1, prepend=False) & possible).reshape(possible.shape) * possible
        seeded = np.bincount(runs[odds[rows] > _SEED], minlength=runs.max() + 1) > 0
        hit[rows] |= seeded[runs] & possible
    return hit


def _colour_distance(subject: Subject, prediction: Prediction, rows: Indices, columns: Indices) -> Floats:
    down, across = subject.layout.chroma_step
    at = rows // down, columns // across
    u, v = (subject.planes[index][at] - prediction.medians[index][at] for index in (1, 2))
    return np.hypot(u, v)
