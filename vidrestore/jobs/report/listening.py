"""The report's few seconds of sound, before and after: each as a player's file, and as a spectrogram."""

import io
import wave

import matplotlib
import numpy as np
from PIL import Image

from vidrestore.sound.enhancing import Comparison
from vidrestore.sound.spectra import Samples
from vidrestore.sound.spectrogram import draw_spectrogram

_SPECTROGRAM_SIZE = (560, 280)
_MAX_CHANNELS = 2
_FULL_SCALE = 32767


def render_comparison(comparison: Comparison) -> dict[str, tuple[bytes, Image.Image]]:
    """Return a WAV file and a spectrogram for "Before" and for "After". Of many channels, those that changed most."""
    changes = np.square(comparison.before - comparison.after).sum(axis=1)
    channels = np.sort(np.argsort(-changes, kind="stable")[:_MAX_CHANNELS])
    versions = {"Before": comparison.before[channels], "After": comparison.after[channels]}
    peak = max(1.0, *(float(np.abs(samples).max()) for samples in versions.values()))
    return {
        label: (_encode_wave(samples / peak, comparison.rate), _colour_spectrogram(samples, comparison.rate))
        for label, samples in versions.items()
    }


def _encode_wave(samples: Samples, rate: int) -> bytes:
    stream = io.BytesIO()
    with wave.open(stream, "wb") as file:
        file.setparams((len(samples), 2, rate, 0, "NONE", ""))
        file.writeframes(np.rint(samples.T * _FULL_SCALE).astype(np.int16).tobytes())
    return stream.getvalue()


def _colour_spectrogram(samples: Samples, rate: int) -> Image.Image:
    return Image.fromarray(
        matplotlib.colormaps["magma"](draw_spectrogram(samples, rate, *_SPECTROGRAM_SIZE), bytes=True)
    )
