"""Estimating the blur from the footage."""

from vidrestore.damage.blur.blind.estimate import KernelEstimate, estimate_kernel

__all__ = ["KernelEstimate", "estimate_kernel"]
