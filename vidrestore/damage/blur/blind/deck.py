"""A tape deck's blur: narrow luma and then a sharpener, along the rows. Its kernel is lopsided, with negative lobes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidrestore.damage.blur.blind import blur_network, edge_profiles, taps
from vidrestore.damage.blur.blind.blur_network import BlurPrediction, Response
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.frames import Floats

FREQUENCIES = np.fft.rfftfreq(blur_network.GRID)
VISIBLE_HALO = 0.04
"""Of an edge's height."""
MIN_PROBABILITY = 0.9
"""The chance from which a reading is believed."""

_MAX_TAPE_BANDWIDTH = 0.38  # cycles a pixel: 5.1 MHz at 13.5 MHz, beyond S-VHS and Hi8
_KERNEL_REACH = 15
_MIN_GAIN_FLOOR, _MAX_GAIN_FLOOR = 0.12, 0.6
_GAIN_FLOOR_PER_LEAK = 2.5
_STOPBAND_GAIN = 0.1
_NOISE_MARGIN = 1.15  # times the noise's power, which is only measured so well


def extract_profiles(picture: Patches) -> edge_profiles.EdgeProfiles:
    """What one picture shows of its blur."""
    return edge_profiles.extract_edge_profiles(picture.levels[0, ::2])


def classify_blur(cuts: edge_profiles.EdgeProfiles) -> BlurPrediction:
    """Return the network's reading. Halos over a band that is wider than any tape's are the camera's, and no damage."""
    seen = blur_network.predict_blur(cuts)
    if measure_bandwidth(seen.response) <= _MAX_TAPE_BANDWIDTH:
        return seen
    sharp, rows, plane = seen.chances
    return replace(seen, chances=np.array([sharp + rows, 0, plane], np.float32), chance_of_gain=0.0)


def measure_bandwidth(response: Response) -> float:
    """The frequency, in cycles a pixel, at which the gain falls through a half for good."""
    falling = np.maximum.accumulate(abs(response)[::-1])
    return float(np.interp(0.5, falling, FREQUENCIES[::-1]))


def measure_streak_length(response: Response) -> float:
    """The length, in pixels, of the even streak that has the same bandwidth."""
    return 0.6 / measure_bandwidth(response)


def measure_halos(response: Response) -> tuple[float, float]:
    """How far a step overshoots on its left and on its right, as shares of its height."""
    step = np.cumsum(np.fft.fftshift(np.fft.irfft(response)))
    return max(-float(step.min()), 0.0), max(float(step.max()) - 1, 0.0)


def describe_response(response: Response) -> str:
    """The width is that of a thin line, at half its height."""
    fine = 16
    line = np.fft.irfft(response, fine * blur_network.GRID)
    words = f"horizontal blur {np.count_nonzero(line > line.max() / 2) / fine:.1f} px wide"
    left, right = measure_halos(response)
    visible = max(left, right) >= VISIBLE_HALO
    return words + f", with halos of {left:.0%} on the left of an edge and {right:.0%} on its right" * visible


def build_kernel(response: Response, pictures: Sequence[Patches]) -> Floats:
    """The taps to undo. Their gain returns to 1 where the recording holds no picture, so nothing there is raised.

    Whatever is found at those frequencies came after the deck: compression, a digitiser's pattern, a caption. The more
    there is of it, the sooner the gain returns.
    """
    hold = np.clip(_GAIN_FLOOR_PER_LEAK * measure_stopband_leak(response, pictures), _MIN_GAIN_FLOOR, _MAX_GAIN_FLOOR)
    gain = np.maximum(abs(response), 1e-6)
    trust = 1 / (1 + (hold / gain) ** 4)
    held = np.exp(1j * trust * np.unwrap(np.angle(response))) / (trust / gain + 1 - trust)
    row = np.fft.irfft(held)[taps.list_offsets((1, 2 * _KERNEL_REACH + 1))[1]]
    return taps.normalise(row * np.minimum((_KERNEL_REACH + 1 - abs(taps.list_offsets(row.shape)[1])) / 5, 1))


def measure_stopband_leak(response: Response, pictures: Sequence[Patches]) -> float:
    """The slopes' amplitude where the deck passes least, beyond the noise and what it does pass, over the picture's."""
    return float(np.median([_measure_picture_leak(response, picture) for picture in pictures]))


def _measure_picture_leak(response: Response, picture: Patches) -> float:
    slopes = np.diff(picture.levels[0, ::4])
    grid = min(blur_network.GRID, slopes.shape[1])
    window = np.hanning(grid)
    pieces = slopes[:, : slopes.shape[1] // grid * grid].reshape(-1, grid) * window / np.linalg.norm(window)
    power = np.mean(abs(np.fft.rfft(pieces, blur_network.GRID)) ** 2, axis=0)
    angles = 2 * np.pi * FREQUENCIES
    colour = 1 + 2 * sum(share * np.cos(lag * angles) for lag, share in enumerate(picture.correlations, 1))
    noise = (_NOISE_MARGIN * picture.sigma**2 * np.maximum(colour, 0.05) + 1 / 12) * (2 - 2 * np.cos(angles))
    gain = abs(response)
    stopped, picture_power = (gain < _STOPBAND_GAIN) | (FREQUENCIES >= 0.45), np.mean((power / gain**2)[gain > 0.7])
    return float(np.sqrt(max(np.mean((power - noise - picture_power * gain**2)[stopped]), 0) / picture_power))
