"""The colour subcarrier of NTSC and PAL, and how a field's luma and chroma look beside it.

A composite signal is luma plus Re(colour * carrier), where colour is V - iU, scaled, and PAL turns V's sign on every
other line. All here is for lines sampled at 13.5 MHz, as DV, DVD and capture cards sample them.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats

Complexes = NDArray[np.complex64]
SAMPLE_MHZ = 13.5
U_GAIN = 0.853
V_GAIN = 1.203
"""The levels of luma that one level of U or V swings the signal by."""
_MARGIN = 16  # luma samples between a row's end and its start, which a Fourier transform joins


@dataclass(frozen=True)
class Standard:
    """A subcarrier, the samples in a whole line, the lines in a frame, and the signs that V may start a field with."""

    name: str
    megahertz: float
    samples: int
    lines: int
    switches: tuple[int, ...]

    @property
    def cycles(self) -> float:
        """The subcarrier's cycles in one sample."""
        return self.megahertz / SAMPLE_MHZ


NTSC = Standard("NTSC", 315 / 88, 858, 525, (0,))
PAL = Standard("PAL", 4.43361875, 864, 625, (1, -1))


def list_standards(height: int) -> tuple[Standard, ...]:
    """Return the standards that a frame of so many rows may be, or be cut from. The likelier comes first."""
    return (PAL,) if height > NTSC.lines else (NTSC, PAL)


@dataclass(frozen=True)
class Lock:
    """A field's subcarrier: its `phase` at the first sample, in radians, and V's sign on the first line (0 for NTSC).

    `delay` is the luma samples by which the stored chroma is late. The `odds` say how well the lines agree on all
    this: by chance they reach n about once in e**n tries.
    """

    standard: Standard
    phase: float = 0.0
    switch: int = 0
    delay: float = 0.0
    odds: float = 0.0

    def compute_v_signs(self, lines: NDArray[Any]) -> Floats:
        """Return V's sign on each of these lines, as a column."""
        return (self.switch * (1 - 2 * (lines % 2)) if self.switch else np.ones(len(lines))).astype(np.float32)[:, None]

    def compute_line_phases(self, lines: NDArray[Any]) -> Complexes:
        """Return the carrier at the start of each of these lines, as a column."""
        angles = self.phase + 2 * np.pi * (self.standard.cycles * self.standard.samples % 1) * lines
        return np.exp(1j * angles).astype(np.complex64)[:, None]

    def pack_colour(self, u: Floats, v: Floats) -> Complexes:
        """Return what modulates the carrier on all the lines of a field, given U and V about zero."""
        colour = np.empty(u.shape, np.complex64)
        colour.real, colour.imag = v * (V_GAIN * self.compute_v_signs(np.arange(len(u)))), u * np.float32(-U_GAIN)
        return colour

    def unpack_colour(self, colour: Complexes) -> tuple[Floats, Floats]:
        """Return the reverse of `pack_colour`."""
        return colour.imag * np.float32(-1 / U_GAIN), colour.real * (
            self.compute_v_signs(np.arange(len(colour))) / V_GAIN
        )


class Band:
    """The frequencies about the subcarrier, as bins of the Fourier transform of rows padded to `length`.

    A spectrum in the band has `length // 2` bins in rising order, and the middle one is nearest the subcarrier.
    `offsets` are their distances from it in MHz. Spectra are scaled to the amplitude of their waves.
    """

    def __init__(self, standard: Standard, width: int) -> None:
        self.width, self.length = width, 16 * cv2.getOptimalDFTSize(math.ceil((width + _MARGIN) / 16))
        self._centre, self._half = round(standard.cycles * self.length), self.length // 4
        self.offsets = (np.arange(-self._half, self._half) * (SAMPLE_MHZ / self.length)).astype(np.float32)
        self._bins = slice(self._centre - self._half, min(self._centre + self._half, self.length // 2))
        self._count = self._bins.stop - self._bins.start
        # The subcarrier falls between bins, so colour takes the rest of the way as a slow turn along the row.
        self._turn = np.exp(2j * np.pi * (standard.cycles - self._centre / self.length) * np.arange(self.length))

    def pad_rows(self, rows: NDArray[Any], step: int = 1) -> NDArray[Any]:
        """Return rows with a sample every `step`, continued by a ramp from their end round to their start."""
        out = np.empty((len(rows), self.length // step), rows.dtype)
        width = rows.shape[1]
        out[:, :width] = rows
        ramp = (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, out.shape[1] - width))).astype(np.float32)
        out[:, width:] = rows[:, -1:] + (rows[:, :1] - rows[:, -1:]) * ramp
        return out

    def transform_luma(self, luma: Floats) -> Complexes:
        """Return the spectrum of rows of luma."""
        spectrum = np.zeros((len(luma), 2 * self._half), np.complex64)
        whole = np.fft.rfft(self.pad_rows(luma), norm="forward")
        np.multiply(whole[:, self._bins], 2, out=spectrum[:, : self._count])
        return spectrum

    def invert_luma(self, spectrum: Complexes) -> Floats:
        """Return the reverse of `transform_luma`."""
        whole = np.zeros((len(spectrum), self.length // 2 + 1), np.complex64)
        np.multiply(spectrum[:, : self._count], self.length / 2, out=whole[:, self._bins])
        return np.fft.irfft(whole)[:, : self.width].astype(np.float32, copy=False)

    def transform_colour(self, colour: NDArray[Any], step: int) -> Complexes:
        """Return the spectrum that padded rows of colour have on the carrier, if each line starts it at a phase of
        zero."""
        whole = np.fft.fft(colour * self._turn[::step].astype(np.complex64), norm="forward")
        spectrum, kept = np.zeros((len(colour), 2 * self._half), np.complex64), min(self._half, whole.shape[1] // 2)
        spectrum[:, self._half - kept : self._half] = whole[:, -kept:]
        spectrum[:, self._half : self._half + kept] = whole[:, :kept]
        return spectrum

    def invert_colour(self, spectrum: Complexes, step: int) -> Complexes:
        """Return the reverse of `transform_colour`."""
        whole = np.zeros((len(spectrum), self.length // step), np.complex64)
        kept = min(self._half, whole.shape[1] // 2)
        whole[:, -kept:] = spectrum[:, self._half - kept : self._half]
        whole[:, :kept] = spectrum[:, self._half : self._half + kept]
        # NumPy's transforms that do not scale run in double precision, and take five times as long.
        return np.fft.ifft(whole) * (whole.shape[1] * self._turn[::step].conj()).astype(np.complex64)

    def compute_delay_factors(self, samples: Any) -> Complexes:
        """Return the factors on a spectrum that make its colour so many luma samples later."""
        return np.exp(-2j * np.pi / SAMPLE_MHZ * np.multiply.outer(samples, self.offsets)).astype(np.complex64)


get_band = cache(Band)
