"""Flags to a validated config; messages; exit status.

Nothing here imports NumPy at the top of a file, so that `--help` and a usage error appear at once.
"""

from vidrestore.cli.app import main

__all__ = ["main"]
