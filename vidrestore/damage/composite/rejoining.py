"""Join a decoded field's luma and chroma into the composite signal again, and part them anew.

Luma lacks what the decoder took out around the subcarrier. Chroma holds it, as colour and rainbows. So the signal is
luma plus a share of chroma, put back on the carrier. That share depends on the decoder's filters, and is measured.
"""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.composite.subcarrier import Band, Complexes, Lock, Standard, get_band
from vidrestore.frames import Floats

STEP = 4
"""The luma samples to one sample of colour, which then reaches 1.7 MHz. The standards send 1.3 MHz."""
_SMOOTHING_MHZ = 0.12  # the sigma with which power spectra are smoothed
_FLAT_COLOUR_MHZ = 0.7  # from the subcarrier: nearer, what is steady over lines is colour
_JUDGED_MHZ = (-2.2, 1.6)  # from the subcarrier: above that, luma holds little but noise
_MEASURED_MHZ = 2.0  # from the subcarrier: further off, chroma's own filter hides the notch
_NOTCH_COHERENCES = (0.7, 0.9)  # of luma with chroma there: under the first for a comb, over the second for a notch
_OVERLAPS = np.linspace(0, 2, 9, dtype=np.float32)  # of the decoder's two filters, that are tried
_MIN_COHERENCE = 0.05  # of luma with chroma: under this, chroma has no trust
_COHERENCE_RAMP = 0.4  # and so much higher it has all
_BAND_EDGE_MHZ = 3.3  # from the subcarrier
_BAND_TAPER_MHZ = 0.6


@dataclass(frozen=True)
class Signal:
    """One field's spectra about the subcarrier, with the carrier's phase taken out of each line.

    `taken` is, for each frequency, the share of `chroma` that the decoder took out of `luma`. `trust` falls from 1 to
    0 as chroma's fine detail is noise that came after the decoder, which must not go into luma.
    """

    lock: Lock
    band: Band
    luma: Complexes
    chroma: Complexes
    taken: Floats
    trust: float

    def extract_colour(self) -> Complexes:
        """Return all that the signal holds near the subcarrier, colour and luma's detail alike, at every STEP."""
        return self.band.invert_colour(self.luma + self.taken * self.chroma, STEP)

    def split(self, colour: Complexes, step: int) -> tuple[Floats, Floats, Floats]:
        """Return what to add to luma, and U and V about zero at every `step`, given the true colour."""
        band, lock = self.band, self.lock
        spectrum = band.transform_colour(colour, STEP)
        change = self.chroma * (self.trust * self.taken) + spectrum * ((1 - self.trust) * self.taken - 1)
        change *= lock.compute_line_phases(np.arange(len(change)))
        change *= band.compute_delay_factors(-lock.delay)
        u, v = lock.unpack_colour(band.invert_colour(spectrum, step)[:, : math.ceil(band.width / step)])
        return band.invert_luma(change), u, v


def rejoin_signal(luma: Floats, u: Floats, v: Floats, step: int, lock: Lock) -> Signal:
    """Return the signal behind a field. U and V lie about zero, with a row for each line and a sample every `step`."""
    band = get_band(lock.standard, luma.shape[1])
    own = band.transform_luma(luma)
    own *= lock.compute_line_phases(np.arange(len(luma))).conj()
    own *= band.compute_delay_factors(lock.delay)
    chroma = band.transform_colour(band.pad_rows(lock.pack_colour(u, v), step), step)
    detail = _measure_powers(_extract_detail(own), _extract_detail(chroma), band)
    steady = _measure_powers(_sum_steady_lines(own, lock), _sum_steady_lines(chroma, lock), band)
    taken = _extend_notch(_estimate_taken_share(steady, detail, band), detail, band, lock.standard)
    own_power, cross, chroma_power = np.hstack([detail, steady[:, abs(band.offsets) > _FLAT_COLOUR_MHZ]])
    coherence = np.max(np.maximum(cross, 0) ** 2 / (own_power * chroma_power))
    return Signal(lock, band, own, chroma, taken, float(np.clip((coherence - _MIN_COHERENCE) / _COHERENCE_RAMP, 0, 1)))


def _sum_steady_lines(spectrum: Complexes, lock: Lock) -> Complexes:
    """Return what stays the same over four lines, as colour does. A line comb treats it as a notch would."""
    fours = spectrum[: len(spectrum) // 4 * 4].reshape(-1, 4, spectrum.shape[1])
    even, odd = fours[:, 0] + fours[:, 2], fours[:, 1] + fours[:, 3]
    return np.concatenate([even, odd]) if lock.switch else even + odd


def _extract_detail(spectrum: Complexes) -> Complexes:
    """Return how each fourth line differs from those two away.

    That cancels slopes of colour, and leaves luma's detail.
    """
    return 2 * spectrum[2:-2:4] - spectrum[:-4:4] - spectrum[4::4]


def _measure_powers(luma: Complexes, chroma: Complexes, band: Band) -> NDArray[Any]:
    """Return luma's power, the cross power and chroma's power, smoothed over frequency, with shape (3, bins)."""
    a, b = luma.view(np.float32), chroma.view(np.float32)
    sums = np.stack([np.einsum("ij,ij->j", *pair) for pair in ((a, a), (a, b), (b, b))]) / len(a)
    powers = (sums[:, ::2] + sums[:, 1::2]).astype(np.float64)
    sigma = _SMOOTHING_MHZ / float(band.offsets[1] - band.offsets[0])
    return cv2.GaussianBlur(powers, (int(3 * sigma) * 2 + 1, 1), sigma) + np.array([[1e-6], [0], [1e-6]])


def _estimate_taken_share(steady: NDArray[Any], detail: NDArray[Any], band: Band) -> Floats:
    """Return the share of chroma that luma lacks.

    Luma's ratio to chroma is the leak at the subcarrier, and rises away from it. Either chroma's filter falls there
    as luma's rises, and all of chroma is missing from luma; or the two overlap, and less is. The right overlap gives
    the signal a spectrum with no dip and no hump.
    """
    middle, distance = len(band.offsets) // 2, abs(band.offsets)
    ratio = np.maximum(steady[1] / steady[2], 0)
    for side in (ratio[middle:], ratio[middle::-1]):
        np.maximum.accumulate(side, out=side)
    leak = min(ratio[middle], 1.0)
    shares = np.clip(1 - leak - _OVERLAPS[:, None] * (ratio - leak), 0, 1)
    judged = (band.offsets > _JUDGED_MHZ[0]) & (band.offsets < _JUDGED_MHZ[1]) & (detail[0] > 2e-6)
    logs = np.log((detail[0] + 2 * shares * detail[1] + shares**2 * detail[2])[:, judged] + 1e-6)
    smooth = np.linalg.qr(np.vander(band.offsets[judged], 3))[0]
    misfits = np.square(logs - logs @ smooth @ smooth.T).sum(axis=1) / max(judged.sum(), 1) + 1e-3
    # The best fit alone would wander from field to field, and luma's sharpness with it.
    weights = (misfits.min() / misfits) ** 2
    return (weights @ shares / weights.sum() * np.clip((_BAND_EDGE_MHZ - distance) / _BAND_TAPER_MHZ, 0, 1)).astype(
        np.float32
    )


def _extend_notch(taken: Floats, detail: NDArray[Any], band: Band, standard: Standard) -> Floats:
    """Return `taken`, with the lower skirt of a wide notch carried on towards zero frequency.

    A notch of a few taps still takes a tenth of luma at 0.8 MHz, where chroma keeps too little of it to measure. Any
    filter that leaves flat areas alone falls there with the square of the frequency.
    """
    luma_power, cross, chroma_power = detail
    edge = int(np.searchsorted(band.offsets, -_MEASURED_MHZ))
    ratio = np.maximum(cross / chroma_power, 0)
    coherence = ratio[edge] * cross[edge] / luma_power[edge]
    depth_at_edge = taken[edge] / (taken[edge] + ratio[edge] + 1e-6)
    megahertz = standard.megahertz + band.offsets
    depths = depth_at_edge * (megahertz[:edge] / megahertz[edge]) ** 2
    skirt = ratio[:edge] * depths / (1 - depths)
    extended = taken.copy()
    extended[:edge] += np.interp(coherence, _NOTCH_COHERENCES, (0, 1)) * (skirt - taken[:edge])
    return extended
