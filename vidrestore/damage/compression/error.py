"""A codec's error, as noise. It repeats from frame to frame, so the differences between frames do not show it."""

from vidrestore.frames import Layout, Noise

_SIGMA_FOR_STEP = 1.05  # times the step's root: the coarser the step, the more coefficients are zero anyway
_CHROMA_SHARE = 0.55
_CORRELATIONS = (0.35, 0.0, 0.05)


def add_codec_error(noise: tuple[Noise, ...], step: float, layout: Layout) -> tuple[Noise, ...]:
    """Return each plane's measured noise with the error of a codec that has this quantiser step, in levels."""
    if not step:
        return noise
    sigma = _SIGMA_FOR_STEP * step**0.5
    shares = (1, 1, 1) if layout.rgb else (1, _CHROMA_SHARE, _CHROMA_SHARE)
    return tuple(_combine_noise(measured, share * sigma) for measured, share in zip(noise, shares, strict=False))


def _combine_noise(measured: Noise, sigma: float) -> Noise:
    """Join a codec's error of this sigma with the measured noise.

    What was measured holds part of the codec's error, so the two add to less than independent noises would.
    """
    share = sigma**4 / (sigma**4 + measured.sigma**4)
    own = measured.across, measured.across2, measured.down
    across, across2, down = (share * coded + (1 - share) * c for coded, c in zip(_CORRELATIONS, own, strict=True))
    return Noise((sigma**4 + measured.sigma**4) ** 0.25, across, across2, down)
