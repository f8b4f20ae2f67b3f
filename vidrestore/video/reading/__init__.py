"""Reading an input as frames at a constant rate.

`probe` turns a name into a `Source`, with the help of `joining` (a recording in several files), `separate_fields`
(fields stored as pictures) and `side_data` (the flags on a decoded frame). `read` then gives any range of its frames,
or short samples, and notes gaps and decoding errors in a `log`. `dv_dates` reads a DV camera's clock.
"""
