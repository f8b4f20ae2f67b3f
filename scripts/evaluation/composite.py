"""A composite encoder and decoders that work sample by sample, with delay lines and short filters."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from evaluation.tapes import Clip

_SAMPLE_MHZ = 13.5
_STANDARDS = {"NTSC": (315 / 88, 858, 525), "PAL": (4.43361875, 864, 625)}
"""The subcarrier in MHz, the samples in a line, and the lines in a frame."""
_U_SWING, _V_SWING = 0.853, 1.203  # levels of luma for one level of colour


def _filter_low(values: np.ndarray, megahertz: float, taps: int) -> np.ndarray:
    return ndimage.convolve1d(values, signal.firwin(taps, megahertz, fs=_SAMPLE_MHZ), mode="nearest")


def pass_through_composite(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Dot crawl and rainbows: from a comb of three lines at the lowest `strength`, then of two, then from a notch."""
    standard = rng.choice(list(_STANDARDS))
    megahertz, samples, lines = _STANDARDS[standard]
    passed, taps, start = rng.uniform(0.7, 1.4), 2 * rng.integers(5, 11) + 1, rng.uniform(0, 7)
    result = Clip(*(plane.copy() for plane in clip))
    for time in range(len(clip.y)):
        luma, u, v = (plane[time, time % 2 :: 2] for plane in result)
        line = (time * lines + time % 2) // 2 + np.arange(len(luma))[:, None]
        phase = start + 2 * np.pi * megahertz / _SAMPLE_MHZ * (line * samples + np.arange(luma.shape[1]))
        carriers = np.sin(phase), np.cos(phase) * ((-1.0) ** line if standard == "PAL" else 1)
        wide = (_filter_low(np.kron(plane - 128, [2, 0]), 1.5, 17) for plane in (u, v))
        composite = luma + sum(c * w * swing for c, w, swing in zip(carriers, wide, (_U_SWING, _V_SWING), strict=True))
        combed = _comb_lines(composite, 2 if standard == "PAL" else 1, strength)
        colour = [_filter_low(2 * combed * carrier, passed, taps) for carrier in carriers]
        luma[:] = composite - sum(part * carrier for part, carrier in zip(colour, carriers, strict=True))
        u[:], v[:] = 128 + colour[0][:, ::2] / _U_SWING, 128 + colour[1][:, ::2] / _V_SWING
    return result


def _comb_lines(composite: np.ndarray, apart: int, strength: float) -> np.ndarray:
    """Return what the decoder takes for colour. The carrier is reversed on lines that are so far `apart`."""
    padded = np.pad(composite, ((apart, apart), (0, 0)), "reflect")
    above, below = padded[: -2 * apart], padded[2 * apart :]
    if strength < 1 / 3:
        return (2 * composite - above - below) / 4
    if strength < 2 / 3:
        return (composite - above) / 2
    return composite - _filter_low(composite, 1.5, 9)
