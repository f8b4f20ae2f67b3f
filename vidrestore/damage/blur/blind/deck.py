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
"""The overshoot from which a halo shows, as a share of an edge's height."""
MIN_PROBABILITY = 0.9
"""The probability from which the network's class is believed."""

_MAX_TAPE_BANDWIDTH = 0.38  # cycles a pixel: 5.1 MHz at 13.5 MHz, beyond S-VHS and Hi8
_KERNEL_REACH = 15
_MIN_GAIN_FLOOR = 0.12  # frequencies that the deck weakens to under the floor are not raised again
_MAX_GAIN_FLOOR = 0.6
_GAIN_FLOOR_PER_LEAK = 2.5  # the floor rises with the detail that is found in the stopband
_STOPBAND_GAIN = 0.1
_NOISE_MARGIN = 1.15  # times the noise's power, which is only measured so well
_STREAK_BANDWIDTH = 0.6  # an even streak's half-gain frequency, times its length
_TAPER_TAPS = 5  # over which the kernel fades out at each end
_STOPBAND_START = 0.45  # cycles a pixel: no deck passes more
_PASSBAND_GAIN = 0.7
_MIN_NOISE_SPECTRUM = 0.05  # of white noise's power
_BANDWIDTH_GAIN = 0.5


def extract_profiles(picture: Patches) -> edge_profiles.EdgeProfiles:
    """Return the edge profiles of one field of a picture."""
    return edge_profiles.extract_edge_profiles(picture.levels[0, ::2])


def classify_blur(cuts: edge_profiles.EdgeProfiles) -> BlurPrediction:
    """Return the network's prediction for some edge profiles.

    Halos over a band that is wider than any tape's are the camera's, and no damage.
    """
    prediction = blur_network.predict_blur(cuts)
    if measure_bandwidth(prediction.response) <= _MAX_TAPE_BANDWIDTH:
        return prediction
    sharp, rows, plane = prediction.chances
    return replace(prediction, chances=np.array([sharp + rows, 0, plane], np.float32), chance_of_gain=0.0)


def measure_bandwidth(response: Response) -> float:
    """Return the frequency, in cycles a pixel, above which the gain stays under a half."""
    falling = np.maximum.accumulate(abs(response)[::-1])
    return float(np.interp(_BANDWIDTH_GAIN, falling, FREQUENCIES[::-1]))


def measure_streak_length(response: Response) -> float:
    """Return the length, in pixels, of the even streak that has the same bandwidth."""
    return _STREAK_BANDWIDTH / measure_bandwidth(response)


def measure_halos(response: Response) -> tuple[float, float]:
    """Return how far a step overshoots on its left and on its right, as shares of its height."""
    step = np.cumsum(np.fft.fftshift(np.fft.irfft(response)))
    return max(-float(step.min()), 0.0), max(float(step.max()) - 1, 0.0)


def describe_response(response: Response) -> str:
    """Describe the blur and its halos in one line. The width is that of a thin line, at half its height."""
    oversampling = 16
    line = np.fft.irfft(response, oversampling * blur_network.GRID)
    words = f"horizontal blur {np.count_nonzero(line > line.max() / 2) / oversampling:.1f} px wide"
    left, right = measure_halos(response)
    if max(left, right) >= VISIBLE_HALO:
        words += f", with halos of {left:.0%} on the left of an edge and {right:.0%} on its right"
    return words


def build_kernel(response: Response, pictures: Sequence[Patches]) -> Floats:
    """Return the deck's linear kernel, of one row.

    Its gain returns to 1 where the recording holds no picture, so nothing there is raised.

    Whatever is found at those frequencies came after the deck: compression, a digitiser's pattern, a caption. The
    more there is of it, the sooner the gain returns.
    """
    gain_floor = np.clip(
        _GAIN_FLOOR_PER_LEAK * measure_stopband_leak(response, pictures), _MIN_GAIN_FLOOR, _MAX_GAIN_FLOOR
    )
    gain = np.maximum(abs(response), 1e-6)
    inverted_share = 1 / (1 + (gain_floor / gain) ** 4)
    limited = np.exp(1j * inverted_share * np.unwrap(np.angle(response))) / (inverted_share / gain + 1 - inverted_share)
    row = np.fft.irfft(limited)[taps.list_offsets((1, 2 * _KERNEL_REACH + 1))[1]]
    return taps.normalise(row * np.minimum((_KERNEL_REACH + 1 - abs(taps.list_offsets(row.shape)[1])) / _TAPER_TAPS, 1))


def measure_stopband_leak(response: Response, pictures: Sequence[Patches]) -> float:
    """Return how much detail the pictures hold at frequencies that the deck removes.

    It is the slopes' amplitude there, beyond the noise and what the deck does pass, over that in the passband.
    """
    return float(np.median([_measure_picture_leak(response, picture) for picture in pictures]))


def _measure_picture_leak(response: Response, picture: Patches) -> float:
    slopes = np.diff(picture.levels[0, ::4])
    grid = min(blur_network.GRID, slopes.shape[1])
    window = np.hanning(grid)
    pieces = slopes[:, : slopes.shape[1] // grid * grid].reshape(-1, grid) * window / np.linalg.norm(window)
    power = np.mean(abs(np.fft.rfft(pieces, blur_network.GRID)) ** 2, axis=0)
    angles = 2 * np.pi * FREQUENCIES
    noise_spectrum = 1 + 2 * sum(share * np.cos(lag * angles) for lag, share in enumerate(picture.correlations, 1))
    noise = (_NOISE_MARGIN * picture.sigma**2 * np.maximum(noise_spectrum, _MIN_NOISE_SPECTRUM) + 1 / 12) * (
        2 - 2 * np.cos(angles)
    )
    gain = abs(response)
    stopped, picture_power = (
        (gain < _STOPBAND_GAIN) | (FREQUENCIES >= _STOPBAND_START),
        np.mean((power / gain**2)[gain > _PASSBAND_GAIN]),
    )
    return float(np.sqrt(max(np.mean((power - noise - picture_power * gain**2)[stopped]), 0) / picture_power))
