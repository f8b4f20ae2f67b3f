"""Mends the noise band from the fields in which it was elsewhere.

Those are moved into place by optical flow, which is taken from above and below the band. Each torn line is then lined
up with that prediction, and keeps whatever snow has not covered. That gives the flow something to hold on to inside
the band, so the whole is done once more. Colour is lost well before luma, and comes from the other fields alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vidrestore.damage.jitter.rows import LineValues, shift_lines
from vidrestore.damage.tracking.fields import Around, Field
from vidrestore.damage.tracking.shifting import find_lost_ends
from vidrestore.frames import Floats, Mask
from vidrestore.motion import flow as flows
from vidrestore.operators.warp import BLOCK

REACH = 12
_FRINGE_SHARE = 0.25  # of the snowy lines: so many more on each side may be torn, and these besides:
_FRINGE_LINES = 2
_CONTEXT_LINES = 24  # on each side of the band, in which motion is measured
_FRINGE_TRUST = 0.02  # of a line in another field's fringe, beside a clean one
_REPEAT_WORTH = 0.3  # of one more source for a line, beside the one before
_HALF_WORTH_PICTURES = 4  # the distance of a source
_OTHER_PARITY_PICTURES = 1.5  # that the other parity adds to that distance
_MIN_WORTH = 0.05  # of a clean line nearby
_NOISE_SIGMA = 3.0  # levels: the noise is measured after this stage, so that of a common tape is assumed
_MATCH_WINDOW = (25, 7)  # columns and lines, over which a source is judged
_MAX_TEAR_SHARE = 12  # a line is at most one in this many of its pixels out of place
_MAX_MISMATCH = 30.0  # levels: in lining up, a larger difference counts no more
_MIN_TEAR = 0.3  # pixels
_AGREEMENT_WINDOW = (15, 5)  # columns and lines
_MISSED_RATIOS = (1.2, 1.8)  # the mismatch with the prediction over that with the lines nearby
_MIN_SNOW = 14.0  # levels, outside the range of all the predictions
_MAX_WRONG_SHARE = 0.65  # of a line, beyond what the best line has wrong: with more, it holds no picture at all
_SNOW_SKIRT = np.ones((1, 9), np.uint8)
_MAX_SNOW_SHARE = 0.7  # of a stretch of line, over which the rest of it goes too
_STRETCH_PIXELS = 65


class _Source(NamedTuple):
    """Another field's `luma` in the window, how far each line is trusted, and the `flow` that leads to it."""

    field: Field
    luma: Floats
    trust: Floats
    flow: Floats


class _Mended(NamedTuple):
    """A window's `luma`, and which of its samples are known rather than predicted.

    The rest is for the torn lines: which of them any source shows, each source's `weights`, and what they `predicted`.
    """

    luma: Floats
    is_known: Mask
    is_seen: Mask
    weights: Floats
    predicted: Floats


def fill_bands(around: Around, source_count: int) -> Field:
    """Return the field at 0 with its bands mended, each from up to so many other fields."""
    field = around[0]
    for band in field.bands:
        field = _fill_band(field, around, band, source_count)
    return field


def _fill_band(field: Field, around: Around, band: range, source_count: int) -> Field:
    height = len(field.picture.planes[0]) // 2
    torn = _add_fringe(band, height)
    others = _choose_sources(around, torn, source_count)
    if not others:
        return field.add_figures(lines=len(band), bands=1, unfilled=len(band))
    window = slice(max(torn.start - _CONTEXT_LINES, 0), min(torn.stop + _CONTEXT_LINES, height))
    inside = slice(torn.start - window.start, torn.stop - window.start)
    planes = field.read_planes()
    own, is_sound = planes[0][window], _rate_lines(field.bands, height)[window] == 1
    sources = [_follow_motion(own, is_sound, other, window) for other in others]
    first = _mend_luma(own, own, np.broadcast_to(is_sound[:, None], own.shape), sources, window, inside)
    sources = [_refine_motion(first.luma, source) for source in sources]
    mended = _mend_luma(own, first.luma, first.is_known, sources, window, inside)

    guessed = [np.zeros(plane.shape, bool) for plane in planes]
    numbers = torn.start + np.flatnonzero(mended.is_seen)
    planes[0][window] = mended.luma
    guessed[0][numbers] = ~mended.is_known[numbers - window.start]
    for index in range(1, len(planes)):
        down, across = field.layout.step(index)
        moved = np.array([_move_plane(source, index, window)[inside] for source in sources])
        predicted = (mended.weights[..., ::across] * moved).sum(axis=0)
        if field.layout.rgb:  # each plane holds brightness, so each gains what the field's own lines gave the first
            predicted += mended.luma[inside] - mended.predicted
        lines = np.minimum(numbers // down, len(planes[index]) - 1)
        planes[index][lines], guessed[index][lines] = 0, True
        np.add.at(planes[index], lines, predicted[mended.is_seen] / np.bincount(lines)[lines, None])
    unfilled = len(set(band) - set(numbers.tolist()))
    return field.replace_lines(planes, guessed, lines=len(band), bands=1, unfilled=unfilled)


def _mend_luma(
    own: Floats, guide: Floats, is_known: Mask, sources: Sequence[_Source], window: slice, inside: slice
) -> _Mended:
    """Mend the lines `inside` a window. Sources count as far as they match the known samples of the `guide`."""
    moved = np.array([_move_plane(source, 0, window) for source in sources])
    trusts = np.array([_move_trust(source, own.shape) for source in sources])
    weights = (trusts * _weigh_matches(guide, is_known, moved, trusts))[:, inside] + np.float32(1e-12)
    weights /= weights.sum(axis=0)
    is_seen = trusts[:, inside].max(axis=0).mean(axis=1) > _FRINGE_TRUST / 2
    lines, is_lost = _mend_lines(own, inside, moved[:, inside], weights)
    luma, is_known = own.copy(), is_known.copy()
    luma[inside][is_seen], is_known[inside][is_seen] = lines[is_seen], ~is_lost[is_seen]
    return _Mended(luma, is_known, is_seen, weights, (weights * moved[:, inside]).sum(axis=0))


def _add_fringe(band: range, height: int) -> slice:
    fringe = round(_FRINGE_SHARE * len(band)) + _FRINGE_LINES
    return slice(max(band.start - fringe, 0), min(band.stop + fringe, height))


def _rate_lines(bands: Sequence[range], height: int) -> Floats:
    """Return how far each line of a field with these bands can be trusted, from 0 to 1."""
    trust = np.ones(height, np.float32)
    for band in bands:
        trust[_add_fringe(band, height)] *= _FRINGE_TRUST
        trust[band.start : band.stop] = 0
    return trust


def _choose_sources(around: Around, torn: slice, count: int) -> list[Field]:
    """Return the fields that together show the torn lines best: near ones, from both sides, that add most."""
    own, height = around[0], len(around[0].picture.planes[0]) // 2
    trusts = {offset: _rate_lines(field.bands, height)[torn] for offset, field in around.items() if offset}
    is_snowy = _rate_lines(own.bands, height)[torn] == 0
    if not any(trust[is_snowy].max() == 1 for trust in trusts.values()):
        return []
    needs = np.ones((2, torn.stop - torn.start))  # from before, and from after
    chosen: list[Field] = []

    def measure_worth(offset: int) -> float:
        distance = abs(offset) + _OTHER_PARITY_PICTURES * (around[offset].parity != own.parity)
        need = needs[int(offset > 0)] * (_REPEAT_WORTH + needs[int(offset < 0)])
        return float(need @ trusts[offset]) / (1 + (distance / _HALF_WORTH_PICTURES) ** 2)

    while trusts and len(chosen) < count and measure_worth(best := max(trusts, key=measure_worth)) > _MIN_WORTH:
        needs[int(best > 0)] *= 1 - (1 - _REPEAT_WORTH) * trusts.pop(best)
        chosen.append(around[best])
    return chosen


def _follow_motion(own: Floats, is_sound: Mask, other: Field, window: slice) -> _Source:
    """Return another field as a source, with the flow of the lines that are sound in both."""
    luma, trust = other.read_lines(0, window), _rate_lines(other.bands, len(other.picture.planes[0]) // 2)[window]
    in_both = is_sound & (trust == 1)
    flow = flows.estimate(_bridge_lines(own, in_both), _bridge_lines(luma, in_both), _NOISE_SIGMA)
    is_measured = np.minimum.reduceat(in_both, np.arange(0, len(in_both), BLOCK))
    return _Source(other, luma, trust, _bridge_lines(flow, is_measured))


def _refine_motion(mended: Floats, source: _Source) -> _Source:
    """Return a source with its flow measured again, on the mended lines, wherever it is sound itself."""
    flow = flows.estimate(mended, _bridge_lines(source.luma, source.trust > 0), _NOISE_SIGMA)
    is_measured = np.add.reduceat(source.trust == 1, np.arange(0, len(mended), BLOCK)) >= BLOCK / 2
    return source._replace(flow=_bridge_lines(flow, is_measured))


def _bridge_lines(lines: Floats, is_kept: Mask) -> Floats:
    """Return the lines with those that are not kept interpolated between the others."""
    kept = np.flatnonzero(is_kept)
    if not len(kept):
        return lines
    places = np.interp(np.arange(len(lines)), kept, np.arange(len(kept)))
    above, below = lines[kept[np.floor(places).astype(int)]], lines[kept[np.ceil(places).astype(int)]]
    return np.asarray(above + (below - above) * (places % 1).reshape(-1, *[1] * (lines.ndim - 1)), np.float32)


def _enlarge_flow(flow: Floats, shape: tuple[int, ...]) -> Floats:
    return np.asarray(cv2.resize(flow, None, fx=BLOCK, fy=BLOCK)[: shape[0], : shape[1]], np.float32)


def _move_plane(source: _Source, plane: int, window: slice) -> Floats:
    """Return a source's plane moved onto the window, with a line for each of luma's."""
    down, across = source.field.layout.step(plane)
    lines = source.field.read_lines(plane)
    flow = _enlarge_flow(source.flow, source.luma.shape)[:, ::across][:, : lines.shape[1]]
    rows, columns = np.indices(flow.shape[:2], np.float32)
    rows = (rows + window.start + flow[..., 1] + 0.5) / down - 0.5
    moved = cv2.remap(lines, columns + flow[..., 0] / across, rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(moved, np.float32)


def _move_trust(source: _Source, shape: tuple[int, ...]) -> Floats:
    rows = np.arange(shape[0], dtype=np.float32)[:, None] + _enlarge_flow(source.flow, shape)[..., 1]
    return np.asarray(source.trust[np.rint(rows).astype(int).clip(0, shape[0] - 1)])


def _weigh_matches(own: Floats, is_known: Mask, moved: Floats, trusts: Floats) -> Floats:
    """Return a weight for each sample of each source, by how well it matches the known samples nearby."""
    weights = []
    for lines, trust in zip(moved, trusts, strict=True):
        counted = (is_known & (trust > 0)).astype(np.float32)
        squares = np.square(lines - own) * counted
        usual = squares.sum() / (counted.sum() + 1)
        error = (cv2.blur(squares, _MATCH_WINDOW) + 0.05 * usual) / (cv2.blur(counted, _MATCH_WINDOW) + 0.05)
        weights.append((_NOISE_SIGMA**2 / (error + _NOISE_SIGMA**2)) ** 2)
    return np.array(weights, np.float32)


def _mend_lines(own: Floats, torn: slice, moved: Floats, weights: Floats) -> tuple[Floats, Mask]:
    """Return the torn lines put back and cleared of snow, and which samples were replaced by the sources'."""
    predicted, straight = (weights * moved).sum(axis=0), own.copy()
    shifts = _measure_tears(own[torn], predicted)
    lost_ends = find_lost_ends(shifts, own.shape[1])
    lines = straight[torn] = np.where(lost_ends, predicted, shift_lines(own[torn], shifts))
    # Where motion was missed, the lines agree with each other but not the prediction. Snow agrees with neither.
    padded = np.pad(straight, ((2, 2), (0, 0)), mode="reflect")
    nearby = np.sort([padded[torn.start + step : torn.stop + step] for step in (0, 1, 3, 4)], axis=0)
    temporal, spatial = (
        cv2.blur(np.minimum(abs(lines - guess), _MAX_MISMATCH), _AGREEMENT_WINDOW) + _NOISE_SIGMA / 2
        for guess in (predicted, np.clip(lines, nearby[1], nearby[2]))
    )
    wrong = (abs(lines - predicted) > _MIN_SNOW).mean(axis=1, keepdims=True)
    is_static = wrong > _MAX_WRONG_SHARE + (1 - _MAX_WRONG_SHARE) * wrong.min()
    missed = np.interp(temporal / spatial, _MISSED_RATIOS, (0, 1)).astype(np.float32) * ~is_static
    predicted += missed * (np.clip(predicted, nearby[0], nearby[2]) - predicted)
    low, high = cv2.erode(predicted, np.ones((1, 3))), cv2.dilate(predicted, np.ones((1, 3)))
    low += missed * np.minimum(nearby[0] - low, 0)
    high += missed * np.maximum(nearby[2] - high, 0)
    spread = np.sqrt(np.maximum(cv2.blur((weights * np.square(moved - predicted)).sum(axis=0), (5, 1)), 0))
    is_snow = np.maximum(lines - high, low - lines) > _MIN_SNOW + spread
    is_snow = cv2.dilate(is_snow.astype(np.uint8), _SNOW_SKIRT) > 0
    is_lost = (
        is_snow | is_static | lost_ends | (cv2.blur(is_snow.astype(np.float32), (_STRETCH_PIXELS, 1)) > _MAX_SNOW_SHARE)
    )
    return np.where(is_lost, predicted, lines), is_lost


def _measure_tears(lines: Floats, predicted: Floats) -> LineValues:
    """Return how far to the right of its prediction each line lies, in pixels."""
    width = lines.shape[1]
    reach = width // _MAX_TEAR_SHARE
    padded = cv2.copyMakeBorder(lines, 0, 0, reach, reach, cv2.BORDER_REPLICATE)
    shifted = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)[..., ::2]
    costs = np.minimum(abs(shifted - predicted[:, None, ::2]), np.float32(_MAX_MISMATCH)).mean(axis=2)
    costs *= 1 + 0.1 * abs(np.arange(-reach, reach + 1)) / reach  # a line without detail stays
    best, numbers = 1 + costs[:, 1:-1].argmin(axis=1), np.arange(len(lines))
    low, least, high = (costs[numbers, best + step] for step in (-1, 0, 1))
    shifts = best - reach + ((low - high) / (2 * (low + high - 2 * least) + 1e-6)).clip(-0.5, 0.5)
    return np.where(abs(shifts) < _MIN_TEAR, 0, shifts)
