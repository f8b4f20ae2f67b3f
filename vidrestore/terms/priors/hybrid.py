"""Wavelets for texture with total variation for edges (Pustelnik 43)."""

from dataclasses import replace

from vidrestore.terms.priors import PriorInputs, PriorTerms, tv, wavelet

WAVELET_SHARE = 0.35
TV_SHARE = 0.65


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build both priors, sharing the weight that either would have alone."""
    return [
        *wavelet.build_terms(replace(inputs, level=inputs.level * WAVELET_SHARE)),
        *tv.build_terms(replace(inputs, level=inputs.level * TV_SHARE)),
    ]
