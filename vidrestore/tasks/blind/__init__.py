"""Estimating the blur from the footage."""

from vidrestore.tasks.blind.estimate import SAMPLE_FRAMES, SAMPLES, KernelEstimate, estimate_kernel

__all__ = ["SAMPLES", "SAMPLE_FRAMES", "KernelEstimate", "estimate_kernel"]
