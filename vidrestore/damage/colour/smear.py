"""The smear of a tape's colour, as a few numbers and as a kernel."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Layout

NATURAL_SIGMA = 1.4
"""The sigma, in luma pixels, by which the colour of an undamaged picture is softer than its luma."""
STEEPNESSES = (2.0, 3.0, 4.5, 8.0)
TAILS = (0.0, 0.6, 0.83)
_KNEE = 2.2  # sigma times the frequency, where smears of different steepness that fit alike have the same gain


class Smear(NamedTuple):
    """Chroma is blurred along the rows by a Gaussian of sigma `width`, and lies `delay` to the right of luma, both in
    luma pixels. It lies `drop` rows of the frame below luma. A `steepness` over 2 makes the blur no Gaussian, but one
    that passes more up to its cut-off and less beyond. `tail` is the share of the width that trails to the right, as a
    capacitor's does."""

    width: float
    delay: float
    drop: float
    steepness: float = 2.0
    tail: float = 0.0

    def with_steepness(self, steepness: float) -> "Smear":
        """Return the smear of that steepness that is most like this one."""
        return self._replace(width=self.width * _KNEE ** (2 / steepness - 2 / self.steepness), steepness=steepness)


def compute_response(angles: NDArray[Any], width: Any, steepness: float = 2.0, tail: float = 0.0) -> NDArray[Any]:
    """Return a blur's gain at these frequencies, in radians a pixel. With a tail it is complex, but moves nothing."""
    gain = np.exp(-0.5 * (width * (1 - tail**2) ** 0.5 * angles) ** steepness)
    lag = 1j * angles * width * tail
    return np.asarray(gain * np.exp(lag) / (1 + lag) if tail else gain)


@lru_cache(maxsize=32)
def build_smear_kernel(smear: Smear, layout: Layout, scale: int = 1) -> Floats:
    """Return the smear as a kernel on chroma's own grid, enlarged by `scale`.

    Colour drops because decks average it with the field's line above. Each time it sinks by one row of the frame
    and gains a variance of one, so the drop also gives the blur down the columns.
    """
    rows, columns = (step / scale for step in layout.chroma_step)
    down = _build_taps(smear.drop / rows, abs(smear.drop) ** 0.5 / rows)
    along = _build_taps(smear.delay / columns, smear.width / columns, smear.steepness, smear.tail)
    return np.outer(down, along).astype(np.float32)


def _build_taps(centre: float, sigma: float, steepness: float = 2.0, tail: float = 0.0) -> Floats:
    """Return one axis of the kernel, with `centre` and `sigma` in samples.

    Made from its spectrum, since the samples of a narrow Gaussian would not have the right centre.
    """
    reach = int(np.ceil(abs(centre) + (1.5 * steepness + tail) * sigma))
    angles = 2 * np.pi * np.fft.rfftfreq(2 * reach + 1)
    spectrum = compute_response(angles, sigma, steepness, tail) * np.exp(-1j * angles * (centre + reach))
    return np.fft.irfft(spectrum, 2 * reach + 1).astype(np.float32)
