"""A small network that reads the blur from cuts across a picture's edges. `scripts/train_blur.py` trains it.

Each cut goes through the same layers, which also say how far to trust it: a lone step between plain areas shows the
kernel, and a fence does not. The weighted means of the cuts, with the picture's spectra, give the answer.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.blur.blind.crossings import Crossings
from vidrestore.frames import Floats

WEIGHTS = Path(__file__).with_name("reading.npz")
SHARP, ROWS, PLANE = range(3)
"""The kinds of blur: none, a deck's along the rows alone, and defocus or shake."""
HEADS = 4
"""The groups of features that each have their own trust in a cut."""
GRID = 64
KNOTS = 16
"""The frequencies above 0 at which the network gives the response's log gain and phase."""

Response = NDArray[np.complex128]


@dataclass(frozen=True)
class Reading:
    """The chance of each kind of blur, and the blur's `response` along the rows, at `np.fft.rfftfreq(GRID)`."""

    chances: Floats
    response: Response


def read(seen: Crossings) -> Reading:
    """What the network makes of some cuts."""
    weights = _weights()
    parts = [_pooled(_layers(weights, "across", seen.across)), _pooled(_layers(weights, "down", seen.down))]
    answer = _layers(weights, "head", np.concatenate([*parts, seen.spectra]))
    gain, phase = answer[3:].reshape(2, KNOTS) @ between_knots()
    return Reading(_softmax(answer[:3]), np.exp(gain + 1j * phase))


@cache
def between_knots() -> Floats:
    """The matrix that interpolates from the knots, and from 0 at the frequency 0, to the whole grid."""
    knots, cycles = np.linspace(0, 0.5, KNOTS + 1), np.fft.rfftfreq(GRID)
    return np.array([np.interp(cycles, knots, row) for row in np.eye(KNOTS + 1)[1:]], np.float32)


@cache
def _weights() -> dict[str, Floats]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def _layers(weights: Mapping[str, Floats], part: str, values: Floats) -> Floats:
    for layer in (0, 2, 4):
        values = np.maximum(values, 0) if layer else values
        values = values @ weights[f"{part}.{layer}.weight"].T + weights[f"{part}.{layer}.bias"]
    return values


def _pooled(cuts: Floats) -> Floats:
    features = cuts[:, HEADS:].reshape(len(cuts), HEADS, -1)
    return np.asarray((_softmax(cuts[:, :HEADS])[..., None] * features).sum(axis=0).ravel())


def _softmax(scores: Floats) -> Floats:
    raised = np.exp(scores - scores.max(axis=0))
    return np.asarray(raised / raised.sum(axis=0))
