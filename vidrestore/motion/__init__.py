"""Optical flow between two planes, and its confidence.

A flow is a float32 array (block rows, block columns, 2): one motion vector (dx, dy), in pixels, for each 4x4 block.
`flow` estimates, rescales and combines flows, and `refine` improves them at full size. `vidrestore.operators.warp` does
the motion compensation.
"""
