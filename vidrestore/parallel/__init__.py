"""Threads and MPI ranks (processes): who works on which frames, and what neighbours exchange.

- In one process: `threads` is the pool, `background` reads ahead, `neighbours` slides a window along a stream, and
  `children` starts processes that cannot outlive this one.
- Across processes: `launch` detects mpiexec, and returns the `ranks` of one process or those of `mpi`. `shares` deals
  out chunks of frames, and `margins` exchanges the frames at their borders over a `link`.
"""
