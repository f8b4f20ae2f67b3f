"""A small network that reads the blur from cuts across a picture's edges. `scripts/train_blur.py` trains it.

Each cut goes through the same layers, which also say how far to trust it: a lone step between plain areas shows the
blur, and a fence does not. The weighted means of the cuts and of the tiles' spectra give a first answer. That answer
is then tried: the deck is undone on the cuts, and a second set of layers reads the result beside the source. Halos
that are left, and ringing that is new, are plainer there than the blur was, so it corrects the first answer, and says
how likely the result is to be better than the source.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.blur.blind.edge_profiles import MARGIN, EdgeProfiles
from vidrestore.frames import DeckInverse, Floats
from vidrestore.networks import WEIGHTS_FOLDER
from vidrestore.operators.deck import CONTRAST_REACH, CONTRASTS, DETAIL_REACH, LINEAR_REACH, undo_deck

WEIGHTS = WEIGHTS_FOLDER / "blur-reader.npz"
SHARP = 0
ROWS = 1
PLANE = 2
"""The kinds of blur: none, a deck's along the rows alone, and defocus or shake."""
HEADS = 8
"""The groups of features that each have their own trust in a cut."""
CHECKS = 2
"""The times that an answer is tried and corrected."""
GRID = 64
KNOTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 19, 22, 25, 28, 32)
"""The frequencies, in cycles over `GRID` pixels, at which the network gives the response's log gain and phase."""
ANSWER_PARTS = (
    3,
    1,
    2 * len(KNOTS),
    2 * LINEAR_REACH,
    2 * DETAIL_REACH,
    (len(CONTRASTS) + 1) * (2 * CONTRAST_REACH + 1),
)
"""The lengths of the kinds' scores, the score of a gain, the response, and the three sets of the inverse's taps."""

_DETAIL_SIGMA = 1.7  # pixels: of the soft copy that the detail is first taken against

Response = NDArray[np.complex128]
_TYPICAL_SLOPE = 12  # levels a pixel. This and the next three scale the inputs as they were in training
_TYPICAL_HEADROOM = 30  # levels
_HEADROOM_FLOOR = 0.15
_MAX_RELATIVE_SLOPE = 4


@dataclass(frozen=True)
class BlurPrediction:
    """The chance of each kind of blur, and what is known of the blur along the rows.

    `response` is that of the nearest linear blur, at `np.fft.rfftfreq(GRID)`. `inverse` undoes the deck at every
    contrast, and `chance_of_gain` is the chance that there is a deck and that undoing it so brings the picture nearer
    to what was filmed.
    """

    chances: Floats
    response: Response
    inverse: DeckInverse
    chance_of_gain: float


def predict_blur(profiles: EdgeProfiles) -> BlurPrediction:
    """Run the network on some edge profiles."""
    weights = _load_weights()
    middles = profiles.rows[:, MARGIN:-MARGIN]
    cuts = {
        "across": describe_cuts(middles, profiles.beside, profiles.row_slants, profiles.limits),
        "down": describe_cuts(profiles.columns, None, profiles.column_slants, profiles.limits),
        "tiles": profiles.tiles,
    }
    evidence = np.concatenate([_pool_by_attention(_run_layers(weights, name, values)) for name, values in cuts.items()])
    output = _run_layers(weights, "head", evidence)
    for _ in range(CHECKS):
        undone = undo_deck(profiles.rows, _decode_output(output, profiles.limits).inverse)[:, MARGIN:-MARGIN]
        checked = _pool_by_attention(
            _run_layers(weights, "check", describe_cuts(middles, undone, profiles.row_slants, profiles.limits))
        )
        output = output + _run_layers(weights, "correction", np.concatenate([evidence, checked, output]))
    return _decode_output(output, profiles.limits)


def describe_cuts(levels: Floats, others: Floats | None, slants: Floats, limits: Floats) -> Floats:
    """Return a row for each cut: its slopes over the steepest, those of `others` at the same places, and five facts.

    The facts are the log of that slope, the edge's slant, how near it comes to black and to white, and whether it
    rises. Any leading axes are a batch.
    """
    slopes = np.diff(levels)
    middle = slopes.shape[-1] // 2
    height = np.maximum(abs(slopes[..., middle - 1 : middle + 2]).max(axis=-1), 1)
    rising = np.where(levels[..., middle + 2] > levels[..., middle - 1], np.float32(1), np.float32(-1))
    if others is not None:
        slopes = np.concatenate([slopes, np.diff(others)], axis=-1)
    near = levels[..., middle - 5 : middle + 7]
    room = near.min(axis=-1) - limits[..., :1], limits[..., 1:] - near.max(axis=-1)
    facts = [
        np.log(height / _TYPICAL_SLOPE),
        3 * slants,
        *(np.log(np.maximum(each, 0) / _TYPICAL_HEADROOM + _HEADROOM_FLOOR) for each in room),
        rising / 2,
    ]
    shapes = np.clip(slopes * (2 * rising / height)[..., None], -_MAX_RELATIVE_SLOPE, _MAX_RELATIVE_SLOPE)
    return np.concatenate([shapes, np.stack(facts, axis=-1)], axis=-1, dtype=np.float32)


@cache
def build_bases() -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the matrices from the answer's parts to the response and to the three sets of taps, and the usual detail.

    Taps that must sum to 0 are differences of what the network gives. Far taps move less than near ones.
    """

    def taper(reach: int, length: int, gain: float) -> Floats:
        return np.diag(gain / (1 + (np.linspace(-reach, reach, length) / 6) ** 2)).astype(np.float32)

    def differences(reach: int) -> Floats:
        return taper(reach, 2 * reach, 0.2) @ np.diff(np.eye(2 * reach + 1, dtype=np.float32), axis=0)

    knots, bins = (0, *KNOTS), np.arange(GRID // 2 + 1)
    between = np.array([np.interp(bins, knots, row) for row in np.eye(len(knots))[1:]], np.float32)
    offsets = np.arange(-DETAIL_REACH, DETAIL_REACH + 1)
    soft = np.exp(-0.5 * (offsets / _DETAIL_SIGMA) ** 2)
    usual_detail = ((offsets == 0) - soft / soft.sum()).astype(np.float32)
    by_contrast = taper(CONTRAST_REACH, 2 * CONTRAST_REACH + 1, 0.1)
    return between, differences(LINEAR_REACH), differences(DETAIL_REACH) * np.float32(0.5), by_contrast, usual_detail


def _decode_output(output: Floats, limits: Floats) -> BlurPrediction:
    kinds, (gain_score,), response, linear, detail, by_contrast = np.split(output, np.cumsum(ANSWER_PARTS)[:-1])
    between, to_linear, to_detail, to_contrast, usual_detail = build_bases()
    gain, phase = response.reshape(2, -1) @ between
    by_contrast = by_contrast.reshape(-1, len(to_contrast)) @ to_contrast
    inverse = DeckInverse(linear @ to_linear, usual_detail + detail @ to_detail, by_contrast, *limits.tolist())
    return BlurPrediction(
        _apply_softmax(kinds), np.exp(gain + 1j * phase), inverse, float(_apply_softmax(np.array([gain_score, 0]))[0])
    )


@cache
def _load_weights() -> dict[str, Floats]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def _run_layers(weights: Mapping[str, Floats], part: str, values: Floats) -> Floats:
    for layer in (0, 2, 4):
        values = np.maximum(values, 0) if layer else values
        values = values @ weights[f"{part}.{layer}.weight"].T + weights[f"{part}.{layer}.bias"]
    return values


def _pool_by_attention(cuts: Floats) -> Floats:
    features = cuts[:, HEADS:].reshape(len(cuts), HEADS, -1)
    return np.asarray((_apply_softmax(cuts[:, :HEADS])[..., None] * features).sum(axis=0).ravel())


def _apply_softmax(scores: Floats) -> Floats:
    raised = np.exp(scores - scores.max(axis=0))
    return np.asarray(raised / raised.sum(axis=0))
