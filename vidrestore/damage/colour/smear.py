"""The smear of a tape's colour, as three numbers and as a kernel."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vidrestore.frames import Floats, Layout


class Smear(NamedTuple):
    """Chroma is blurred along the rows by a Gaussian of sigma `width`, and lies `delay` to the right of luma, both in
    luma pixels. It lies `drop` rows of the frame below luma."""

    width: float
    delay: float
    drop: float


@lru_cache(maxsize=32)
def kernel_for(smear: Smear, layout: Layout, scale: int = 1) -> Floats:
    """The kernel on chroma's own grid, enlarged by `scale`.

    Colour drops because decks average it with the field's line above. Each time it sinks by one row of the frame and
    gains a variance of one, so the drop also gives the blur down the columns.
    """
    rows, columns = (step / scale for step in layout.chroma_step)
    down = _gaussian(smear.drop / rows, abs(smear.drop) ** 0.5 / rows)
    return np.outer(down, _gaussian(smear.delay / columns, smear.width / columns)).astype(np.float32)


def _gaussian(centre: float, sigma: float) -> Floats:
    """Made from its spectrum, since the samples of a narrow Gaussian would not have the right centre."""
    reach = int(np.ceil(abs(centre) + 3 * sigma))
    angles = 2 * np.pi * np.fft.rfftfreq(2 * reach + 1)
    response = np.exp(-0.5 * (sigma * angles) ** 2 - 1j * angles * (centre + reach))
    return np.fft.irfft(response, 2 * reach + 1).astype(np.float32)
