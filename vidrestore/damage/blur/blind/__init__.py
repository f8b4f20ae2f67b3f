"""Estimating the blur from the footage."""

from vidrestore.damage.blur.blind.estimate import estimate_kernel
from vidrestore.damage.blur.blind.kernel_estimate import KernelEstimate

__all__ = ["KernelEstimate", "estimate_kernel"]
