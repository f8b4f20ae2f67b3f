"""Names and bytes on the disk.

One name may stand for several files: the `parts` of a recording, or a `sequence` of numbered images. `paths` checks
output names and writes small files atomically. `storage` tells a failed disk or network share from a damaged file.
"""
