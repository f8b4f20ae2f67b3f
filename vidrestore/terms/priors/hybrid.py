"""Wavelets for texture with total variation for edges (Pustelnik 43)."""

from dataclasses import replace

from vidrestore.terms.priors import Parts, Scene, tv, wavelet

WAVELET_SHARE = 0.35
TV_SHARE = 0.65


def terms(scene: Scene) -> Parts:
    """The two share the weight that either would have alone."""
    return [
        *wavelet.terms(replace(scene, level=scene.level * WAVELET_SHARE)),
        *tv.terms(replace(scene, level=scene.level * TV_SHARE)),
    ]
