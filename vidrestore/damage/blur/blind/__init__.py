"""Blind estimation: find the blur from the footage alone. `estimate.estimate_kernel` is the way in.

The quick path settles most footage. `patches` takes the luma, `edge_profiles` cuts across its edges, and
`blur_network` classifies the blur and gives a tape deck's inverse. `deck` turns that into a kernel, and `checks`
tries it on the pictures. `ghost_screening` says whether to search for ghosts.

The slow path, `fitting`, is for ghosts (`echoes`) and for defocus and shake (`psf`). Both fit taps by `inference`.
`shapes` names the result, and `motion_blur` and `sharp_parts` may reject it. `paper` is the published alternation.
`taps` and `matching` are operations on kernels, and `kernel_estimate` is the result.

A deck's confidence is the network's chance that there is one, and that undoing it helps. A ghost's is how well the
parts of the picture agree on it, and a fit's how well two halves of the samples agree: those two are no chances.
"""

from vidrestore.damage.blur.blind.estimate import estimate_kernel
from vidrestore.damage.blur.blind.kernel_estimate import KernelEstimate

__all__ = ["KernelEstimate", "estimate_kernel"]
