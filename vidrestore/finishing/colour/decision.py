"""Turns the reading of a scene into its correction, and tells a fault from a scene that has a colour of its own.

A *tint* is what is left of three values, one for each channel, when their mean is taken away.
"""

from typing import NamedTuple

import numpy as np

from vidrestore.finishing.colour.measurement import LUMA, Colour, Reading, find_mode
from vidrestore.frames import Floats, Mask
from vidrestore.problem import Correction

# Each pair is the span over which a cue goes from counting for nothing to counting in full.
_CAST_SPAN = (0.06, 0.15)  # the tint of the gains that the ranges and the edges agree on
_OFFSET_SPAN = (0.025, 0.055)  # the tint that the blacks and the whites share
_FADING_SPAN = (0.07, 0.14)  # the tint of the blacks, where it lies in the channels that have lost range
_RED_BLACK_SPAN = (0.1, 0.15)  # red's low over green's, and more if blue's lies between: skin's does not
_THIN_BLACK_SPAN = (0.05, 0.09)  # the lowest low: the shadows of a red thing are still black in the other channels
_BLACK_TINT_SPAN = (0.03, 0.13)  # a sound picture's darkest parts have some tint too
_WHITE_TINT_SPAN = (0.03, 0.16)
_CONTRAST_SPAN = (0.5, 0.7)  # the best channel's range over its high: with less, the scene holds no black and white
_NO_BLACK_SPAN = (0.22, 0.36)  # the lowest low: mist, snow or sky
_LIFT_SPAN = (0.07, 0.15)  # the lowest low
_DULL_SPAN = (0.08, 0.3)  # from the highest high up to white
_CLOSE_UP_SPAN = (0.4, 0.7)  # the share of the picture that is skin
_FACE_SPAN = (0.85, 0.97)  # the same, where nothing else is left to tell a cast by
_EDGE_AGREEMENT_SPAN = (-0.2, 0.6)  # the edges always have some say
_UNANIMOUS_SPAN = (0.3, 0.55)  # the same, from which the edges need no second cue
_GREYNESS_SPAN = (0.15, 0.6)  # the share of the midtones that have one tint
_GLOW_SPAN = (0.57, 0.73)  # the logarithm of red over blue in the lit parts and the edges: a low sun or a flame
_FOLIAGE_SPAN = (0.65, 0.9)  # the same, of green over blue
_LOW_KEY_SPAN = (0.22, 0.33)  # the median over the highest high: under it, a pool of light in the dark
_WARM_SPAN = (0.75, 0.9)  # the cosine between a tint and that of a flame
_NIGHT_SPAN = (0.03, 0.07)  # the median over the lowest low: under it the picture is mostly black, and stays so
_COLOURED_SPAN = (0.015, 0.04)  # of the chroma: under it the picture is black-and-white

_FLAME = np.array([0.68, 0.05, -0.73])
_LOW_KEY_GLOW = 0.3  # that a pool of light adds to the glow
_LIT_SHARE = 0.3  # of the pixels
_GOOD_BLACK = 0.045  # where the lowest low of a well-exposed picture lies
_GOOD_WHITE = 0.95
_MIN_WHITE = 0.65  # for a scene that may hold no white
_MAX_GAIN = 3.0  # of the brightness
_MAX_CHANNEL_GAIN = 4.5
_MAX_LIFTED_MEDIAN = 0.75
_MAX_EDGE_WEIGHT = 0.85  # against the ranges, in the tint of the gains
_BLACK_SHARE = 0.3  # of a disagreement between those two is put down to the blacks, and the rest to the whites
_MIDTONES = (0.2, 0.8)
_MIDTONE_WIDTH = 0.03  # within which midtones have one tint
_USUAL_MIDTONE = np.array([0.025, 0, -0.025])  # the world is a little warm
_LEFT_FADING_SHARE = 0.4  # of the midtones' tint in that direction: the rest may be the scene's
_MAX_GAMMA_RATIO = 1.4
_DARK_MEDIAN = 0.17  # under which the shadows are lifted
_MIN_GAMMA = 0.75
_CHROMA_PERCENTILE = 98
_GOOD_CHROMA = 0.2  # at that percentile
_MAX_SATURATION = 1.4
_MAX_SKIN_SATURATION = 0.5  # red less blue, over red
_MIN_SKIN_SHARE = 0.02
_LEAST = 0.01  # of any value that is divided by


class _Greys(NamedTuple):
    """A `dark` and a `bright` colour that become grey, and the `certainty`, from 0 to 1, that the scene has a cast."""

    dark: Colour
    bright: Colour
    certainty: float


def decide_correction(reading: Reading) -> Correction:
    """Return the full correction of a scene. One with good colour gets none."""
    greys = _find_greys(reading)
    black, white = _choose_levels(reading, greys)
    pixels = ((reading.pixels - black) / (white - black)).clip(0, 1).astype(np.float32)
    gamma = _balance_midtones(pixels, take_tint(black)) ** greys.certainty * _lift_shadows(pixels, reading)
    saturation = _choose_saturation(
        reading.pixels, pixels ** gamma.astype(np.float32), float(np.mean(1 / (white - black)))
    )
    curves = (np.round([black, white, gamma], 3) + 0.0).tolist()  # the sum turns -0 into 0
    return Correction(tuple(curves[0]), tuple(curves[1]), tuple(curves[2]), round(saturation, 3))


def _ramp(value: float, span: tuple[float, float]) -> float:
    return float(np.interp(value, span, (0, 1)))


def take_tint(values: Colour) -> Colour:
    """Return three values less their mean."""
    return values - values.mean()


def _measure_size(tint: Colour) -> float:
    return float(np.linalg.norm(tint))


def _measure_shared_tint(first: Colour, second: Colour) -> float:
    """Return the size of the tint that two estimates agree on: their harmonic mean, along their mean direction."""
    direction = (first + second) / (_measure_size(first + second) + 1e-9)
    sizes = np.maximum([first @ direction, second @ direction], 0)
    return float(2 * sizes[0] * sizes[1] / (sizes.sum() + 1e-9))


def _judge_warmth(tint: Colour) -> float:
    return _ramp(tint @ _FLAME / (_measure_size(tint) + 1e-9), _WARM_SPAN)


def _find_greys(reading: Reading) -> _Greys:
    """Weigh three faults: faded dyes, which tint the blacks; a wrong white balance; and a shift of all colours."""
    low, high, edges = reading.low, reading.high, reading.edge_tint
    ranges = np.maximum(high - low, _LEAST)
    range_tint = take_tint(np.log(ranges))
    weight = _MAX_EDGE_WEIGHT * _ramp(reading.edge_agreement, _EDGE_AGREEMENT_SPAN)
    gain_tint = range_tint + weight * (edges - range_tint)

    fading = _ramp(_measure_shared_tint(take_tint(low), -gain_tint), _FADING_SPAN)
    # Film loses its cyan dye first, which turns the blacks red and may leave the midtones' contrast as it was.
    pinkness = low[0] - low[1] + np.clip(low[2] - low[1], 0, max(low[0] - low[2], 0))
    fading = max(fading, _ramp(pinkness, _RED_BLACK_SPAN) * _ramp(low.min(), _THIN_BLACK_SPAN))
    unanimous = _measure_size(edges) * _ramp(reading.edge_agreement, _UNANIMOUS_SPAN)
    cast = _ramp(max(_measure_shared_tint(range_tint, edges), unanimous), _CAST_SPAN)
    shift = _ramp(_measure_shared_tint(take_tint(low), take_tint(high)), _OFFSET_SPAN)
    shift *= 1 - _judge_warmth(take_tint(low + high))  # wood, skin and sand are warm from end to end
    certainty = max(fading, max(cast, shift) * (1 - _judge_own_light(reading))) * _judge_full_scale(reading)

    missing = ranges * (np.exp(gain_tint - range_tint) - 1)
    dark, bright = take_tint(low - _BLACK_SHARE * missing), take_tint(high + (1 - _BLACK_SHARE) * missing)
    dark *= certainty * max(shift, _ramp(_measure_size(dark), _BLACK_TINT_SPAN))
    faded = dark * (1 - high.mean()) / max(1 - low.mean(), _LEAST)  # what is left of the blacks' tint up there
    bright = faded + (bright - faded) * certainty * max(shift, _ramp(_measure_size(bright - faded), _WHITE_TINT_SPAN))
    # Once the tints are gone, the best channel tells how far the scene reaches at each end.
    return _Greys(dark + (low - dark).min(), bright + (high - bright).max(), certainty)


def _judge_full_scale(reading: Reading) -> float:
    """Return how sure it is, from 0 to 1, that the scene ran from black to something bright."""
    contrast = float(((reading.high - reading.low) / np.maximum(reading.high, _LEAST)).max())
    return _ramp(contrast, _CONTRAST_SPAN) * (1 - _ramp(reading.low.min(), _NO_BLACK_SPAN))


def _judge_own_light(reading: Reading) -> float:
    """Return how sure it is, from 0 to 1, that a tint is the scene's own: a sunset, a candle, leaves or skin."""
    luma = reading.pixels @ LUMA
    floor = max(reading.low.min() - _GOOD_BLACK, 0)
    lit = np.log(np.maximum(reading.pixels[luma >= np.quantile(luma, 1 - _LIT_SHARE)].mean(axis=0) - floor, _LEAST))
    low_key = 1 - _ramp((np.median(luma) - floor) / (reading.high.max() - floor), _LOW_KEY_SPAN)
    redness = (lit[0] - lit[2] + reading.edge_tint[0] - reading.edge_tint[2]) / 2
    glow = _ramp(redness + _LOW_KEY_GLOW * low_key, _GLOW_SPAN)
    foliage = _ramp(lit[1] - lit[2], _FOLIAGE_SPAN) if lit[1] > lit[0] else 0.0
    face = _ramp(_find_skin(reading.pixels - np.float32(floor)).mean(), _FACE_SPAN)
    return max(_judge_warmth(take_tint(lit)) * glow, foliage, face)


def _choose_levels(reading: Reading, greys: _Greys) -> tuple[Colour, Colour]:
    """Return the value of each channel that becomes black, and the one that becomes white."""
    dark, bright = greys.dark, greys.bright
    darkest, brightest = dark.min(), bright.max()
    full_scale = _judge_full_scale(reading) * (1 - _ramp(_find_skin(reading.pixels).mean(), _CLOSE_UP_SPAN))
    full_scale *= 1 - _judge_own_light(reading)
    lift = max(_ramp(darkest, _LIFT_SPAN) * full_scale, greys.certainty)
    dullness = max(_ramp(1 - brightest, _DULL_SPAN) * full_scale, greys.certainty)
    new_dark = max(darkest - lift * max(darkest - _GOOD_BLACK, 0), 0)
    median = (np.median(reading.pixels @ LUMA) - dark @ LUMA) / max((bright - dark) @ LUMA, _LEAST)
    new_bright = min(
        max(brightest + dullness * (_GOOD_WHITE - brightest), _MIN_WHITE * _judge_full_scale(reading)),
        new_dark + (_MAX_LIFTED_MEDIAN - new_dark) / max(median, _LEAST),
        new_dark + _MAX_GAIN * (brightest - darkest),
    )
    new_bright = min(max(new_bright, brightest), 1)
    spans = np.maximum((bright - dark) / max(new_bright - new_dark, _LEAST), 1 / _MAX_CHANNEL_GAIN)
    black = dark - new_dark * spans
    return black, black + spans


def _balance_midtones(pixels: Floats, fading: Colour) -> Colour:
    """Return the gammas that make the midtones grey, if many share one tint.

    A dye loses a share of its density, so some of the blacks' tint, `fading`, stays in the midtones.
    Where there are no greys to go by, the midtones' mean tells how much.
    """
    luma = pixels @ LUMA
    chosen = (luma > _MIDTONES[0]) & (luma < _MIDTONES[1])
    if not chosen.any():
        return np.ones(3)
    tints = pixels[chosen] - luma[chosen, None]
    direction = fading / (_measure_size(fading) + 1e-9)
    left = np.clip(
        (np.median(tints, axis=0) - _USUAL_MIDTONE) @ direction, 0, max(_measure_size(fading) - _BLACK_TINT_SPAN[0], 0)
    )
    expected = _LEFT_FADING_SHARE * left * direction
    tint = find_mode(tints, np.ones(len(tints), np.float32), expected, _MIDTONE_WIDTH)
    greyness = float(np.mean(np.linalg.norm(tints - tint, axis=1) < _MIDTONE_WIDTH))
    middle = float(np.median(luma[chosen]))
    share = _ramp(greyness, _GREYNESS_SPAN) * (1 - _ramp(_find_skin(pixels).mean(), _CLOSE_UP_SPAN))
    tint = expected + share * (tint - expected) - expected.min()  # fading only lightens
    gamma = np.log(middle) / np.log((middle + tint).clip(_LEAST, 1 - _LEAST))
    return np.asarray(gamma.clip(1 / _MAX_GAMMA_RATIO, _MAX_GAMMA_RATIO))


def _lift_shadows(pixels: Floats, reading: Reading) -> float:
    """Return the gamma for a scene that is still far too dark when its brightest part is white."""
    darkest, median = np.quantile(pixels @ LUMA, (0.002, 0.5))
    gamma = max(np.log(_DARK_MEDIAN) / np.log(np.clip(median, _LEAST, _DARK_MEDIAN)), _MIN_GAMMA)
    return float(gamma ** (_ramp(median - darkest, _NIGHT_SPAN) * (1 - _judge_own_light(reading))))


def _find_skin(pixels: Floats) -> Mask:
    """Mark the colours from pink through orange that skin can have, whatever its shade."""
    red, green, blue = pixels.T
    return np.asarray(
        (green > blue - 0.02) & (red - green > abs(green - blue) * 0.8) & (red - blue > 0.15 * red + 0.02)
    )


def _choose_saturation(before: Floats, after: Floats, gain: float) -> float:
    """Return the factor on chroma after the curves, whose mean `gain` has raised it already."""
    chroma = float(np.percentile(np.ptp(after, axis=1), _CHROMA_PERCENTILE))
    boost = float(np.clip(_GOOD_CHROMA / max(chroma, _LEAST), 1, _MAX_SATURATION))
    is_skin = _find_skin(after)
    if is_skin.mean() > _MIN_SKIN_SHARE:
        was, now = (np.median(1 - each[is_skin, 2] / np.maximum(each[is_skin, 0], _LEAST)) for each in (before, after))
        boost = min(boost, float(max(was, _MAX_SKIN_SATURATION) / now))
    coloured = _ramp(chroma / gain, _COLOURED_SPAN)
    return float(coloured * boost + (1 - coloured) * min(1 / gain, 1))
