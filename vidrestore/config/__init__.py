"""The settings, as frozen dataclasses, and how they are read from what a user types.

`schema` declares `Config`, whose sections are in `input_output`, `model`, `repair` and `enhance`. Each field is
declared once, through `setting`, with its help and its bounds.
`reading` builds a config from a file, `--set` and flags, using `text`,
`yaml_parsing` and `values`; `printing` writes one out; and `commands` applies each command's defaults.
`stretches` gives the config of each span that has settings of its own.

`kernels` reads a blur kernel from `kernel_files` or `kernel_formulas`. Only those three import NumPy. `shell` quotes
command lines, and `foreign_flags` has advice for users of ffmpeg and HandBrake.
"""
