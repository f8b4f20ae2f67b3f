"""A composite encoder, and the decoders that leave dot crawl and rainbows."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.composite.subcarrier import Complexes, Lock, Standard, get_band
from vidrestore.frames import Floats


@dataclass(frozen=True)
class Decoder:
    """A composite decoder's filters. Each width is the MHz from the subcarrier at which a filter passes half.

    The `notch` takes all but the `leak` out of luma. A `comb` first averages each line with the nearest ones above and
    below on which the carrier is reversed. `sent` is the encoder's own limit on colour. `line_weights` average U and V
    over the lines around, once luma has been made, as PAL's delay line or a comb for chroma alone does.
    """

    leak: float = 0.0
    notch: float = 0.9
    chroma: float = 1.4
    comb: bool = False
    sent: float = 1.6
    steepness: float = 3.0
    line_weights: tuple[float, ...] = (1.0,)


def compute_lock(standard: Standard, time: int, parity: int, start: float) -> Lock:
    """Return the subcarrier of a field's top row, so many fields after one with the phase `start`."""
    line = (time * standard.lines + parity) // 2
    phase = start + 2 * np.pi * (standard.cycles * standard.samples * line % 1)
    return Lock(standard, phase, standard.switches[line % len(standard.switches)])


def encode_colour(u: Floats, v: Floats, step: int, width: int, lock: Lock, decoder: Decoder) -> Complexes:
    """Return the spectrum of the colour that the encoder puts on the carrier."""
    band = get_band(lock.standard, width)
    return band.transform_colour(band.pad_rows(lock.pack_colour(u, v), step), step) * _compute_filter_gains(
        band.offsets, decoder.sent, decoder
    )


def encode_and_decode(
    luma: Floats, u: Floats, v: Floats, step: int, lock: Lock, decoder: Decoder
) -> tuple[Floats, ...]:
    """Return one field, encoded and decoded.

    U and V lie about zero, with a row for each line and a sample every `step`.
    """
    band, phases = get_band(lock.standard, luma.shape[1]), lock.compute_line_phases(np.arange(len(luma)))
    colour = encode_colour(u, v, step, luma.shape[1], lock, decoder)
    signal: NDArray[Any] = band.transform_luma(luma) * phases.conj() + colour
    if decoder.comb:
        lines = len(lock.standard.switches)
        above_and_below = np.pad(signal, ((lines, lines), (0, 0)), mode="reflect")
        signal = (2 * signal + above_and_below[: -2 * lines] + above_and_below[2 * lines :]) / 4
    change = colour - (1 - decoder.leak) * _compute_filter_gains(band.offsets, decoder.notch, decoder) * signal
    decoded = band.invert_colour(signal * _compute_filter_gains(band.offsets, decoder.chroma, decoder), step)[
        :, : u.shape[1]
    ]
    weights = np.array(decoder.line_weights, np.float32)[:, None] / sum(decoder.line_weights)
    chroma = (np.asarray(cv2.filter2D(plane, -1, weights), np.float32) for plane in lock.unpack_colour(decoded))
    return luma + band.invert_luma(change * phases), *chroma


def _compute_filter_gains(offsets: Floats, half: float, decoder: Decoder) -> Floats:
    return np.exp2(-(abs(offsets / half) ** decoder.steepness)).astype(np.float32)
