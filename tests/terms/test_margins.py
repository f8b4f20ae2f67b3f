"""The margins that the data step's FFT sees."""

import numpy as np
import pytest

from vidrestore.terms.margins import REACH, FftMargins


@pytest.mark.parametrize("cycles_down", [0, 5, -5])
def test_a_wave_that_the_spectrum_expects_goes_on_past_the_sides(cycles_down):
    """Its mirror image would slant the other way, or be out of phase."""
    rows, columns = np.mgrid[:96, :80]
    wave = np.cos(2 * np.pi * (cycles_down * rows / 96 + 7 * columns / 80) + 1).astype(np.float32)
    power = abs(np.fft.fft2(wave)) ** 2 / wave.size + 1e-4
    extended = FftMargins((70, 50), power if cycles_down else power[:1]).pad_plane(wave[:70, :50].copy())
    assert extended.shape == (96 if cycles_down else 70, 80)
    assert (extended[:70, :50] == wave[:70, :50]).all()
    beyond = np.s_[20:50, np.r_[50 : 50 + REACH, -REACH:0]]
    assert abs(extended[beyond] - wave[beyond]).max() < 0.3
