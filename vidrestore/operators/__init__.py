"""Linear maps on planes, each with its adjoint (its transpose). A plane is a float32 array (rows, columns).

- `blur`, `sampling`, `warp`: convolution; fields and decimation; motion compensation.
- `observation`: blur and sampling in the order in which they damage a picture.
- `linear`: the interface for the solvers, which `stencil`, `wavelet_frame` and `motion_difference` implement.
- `deck`: the inverse of a tape deck's luma path, the one map here that is not linear.
- `simd`: vector instructions for the compiled loops.
"""
