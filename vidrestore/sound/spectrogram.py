"""Draws sound as a spectrogram, for a preview or a report."""

import numpy as np

from vidrestore.sound.spectra import SILENT_POWER, Samples, choose_frame_size, measure_power, take_spectra

LOWEST_HERTZ = 40
_FRAME_SECONDS = 0.085  # long enough to part the harmonics of hum
_DECIBELS = (-70.0, 5.0)  # of black and of white


def draw_spectrogram(samples: Samples, rate: int, width: int, height: int) -> Samples:
    """Return (height, width) from 0 to 1 for (channels, samples). Pitch rises by octaves, up to half of the rate."""
    size = choose_frame_size(_FRAME_SECONDS, rate)
    hop = max(samples.shape[1] // width, 1)
    padded = np.pad(samples, ((0, 0), (size // 2, size // 2 + width)))
    power = np.max([measure_power(take_spectra(channel, size, hop)[:width]) for channel in padded], axis=0)
    first_bins = np.rint(np.geomspace(LOWEST_HERTZ, rate / 2, height, endpoint=False) * size / rate).astype(int)
    decibels = 10 * np.log10(np.maximum.reduceat(power, first_bins, axis=1) + SILENT_POWER)
    return np.interp(decibels.T[::-1], _DECIBELS, (0, 1)).astype(np.float32)
