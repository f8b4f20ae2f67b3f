"""The spots of a picture that a network takes for damage, and what it would put in their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.damage.dropouts.evidence import FILLS, GATES, pack_network_input
from vidrestore.damage.dropouts.marking import mark_blocks
from vidrestore.damage.dropouts.mosaic import lay_mosaic, take_whole_picture
from vidrestore.damage.dropouts.prediction import PaddedPicture, Prediction, predict_picture
from vidrestore.damage.dropouts.tracks import Blobs, find_blobs
from vidrestore.frames import Floats, Mask
from vidrestore.networks.evidence import PIXELS
from vidrestore.networks.inference import run_network
from vidrestore.operators.half_width import double_width
from vidrestore.operators.simd import fill_lanes, load, store_block
from vidrestore.operators.warp import BLOCK, count_blocks

Indices = NDArray[np.intp]
# Logarithms of the odds of damage.
_CLEAN_ODDS = -6.0
_POSSIBLE_ODDS = -2.0
_HIT_ODDS = -1.0
_SEED_ODDS = 1.0
_LIKELY_ODDS = 1.5
_SURE_ODDS = 4.0
_LIKELY_DIRT_ODDS = 0.3  # up close, a fast ball is just like a speck, so that network is never as sure
_SURE_DIRT_ODDS = 2.0

_MIN_SURE_PIXELS = 6
_MIN_SURE_DISTANCE = 20.0  # levels from the prediction
_MIN_UNMOVED_RATIO = 0.4  # the distance from a neighbour as it stands, over that from the prediction
_COLOUR_SPREAD = np.ones((1, 5), np.uint8)  # colour is lost a little further along the row than luma
_ODDS_BLUR_PIXELS = 9


@dataclass(frozen=True)
class Patch:
    """New values for some samples of one plane's own rows, and the spot that each belongs to."""

    rows: Indices
    columns: Indices
    values: Floats
    spots: Indices

    def select(self, chosen: Mask) -> "Patch":
        """Return the part that belongs to the chosen spots."""
        kept = chosen[self.spots]
        return Patch(self.rows[kept], self.columns[kept], self.values[kept], self.spots[kept])

    def widen(self, narrow: Floats) -> "Patch":
        """Return the patch for a plane of twice the width, given the `narrow` plane that this one belongs to."""
        rows, places = np.unique(self.rows, return_inverse=True)
        lines = narrow[rows]
        lines[places, self.columns] = self.values
        columns = (2 * self.columns[:, None] + (0, 1)).ravel()
        return Patch(self.rows.repeat(2), columns, double_width(lines)[places.repeat(2), columns], self.spots.repeat(2))


@dataclass(frozen=True)
class Spots:
    """Connected areas of suspected damage, with a patch for each plane.

    A `sure` spot is damage even in a clean stretch, and a `likely` one only among others. `marks` are the spots as
    they stand out in the residual.
    """

    padded: PaddedPicture
    prediction: Prediction
    patches: list[Patch]
    sure: Mask
    likely: Mask
    marks: Blobs

    @property
    def residual(self) -> Floats:
        """Luma less its prediction, in levels."""
        return self.prediction.residual

    @cached_property
    def blobs(self) -> Blobs:
        """All that differs much from the prediction, damage or not."""
        return find_blobs(self.residual)


class _Pixels(NamedTuple):
    """The pixels of some spots: which spot each is in, its place, whether its luma is `lost`, and the network's
    answers for it."""

    count_of_spots: int
    spots: Indices
    rows: Indices
    columns: Indices
    lost: Mask
    odds: Floats
    gates: Floats


class Screening(NamedTuple):
    """The `tolerance` with which a field's blocks are marked, and the blocks of `context` that the network is shown."""

    tolerance: float
    context: int


def find_spots(shot: Mapping[int, PaddedPicture], screening: Screening | None = None) -> Spots:
    """Return the spots of the picture at offset 0. With a `screening`, only the marked parts of a field are judged."""
    padded, prediction = shot[0], predict_picture(shot)
    is_field, has_colour = padded.picture.parity is not None, len(padded.planes) > 1
    count, spots, rows, columns, lost, luma, gates = _judge_pixels(shot, prediction, screening)
    at, residual = (rows, columns), prediction.residual

    def sum_by_spot(values: np.ndarray) -> np.ndarray:
        return np.bincount(spots, values, count)

    colour, distance = gates[:, FILLS], abs(residual[at]) * lost
    plain = (luma > (_SURE_ODDS if is_field else _SURE_DIRT_ODDS)) & (distance > _MIN_SURE_DISTANCE)
    if has_colour:
        plain |= (
            (colour > _SURE_ODDS)
            & ~lost
            & (_measure_colour_miss(padded, prediction, rows, columns) > _MIN_SURE_DISTANCE / 2)
        )
    likely = sum_by_spot((luma > (_LIKELY_ODDS if is_field else _LIKELY_DIRT_ODDS)) | (colour > _LIKELY_ODDS + 1)) > 0
    for offset in (-2, 2) if is_field else (-1, 1):  # a rule or a title stands still while the picture moves behind it
        if offset in shot:
            unmoved = np.minimum(abs(padded.planes[0][at] - shot[offset].planes[0][at]), distance)
            likely &= sum_by_spot(unmoved**2) >= _MIN_UNMOVED_RATIO**2 * sum_by_spot(distance**2)

    preference = gates[:, :FILLS]
    preference[~lost, -2:] = -np.inf  # where only colour is lost, the rows around may well have lost it too
    weights = np.exp(preference - preference.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    patches = []
    for index in range(len(padded.planes)):
        down, across = padded.layout.step(index)
        chosen = lost if index == 0 and not padded.layout.rgb else columns % across == 0
        y, x = rows[chosen] // down, columns[chosen] // across
        values = (weights[chosen] * np.stack(prediction.list_fill_sources(padded, index, y, x), axis=1)).sum(axis=1)
        patches.append(Patch(y, x, values, spots[chosen]))
    marks = Blobs.from_pixels(spots, rows, columns, residual[at], count)
    if is_field:  # the tests of streaks read only the residual, and the rest would be held for several pictures
        prediction = Prediction([], [], residual, residual[:0])
    return Spots(padded, prediction, patches, likely & (sum_by_spot(plain) >= _MIN_SURE_PIXELS), likely, marks)


def _judge_pixels(shot: Mapping[int, PaddedPicture], prediction: Prediction, screening: Screening | None) -> _Pixels:
    """Run the network on the picture at offset 0, and return the pixels of its spots."""
    is_field = shot[0].picture.parity is not None
    if screening and is_field:  # dirt is told by what lies far around it, so a frame is shown whole
        mosaic = lay_mosaic(mark_blocks(prediction, screening.tolerance), screening.context)
    else:
        mosaic = take_whole_picture(np.ones(count_blocks(prediction.residual.shape), bool))
    output = run_network("dropouts" if is_field else "dirt", pack_network_input(shot, prediction, mosaic))
    height, width = (BLOCK * side for side in output.shape[:2])
    odds = np.empty((height, width), np.float32)
    _unpack_odds(output, mosaic.judged, odds)
    by_rows = output[..., PIXELS:].reshape(*output.shape[:2], GATES, BLOCK)
    hit = _extend_along_rows(odds) if is_field else odds > _HIT_ODDS
    area = hit.view(np.uint8)
    if len(prediction.medians) > 1:
        discoloured = (by_rows[:, :, FILLS] > 0).swapaxes(1, 2).reshape(height, -1)
        area = np.asarray(cv2.dilate(area, _COLOUR_SPREAD), np.uint8) | _widen_blocks(discoloured)
    area = area & _widen_blocks(mosaic.judged.repeat(BLOCK, axis=0))
    count, labels = cv2.connectedComponents(area, connectivity=8)
    at = rows, columns = np.divmod(np.flatnonzero(area.view(bool)), width)
    gates = by_rows[rows // BLOCK, columns // BLOCK, : FILLS + 1, rows % BLOCK]
    return _Pixels(count - 1, labels[at].astype(np.intp) - 1, *mosaic.locate(rows, columns), hit[at], odds[at], gates)


def _widen_blocks(flags: Mask) -> NDArray[np.uint8]:
    """Return a flag for each pixel, from one for each row of a block."""
    return (flags.astype(np.uint32, order="C") * np.uint32(0x01010101)).view(np.uint8)


@loop
def _unpack_odds(output: Floats, judged: Mask, odds: Floats) -> None:
    """Lay the first values of each judged block of a network's output out as a plane."""
    rows, columns, channels = output.shape
    for i in range(rows):
        for j in range(columns):
            block = load(output, (i * columns + j) * channels) if judged[i, j] else fill_lanes(_CLEAN_ODDS)
            store_block(odds, (i * BLOCK * columns + j) * BLOCK, columns * BLOCK, block)


def _extend_along_rows(odds: Floats) -> Mask:
    """Return a field's damaged pixels, by hysteresis on their log odds.

    A dropout is a run along a row, so one that is found goes on as far as it possibly may.
    """
    hit = odds > _HIT_ODDS
    rows = np.flatnonzero(odds.max(axis=1) > _SEED_ODDS)
    if len(rows):
        possible = cv2.blur(odds[rows], (_ODDS_BLUR_PIXELS, 1)) > _POSSIBLE_ODDS
        runs = np.cumsum(np.diff(possible, axis=1, prepend=False) & possible).reshape(possible.shape) * possible
        seeded = np.bincount(runs[odds[rows] > _SEED_ODDS], minlength=runs.max() + 1) > 0
        hit[rows] |= seeded[runs] & possible
    return hit


def _measure_colour_miss(padded: PaddedPicture, prediction: Prediction, rows: Indices, columns: Indices) -> Floats:
    down, across = padded.layout.chroma_step
    at = rows // down, columns // across
    u, v = (padded.planes[index][at] - prediction.medians[index][at] for index in (1, 2))
    return np.hypot(u, v)
