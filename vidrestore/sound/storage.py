"""Sound that is read and rewritten in parts, so that hours of it take little memory."""

import io
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from vidrestore.sound.spectra import Samples

_SAMPLE = np.dtype("<f4")
_MAX_SAMPLE = 1000.0  # a damaged float track can hold anything


@dataclass(frozen=True)
class StoredSound:
    """Interleaved float32 samples in an open file."""

    file: BinaryIO
    rate: int
    channels: int

    @classmethod
    def from_samples(cls, samples: Samples, rate: int) -> "StoredSound":
        """Return a copy of (channels, samples), held in memory."""
        return cls(io.BytesIO(samples.T.astype(_SAMPLE).tobytes()), rate, len(samples))

    def __len__(self) -> int:
        return self.file.seek(0, io.SEEK_END) // (self.channels * _SAMPLE.itemsize)

    def read(self, span: range) -> Samples:
        """Return these samples as (channels, samples)."""
        self.file.seek(span.start * self.channels * _SAMPLE.itemsize)
        stored = np.frombuffer(self.file.read(len(span) * self.channels * _SAMPLE.itemsize), _SAMPLE)
        samples = stored.reshape(-1, self.channels).T.copy()
        samples[~(np.abs(samples) < _MAX_SAMPLE)] = 0
        return samples

    def write(self, start: int, samples: Samples) -> None:
        self.file.seek(start * self.channels * _SAMPLE.itemsize)
        self.file.write(samples.T.astype(_SAMPLE).tobytes())
