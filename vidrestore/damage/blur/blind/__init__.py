"""Estimating the blur from the footage."""

from vidrestore.damage.blur.blind.answer import KernelEstimate
from vidrestore.damage.blur.blind.estimate import estimate_kernel

__all__ = ["KernelEstimate", "estimate_kernel"]
